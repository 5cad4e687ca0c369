"""Area openings of int32 keys in the padded layout, whose margins are missing."""

from typing import Any

import numpy as np

from ...._vector.jit import inline, kernel
from ...._vector.simd import LANES, at, bits_of, full, load, maximum, put, trailing_zeros

Array = np.ndarray

MISSING = -(2**31)
RADIX_BITS = 11
# A flooded pixel need not start a flood of its own.
_FLOODED = -1
_LOW_BITS = 0xFFFFFFFF


@kernel
def flood_peaks(
    keys: Array, marks: Array, span: Any, offsets: Array, area: int, work: Array
) -> None:
    """Lower every peak to the level at which it has `area` pixels.

    A flood takes the highest pixel on its rim until it is large enough, or until it
    meets higher ground, whose own flood will cover both. `marks` starts as zeros, and
    `offsets` is sorted and symmetric.
    """
    for i in range(span[0], span[1], LANES):
        own = load(keys, i)
        before, after = full(own, MISSING), own
        for k in range(len(offsets) // 2):
            before = maximum(before, load(keys, i + at(offsets, k)))
            after = maximum(after, load(keys, i - at(offsets, k)))
        # Of a plateau, only the pixels that it reaches first start a flood.
        peaks = bits_of((own > before) & (own == after) & (load(marks, i) >= 0))
        while peaks:
            peak = i + trailing_zeros(peaks)
            peaks &= peaks - 1
            if at(marks, peak) >= 0:
                _flood(keys, marks, peak, offsets, area, work)


@inline
def _flood(keys: Array, marks: Array, peak: int, offsets: Array, area: int, work: Array) -> None:
    # `work` holds the flooded pixels, then the rim as key * 2^32 + pixel.
    count, rim_end = 0, area
    pixel: Any = peak
    level = np.int64(at(keys, peak))
    put(marks, peak, peak)
    while True:
        put(work, count, pixel)
        count += 1
        if count == area:
            break
        for k in range(len(offsets)):
            neighbour = pixel + at(offsets, k)
            mark = at(marks, neighbour)
            put(work, rim_end, (np.int64(at(keys, neighbour)) << 32) + neighbour)
            # No branch: a neighbour that this flood has met is simply written over.
            rim_end += mark != peak
            put(marks, neighbour, peak)
        best, place = np.int64(MISSING) << 32, 0
        for k in range(area, rim_end):
            higher = at(work, k) > best
            place = k if higher else place
            best = max(best, at(work, k))
        key = best >> 32
        if key > level or key == MISSING:
            break
        rim_end -= 1
        put(work, place, at(work, rim_end))
        pixel, level = best & _LOW_BITS, key
    for k in range(count):
        put(keys, at(work, k), level)
        put(marks, at(work, k), _FLOODED)


@kernel
def count_digits(keys: Array, order: Array, counts: Array, top: int, shift: int) -> None:
    """Count one digit of `top - key`, for a radix sort from bright to dark."""
    for pixel in order:
        counts[((top - at(keys, pixel)) >> shift) & (len(counts) - 1)] += 1


@kernel
def scatter_digits(
    keys: Array, order: Array, out: Array, places: Array, top: int, shift: int
) -> None:
    for pixel in order:
        digit = ((top - at(keys, pixel)) >> shift) & (len(places) - 1)
        put(out, at(places, digit), pixel)
        put(places, digit, at(places, digit) + 1)


@kernel
def merge_levels(order: Array, parents: Array, offsets: Array, area: int) -> None:
    """Add pixels from bright to dark to a union-find (Meijster and Wilkinson 2002).

    A root holds minus its area, and a pixel not yet added holds zero.
    """
    for pixel in order:
        size: Any = 1
        put(parents, pixel, -1)
        for k in range(len(offsets)):
            node = pixel + at(offsets, k)
            root, link = node, np.int64(at(parents, node))
            if link == 0:
                continue
            while link > 0:
                root, link = link, np.int64(at(parents, link))
            while node != root:
                following = np.int64(at(parents, node))
                put(parents, node, root)
                node = following
            if root != pixel:
                size = min(area, size - link)
                # A component that is large enough keeps its own level.
                if -link < area:
                    put(parents, root, pixel)
        put(parents, pixel, -size)


@kernel
def spread_levels(keys: Array, order: Array, parents: Array) -> None:
    """Give each pixel its root's level. Parents are darker, so they come first."""
    for k in range(len(order) - 1, -1, -1):
        pixel = at(order, k)
        if at(parents, pixel) > 0:
            put(keys, pixel, at(keys, at(parents, pixel)))
