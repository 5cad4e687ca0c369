"""Hot pixels, dead pixels and cosmic rays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Detector, Method, Output, Run, Settings
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import NOISE, Noise, Parameter, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.arrays import Array, Pixels, is_lazy, native_type
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.survey import Survey
from ..._engine.team import Progress
from ..._noise.account import SAMPLE, noise_of
from ..._noise.model import NoiseModel, split_channels
from .detection import find_outliers
from .hits import HALO, donors, find_hits
from .plane import NoisyPlane
from .sharpness import sharpest_width

_SIGNS = {"bright": (1,), "dark": (-1,), "both": (1, -1)}
PARAMETERS = (
    Parameter(
        "threshold",
        "How far a pixel must stand out. Lower finds fainter hits, and changes more noise.",
        unit="standard deviations of the noise",
        minimum=1,
        maximum=1e6,
    ),
    Parameter("polarity", "Which outliers are removed.", "choice", choices=tuple(_SIGNS)),
    Parameter(
        "fwhm",
        "Full width at half maximum of the sharpest real detail; nothing that wide is removed. "
        "Automatic: from the image's peaks.",
        unit="pixels",
        minimum=0.5,
        maximum=100,
        automatic=True,
    ),
    NOISE,
)


@dataclass(frozen=True)
class Mending(Settings):
    threshold: float
    polarity: str
    fwhm: float | None
    noise: Noise | None


def _resolve(settings: Mending, survey: Survey) -> Mending:
    noise = noise_of(survey).certain if settings.noise is None else settings.noise
    models = split_channels(noise, survey.layout.channels(survey.image.shape))
    fwhm = settings.fwhm or min(map(sharpest_width, survey.patches(**SAMPLE), models))
    return replace(settings, noise=noise, fwhm=fwhm)


def _mended(plane: Array, settings: Mending, noise: NoiseModel, parity: int) -> Array:
    hits: Any = False
    with np.errstate(all="ignore"):
        for sign in _SIGNS[settings.polarity]:
            field = NoisyPlane(plane, noise, sign)
            hits = hits | find_hits(field, settings.threshold, resolved(settings.fwhm))
    at, result = np.flatnonzero(hits), plane.copy()
    result[field.position(at)] = plane[field.position(donors(field, hits, at, parity))]
    return result


def _mend(settings: Mending, across: int, block: Block) -> None:
    core = tuple(span for axis, span in enumerate(block.core) if axis != across)
    parity = sum(block.origin) - block.origin[across]
    pixels, out = (np.moveaxis(a, 2 + across, 2) for a in (block.pixels, block.out))
    models = split_channels(settings.noise, pixels.shape[1])
    for index in np.ndindex(out.shape[:3]):
        plane = pixels[(*index[:2], index[2] + block.core[across].start)]
        out[index] = _mended(plane, settings, models[index[1]], parity)[core]
        block.tick(0.1)


def _plan(settings: Mending, layout: Layout, dtype: np.dtype) -> Plan:
    # A hit lies in one exposure, which is one slice.
    across = layout.across
    halo = layout.each_axis(HALO * (np.arange(3) != across))
    task = partial(_mend, settings, across)
    stage = Stage(task, halo, native_type(dtype), tile_pixels=1 << 21, core_halos=8)
    return Plan.of(stage, joint_channels=True)


def _changed(run: Run[Mending]) -> Pixels:
    before = run.survey.image
    return (before != run.result) & (before == before)


def _summarise(run: Run[Mending]) -> str:
    if is_lazy(run.result):
        return ""
    return f"It changed {np.count_nonzero(_changed(run)):,} of {run.result.size:,} pixels."


_METHOD = Method(
    "Pixels that were both improbable under the noise and sharper than the optics allow were "
    "replaced by the median of their neighbours (after van Dokkum 2001)",
    (references.VAN_DOKKUM,),
)


@define(
    PARAMETERS,
    Mending,
    _plan,
    _resolve,
    keeps_dtype=lambda settings: True,
    references=_METHOD.references,
    outputs=(
        Output(
            "outliers",
            "labels",
            "the changed pixels",
            "Marks each pixel that was replaced.",
            _changed,
        ),
    ),
    describe=lambda settings: _METHOD,
    summarise=_summarise,
    detector=Detector(10, find_outliers),
)
def remove_outliers(
    image: Any,
    threshold: float = 5.0,
    *,
    polarity: Literal["bright", "dark", "both"] = "bright",
    fwhm: float | None = None,
    noise: NoiseModel | float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Mend hot pixels and cosmic rays, and leave every other pixel as it is.

    A hit is improbable under the noise and sharper than the optics allow. It gets
    the median of its nearest sound neighbours. A volume is mended slice by slice.

    Returns
    -------
    An array of the image's dtype. ``result != image`` marks what was mended.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(100, (64, 64))
    >>> image[20, 30:34] = 900
    >>> int((remove_outliers(image) != image).sum())
    4
    """
    return call(remove_outliers, locals())
