"""The flat, padded layout that kernels work in.

A margin follows every row, plane and volume, so a neighbour is a constant offset
and no kernel tests for a border: the margin just holds missing pixels.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

Array = np.ndarray
Triple = tuple[int, int, int]
Box = tuple[slice, slice, slice]

# A multiple of the kernels' vector length, which cannot be imported without Numba.
VECTOR = 16
_CACHE_LINE = 64
EVERYTHING: Box = (slice(None), slice(None), slice(None))


def _new_bytes(count: int) -> Array:
    return np.empty(count, np.uint8)


def aligned(size: int, dtype: DTypeLike, memory: Callable[[int], Array] = _new_bytes) -> Array:
    """Return an uninitialised flat array that starts on a cache line."""
    itemsize = np.dtype(dtype).itemsize
    raw = memory(size * itemsize + _CACHE_LINE)
    skip = -raw.__array_interface__["data"][0] % _CACHE_LINE
    return raw[skip : skip + size * itemsize].view(dtype)


def whole_vectors(count: int) -> int:
    return -(-count // VECTOR) * VECTOR


class Padded:
    """Places a batch of volumes, (planes, z, y, x), in one flat array."""

    def __init__(self, shape: tuple[int, ...], margin: Triple) -> None:
        self.shape = (shape[0], *shape[-3:])
        planes, depth, height, width = self.shape
        self.row = whole_vectors(width + margin[2])
        self.outer = (planes, depth + margin[0], height + margin[1], self.row)
        plane = self.outer[2] * self.row
        # Along an axis with no margin, which is an absent one, a step goes nowhere.
        self.strides = np.array([plane, self.row, 1]) * (np.array(margin) > 0)
        self.start = whole_vectors(int(self.strides @ margin)) + VECTOR
        self.stop = self.start + planes * self.outer[1] * plane
        self.size = self.stop + self.start

    def empty(self, dtype: DTypeLike, count: int | None = None) -> Array:
        if count is None:
            return aligned(self.size, dtype)
        return aligned(count * self.size, dtype).reshape(count, self.size)

    def zeros(self, dtype: DTypeLike, count: int | None = None) -> Array:
        flat = self.empty(dtype, count)
        flat.fill(0)
        return flat

    def place(self, pixels: Array, dtype: DTypeLike, fill: Any = np.nan) -> Array:
        """Copy (planes, z, y, x) into a new flat array, with `fill` around it."""
        flat = self.empty(dtype)
        self.fill_margins(flat, fill)
        self.inside(flat)[...] = pixels
        return flat

    def _body(self, flat: Array) -> Array:
        return flat[..., self.start : self.stop].reshape(*flat.shape[:-1], *self.outer)

    def fill_margins(self, flat: Array, fill: Any) -> None:
        (_, depth, height, width), body = self.shape, self._body(flat)
        flat[..., : self.start] = flat[..., self.stop :] = fill
        body[..., depth:, :, :] = body[..., height:, :] = body[..., width:] = fill

    def inside(self, flat: Array) -> Array:
        """View flat arrays as (..., planes, z, y, x), without the margins."""
        _, depth, height, width = self.shape
        return self._body(flat)[..., :depth, :height, :width]

    def vectors(self, box: Box = EVERYTHING) -> Array:
        """Return where the vectors start that cover a box in every volume."""
        planes, *sizes = self.shape
        z, y, x = (np.arange(n)[span] for n, span in zip(sizes, box, strict=True))
        layers = np.add.outer(np.arange(planes) * self.outer[1], z)
        rows = np.add.outer(layers * self.outer[2], y) * self.row
        columns = np.arange(x[0] - x[0] % VECTOR, x[-1] + 1, VECTOR)
        return np.add.outer(rows, columns + self.start).ravel()
