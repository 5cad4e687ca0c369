"""Short priority queues, one to a lane, with which a vector of sets grows without a branch.

A queue is `room` vectors of int32 orders and as many of places. Those up to its head are the
set so far. The rest are its rim, least order first, and as much of that as can still get in.
"""

from typing import Any

import numpy as np

from ...._vector.jit import inline
from ...._vector.simd import LANES, full, load, maximum, minimum, store, where

Array = np.ndarray
Queue = tuple[Array, Array, int]

MISSING = -(2**31)
# The order of a free slot. Its place is the seed's, so reading around it is safe.
FREE = 2**31 - 1


@inline
def begin(queue: Queue, order: Any, seeds: Any) -> None:
    orders, places, room = queue
    for slot in range(0, room * LANES, LANES):
        store(orders, slot, FREE)
        store(places, slot, seeds)
    store(orders, 0, order)


@inline
def _exchange(order: Any, place: Any, other: Any, other_place: Any) -> Any:
    ahead = other < order
    first = minimum(order, other), where(ahead, other_place, place)
    return (*first, maximum(order, other), where(ahead, place, other_place))


@inline
def offer(queue: Queue, head: int, offered: int, a: Any, at_a: Any, b: Any, at_b: Any) -> None:
    """Sort two pixels into the rim, unless they are among those `offered` before."""
    orders, places, room = queue
    a_met = b_met = full(places, 0)
    for slot in range(0, min(room, offered + 1) * LANES, LANES):
        place = load(places, slot)
        a_met += where(place == at_a, full(places, 1), 0)
        b_met += where(place == at_b, full(places, 1), 0)
    a, b = where(a_met == 0, a, FREE), where(b_met == 0, b, FREE)
    for slot in range((head + 1) * LANES, min(room, offered + 3) * LANES, LANES):
        order, place, a, at_a = _exchange(load(orders, slot), load(places, slot), a, at_a)
        order, place, b, at_b = _exchange(order, place, b, at_b)
        store(orders, slot, order)
        store(places, slot, place)
