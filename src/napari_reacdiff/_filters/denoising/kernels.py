"""Sums over cells of 8 x 8 pixels, for each of eight classes. A pixel lies between two of them."""

import numpy as np

from ..._vector.jit import kernel

Array = np.ndarray

_CELL = _CLASSES = 8


@kernel
def gather(change: Array, variance: Array, classes: Array, sums: Array) -> None:
    """Add the changes to the first half of each cell's sums, and the variances to the second."""
    for y in range(change.shape[0]):
        for x in range(change.shape[1]):
            row, column, k = y // _CELL, x // _CELL, int(classes[y, x])
            upper = classes[y, x] - np.float32(k)
            sums[row, column, k] += change[y, x] - upper * change[y, x]
            sums[row, column, k + 1] += upper * change[y, x]
            sums[row, column, _CLASSES + k] += variance[y, x] - upper * variance[y, x]
            sums[row, column, _CLASSES + k + 1] += upper * variance[y, x]


@kernel
def give_back(change: Array, variance: Array, classes: Array, shares: Array) -> None:
    """Take off each pixel's variance times the share of its cell and class."""
    for y in range(change.shape[0]):
        for x in range(change.shape[1]):
            row, column, k = y // _CELL, x // _CELL, int(classes[y, x])
            low, high = shares[row, column, k], shares[row, column, k + 1]
            change[y, x] -= variance[y, x] * (low + (classes[y, x] - np.float32(k)) * (high - low))
