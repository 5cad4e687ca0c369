"""Morfu's four filters: linear and nonlinear diffusion, with and without reaction."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Settings
from ..._catalog.job import Axes, Intensity, Range, Spacing, Times
from ..._catalog.parameters import (
    CONTRAST,
    DT,
    INTENSITY,
    PRESMOOTH,
    TIME,
    Each,
    Parameter,
    given_for,
    of_channel,
    resolved,
)
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.arrays import Array, float_type
from ..._engine.evolution import evolution
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.survey import Survey
from ..._engine.team import Progress
from ..._vector.caches import rows_in_cache
from ..._vector.padded import Padded, aligned
from ..common.gaussian import Gaussian
from ..common.levels import Levels

Conductance = Literal["lorentz", "exponential", "tukey"]
Scheme = Literal["neighbors", "divergence"]

# The contrast, in noise scales, that puts the peak of the flux at the noise scale
# (Black et al. 1998).
_CONTRAST_SCALES = {"lorentz": 1.0, "exponential": math.sqrt(2), "tukey": math.sqrt(5)}
# Derived: with the reaction too it is half of the stable step or less.
_AUTOMATIC_DT = 0.25
# Contrasts up to this far from one can be squared in float32 with room to spare.
_SQUARABLE = 1e9

PARAMETERS = (
    TIME,
    DT,
    CONTRAST,
    PRESMOOTH,
    Parameter("diffusivity", "Speed of diffusion, D; higher is smoother.", maximum=1e6),
    Parameter(
        "conductance",
        "How diffusion stops at edges: lorentz is gentle, exponential firmer, and "
        "tukey stops it altogether above the contrast.",
        "choice",
        choices=tuple(_CONTRAST_SCALES),
    ),
    Parameter(
        "scheme",
        "neighbors weighs each neighbour by its own difference; divergence weighs "
        "by the gradient's norm and conserves the mean.",
        "choice",
        choices=("neighbors", "divergence"),
    ),
    Parameter(
        "beta",
        "Strength of the reaction, which pushes intensities away from the threshold. "
        "Higher gives more contrast; 0 turns it off.",
        maximum=1e6,
    ),
    Parameter(
        "threshold",
        "The reaction darkens what is below this and brightens what is above. Lower "
        "keeps more dim structure. Automatic: between background and foreground.",
        unit=INTENSITY,
        minimum=-math.inf,
        automatic=True,
    ),
    Parameter(
        "value_range",
        "The two levels that the reaction pushes toward; outside them it does "
        "nothing. Automatic: the range without outliers.",
        "range",
        unit=INTENSITY,
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Diffusion(Settings):
    """The defaults turn off the terms that a filter does not have."""

    time: float | list[float]
    diffusivity: float
    dt: float | None
    contrast: Each[float] | None = 1
    conductance: str = "constant"
    scheme: str = "neighbors"
    presmooth: float = 0
    beta: float = 0
    threshold: Each[float] | None = 0
    value_range: Each[tuple[float, float]] | None = (0, 1)


def _resolve(settings: Diffusion, survey: Survey) -> Diffusion:
    layout = survey.layout
    channels = range(layout.channels(survey.image.shape))
    levels = cache(lambda channel: Levels(survey.patches()[channel]))
    pairs = [_reaction_levels(settings, levels, channel) for channel in channels]
    if settings.contrast is None:
        scales = _CONTRAST_SCALES[settings.conductance]
        contrasts = [scales * levels(channel).difference_scale(layout) for channel in channels]
        settings = replace(settings, contrast=survey.as_parameter(contrasts))
    if settings.value_range is None:
        settings = replace(settings, value_range=survey.as_parameter([span for span, _ in pairs]))
    if settings.threshold is None:
        settings = replace(settings, threshold=survey.as_parameter([level for _, level in pairs]))
    if settings.dt is None:
        # Halving keeps round times on the grid of steps.
        rate = max(settings.diffusivity, settings.beta) or 1
        return replace(settings, dt=_AUTOMATIC_DT / 2 ** math.ceil(math.log2(max(rate, 1e-6))))
    shares = [(level - low) / (high - low) for (low, high), level in pairs]
    stiffness = settings.diffusivity + settings.beta * max(
        (max(a, 1 - a) for a in shares), default=1
    )
    if settings.dt * stiffness > 1 + 1e-12:
        raise ValueError(
            f"dt={settings.dt:g} is unstable: dt * (diffusivity + beta * max(a, 1 - a))"
            f" must not exceed 1, so dt must be at most {1 / stiffness:.6g}"
        )
    return settings


def _reaction_levels(
    settings: Diffusion, levels: Callable[[int], Levels], channel: int
) -> tuple[tuple[float, float], float]:
    level = given_for(settings.threshold, channel)
    span = given_for(settings.value_range, channel)
    if span is None:
        span = levels(channel).robust_range()
        if level is not None:
            span = (min(span[0], level), max(span[1], level))
    if level is None:
        level = min(levels(channel).foreground_level(span), span[1])
    if not span[0] <= level <= span[1]:
        raise ValueError(f"threshold={level:g} must lie inside value_range={span}")
    return span, level


def _plan(settings: Diffusion, layout: Layout, dtype: np.dtype) -> Plan:
    gaussian = Gaussian(settings.presmooth, layout, truncate=4)

    def make_round(steps: tuple[float, ...], is_output: bool) -> Stage:
        return Stage(
            partial(_diffuse, settings, layout, gaussian, steps),
            layout.each_axis(len(steps) * (1 + gaussian.radius)),
            float_type(dtype),
            tile_pixels=1 << 21 if layout.rank == 3 else 1 << 19,
            core_halos=8,
        )

    per_round = 1 if gaussian.radius.any() else 12 if layout.rank == 3 else 24
    return evolution(settings.time, resolved(settings.dt), per_round, make_round)


def _diffuse(
    settings: Diffusion, layout: Layout, gaussian: Gaussian, steps: tuple[float, ...], block: Block
) -> None:
    if not steps:
        block.emit(block.pixels)
        return
    grid = Padded(block.pixels.shape, layout.each_axis(np.maximum(1, gaussian.radius)))
    u = grid.place(block.pixels[:, 0], block.out.dtype)
    guide = gaussian.smoothed(grid, u)
    for dt, equal in itertools.groupby(steps):
        _take_steps(settings, layout, block.channel, grid, u, guide, dt, len(list(equal)))
    block.emit(grid.inside(u))


def _take_steps(
    settings: Diffusion,
    layout: Layout,
    channel: int,
    grid: Padded,
    u: Array,
    guide: Array,
    dt: float,
    count: int,
) -> None:
    from .kernels import morfu as kernels

    weights = layout.weights
    pooled, speed = settings.scheme == "divergence", dt * settings.diffusivity
    conductance = getattr(kernels, settings.conductance.upper())
    contrast = of_channel(settings.contrast, channel)
    if conductance == kernels.LORENTZ and not pooled and 1 / _SQUARABLE < contrast < _SQUARABLE:
        conductance, speed = kernels.PLAIN_LORENTZ, speed * contrast**2
    deeper, down, _ = grid.strides.tolist()
    planes = (grid.stop - grid.start) // deeper if deeper else 1
    rows = (grid.stop - grid.start) // (planes * grid.row)
    band = rows_in_cache(grid.row, u.itemsize)
    starts, patterns = (
        np.zeros(planes * rows + n, np.int64) for n in (0, 2 * deeper // grid.row + 4)
    )
    rates = (grid.empty(u.dtype), starts, patterns)
    if pooled:
        rates[0][: grid.row] = speed / (2 * weights.sum())
    else:
        geometry = (grid.start, grid.row, grid.shape[3])
        kernels.neighbour_rates(u, rates, geometry, grid.strides, weights, speed)
    finite = not pooled and patterns.max() <= 1 and dt * settings.beta <= 0.5
    reaction = kernels.FINITE_REACTION if finite else kernels.ANY_REACTION
    reaction = reaction if settings.beta else kernels.NO_REACTION
    inflow = aligned(count * (planes + band) * grid.row, u.dtype)
    inflow.fill(0)
    kernels.stepper(conductance, pooled, reaction, guide is not u, deeper > 0)(
        u,
        guide,
        rates,
        inflow,
        (grid.start, planes, rows, grid.row, down, deeper, count, band),
        _constants(settings, channel, layout, dt, u.dtype),
    )


def _constants(
    settings: Diffusion, channel: int, layout: Layout, dt: float, dtype: np.dtype
) -> Any:
    low, high = of_channel(settings.value_range, channel)
    level = of_channel(settings.threshold, channel)
    beta = dt * settings.beta
    constants = [
        1 / of_channel(settings.contrast, channel),
        *1 / layout.ratios**2,
        1 / (high - low),
        low / (high - low),
        beta,
        beta * level,
    ]
    largest = np.finfo(dtype).max
    return np.clip(constants, -largest, largest).astype(dtype)


@define(PARAMETERS, Diffusion, _plan, _resolve, references=(references.MORFU,))
def linear_diffusion(
    image: Any,
    time: Times = 2.0,
    *,
    diffusivity: float = 1.0,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Blur by the heat equation.

    The result is close to a Gaussian blur of variance ``diffusivity * time / n``,
    for ``n`` filtered axes with square pixels (Morfu 2009).

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> linear_diffusion([0, 0, 8, 0, 0], 0.25).tolist()
    [0.0, 1.0, 6.0, 1.0, 0.0]
    """
    return call(linear_diffusion, locals())


