"""Erosion and dilation of masks by boxes, in a few passes whatever their size."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array


def runs(marks: Array, length: int, join: np.ufunc) -> Array:
    """Join each run of so many marks along the rows, doubling its length as far as that goes."""
    done = 1
    while done < length:
        step = min(done, length - done)
        marks, done = join(marks[..., step:], marks[..., :-step]), done + step
    return marks


def swept(values: Array, reach: int | Array, join: np.ufunc) -> Array:
    """Take the least or the greatest within so many pixels, or so many along each axis."""
    for axis, own in enumerate(np.broadcast_to(reach, values.ndim).tolist()):
        if own := min(own, values.shape[axis] - 1):
            padded = np.pad(values, [(own * (a == axis),) * 2 for a in range(values.ndim)], "edge")
            values = runs(padded.swapaxes(axis, -1), 2 * own + 1, join).swapaxes(axis, -1)
    return values


def dilated(marks: Array, reach: int | Array) -> Array:
    """Grow a mask by so many pixels along each axis."""
    return swept(marks, reach, np.logical_or)
