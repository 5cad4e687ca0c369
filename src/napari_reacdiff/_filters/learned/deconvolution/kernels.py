"""The passes over the pixels in a blur, and between one and the next."""

from typing import Any

import numpy as np

from ...._engine.arrays import Array
from ...._vector.jit import kernel
from ...._vector.simd import (
    LANES,
    NARROW,
    full,
    lane_sum,
    load,
    load_narrow,
    maximum,
    store,
    swapped,
)

# `mix` computes this many rows at once, and needs as many rows of zeros around its arrays.
ROWS = 4


@kernel
def mix(source: Array, taps: Array, out: Array, shift: int, rows: Any, columns: Any) -> None:
    """Store in each row j the sum of taps[k] * source[j + k - shift], for complex numbers.

    The parts of a number alternate. taps[0] has each real part twice, and taps[1] the
    imaginary part and its negative.
    """
    count, width = taps.shape[1], source.shape[1]
    for j in range(rows[0], rows[1], ROWS):
        for i in range(columns[0], columns[1], NARROW):
            a = b = c = d = e = f = g = h = full(load_narrow(taps, 0), 0)
            first = j - shift + ROWS
            for k in range(max(0, 1 - first), min(count, len(source) - ROWS - first)):
                real = load_narrow(taps, k * width + i)
                imaginary = load_narrow(taps, (count + k) * width + i)
                place = (first + k) * width + i
                x, y = load_narrow(source, place), load_narrow(source, place + width)
                a, b, c, d = a + x * real, b + x * imaginary, c + y * real, d + y * imaginary
                x, y = (
                    load_narrow(source, place + 2 * width),
                    load_narrow(source, place + 3 * width),
                )
                e, f, g, h = e + x * real, f + x * imaginary, g + y * real, h + y * imaginary
            place = (j + ROWS) * width + i
            store(out, place, a + swapped(b))
            store(out, place + width, c + swapped(d))
            store(out, place + 2 * width, e + swapped(f))
            store(out, place + 3 * width, g + swapped(h))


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
