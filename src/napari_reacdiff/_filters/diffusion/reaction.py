"""A channel's levels and thresholds: those that were given, completed from the image's classes."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._catalog.declarations import Run
from ..._catalog.parameters import given_for, spell
from ..._catalog.per_channel import PerChannel
from ..._engine.sampler import Sampler
from ..._noise.estimate import noise_of
from ..._noise.model import NoiseModel
from ..._picture.arrays import Array, Pixels
from ..._picture.notes import refusal
from ..common.classes import Classes, ClassFinder, heights
from ..common.histogram import split_at
from ..common.levels import Levels, two_levels
from ..common.scale_space import WIDTHS, ScaleSpace, noise_share, wide_patches, without_padding
from .settings import Diffusion, listed_for

# With a given time, the small sample that all filters share is enough if so much of it is objects.
_COMMON, _FEW_POINTS = 0.02, 1 << 12
# A faint object's threshold stays so many deviations above the ground, and no object is fainter
# than this share of the typical one unless it has a class. Chosen on benchmarks/reaction.py.
_CLEARANCE, _FAINTEST = 3.5, 0.5
# A histogram's bins, and the share of the values that it leaves out at each end.
_BINS, _TAIL = 120, 0.002
# Derived: normal noise passes so many deviations once in some million places. To get there, a
# Gaussian grows at most so many times, as the ground's own texture would never go.
_QUIET, _WIDER = 5, 2


@dataclass(frozen=True)
class Reaction:
    levels: list[float]
    thresholds: list[float]
    window: float
    smoothing: float
    polarity: str
    faintest: float
    # What the image showed, if it was asked and has classes.
    classes: Classes | None
    # Whether it has but one class, and nothing that was given says where to part it.
    is_single: bool
    padding: float | None


def space_of(sampler: Sampler, channel: int, is_padded: bool = False) -> ScaleSpace:
    """Return the scale space of a channel's wide sample."""

    def measure() -> ScaleSpace:
        patches = wide_patches(sampler)[channel]
        return ScaleSpace(patches if is_padded else without_padding(patches), sampler.layout)

    return sampler.remembered(("scale space", channel, is_padded, sampler.layout.spacing), measure)


def _given(settings: Diffusion, channel: int) -> tuple[int, list[float], list[float]]:
    """Return how many levels there are to be, and the levels and thresholds that were given."""
    wanted = settings.levels
    wanted = wanted.values[channel] if isinstance(wanted, PerChannel) else wanted
    levels, thresholds = listed_for(wanted, channel), listed_for(settings.thresholds, channel)
    count = len(levels) or (wanted if isinstance(wanted, int) else len(thresholds) + 1)
    count = max(count, 2)
    span, threshold = (
        given_for(settings.value_range, channel),
        given_for(settings.threshold, channel),
    )
    if count > 2 and (span or threshold is not None):
        name, other = ("value_range", "levels") if span else ("threshold", "thresholds")
        raise ValueError(
            f"{name}={spell(span or threshold)} is for two levels, and there are {count}; "
            f"leave it out, or list the values in {other}"
        )
    for name, single, other, listed in (
        ("value_range", span and list(span), "levels", levels),
        ("threshold", threshold is not None and [threshold], "thresholds", thresholds),
    ):
        if single and listed and single != listed:
            raise ValueError(f"{name}={spell(single)} and {other}={listed} disagree; give one")
    levels, thresholds = list(span or levels), thresholds if threshold is None else [threshold]
    if thresholds and len(thresholds) != count - 1:
        raise ValueError(f"thresholds={thresholds} must hold {count - 1} for {count} levels")
    for (low, high), between in zip(itertools.pairwise(levels), thresholds, strict=False):
        if not low <= between <= high:
            if count == 2:
                given = f"threshold={between:g}", f"value_range={low, high}"
                raise refusal("{0} must lie inside {1}", *given)
            raise refusal("{0} must lie between {1}", f"{thresholds=}", f"{levels=}")
    return count, levels, thresholds


