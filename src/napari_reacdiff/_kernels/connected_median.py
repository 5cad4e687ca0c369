"""One pass of Masnou and Morel's connected median over a list of pixels."""

import numpy as np

from .jit import inline, kernel
from .simd import at, put

Array = np.ndarray

MISSING = -(2**31)
_PIXEL_BITS = 2**31 - 1


@inline
def _push(heap: Array, size: int, item: int) -> None:
    while size and at(heap, (size - 1) >> 1) > item:
        put(heap, size, at(heap, (size - 1) >> 1))
        size = (size - 1) >> 1
    put(heap, size, item)


@inline
def _pop(heap: Array, size: int) -> int:
    """Remove and return the least item of a heap that then has `size` items."""
    least, item, place = at(heap, 0), at(heap, size), 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += (child + 1 < size) & (at(heap, child + 1) < at(heap, child))
        if at(heap, child) >= item:
            break
        put(heap, place, at(heap, child))
        place = child
    put(heap, place, item)
    return least


@kernel
def _grow(
    keys: Array,
    marks: Array,
    offsets: Array,
    members: Array,
    heap: Array,
    centre: int,
    sign: int,
    area: int,
    stamp: int,
) -> tuple[int, int, int]:
    """Grow W+ (sign 1) or W- (sign -1) level by level, and ring by ring in a level.

    Stops with the ring that brings it `area - 1` pixels besides W=. Returns its size,
    the size of W=, and where in `members` the last ring starts. An item is its
    distance in value * 2^31 + its pixel, and a last ring that overshoots is sorted.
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
            level = at(heap, 0) >> 31
            while waiting and at(heap, 0) >> 31 == level:
                waiting -= 1
                put(members, count, _pop(heap, waiting))
                count += 1
            continue
        ring_end = count
        for k in range(ring, ring_end):
            pixel = at(members, k) & _PIXEL_BITS
            heaped = waiting
            # No branches: an item is written to both lists, and counted in one or none.
            for n in range(len(offsets)):
                neighbour = pixel + at(offsets, n)
                key = at(keys, neighbour)
                distance = sign * (key - own)
                new = (distance >= 0) & (key != MISSING) & (at(marks, neighbour) != stamp)
                put(marks, neighbour, stamp)
                put(members, count, (distance << 31) + neighbour)
                put(heap, waiting, (distance << 31) + neighbour)
                count += new & (distance <= level)
                waiting += new & (distance > level)
            for n in range(heaped, waiting):
                _push(heap, n, at(heap, n))
        ring = ring_end
    if not flat:
        return count, count, count
    if count >= flat + area:
        for k in range(ring, count):
            _push(heap, k - ring, at(members, k))
        for k in range(ring, count):
            put(members, k, _pop(heap, count - k - 1))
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
    offsets: Array,
    area: int,
    stamp: int,
    work: Array,
) -> None:
    """Store the new key of each pixel.

    `marks` is below `stamp` at the start, and each pixel uses up two stamps.
    """
    heap = work[2]
    for n in range(len(pixels)):
        centre = at(pixels, n)
        own = at(keys, centre)
        put(medians, n, own)
        small, large, sign = work[0], work[1], np.int64(1)
        short, flat, other = _grow(keys, marks, offsets, small, heap, centre, sign, area, stamp)
        if flat >= area:
            stamp += 1
            continue
        count, _, ring = _grow(keys, marks, offsets, large, heap, centre, -sign, area, stamp + 1)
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
