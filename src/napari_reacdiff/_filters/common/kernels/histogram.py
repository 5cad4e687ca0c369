"""The threshold between two classes of sorted values."""

import math

import numpy as np

from ...._vector.jit import inline, kernel

Array = np.ndarray

# A class is rare below this share of its neighbour. Derived: with the factor, the normal tail
# beyond the threshold is about a tenth of that class or less.
_RARE, _TAIL = 0.1, 1.25
# The search for a stable split takes at most so many steps.
_STEPS = 30


@inline
def _statistics(ordered: Array, start: int, stop: int) -> tuple[float, float]:
    """Return the median, and the deviation that the quartiles give."""
    count = stop - start
    spread = float(ordered[start + 3 * count // 4]) - float(ordered[start + count // 4])
    return float(ordered[start + count // 2]), spread / 1.349 + 1e-6


@inline
def _threshold(ordered: Array, start: int, cut: int, stop: int, nearest: float) -> float:
    (low, below), (high, above) = _statistics(ordered, start, cut), _statistics(ordered, cut, stop)
    distance, lower, upper = high - low + 1e-6, cut - start, stop - cut
    place = min(max(below / (below + above), nearest), 1 - nearest)
    # Beside a rare class it keeps clear of the common one's tail, which would flood the other.
    rarity = max(math.log(_RARE * max(lower, upper) / min(lower, upper)), 0.0)
    tail = _TAIL * math.sqrt(2 * rarity) / distance
    place = max(place, tail * below) if lower > upper else min(place, 1 - tail * above)
    return low + min(max(place, 0.25), 0.75) * distance


@kernel
def describe(ordered: Array, bounds: Array, nearest: float, out: Array) -> None:
    """Write each class's median, its deviation and the threshold below it into the rows."""
    for n in range(len(bounds) - 1):
        out[0, n], out[1, n] = _statistics(ordered, bounds[n], bounds[n + 1])
        if n:
            out[2, n] = _threshold(ordered, bounds[n - 1], bounds[n], bounds[n + 1], nearest)


@kernel
def settle(ordered: Array, cuts: Array, nearest: float) -> None:
    """Move each cut to its own threshold, until that stays."""
    for n in range(len(cuts)):
        for _ in range(_STEPS):
            wanted, low, high = (
                _threshold(ordered, 0, cuts[n], len(ordered), nearest),
                1,
                len(ordered) - 1,
            )
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if ordered[middle] < wanted else (low, middle)
            if low == cuts[n]:
                break
            cuts[n] = low