@define(PARAMETERS, Diffusion, _plan, _resolve, references=(references.MORFU,))
def fisher_diffusion(
    image: Any,
    time: Times = 2.0,
    *,
    diffusivity: float = 1.0,
    dt: float | None = None,
    beta: float = 1.0,
    threshold: Intensity = None,
    value_range: Range = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Blur, while a reaction raises the contrast.

    Adds ``f(x) = -beta x (x - a) (x - 1)`` to linear diffusion, where ``x`` and
    ``a`` are the intensity and the threshold on a scale on which `value_range`
    is 0 to 1 (Morfu 2009). Intensities change, so do not measure on the result.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> fisher_diffusion([0.7, 0.7], 9, threshold=0.5, value_range=(0, 1)).round(2)
    array([0.99, 0.99])
    """
    return call(fisher_diffusion, locals())


@define(
    PARAMETERS, Diffusion, _plan, _resolve, references=(references.PERONA_MALIK, references.MORFU)
)
def perona_malik(
    image: Any,
    time: Times = 3.0,
    *,
    diffusivity: float = 1.0,
    dt: float | None = None,
    contrast: Intensity = None,
    conductance: Conductance = "lorentz",
    scheme: Scheme = "neighbors",
    presmooth: float = 0.0,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Smooth noise and keep edges.

    Each pixel moves toward its neighbours by ``g(|d|) d``, for a difference
    ``d`` and ``g(s) = diffusivity / (1 + (s / contrast)^2)`` (Perona and Malik
    1990, in the form of Morfu 2009).

    Returns
    -------
    A float array in the image's units, within the image's range.

    Examples
    --------
    >>> perona_malik([0, 1, 0, 100, 101, 100], 5, contrast=1).round().tolist()
    [0.0, 0.0, 0.0, 100.0, 100.0, 100.0]
    """
    return call(perona_malik, locals())


@define(PARAMETERS, Diffusion, _plan, _resolve, references=(references.MORFU,))
def reaction_diffusion(
    image: Any,
    time: Times = 3.0,
    *,
    diffusivity: float = 1.0,
    dt: float | None = None,
    contrast: Intensity = None,
    conductance: Conductance = "lorentz",
    scheme: Scheme = "neighbors",
    presmooth: float = 0.0,
    beta: float = 1.0,
    threshold: Intensity = None,
    value_range: Range = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Smooth noise, keep edges and raise the contrast.

    Joins the diffusion of `perona_malik` with the reaction of `fisher_diffusion`
    (Morfu 2009). Intensities change, so do not measure on the result.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> signal = [0.3, 0.32, 0.3, 0.7, 0.68, 0.7]
    >>> reaction_diffusion(signal, 20, contrast=0.02, value_range=(0, 1)).round(1)
    array([0., 0., 0., 1., 1., 1.])
    """
    return call(reaction_diffusion, locals())