def _classes(
    settings: Diffusion, sampler: Sampler, channel: int, count: int, window: float | None
) -> Classes | None:
    """Search the image. Without a window, each is tried."""
    smoothing = given_for(settings.smoothing, channel)
    polarity = given_for(settings.polarity, channel)
    is_hurried = settings.time is not None and not window and smoothing is None

    def finder(space: ScaleSpace, is_dark: bool | None) -> ClassFinder:
        def noise() -> NoiseModel:
            return noise_of(sampler).channels[channel].model

        return ClassFinder(space, sampler.threads, noise, count, is_dark)

    def search() -> Classes | None:
        if is_hurried:
            few = ScaleSpace(
                without_padding(sampler.patches()[channel]), sampler.layout, _FEW_POINTS
            )
            if found := finder(few, False).at_a_glance(_COMMON):
                return found
        # What looks like padding may be the only ground that there is.
        for is_padded in (False, True):
            space = space_of(sampler, channel, is_padded)
            if space.is_flat or (is_padded and _padding(sampler, channel, np.inf) is None):
                continue
            each = finder(space, None if polarity is None else polarity == "dark")
            windows = each.windows() if window is None else [window]
            if found := each.find(windows, () if smoothing is None else [smoothing]):
                return found
        return None

    key = "classes", channel, count, window, smoothing, polarity, is_hurried, sampler.layout.spacing
    return sampler.remembered(key, search)


def _levels_about(thresholds: list[float], space: ScaleSpace, width: float) -> list[float]:
    """Return the medians of the classes that given thresholds make."""
    smooth = space.smooth(width)
    ordered = np.sort(smooth[np.isfinite(smooth)])
    if split := split_at(ordered, (np.array(thresholds) - space.origin) / space.span):
        return space.intensity(split.levels).tolist()
    # A class is empty, so the levels lie midway, and the outermost at the range's ends.
    inner = [(a + b) / 2 for a, b in itertools.pairwise(thresholds)]
    low, high = space.intensity(np.array([0, 1])).tolist()
    return [min(low, thresholds[0]), *inner, max(high, thresholds[-1])]


def _thresholds_among(levels: list[float], classes: Classes | None) -> list[float]:
    """Return the classes' thresholds where they lie between the given levels, else the middle."""
    found = classes.thresholds if classes else []
    return [
        next((each for each in found if low < each < high), low + (high - low) / 2)
        for low, high in itertools.pairwise(levels)
    ]


def fit_reaction(settings: Diffusion, sampler: Sampler, channel: int) -> Reaction:
    count, levels, thresholds = _given(settings, channel)
    window, polarity = given_for(settings.window, channel), given_for(settings.polarity, channel)
    smoothing, faintest = (given_for(v, channel) for v in (settings.smoothing, settings.faintest))
    if window is None and (settings.time is not None or levels or thresholds):
        # Intensities that were given are meant for the image as it is.
        window = 0.0
    is_local = window != 0 and None in (smoothing, polarity, faintest)
    is_open = settings.time is None or not levels or not thresholds or is_local
    classes = _classes(settings, sampler, channel, count, window) if is_open else None
    if smoothing is None:
        smoothing = classes.width if classes else WIDTHS[0]
    is_single = not classes and not thresholds and not listed_for(settings.levels, channel)
    if classes and not levels and not thresholds:
        levels, thresholds = classes.levels, classes.thresholds
    elif not levels and thresholds:
        levels = _levels_about(thresholds, space_of(sampler, channel), smoothing)
    elif not levels:
        levels = np.linspace(*Levels(sampler.patches()[channel]).robust_range(), count).tolist()
    # Without classes no pixel is an object, so the threshold lies above them all.
    thresholds = thresholds or (levels[1:] if is_single else _thresholds_among(levels, classes))
    polarity = polarity or ("dark" if classes and classes.is_dark else "bright")
    if faintest is None and classes and classes.dimmest:
        faintest = round(min(max(classes.dimmest, 0.01), _FAINTEST), 2)
    elif faintest is None:
        order = -1 if polarity == "dark" else 1
        (ground, first, *_), nearest = levels[::order], thresholds[::order][0]
        clearance = (nearest - ground) / (first - ground) * (classes.separation if classes else 0)
        faintest = round(min(max(_CLEARANCE / max(clearance, 1e-9), _FAINTEST), 1.0), 2)
    window = 0.0 if is_single else classes.window if classes else window or 0.0
    padding = _padding(sampler, channel, levels[0]) if window else None
    local = window, smoothing, polarity, faintest
    return Reaction(levels, thresholds, *local, classes, is_single, padding)


