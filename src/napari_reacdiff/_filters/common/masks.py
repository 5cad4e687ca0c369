"""Erosion and dilation of masks by boxes, in a few passes whatever their size."""

from __future__ import annotations

import math

import numpy as np

from ..._picture.arrays import Array
from .borders import pad_into


def runs(marks: Array, length: int, join: np.ufunc, stride: int = 1) -> Array:
    """Join each run of so many marks along the rows, doubling its length as far as that goes."""
    done = 1
    while done < length:
        step = min(done, length - done)
        marks, done = join(marks[..., step * stride :], marks[..., : -step * stride]), done + step
    return marks


def swept(values: Array, reach: int | Array, join: np.ufunc) -> Array:
    """Take the least or the greatest within so many pixels, or so many along each axis."""
    for axis, own in enumerate(np.broadcast_to(reach, values.ndim).tolist()):
        if values.size and (own := min(own, values.shape[axis] - 1)):
            shape = [n + 2 * own * (a == axis) for a, n in enumerate(values.shape)]
            padded = pad_into(np.empty(shape, values.dtype), values, "edge")
            # One long row is several times faster. Runs that cross a margin are not looked at.
            joined = runs(padded.ravel(), 2 * own + 1, join, math.prod(shape[axis + 1 :]))
            values = np.ndarray(values.shape, joined.dtype, joined, strides=padded.strides)
    return np.ascontiguousarray(values)


def dilated(marks: Array, reach: int | Array) -> Array:
    """Grow a mask by so many pixels along each axis."""
    return swept(marks, reach, np.logical_or)
