"""The passes of a separable, normalised Gaussian."""

import numpy as np

from ...._vector.jit import kernel
from ...._vector.simd import LANES, at, finite, full, load, store, where

Array = np.ndarray


@kernel
def correlate(
    source: Array, target: Array, taps: Array, stride: int, start: int, stop: int
) -> None:
    """Apply a symmetric filter, given by its centre and one side, along a stride."""
    for i in range(start, stop, LANES):
        total = load(source, i) * at(taps, 0)
        for k in range(1, len(taps)):
            pair = load(source, i - k * stride) + load(source, i + k * stride)
            total += pair * at(taps, k)
        store(target, i, total)


@kernel
def separate(source: Array, total: Array, weight: Array) -> None:
    for i in range(0, len(source), LANES):
        value = load(source, i)
        store(total, i, where(finite(value), value, 0))
        store(weight, i, where(finite(value), full(value, 1), 0))


@kernel
def normalise(source: Array, total: Array, weight: Array) -> None:
    for i in range(0, len(source), LANES):
        mean = load(total, i) / load(weight, i)
        store(total, i, where(finite(load(source, i)), mean, np.nan))
