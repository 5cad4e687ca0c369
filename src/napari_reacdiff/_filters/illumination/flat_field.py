"""Estimating a flat field from the images themselves. Arrays are cells over (z, y, x).

In many fields of view, the scene differs and the shading stays. In a time-lapse the scene stays
too, so only a smooth envelope can be taken, as from one image.
"""

from __future__ import annotations

import numpy as np

from ..._noise.robust import GEMAN_MCCLURE, robust_std, robust_weights
from ..._picture.arrays import Array
from ..common.binning import binned, grid_of
from .ground import fit_ground
from .splines import ladder

# The most cells of a flat field, and the most frames that it is fitted to. They bound the time.
CELLS, FRAMES = 1 << 14, 96
# A cell with less than this share of the usual light lies outside the field, as beyond a well's
# rim. No flat field goes below the next. Both are set by hand; tune on benchmarks/corrections.py.
_UNLIT, LEAST = 0.15, 0.05
_FEWEST_FIELDS = 4
# Frames show one scene if this share of their detail's power is common to them. Set by hand; tune
# on benchmarks/corrections.py.
_SAME = 0.2
# The search for a cell's ground starts at this quantile from the side without objects, and the
# surface is fitted on so many cells. Both are set by hand; tune on benchmarks/corrections.py.
_GROUND, _COARSE = 0.15, 1 << 12
# From one image, the ground must vary by so many times its scatter to count. Set by hand; tune on
# test_illumination.py.
_CLEAR = 6
# A dust shadow is sought in Gaussians of these widths, in cells, from so many deviations on.
# Derived: noise passes that once in a million cells.
_DUST_WIDTHS, _SURE = (0.7, 2), 5


def lit(cells: Array) -> Array:
    """Return the cells, with NaN where next to no light arrives."""
    known = cells[np.isfinite(cells)]
    return (
        np.where(cells > max(0, _UNLIT * np.median(known)), cells, np.nan) if len(known) else cells
    )


def flat_of(frames: Array, shape: tuple[int, ...], ratios: Array) -> tuple[Array, bool]:
    """Return the flat field of (frames, z, y, x) above the dark, and whether it is a guess."""
    logs = np.log(np.where(frames > 0, frames, np.nan))
    logs = logs[np.isfinite(logs).reshape(len(logs), -1).mean(axis=1) > 0.25]
    if not len(logs):
        return np.ones(frames.shape[1:]), True
    logs, scale, sign = _levelled(logs.astype(np.float32))
    # Each half is estimated on its own, so that it can test the other.
    halves = [_usual(half, scale, sign) for half in np.array_split(logs, min(2, len(logs)))]
    means, counts = np.array(halves, float).swapaxes(0, 1)
    shared = np.nansum(means * counts, axis=0) / counts.sum(axis=0)
    is_guess = len(logs) < _FEWEST_FIELDS or _share_a_scene(shared, logs)
    if is_guess:
        found = _envelope(shared, shape, ratios)
    else:
        # A surface that is fitted through the dust sags, so it is fitted again without.
        dust = _shadows(*np.nan_to_num(means - _common_part(means, counts, shape, ratios)))
        surface = _common_part(means, counts * np.where(dust == 0, 1, 1e-3), shape, ratios)
        found = surface + _shadows(*np.nan_to_num(means - surface))
    flat = np.exp(found - found.max())
    flat = np.maximum(flat, LEAST * flat.mean())
    return flat / flat.mean(), is_guess


def _quantile(values: Array, share: float) -> Array:
    """Return a quantile of the known values along the first axis."""
    ordered = np.sort(np.moveaxis(values, 0, -1).copy())
    rank = np.rint(share * (np.count_nonzero(values == values, axis=0) - 1)).astype(int).clip(0)
    return np.take_along_axis(ordered, rank[..., None], -1)[..., 0]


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
    levels, share = _quantile(few.T, 0.5), 0.5
    for _ in range(2):
        residuals = few - _quantile(few - levels[:, None], share)
        levels, scales = np.array(list(map(_densest, residuals)), np.float32).T
        low, high = np.nanquantile(residuals - levels[:, None], [0.05, 0.95])
        sign = 1.0 if high >= -low else -1.0
        share = 0.5 - sign * (0.5 - _GROUND)
    return logs - levels[:, None, None, None], float(np.median(scales)), sign


