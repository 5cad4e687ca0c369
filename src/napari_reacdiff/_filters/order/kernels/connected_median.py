"""One pass of Masnou and Morel's connected median over a list of pixels."""

from typing import Any

import numpy as np

from ...._vector.jit import inline, kernel
from ...._vector.simd import at, put

Array = np.ndarray

MISSING = -(2**31)
_PIXEL_BITS = 2**31 - 1


@inline
def _take_level(rim: Array, waiting: int, members: Array, count: int) -> tuple[int, int]:
    """Move the rim's nearest level to the members; return it, and how many moved.

    Two scans without a branch beat a heap, on a rim of this size.
    """
    least, moved = at(rim, 0), 0
    for k in range(1, waiting):
        least = min(least, at(rim, k))
    for k in range(waiting):
        item = at(rim, k)
        put(members, count + moved, item)
        put(rim, k - moved, item)
        moved += item >> 31 == least >> 31
    return least >> 31, moved


@inline
def _least_first(items: Array, start: int, wanted: int, stop: int) -> None:
    """Sort items[start:stop] as far as `wanted`."""
    for k in range(start, wanted):
        least = at(items, k)
        for m in range(k + 1, stop):
            item = at(items, m)
            put(items, m, max(least, item))
            least = min(least, item)
        put(items, k, least)


@inline
def _grow(
    keys: Array,
    marks: Array,
    offsets: Any,
    members: Array,
    rim: Array,
    centre: int,
    sign: int,
    area: int,
    stamp: int,
) -> tuple[int, int, int]:
    """Grow W+ (sign 1) or W- (sign -1) level by level, and ring by ring in a level.

    Stops with the ring that brings it `area - 1` pixels besides W=. Returns its size,
    the size of W=, and where in `members` the last ring starts. An item is its
    distance in value * 2^31 + its pixel, and a ring that overshoots has its nearest first.
    """
    own = np.int64(at(keys, centre))
    put(members, 0, centre)
    put(marks, centre, stamp)
    count, ring, waiting, level, flat = 1, 0, 0, 0, 0
    while count < (flat + area - 1 if flat else area):
        if ring == count:
            if not flat:
                flat = count
            if waiting == 0:
                break
            level, moved = _take_level(rim, waiting, members, count)
            count, waiting = count + moved, waiting - moved
            continue
        ring_end = count
        for k in range(ring, ring_end):
            pixel = at(members, k) & _PIXEL_BITS
            # No branches: an item is written to both lists, and counted in one or none.
            for offset in offsets:
                neighbour = pixel + offset
                key = at(keys, neighbour)
                distance = sign * (key - own)
                new = (distance >= 0) & (key != MISSING) & (at(marks, neighbour) != stamp)
                put(marks, neighbour, stamp)
                put(members, count, (distance << 31) + neighbour)
                put(rim, waiting, (distance << 31) + neighbour)
                count += new & (distance <= level)
                waiting += new & (distance > level)
        ring = ring_end
    if not flat:
        return count, count, count
    if count >= flat + area:
        _least_first(members, ring, flat + area - 1, count)
    return count, flat, ring


@inline
def _shared(small: Array, short: int, large: Array, count: int, ring: int, kept: int) -> int:
    """Count the pixels that both sets hold; they all have the centre's value.

    Where the last ring is cut among such pixels, those not yet counted go first.
    """
    shared = in_ring = fresh = 0
    for k in range(count):
        if at(large, k) >> 31 == 0:
            both = 0
            for m in range(short):
                both += at(small, m) == at(large, k)
            if k < ring:
                shared += both
            else:
                in_ring += 1
                fresh += 1 - both
    return shared + max(0, min(kept - ring, in_ring) - fresh)


@inline
def _nth_distance(items: Array, count: int, rank: int) -> int:
    """Return the distance of a rank counted from one; zero for ranks before that."""
    found = 0
    for k in range(count):
        distance, nearer = at(items, k) >> 31, 0
        for m in range(count):
            nearer += at(items, m) < distance << 31
        found = max(found, distance if nearer < rank else 0)
    return found


@kernel
def median_pass(
    keys: Array,
    marks: Array,
    pixels: Array,
    medians: Array,
    offsets: Any,
    area: int,
    stamp: int,
    work: Array,
) -> None:
    """Store the new key of each pixel.

    `marks` is below `stamp` at the start, and each pixel uses up two stamps. `offsets`
    is a tuple, so that the loop over it unrolls.
    """
    rim = work[2]
    for n in range(len(pixels)):
        centre = at(pixels, n)
        own = at(keys, centre)
        put(medians, n, own)
        small, large, sign = work[0], work[1], np.int64(1)
        short, flat, other = _grow(keys, marks, offsets, small, rim, centre, sign, area, stamp)
        if flat >= area:
            stamp += 1
            continue
        count, _, ring = _grow(keys, marks, offsets, large, rim, centre, -sign, area, stamp + 1)
        stamp += 2
        if short > count:
            small, large, short, count, ring, sign = large, small, count, short, other, -sign
        if short >= area:
            continue
        kept = min(count, flat + area - 1)
        shared = _shared(small, short, large, count, ring, kept)
        # The larger set holds the median, so count from the centre's value into it.
        size = short + kept - shared
        rank = (size + 1) // 2 if sign < 0 else size // 2 + 1
        put(medians, n, own - sign * _nth_distance(large, kept, rank - short + shared))
