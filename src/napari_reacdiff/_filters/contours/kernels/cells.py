"""An image as cells, from which one read and one product make a bilinear sample.

A pixel's cell holds two or four rows. A row is a channel, or where one is known, at that pixel,
below it, and to the right of those two.
"""

from typing import Any

import numpy as np

from ...._vector.gather import transposed
from ...._vector.jit import inline, kernel
from ...._vector.simd import NARROW, at, finite, full, loader, maximum, minimum, store, where

Array = np.ndarray

_load_four = loader(4)


@inline
def _corner(u: Array, i: int, mask: bool) -> Any:
    value = _load_four(u, i)
    return where(finite(value), full(value, 1) if mask else value, 0)


@kernel
def fill(sources: Any, first_mask: int, down: int, cells: Array) -> None:
    """Store padded channels in the rows of (pixels, rows, 4), as far as any line can go."""
    rows = len(sources)
    for i in range(0, len(cells) - down - 4, 4):
        for row in range(rows):
            u, mask = sources[row], row >= first_mask
            left = _corner(u, i, mask), _corner(u, i + down, mask)
            right = _corner(u, i + 1, mask), _corner(u, i + down + 1, mask)
            for k, corners in enumerate(transposed(left + right)):
                store(cells, 4 * ((i + k) * rows + row), corners)


@kernel
def store_means(sums: Array, rows: tuple[int, int], starts: Array, limits: Any, u: Array) -> None:
    """Replace the known pixels of a channel by one row of the sums over another, within limits.

    `sums` is (starts, groups of rows, fours of pixels, rows of a group, 4).
    """
    _, groups, fours, height, _ = sums.shape
    value = 4 * (rows[0] // height * fours * height + rows[0] % height)
    weight = 4 * (rows[1] // height * fours * height + rows[1] % height)
    for n in range(len(starts)):
        for lane in range(0, NARROW, 4):
            i, to = (n * groups * NARROW + lane) * height, at(starts, n) + lane
            mean = _load_four(sums, i + value) / _load_four(sums, i + weight)
            mean, before = minimum(maximum(mean, limits[0]), limits[1]), _load_four(u, to)
            store(u, to, where(finite(before), mean, before))
