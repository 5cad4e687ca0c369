"""The grey sample on which both kinds of segmentation choose their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.sampler import Sampler
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..common.missing import fill_from_nearest
from ..common.scale_space import wide_patches, without_padding
from .colours import Chosen, grey, with_choice
from .grid import in_bands

# The sample is so many times a reaction's, so that it holds all of a camera's usual frame.
_TIMES = 4
# Its unit and its centre rest on about so many pixels.
_POINTS = 1 << 14
# Values are clipped so many units from the centre, so that float32 keeps the others.
WILDEST = 1e4
# A frame has over the first share of the border, and under the second of the middle. Objects on a
# black ground have not. Guarded by test_a_frame_of_zeros.
_OF_BORDER, _OF_MIDDLE = 0.2, 0.02
# Derived: the peak of a Gaussian half a pixel wide lies about so many ranges of its neighbours
# above them. As many steps between values are added, so that single photons stay.
_SPIKE = 6.0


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
    exact = np.result_type(values.dtype, np.float32) if 1e-30 < abs(unit) < 1e30 else np.float64
    out = np.subtract(values, centre, dtype=exact, order="C")
    out = np.multiply(out, 1 / unit, out=out).astype(np.float32, copy=False)
    if out.min() >= -WILDEST and out.max() <= WILDEST:
        return out, None
    missing = ~np.isfinite(values)
    out = fill_from_nearest(np.where(missing, np.nan, out.clip(-WILDEST, WILDEST)))
    return out, missing if missing.any() else None


def without_spikes(volume: Array, threads: ThreadPool) -> Array:
    """Take out hot and dead pixels, which smoothing would turn into objects."""
    from .kernels.smoothing import drop_spikes

    if min(volume.shape[-2:]) < 3:
        return volume
    steps = np.diff(few_of(volume))
    rule = _SPIKE, _SPIKE * float(np.min(steps, where=steps > 0, initial=WILDEST))
    planes = volume.reshape(-1, *volume.shape[-2:])
    out = np.empty_like(planes)
    in_bands(planes.shape, threads, lambda rows: drop_spikes(planes, rule, rows, out))
    return out.reshape(volume.shape)


def _padding(patches: Array, few: Array) -> float | None:
    """Return the value of a frame: it lies along the border, and leaves the middle to the scene."""
    floor, (*_, height, width) = few[0], patches.shape
    if floor != few[len(few) // 200]:
        return None
    sides = [
        *patches[..., [0, -1], :].reshape(-1, width),
        *patches[..., [0, -1]].swapaxes(-1, -2).reshape(-1, height),
    ]
    middle = patches[..., height // 3 : height - height // 3, width // 3 : width - width // 3]
    is_frame = (
        np.mean(np.concatenate(sides) == floor) > _OF_BORDER
        and np.mean(middle == floor) < _OF_MIDDLE
    )
    if not is_frame or (bare := without_padding(patches)) is patches:
        return None
    # Else it is the black ground of one flat object.
    return float(floor) if np.ptp(np.nanquantile(bare, [0.1, 0.9])) else None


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
        volumes = without_spikes(volumes, sampler.threads)
        return Sample(
            volumes, centre, float(unit), missing, padding, patches.size >= sampler.image.size
        )

    return settings, sampler.remembered(("grey", settings.channel, settings.stain), measure)