def _usual(logs: Array, scale: float, sign: float) -> tuple[Array, Array]:
    """Return each cell's level without objects, and how many frames show it."""
    level, known = _quantile(logs, 0.5 - sign * (0.5 - _GROUND)), logs == logs
    for _ in range(3):
        residuals = np.nan_to_num(logs - level, copy=False)
        weights = robust_weights(known, residuals * np.float32(0.4 / scale), GEMAN_MCCLURE)
        level = level + (weights * residuals).sum(axis=0) / (weights.sum(axis=0) + 1e-20)
    return level, weights.sum(axis=0)


def _share_a_scene(shared: Array, logs: Array) -> bool:
    """Return whether much of the frames' fine detail is in what they share."""
    from scipy import ndimage

    from ..common.frames import blurred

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
    return bool(powers[0] > (_SAME + 2 / len(logs)) * np.median(powers[1:]))


def _envelope(shared: Array, shape: tuple[int, ...], ratios: Array) -> Array:
    values = np.log(lit(np.exp(shared)))
    ground = fit_ground(values, shape, ratios)
    surface = ground.on(values.shape)
    inside = surface[np.isfinite(values)]
    if np.ptp(np.quantile(inside, [0.01, 0.99])) < _CLEAR * ground.scatter:
        return np.zeros(values.shape)
    # Beyond the lit part a spline runs wild.
    return surface.clip(inside.min(), inside.max())


def _common_part(halves: Array, counts: Array, shape: tuple[int, ...], ratios: Array) -> Array:
    """Fit as supple a surface as the other half of the fields bears out."""
    gap = halves[0] - halves[1]
    # Where an object has hidden the ground in one half, the two disagree.
    weights = robust_weights(
        counts, np.nan_to_num(gap / (4 * robust_std(gap) + 1e-9)), GEMAN_MCCLURE
    )
    coarse = grid_of(gap.shape, _COARSE)
    sums, totals = (
        [binned(e, coarse)[0] for e in each] for each in (np.nan_to_num(halves) * weights, weights)
    )
    cells = np.divide(sums, totals)
    rungs, errors = list(ladder(shape, ratios).values()), []
    for splines in rungs:
        misses = [splines.smooth(cells[k], totals[k]) - cells[1 - k] for k in (0, 1)]
        errors.append(_block_sums(np.nansum(totals[::-1] * np.square(misses), axis=0)))
    # Of those within the scatter of the best, the stiffest is taken.
    gaps = np.reshape(errors - min(errors, key=np.sum), (len(rungs), -1))
    splines = rungs[np.argmax(gaps.sum(axis=1) <= 2 * gaps.std(axis=1) * np.sqrt(gaps.shape[1]))]
    total = np.sum(totals, axis=0)
    return splines.on(splines.fit(np.sum(sums, axis=0) / total, total), gap.shape)


def _block_sums(values: Array) -> Array:
    for axis, n in enumerate(values.shape):
        values = np.add.reduceat(values, np.unique(np.arange(8) * n // 8), axis)
    return values


def _shadows(first: Array, second: Array) -> Array:
    """Return the rest where both halves of the fields are darker than the surface."""
    from scipy import ndimage

    from ..common.frames import blurred

    mean, found = (first + second) / 2, np.zeros(first.shape, bool)
    for width in _DUST_WIDTHS:
        a, b = (blurred(each.astype(np.float32), width) for each in (first, second))
        # Derived: their mean scatters half as much as their difference.
        found |= np.maximum(a, b) < -_SURE * robust_std(a - b) / 2 - 1e-3
    near = ndimage.maximum_filter(found, (1, 7, 7)).astype(np.float32)
    # An object may have hidden the ground in one half of a cell, but not in its neighbours too.
    usual = ndimage.median_filter(mean, (1, 3, 3)) if found.any() else mean
    return blurred(np.median([first, second, usual], axis=0).astype("f4"), 0.6) * blurred(near, 1)
