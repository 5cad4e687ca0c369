"""Estimating a flat field from the images themselves. Arrays are cells over (z, y, x).

In many fields of view, the scene differs and the shading stays. In a time-lapse the scene stays
too, so only a smooth envelope can be taken, as from one image.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..._noise.robust import (
    CAUCHY,
    GEMAN_MCCLURE,
    robust_fit,
    robust_std,
    robust_weights,
)
from ..._picture.arrays import Array
from ..common.binning import enlarged
from ..common.frames import blurred
from ..common.masks import dilated
from .black_ground import from_objects, is_lit, with_light
from .one_scene import envelope
from .shared_surface import FEWEST_FIELDS, SAME, common_part, quantile
from .splines import Splines, ladder

# The most cells of a flat field, and the most frames that it is fitted to. They bound the time.
CELLS, FRAMES = 1 << 14, 96
# A cell with less than this share of the usual light lies outside the field, as beyond a well's
# rim. No flat field goes below the next. Both are set by hand; tune on benchmarks/corrections.py.
_UNLIT, LEAST = 0.15, 0.005
# The intervals of the trend along the longest side.
_TREND = 1
# The search for a cell's ground starts at this quantile from the side without objects. Set by hand;
# tune on benchmarks/corrections.py.
_GROUND = 0.15
# A dust shadow is sought in Gaussians of these widths, in cells, from so many deviations on.
# Derived: noise passes that once in a million cells.
_DUST_WIDTHS, _SURE = (0.7, 2), 5

Doubt = Literal["", "guess", "unknown"]


def lit(cells: Array) -> Array:
    """Return the cells, with NaN where next to no light arrives."""
    known = cells[np.isfinite(cells)]
    return (
        np.where(cells > max(0, _UNLIT * np.median(known)), cells, np.nan) if len(known) else cells
    )


def flat_of(frames: Array, shape: tuple[int, ...], ratios: Array) -> tuple[Array, Doubt]:
    """Return the flat field of (frames, z, y, x) above the dark, and what is in doubt.

    A stiff trend is taken off first and given back last. No choice in between then depends on the
    shading, so one that is laid over the frames comes back on top of their own.
    """
    grid, rungs = frames.shape[1:], ladder(shape, ratios)
    frames, objects = with_light(frames)
    logs = np.log(np.where(frames > 0, frames, np.nan)).astype(np.float32)
    if objects is not None and (found := from_objects(logs, objects, rungs)) is not None:
        return _as_flat(found, grid), ""
    logs = np.where(is_lit(frames), logs, np.nan) if objects is not None else logs
    if len(logs) >= FEWEST_FIELDS and (outside := is_lit(frames).mean(axis=0) < 0.1).mean() < 0.7:
        # Beyond a field stop there is only noise, and its edge cells hold a part of the light.
        logs[:, dilated(outside, np.array([0, 1, 1]))] = np.nan
    shares = np.isfinite(logs).reshape(len(logs), -1).mean(axis=1)
    if not len(logs := logs[shares > shares.max() / 4]):
        return np.ones(grid), "unknown"
    trend = _trend(quantile(logs, 0.5), rungs)
    logs, scale, sign = _levelled(logs - trend.astype(np.float32))
    # Each half is estimated on its own, so that it can test the other.
    halves = [_usual(half, scale, sign) for half in np.array_split(logs, min(2, len(logs)))]
    means, counts = np.array(halves, float).swapaxes(0, 1)
    shared = np.nansum(means * counts, axis=0) / counts.sum(axis=0)
    if objects is not None or len(logs) < FEWEST_FIELDS or _share_a_scene(shared, logs):
        found = envelope(shared, trend, shape, ratios)
        return (np.ones(grid), "unknown") if found is None else (_as_flat(found, grid), "guess")
    supple = [splines for n, splines in rungs.items() if n >= min(_TREND, max(rungs))]
    # A surface that is fitted through the dust sags, so it is fitted again without.
    dust = _shadows(*np.nan_to_num(means - common_part(means, counts, supple, trend)))
    surface = common_part(means, counts * np.where(dust == 0, 1, 1e-3), supple, trend)
    # Beyond the lit part a spline runs wild.
    surface = surface.clip(*np.quantile(surface[np.isfinite(shared)], [0, 1]))
    return _as_flat(trend + surface + _shadows(*np.nan_to_num(means - surface)), grid), ""


def _as_flat(logs: Array, grid: tuple[int, ...]) -> Array:
    flat = np.exp(enlarged(logs - logs.max(), grid))
    flat = np.maximum(flat, LEAST * flat.mean())
    return flat / flat.mean()


def _trend(logs: Array, rungs: dict[int, Splines]) -> Array:
    """Return a stiff surface through most of the cells."""
    splines = rungs[max(n for n in rungs if n <= _TREND)]

    def refit(weights: Array, surface: Array) -> tuple[Array, Array]:
        # Fitting what is left undoes the splines' pull toward a constant.
        surface = surface + splines.smooth(logs - surface, weights)
        return surface, np.nan_to_num(logs - surface) / (robust_std(logs - surface) + 1e-6)

    known = np.isfinite(logs).astype(float)
    return robust_fit(refit, np.zeros(logs.shape), known, [3] * 6, CAUCHY)[0]


def _densest(values: Array) -> tuple[float, float]:
    """Return the middle of the densest third of some values, and their deviation there."""
    ordered = np.sort(values[values == values])
    third = len(ordered) // 3
    start = np.argmin(ordered[third:] - ordered[: len(ordered) - third]) if len(ordered) else 0
    low, high = (ordered[start], ordered[start + third]) if len(ordered) else (0, 0)
    # Derived: the densest third of normal values spans 0.86 deviations.
    return float(low + high) / 2, float(high - low) / 0.86 + 1e-4


def _levelled(logs: Array) -> tuple[Array, float, float]:
    """Take each frame's own level off. Also return the ground's scatter, and the objects' side."""
    rows = logs.reshape(len(logs), -1)
    few = rows[:, :: rows.shape[1] // 2000 | 1]
    levels, share = quantile(few.T, 0.5), 0.5
    for _ in range(2):
        residuals = few - quantile(few - levels[:, None], share)
        levels, scales = np.array(list(map(_densest, residuals)), np.float32).T
        low, high = np.nanquantile(residuals - levels[:, None], [0.05, 0.95])
        sign = 1.0 if high >= -low else -1.0
        share = 0.5 - sign * (0.5 - _GROUND)
    return logs - levels[:, None, None, None], float(np.median(scales)), sign


def _usual(logs: Array, scale: float, sign: float) -> tuple[Array, Array]:
    """Return each cell's level without objects, and how many frames show it."""
    level, known = quantile(logs, 0.5 - sign * (0.5 - _GROUND)), logs == logs
    for _ in range(3):
        residuals = np.nan_to_num(logs - level, copy=False)
        weights = robust_weights(known, residuals * np.float32(0.4 / scale), GEMAN_MCCLURE)
        level = level + (weights * residuals).sum(axis=0) / (weights.sum(axis=0) + 1e-20)
    return level, weights.sum(axis=0)


def _share_a_scene(shared: Array, logs: Array) -> bool:
    """Return whether much of the frames' fine detail is in what they share."""
    from scipy import ndimage

    inside = ndimage.minimum_filter(np.isfinite(lit(np.exp(shared))), (1, 5, 5))
    powers = []
    for values in (shared, *logs[:: 1 + len(logs) // 5]):
        detail = np.nan_to_num(np.exp(np.where(values == values, values, shared)), posinf=0).astype(
            np.float32
        )
        # Twice over, this leaves nothing of a smooth rim.
        for _ in range(2):
            detail = detail - blurred(detail, 2)
        powers.append(np.square(blurred(detail, 1)[inside]).sum())
    return bool(powers[0] > (SAME + 2 / len(logs)) * np.median(powers[1:]))


def _shadows(first: Array, second: Array) -> Array:
    """Return the rest where both halves of the fields are darker than the surface."""
    from scipy import ndimage

    mean, found = (first + second) / 2, np.zeros(first.shape, bool)
    for width in _DUST_WIDTHS:
        a, b = (blurred(each.astype(np.float32), width) for each in (first, second))
        # Derived: their mean scatters half as much as their difference.
        found |= np.maximum(a, b) < -_SURE * robust_std(a - b) / 2 - 1e-3
    near = ndimage.maximum_filter(found, (1, 7, 7)).astype(np.float32)
    # An object may have hidden the ground in one half of a cell, but not in its neighbours too.
    usual = ndimage.median_filter(mean, (1, 3, 3)) if found.any() else mean
    return blurred(np.median([first, second, usual], axis=0).astype("f4"), 0.6) * blurred(near, 1)
