"""The passes over the pixels between one blur and the next."""

import numpy as np

from ..._engine.arrays import Array
from ..._vector.jit import kernel
from ..._vector.simd import LANES, full, lane_sum, load, maximum, store


@kernel
def compare(data: Array, weight: Array, blurred: Array, gain: float, offset: float) -> None:
    """Turn the blurred estimate into its misfit, over a variance of `gain * level + offset`."""
    for i in range(0, len(data), LANES):
        level = maximum(load(blurred, i), 0)
        store(blurred, i, load(weight, i) * (load(data, i) - level) / (level * gain + offset))


@kernel
def advance(
    pull: Array,
    seen: Array,
    prior: Array,
    grip: Array,
    ahead: Array,
    step: Array,
    gain: float,
    offset: float,
    trust: float,
) -> tuple[np.float32, np.float32]:
    """Step on from `ahead`, in place. Return the step times the last one, and the last's square."""
    both = last = full(pull, 0)
    for i in range(0, len(pull), LANES):
        here, before = load(ahead, i), load(step, i)
        held = load(grip, i) * trust
        move = (here * gain + offset) * load(pull, i) + (load(prior, i) - here) * held
        move = maximum(move / (load(seen, i) + held), here * -1)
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
