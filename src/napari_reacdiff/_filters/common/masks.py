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


def dilated(marks: Array, reach: int) -> Array:
    """Grow a mask by so many pixels along each axis."""
    for axis in np.flatnonzero(np.array(marks.shape) > 1):
        padded = np.pad(marks, [(reach * (a == axis),) * 2 for a in range(marks.ndim)])
        marks = runs(padded.swapaxes(axis, -1), 2 * reach + 1, np.logical_or).swapaxes(axis, -1)
    return marks
