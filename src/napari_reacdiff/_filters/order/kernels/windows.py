"""Filters over a window of flat offsets, one vector of pixels at a time."""

from typing import Any

import numpy as np

from ...._vector.jit import inline, kernel
from ...._vector.simd import (
    LANES,
    at,
    bits_of,
    finite,
    full,
    load,
    maximum,
    minimum,
    store,
    where,
)
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control
from ...._vector.transcendental import exp2

Array = np.ndarray

HIGHEST = 2**31 - 1
MEDIAN, MIN, MAX = range(3)
RUN = 16 * LANES


@inline
def _census(keys: Array, i: int, offsets: Array, low: Any, high: Any) -> Any:
    """Count the keys from low to high, and return the least and greatest of them."""
    count, least, greatest = full(low, 0), high, low
    for k in range(len(offsets)):
        key = load(keys, i + at(offsets, k))
        inside = (key >= low) & (key <= high)
        count = where(inside, count + 1, count)
        least = where(inside, minimum(least, key), least)
        greatest = where(inside, maximum(greatest, key), greatest)
    return count, least, greatest


@inline
def _count_up_to(keys: Array, i: int, offsets: Array, limit: Any) -> Any:
    count = full(limit, 0)
    for k in range(len(offsets)):
        count = where(load(keys, i + at(offsets, k)) <= limit, count + 1, count)
    return count


@inline
def _select(keys: Array, i: int, offsets: Array, rank: Any, low: Any, high: Any) -> Any:
    """Return the key of a rank, counted from one, that lies from low to high.

    Bisects the range. Both ends snap to keys that exist, so floats need few rounds.
    """
    while bits_of(low < high):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        count, under, over = full(low, 0), low, high
        for k in range(len(offsets)):
            key = load(keys, i + at(offsets, k))
            lower = key <= middle
            count = where(lower, count + 1, count)
            under = where(lower, maximum(under, key), under)
            over = where(lower, over, minimum(over, key))
        high = where(count >= rank, minimum(under, high), high)
        low = where(count >= rank, low, maximum(over, low))
    return minimum(low, high)


@kernel
def order_statistic(
    keys: Array, lows: Array, highs: Array, out: Array, starts: Array, offsets: Array, which: int
) -> None:
    """Take the lower median, least or greatest of the keys within each pixel's bounds.

    Empty bounds admit every key that is not missing.
    """
    for i in starts:
        low, high = full(keys, -HIGHEST), full(keys, HIGHEST)
        if len(lows):
            low, high = load(lows, i), load(highs, i)
        count, least, greatest = _census(keys, i, offsets, low, high)
        result = least if which == MIN else greatest
        if which == MEDIAN:
            rank = _count_up_to(keys, i, offsets, low - 1) + ((count + 1) >> 1)
            result = _select(keys, i, offsets, rank, least, greatest)
        own = load(keys, i)
        store(out, i, where(own < -HIGHEST, own, result))


@kernel
def rank_bounds(
    keys: Array, lows: Array, highs: Array, starts: Array, offsets: Array, counts: Any
) -> None:
    """Store the bounds that admit so many darker and brighter pixels, ties included."""
    for i in starts:
        own = maximum(load(keys, i), -HIGHEST)
        bottom, top = full(keys, -HIGHEST), full(keys, HIGHEST)
        known, least, greatest = _census(keys, i, offsets, bottom, top)
        # Missing pixels rank first; each rank here is the nearest one left out.
        missing = len(offsets) - known
        rank = _count_up_to(keys, i, offsets, own) - counts[0]
        key = _select(keys, i, offsets, rank, least, own)
        store(lows, i, where(rank > missing, minimum(key + 1, own), bottom))
        rank = _count_up_to(keys, i, offsets, own - 1) + (counts[1] + 1)
        key = _select(keys, i, offsets, rank, own, greatest)
        store(highs, i, where(rank <= len(offsets), maximum(key - 1, own), top))


@kernel
def bounded_mean(
    keys: Array, lows: Array, highs: Array, values: Array, out: Array, starts: Array, offsets: Array
) -> None:
    for i in starts:
        low, high, own = load(lows, i), load(highs, i), load(values, i)
        total = count = full(values, 0)
        for k in range(len(offsets)):
            key = load(keys, i + at(offsets, k))
            inside = (key >= low) & (key <= high)
            total = where(inside, total + (load(values, i + at(offsets, k)) - own), total)
            count = where(inside, count + 1, count)
        store(out, i, where(finite(own), own + total / count, own))


@kernel
def start_susan(u: Array, values: Array, sums: Array, far: float) -> None:
    """Give missing pixels a number so far off that their weight is zero, and clear the sums."""
    for i in range(0, len(u), LANES):
        own = load(u, i)
        store(values, i, where(finite(own), own, far))
        store(sums, i, 0)
        store(sums, len(u) + i, 0)


@kernel
def susan(
    values: Array, sums: Array, span: Any, window: Any, sharpness: float, own_sums: Array
) -> None:
    """Add up differences and their weights, 2^(log_nearness - (difference * sharpness)^2).

    `window` has the offset and log_nearness of one of each opposite pair, as a weight serves
    both of its pixels. A store is slow to read back from a place that overlaps it, so each
    offset passes over a run of pixels before the next.
    """
    control, weights = swap_control(FLUSH_SUBNORMALS), sums.shape[1]
    (offsets, log_nearness), k = window, full(values, sharpness)
    for first in range(span[0], span[1], RUN):
        count = min(RUN, span[1] - first)
        for m in range(0, 2 * RUN, LANES):
            store(own_sums, m, 0)
        for n in range(len(offsets)):
            other, near = first + at(offsets, n), full(values, at(log_nearness, n))
            for m in range(0, count, LANES):
                difference = load(values, other + m) - load(values, first + m)
                s = difference * k
                w = exp2(near - s * s)
                store(sums, other + m, load(sums, other + m) - w * difference)
                _add(sums, weights + other + m, w)
                _add(own_sums, m, w * difference)
                _add(own_sums, RUN + m, w)
        for m in range(0, count, LANES):
            _add(sums, first + m, load(own_sums, m))
            _add(sums, weights + first + m, load(own_sums, RUN + m))
    swap_control(control)


@inline
def _add(sums: Array, i: int, term: Any) -> None:
    store(sums, i, load(sums, i) + term)


@kernel
def finish_susan(u: Array, sums: Array, own_weight: float) -> None:
    """Replace the sums of differences with the weighted means."""
    for i in range(0, len(u), LANES):
        weight = load(sums, len(u) + i) + own_weight
        store(sums, i, load(u, i) + where(weight > 0, load(sums, i) / weight, 0))
