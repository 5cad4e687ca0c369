"""One-click denoising, and the map of the noise that it finds."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._catalog.job import Axes, Spacing, call, prepare
from ..._catalog.parameters import INTENSITY, Parameter
from ..._catalog.registry import Automatic, Settings, define
from ..._engine.arrays import Array
from ..._engine.layout import Layout
from ..._engine.plan import Plan
from ..._engine.survey import Survey
from ..._engine.team import Progress, Team
from ..._noise.model import NoiseModel
from ..networks.models import ANY, MODELS, Name
from .channels import mixing_matrix
from .diagnosis import Diagnosis, channel_survey, diagnose
from .movies.grid import Movie
from .tiles import Denoiser

if TYPE_CHECKING:
    from .volumes import Estimate

_SENSED = {"pixels": 1 << 16, "side": 96}
_NO_MAGNITUDE = (
    "the image has negative values, which no magnitude has and which become zero; "
    "if it is none, turn off the option rician"
)
PARAMETERS = (
    Parameter(
        "strength",
        "Scales the assumed noise: above 1 is smoother, below 1 keeps more grain.",
        maximum=100,
    ),
    Parameter(
        "noise",
        "White noise that you know, as a NoiseModel or a standard deviation. Automatic: "
        "any noise, found in the image.",
        "noise",
        unit=INTENSITY,
        maximum=1e150,
        automatic=True,
    ),
    Parameter(
        "time_axis",
        "The axis that holds a movie's frames, so that they help each other. None: each alone.",
        "whole",
        minimum=-64,
        maximum=64,
        automatic=True,
    ),
    Parameter(
        "rician",
        "The image is a magnitude, as in MRI: also remove the floor that noise adds to dim tissue.",
        "flag",
    ),
    Parameter("bayer", "The image is a raw colour mosaic: keep its four sites apart.", "flag"),
    Parameter(
        "model",
        "unet1-any senses any noise for itself, unet1-white takes it to be white and as given, "
        "and reaction1 is the model of results that name none. Automatic: by the noise.",
        "choice",
        choices=tuple(MODELS),
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Sensing(Settings):
    bayer: bool
    model: Automatic
    denoiser: Automatic = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Denoising(Sensing):
    strength: float
    noise: Automatic
    time_axis: int | None
    rician: bool


def _denoised(magnitude: bool, estimate: Estimate, channel: int) -> Array:
    return estimate.source.result(*estimate.of(channel), magnitude)


def on_sample(function: Any, survey: Survey, channel: int) -> Array:
    """Return what `denoise` or `noise_map` makes of a few patches, sensing their noise."""
    key = (function.__name__, type(survey), survey.layout.axes, survey.layout.channel_axis, channel)
    if key not in survey.samples:
        patches = survey.patches(**_SENSED)[channel]
        job = prepare(function, patches[:, patches.shape[1] // 2], {"model": ANY.name})
        survey.samples[key] = job.run(Team(survey.team and survey.team.size))
    return survey.samples[key]


def _as_magnitude(found: Diagnosis, survey: Survey) -> Diagnosis:
    from .rician import common_sigma

    sample = survey.patches(**_SENSED)
    known = sample[np.isfinite(sample)]
    # Interpolation rings a little below zero.
    if len(known) and np.quantile(known, 0.02) < -0.05 * np.quantile(known, 0.98):
        found = replace(found, cautions=(*found.cautions, _NO_MAGNITUDE))
    sigmas = {
        channel: common_sigma(*(on_sample(f, survey, channel) for f in (denoise, noise_map)))
        for channel in range(len(sample) if found.model is ANY else 0)
    }
    return replace(found, sigmas=sigmas)


def _resolve(settings: Denoising, survey: Survey) -> Denoising:
    layout, shape = survey.layout, survey.image.shape
    survey, model = channel_survey(survey, settings.bayer), settings.model
    if settings.rician and settings.noise is None:
        # The camera model would take the weaker noise of air for that of few photons.
        model = model or ANY.name
    found = diagnose(survey, settings.noise, model)
    found = _as_magnitude(found, survey) if settings.rician else found
    mixing = mixing_matrix(survey, found.units, found.model is not ANY)
    finish = partial(_denoised, settings.rician)
    denoiser = Denoiser(found, finish, mixing, settings.bayer, settings.strength)
    movie = layout.time_axis is not None and shape[layout.time_axis] > 1
    return replace(
        settings,
        noise=found.noise,
        model=found.model.name,
        denoiser=Movie(denoiser, shape, settings.rician) if movie else denoiser,
        cautions=found.cautions,
    )


def _deviation(estimate: Estimate, channel: int) -> Array:
    return estimate.source.noise_map(*estimate.of(channel))


def _resolve_map(settings: Sensing, survey: Survey) -> Sensing:
    found = diagnose(channel_survey(survey, settings.bayer), None, settings.model)
    denoiser = Denoiser(found, _deviation, np.eye(len(found.units)), settings.bayer, deep=False)
    return replace(settings, model=found.model.name, denoiser=denoiser, cautions=found.cautions)


def _plan(settings: Sensing, layout: Layout, dtype: np.dtype) -> Plan:
    return settings.denoiser.plan(layout, dtype)


@define(PARAMETERS, Denoising, _plan, _resolve)
def denoise(
    image: Any,
    *,
    strength: float = 1.0,
    noise: NoiseModel | float | None = None,
    time_axis: int | None = None,
    rician: bool = False,
    bayer: bool = False,
    model: Name | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove an instrument's noise, with nothing to set.

    A small network senses the noise's spectrum and local strength, and removes
    it. The mean over any few dozen pixels is kept, and so is the flux of spots
    that stand clear of the noise. Hot pixels count as structure: remove them
    first with `remove_outliers`.

    With `time_axis`, each frame gains from all that show the same thing, even if
    the scene drifts or shakes. Every frame stays where it was.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(20, (64, 64))
    >>> bool(denoise(image).std() < image.std() / 5)
    True
    """
    return call(denoise, locals())


@define(PARAMETERS, Sensing, _plan, _resolve_map)
def noise_map(
    image: Any,
    *,
    bayer: bool = False,
    model: Name | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Map the noise's standard deviation at each pixel.

    This is the noise that `denoise` finds. It follows the brightness, and any
    change across the field or along a stack. Padding has none.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(0, [[2] * 128 + [6] * 128], (128, 256))
    >>> noise_map(image)[:, [40, 210]].mean(axis=0).round().tolist()
    [2.0, 6.0]
    """
    return call(noise_map, locals())
