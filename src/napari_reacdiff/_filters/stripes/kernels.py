"""The passes over a plane's pixels, and over its bands, that destriping needs."""

import math

import numpy as np

from ..._picture.arrays import Array
from ..._vector.jit import inline, kernel


@inline
def _is_usable(value: float, before: float, after: float, wild: float) -> bool:
    """A pixel far from both of its neighbours along the line is wild."""
    return (value == value) & (not ((abs(value - before) > wild) & (abs(value - after) > wild)))


@kernel
def column_sums(plane: Array, skipped: Array, wild: float, sums: Array, counts: Array) -> None:
    """Add up the usable pixels down each column, in equal bands of rows."""
    height, width = plane.shape
    for y in range(height):
        band = y * len(sums) // height
        row, skip, total, count = plane[y], skipped[y], sums[band], counts[band]
        above = plane[y - 1 if y else min(1, height - 1)]
        below = plane[y + 1 if y + 1 < height else max(0, height - 2)]
        for x in range(width):
            usable = _is_usable(row[x], above[x], below[x], wild) & ~skip[x]
            total[x] += row[x] if usable else 0.0
            count[x] += 1.0 if usable else 0.0


@kernel
def row_sums(
    plane: Array, skipped: Array, wild: float, scratch: Array, sums: Array, counts: Array
) -> None:
    """Do as `column_sums` does to the transposed plane, reading memory in order."""
    height, width = plane.shape
    bands = sums.shape[1]
    padded, values, usable = scratch[0], scratch[1], scratch[2]
    for y in range(height):
        row, skip = plane[y], skipped[y]
        for x in range(width):
            padded[x + 1] = row[x]
        padded[0], padded[width + 1] = row[min(1, width - 1)], row[max(0, width - 2)]
        for x in range(width):
            sound = _is_usable(padded[x + 1], padded[x], padded[x + 2], wild) & ~skip[x]
            values[x], usable[x] = padded[x + 1] if sound else 0.0, 1.0 if sound else 0.0
        start = np.uintp(0)
        for band in range(bands):
            total, count, stop = 0.0, 0.0, np.uintp(math.ceil((band + 1) * width / bands))
            for x in range(start, stop):
                total, count = total + values[x], count + usable[x]
            sums[y, band], counts[y, band], start = total, count, stop


@kernel
def correct(plane: Array, offsets: Array, gains: Array) -> None:
    """Undo `(1 + gain) * x + offset`. Offsets are given at the middles of equal bands."""
    height, width = plane.shape
    last = len(offsets) - 1
    # Square tiles keep a transposed plane in the cache.
    for left in range(0, width, 64):
        for y in range(height):
            place = min(max((y + 0.5) * len(offsets) / height - 0.5, 0.0), last)
            band = int(place)
            share, upper, lower = place - band, offsets[band], offsets[min(band + 1, last)]
            # An unsigned index needs no test of its sign, so the loop is vectorised.
            for x in range(np.uintp(left), np.uintp(min(left + 64, width))):
                offset = upper[x] + share * (lower[x] - upper[x])
                plane[y, x] = (plane[y, x] - offset) / (1 + gains[x])


@kernel
def local_mean_square(padded: Array, scratch: Array, out: Array) -> None:
    """Average the known squares over 5 bands and 3 columns. `padded` has that margin."""
    totals, counts = scratch[0], scratch[1]
    for y in range(out.shape[0]):
        for x in range(len(totals)):
            total, count = 0.0, 1e-12
            for dy in range(5):
                value = padded[y + dy, x]
                total += value * value if value == value else 0.0
                count += 1.0 if value == value else 0.0
            totals[x], counts[x] = total, count
        for x in range(out.shape[1]):
            total = totals[x] + totals[x + 1] + totals[x + 2]
            out[y, x] = total / (counts[x] + counts[x + 1] + counts[x + 2])


@kernel
def invert_variances(around: Array, residual: Array, floor: float) -> None:
    """Turn local mean squares into weights.

    The shares of both terms are set by hand; tune on benchmarks/artifacts.py.
    """
    for y in range(len(around)):
        for x in range(around.shape[1]):
            own = residual[y, x]
            around[y, x] = 1 / (0.6 * around[y, x] + 0.4 * own * own + floor) if own == own else 0.0


@kernel
def differences(
    plain: Array,
    level: Array,
    taps: tuple[float, ...],
    offsets: Array,
    gains: Array,
    out: Array,
    middle: Array,
    residual: Array,
) -> None:
    """Take differences along the rows, the level at their middles, and what a fit leaves."""
    share = 0.5 ** (len(taps) - 1)
    for y in range(len(out)):
        row, heights = plain[y], level[y]
        for x in range(out.shape[1]):
            difference, height = 0.0, 0.0
            for k in range(len(taps)):
                difference += taps[k] * row[x + k]
                height += share * abs(taps[k]) * heights[x + k]
            out[y, x], middle[y, x] = difference, height
            residual[y, x] = difference - offsets[x] - gains[x] * height


@kernel
def weighted_moments(steps: Array, weights: Array, level: Array, out: Array) -> None:
    """Sum 1, level, level², step and level * step with weights, into (parts, 5, columns)."""
    for y in range(len(steps)):
        sums = out[y * len(out) // len(steps)]
        for x in range(steps.shape[1]):
            weight = weights[y, x]
            step, height = (steps[y, x], level[y, x]) if weight > 0 else (0.0, 0.0)
            sums[0, x] += weight
            sums[1, x] += weight * height
            sums[2, x] += weight * height * height
            sums[3, x] += weight * step
            sums[4, x] += weight * height * step