def quiet_levels(
    sampler: Sampler, channel: int, width: float | None
) -> tuple[tuple[float, float], float]:
    """Return two levels, and the width of a Gaussian under which no noise crosses their middle."""
    wanted, layout = Diffusion(None, 1, None, smoothing=width, polarity="bright"), sampler.layout
    if not (classes := _classes(wanted, sampler, channel, 2, 0.0)):
        # The image is a slope or an empty field, whose middle must not lie in its noise.
        patches, width = sampler.patches()[channel], WIDTHS[2] if width is None else width
        low, high = two_levels(patches)
        is_varied = bool(np.fmax.reduce(patches, None) > np.fmin.reduce(patches, None))
        noise = Levels(patches).difference_scale(layout) * noise_share(width, layout) / 2**0.5
        return (low, high + 2 * _QUIET * noise * is_varied), width
    (low, high), (threshold,) = classes.levels, classes.thresholds
    clearance = classes.separation * min(threshold - low, high - threshold) / (high - low)
    if width is None:
        factor = np.clip((_QUIET / clearance) ** (2 / layout.rank), 1, _WIDER)
        width = float(f"{max(classes.width, WIDTHS[0] * (factor > 1)) * factor:.3g}")
    return (low, 2 * threshold - low), width


def _padding(sampler: Sampler, channel: int, darkest: float) -> float | None:
    """Return the value of a frame that the fit has left out, unless it is the darkest level."""

    def measure() -> float | None:
        patches = wide_patches(sampler)[channel]
        return None if without_padding(patches) is patches else float(np.nanmin(patches))

    value = sampler.remembered(("padding", channel), measure)
    return value if value is not None and value < darkest else None


def classes_of(run: Run[Diffusion], channel: int) -> Pixels:
    """Number one channel's pixels by their stable level, from 0 for the ground."""
    axis, result = run.sampler.layout.channel_axis, run.result
    result = result if axis is None else np.take(result, channel, axis)
    thresholds = run.settings.stable_states(channel)[1]
    is_dark = given_for(run.settings.polarity, channel) == "dark"
    beyond = [result < each if is_dark else result > each for each in thresholds]
    classes: Any = np.stack(beyond)
    return classes.sum(axis=0, dtype=np.uint8)


def histogram(settings: Diffusion, sampler: Sampler, channel: int) -> tuple[Array, Array]:
    """Return the counts and the edges of the smoothed sample, on which the levels were chosen."""
    space, window = space_of(sampler, channel), settings.window_of(channel)
    levels, width = settings.stable_states(channel)[0], given_for(settings.smoothing, channel)
    if window and not space.is_flat:
        sign = -1 if given_for(settings.polarity, channel) == "dark" else 1
        values = levels[::sign][0] + sign * space.span * heights(
            space, width or 0, window, sign
        ).astype(float)
    else:
        values = space.intensity(space.smooth(WIDTHS[0] if width is None else width))
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL]) if len(values) else levels[:2]
    # A few very bright objects would crowd the levels into one corner.
    span = levels[-1] - levels[0]
    low, high = max(low, levels[0] - 1.5 * span), min(high, levels[-1] + 1.5 * span)
    return np.histogram(values, _BINS, (min(low, levels[0]), max(high, levels[-1])))
