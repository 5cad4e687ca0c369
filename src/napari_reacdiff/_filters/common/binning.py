"""Volumes on a coarser grid, and back. Arrays are (z, y, x)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._picture.arrays import Array, float_type


def grid_of(shape: Sequence[int], most: int) -> tuple[int, ...]:
    """Return a grid of at most so many cells, each as nearly a cube of whole pixels as may be."""
    side = 1
    while np.prod(grid := [max(min(n, 4), n // side) for n in shape]) > most and side < max(shape):
        side += 1
    return tuple(grid)


def binned(volume: Array, grid: Sequence[int]) -> tuple[Array, Array]:
    """Return the mean of each cell's finite pixels, and their number."""
    from .kernels.binning import block_sums

    pixels = np.ascontiguousarray(volume, float_type(volume.dtype)).view()
    # Numba would compile again for an array that may be written to.
    pixels.flags.writeable = False
    z, y, x = (np.arange(n) * count // n for n, count in zip(pixels.shape, grid, strict=True))
    out = np.zeros((2, *grid))
    block_sums(
        pixels, (z, y), np.searchsorted(x, np.arange(grid[2] + 1)), np.zeros((2, len(x))), out
    )
    with np.errstate(invalid="ignore"):
        return out[0] / out[1], out[1]


def centres(count: int, length: int | None = None) -> Array:
    """Return the middles of the cells along an axis of so many pixels, from 0 to 1."""
    edges = -(-np.arange(count + 1) * (length or count) // count) / (length or count)
    return (edges[1:] + edges[:-1]) / 2


def enlarged(coarse: Array, shape: Sequence[int]) -> Array:
    """Interpolate a grid of cells to all pixels, with cubic splines."""
    from scipy.interpolate import make_interp_spline

    for axis, (count, length) in enumerate(zip(coarse.shape, shape, strict=True)):
        if count != length:
            spline = make_interp_spline(
                centres(count, length), coarse, min(3, count - 1), axis=axis
            )
            coarse = spline(centres(length))
    return coarse
