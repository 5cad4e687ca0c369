"""The passes over the pixels between one blur and the next."""

import numpy as np

from ..._picture.arrays import Array
from ..._vector.jit import kernel
from ..._vector.simd import LANES, full, lane_sum, load, maximum, store, where


@kernel
def compare(data: Array, weight: Array, blurred: Array, shift: float) -> None:
    """Turn the blurred estimate into ``(data + shift) / (blurred + shift) - 1``, times the weight.

    A negative weight marks a saturated pixel, which tells only that the light is no less.
    """
    for i in range(0, len(data), LANES):
        level, given = maximum(load(blurred, i), 0), load(weight, i)
        excess = (load(data, i) - level) / (level + shift)
        store(blurred, i, where(given < 0, maximum(excess, 0), given * excess))


@kernel
def advance(
    correction: Array, sensitivity: Array, ahead: Array, step: Array, shift: float
) -> tuple[np.float32, np.float32]:
    """Step on from `ahead`, in place. Return the step times the last one, and the last's square."""
    both = last = full(correction, 0)
    for i in range(0, len(correction), LANES):
        here, before = load(ahead, i), load(step, i)
        move = maximum((here + shift) * load(correction, i) / load(sensitivity, i), here * -1)
        both += move * before
        last += before * before
        store(step, i, move)
        store(ahead, i, here + move)
    return lane_sum(both), lane_sum(last)


@kernel
def extrapolate(ahead: Array, estimate: Array, momentum: float) -> None:
    """Take `ahead` as the new estimate, and look further along the way that it has come."""
    for i in range(0, len(ahead), LANES):
        new = load(ahead, i)
        store(ahead, i, maximum(new + (new - load(estimate, i)) * momentum, new * 0.25))
        store(estimate, i, new)
