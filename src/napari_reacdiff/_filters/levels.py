"""Robust intensity statistics of a survey's patches, for automatic parameters."""

from __future__ import annotations

import numpy as np

from .._engine.arrays import Array
from .._engine.layout import Layout

_MAD_TO_STD = 1.4826
# Without noise, differences below this share of the range count as none.
_NOISELESS = 1e-3


def _pairs(patches: Array, axis: int) -> tuple[Array, Array]:
    before = (slice(None),) * axis
    return patches[(*before, np.s_[:-1])], patches[(*before, np.s_[1:])]


def without_plateaus(patches: Array) -> Array:
    """Mark as missing the constant 3 x 3 windows: padding and saturation, not noise."""
    axes = [axis for axis in (2, 3) if patches.shape[axis] >= 3]
    flat = np.ones(patches.shape, bool)
    values = patches
    for axis in axes:
        equal = np.equal(*_pairs(values, axis)) & np.logical_and(*_pairs(flat, axis))
        flat = np.logical_and(*_pairs(equal, axis))
        values = values[(slice(None),) * axis + (np.s_[1:-1],)]
    if not axes or not flat.any():
        return patches
    for axis in axes:
        for _ in range(2):
            widths = [(int(a == axis),) * 2 for a in range(4)]
            flat = np.logical_or(*_pairs(np.pad(flat, widths), axis))
    return np.where(flat, np.nan, patches)


def _median_size(differences: Array) -> float:
    """Return the median of sizes, spreading out the ties of quantised data."""
    sizes = np.sort(differences)
    middle = sizes[len(sizes) // 2]
    # Rounding splits ties, and must not change the answer.
    slack = 1e-3 * (middle or sizes[-1 - len(sizes) // 1000])
    first, last = np.searchsorted(sizes, [middle - slack, middle + slack], "right")
    if last - first < 0.02 * len(sizes) or last == len(sizes):
        return float(middle)
    step = min(sizes[last] - middle, middle or np.inf)
    low, high = max(0, middle - step / 2), middle + step / 2
    return float(low + (high - low) * (len(sizes) / 2 - first) / (last - first))


def difference_scale(patches: Array, layout: Layout) -> float:
    """Return the robust scale of neighbour differences (Black et al. 1998)."""
    # Coarse axes differ by structure more than by noise.
    fine = [a + 1 for a in range(3) if layout.present[a] and layout.ratios[a] < 1.5]
    fine = [axis for axis in fine if patches.shape[axis] > 1] or [1, 2, 3]
    varied = without_plateaus(patches)
    sizes = np.concatenate([np.diff(varied, axis=axis).ravel() for axis in fine])
    sizes = np.abs(sizes[np.isfinite(sizes)])
    # What little varies in a noiseless drawing is its edges and specks.
    if len(sizes) > 0.01 * patches.size and (median := _median_size(sizes)) > 0:
        return _MAD_TO_STD * median
    low, high = full_range(patches)
    return _NOISELESS * (high - low)


def full_range(patches: Array) -> tuple[float, float]:
    """Return the least and the greatest value, set apart if they are one."""
    known = patches[np.isfinite(patches)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    return (low, high) if low < high else (low, low + (abs(low) or 1.0))


def _sorted_content(patches: Array) -> Array:
    """Return the sorted values, without padding if much else remains."""
    values = without_plateaus(patches).ravel()
    if np.count_nonzero(np.isfinite(values)) < 0.05 * values.size:
        values = patches.ravel()
    return np.sort(values[np.isfinite(values)])


def robust_range(patches: Array) -> tuple[float, float]:
    """Return the range without the outer 0.2 % at each end, where hot pixels lie."""
    values = _sorted_content(patches)
    skip = len(values) // 500
    if len(values) and values[skip] < values[-1 - skip]:
        return float(values[skip]), float(values[-1 - skip])
    return full_range(patches)


def foreground_level(patches: Array, value_range: tuple[float, float]) -> float:
    """Return Otsu's level, or the mean if that is lower.

    On a mostly dark image Otsu's level parts bright from dim structures, while
    the mean lies just above the background.
    """
    low, high = value_range
    unit = np.clip((_sorted_content(patches) - low) / (high - low), 0, 1)
    if len(unit) < 2 or unit[0] == unit[-1]:
        return low
    total = np.concatenate([[0], np.cumsum(unit)])
    mean = level = total[-1] / len(unit)
    # Otsu's level is midway between the means of its two classes.
    for _ in range(50):
        count = min(max(1, int(np.searchsorted(unit, level))), len(unit) - 1)
        upper = (total[-1] - total[count]) / (len(unit) - count)
        level = (total[count] / count + upper) / 2
    return float(low + min(level, mean) * (high - low))
