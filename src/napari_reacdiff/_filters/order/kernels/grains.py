"""Area openings of any size by union-find, on int32 keys in the padded layout."""

from typing import Any

import numpy as np

from ...._vector.jit import kernel
from ...._vector.simd import at, put

Array = np.ndarray

RADIX_BITS = 11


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
