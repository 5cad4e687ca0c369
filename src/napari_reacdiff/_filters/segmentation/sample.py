"""The grey sample on which both kinds of segmentation choose their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.sampler import Sampler
from ..._picture.arrays import Array
from ..common.missing import fill_from_nearest
from ..common.scale_space import wide_patches, without_padding
from .colours import Chosen, grey, with_choice
from .regions import links_of, numbered

# The sample is so many times a reaction's, so that it holds all of a camera's usual frame.
_TIMES = 4
# Its unit and its centre rest on about so many pixels.
_POINTS = 1 << 14
# Values are clipped so many units from the centre, so that float32 keeps the others.
WILDEST = 1e4
# A frame surrounds one scene, which covers this share of a patch. Objects on a black ground do
# not. Guarded by test_a_frame_of_zeros.
_SCENE = 0.25


@dataclass(frozen=True)
class Sample:
    # Finite float32 (patches, z, y, x): the grey values less `centre`, over `unit`.
    volumes: Array
    centre: float
    unit: float
    # Where values were missing and have been filled in, if anywhere.
    missing: Array | None
    padding: float | None
    is_whole: bool

    @property
    def rank(self) -> int:
        return max(1, sum(n > 2 for n in self.volumes.shape[1:]))

    @property
    def range(self) -> float:
        return float(np.ptp(self.volumes)) or 1.0


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def few_of(values: Array) -> Array:
    """Return some finite values in rising order, or a zero."""
    few = np.sort(values.ravel()[:: values.size // _POINTS | 1].astype(float))
    few = few[np.isfinite(few)]
    return few if len(few) else np.zeros(1)


def scaled(values: Array, centre: float, unit: float) -> tuple[Array, Array | None]:
    """Return (..., z, y, x) as finite float32, and where values were missing if anywhere."""
    out = np.empty(values.shape, np.float32)
    if values.dtype.itemsize <= 2 + 2 * (values.dtype.kind == "f") and 1e-30 < abs(unit) < 1e30:
        np.subtract(values, np.float32(centre), out=out, dtype=np.float32)
        out *= np.float32(1 / unit)
    else:
        np.multiply(
            np.subtract(values, centre, dtype=float), 1 / unit, out=out, casting="same_kind"
        )
    if out.min() >= -WILDEST and out.max() <= WILDEST:
        return out, None
    missing = ~np.isfinite(values)
    out = fill_from_nearest(np.where(missing, np.nan, out.clip(-WILDEST, WILDEST)))
    return out, missing if missing.any() else None


def _padding(patches: Array, few: Array) -> float | None:
    if few[0] != few[len(few) // 200] or (bare := without_padding(patches)) is patches:
        return None
    for patch in bare:
        known = np.isfinite(patch)
        areas = np.bincount(numbered(links_of(known))[0].ravel())[1:]
        if areas.max(initial=0) > _SCENE * patch.size and np.ptp(patch[known]):
            return float(np.nanmin(patches))
    return None


def sample_of(settings: Chosen, sampler: Sampler, stains: bool) -> tuple[Chosen, Sample]:
    """Settle which grey image is meant, and return its sample."""
    axis, picture = sampler.layout.channel_axis, sampler.picture
    may_be_colours = axis is not None and picture.axes[axis] != "C"
    patches = wide_patches(sampler, _TIMES)
    some = patches.reshape(len(patches), -1)[:, :: patches[0].size // _POINTS | 1]
    settings = with_choice(settings, some, may_be_colours, stains)

    def measure() -> Sample:
        values = grey(patches, settings)
        if (padding := _padding(values, few := few_of(values))) is not None:
            few = few_of(values := np.where(values == padding, np.nan, values))
        tail, centre = len(few) // 1000, float(few[len(few) // 2])
        unit = few[-1 - tail] - few[tail]
        unit = unit or np.max(np.abs(values - centre), where=np.isfinite(values), initial=0) or 1
        volumes, missing = scaled(values, centre, unit)
        return Sample(
            volumes, centre, float(unit), missing, padding, patches.size >= sampler.image.size
        )

    return settings, sampler.remembered(("grey", settings.channel, settings.stain), measure)
