"""Filling holes smoothly."""

import numpy as np

from ...._vector.jit import kernel
from ...._vector.simd import at, put

Array = np.ndarray

_OVER_RELAXATION = 1.7


@kernel
def relax(u: Array, holes: Array, strides: Array, weights: Array) -> None:
    """Sweep Laplace's equation once over the holes; margins are NaN."""
    for i in holes:
        here = at(u, i)
        total = count = 0.0
        for axis in range(3):
            for side in (-1, 1):
                difference = at(u, i + side * at(strides, axis)) - here
                if difference == difference:
                    total += at(weights, axis) * difference
                    count += at(weights, axis)
        put(u, i, here + _OVER_RELAXATION * total / count)
