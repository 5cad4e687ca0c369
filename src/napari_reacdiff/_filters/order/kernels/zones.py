"""The connected median of small flat zones, a vector of them at a time.

All pixels of a zone have one median. `floods.label_peaks` has measured the smaller of its two
sets, so only the larger is grown here. An order is a ring times 2^25, plus a distance in value.
"""

from typing import Any

import numpy as np

from ...._vector.gather import gather
from ...._vector.jit import inline, kernel
from ...._vector.simd import LANES, at, bits_of, full, load, maximum, minimum, put, store, where
from .floods import fill_vector, list_lanes
from .queues import FREE, MISSING, Queue, begin, offer

Array = np.ndarray

_RING = 1 << 25
_DISTANCE = _RING - 1
# The ring of a pixel that must wait for its level.
_LATER = 63 * _RING


@inline
def _seeds(keys: Array, labels: Array, span: Any, offsets: Array, lone: bool, seeds: Array) -> int:
    """List the zones of one pixel, or else a pixel or a few of each larger one."""
    count = 0
    for i in range(span[0], span[1], LANES):
        own, before, after = load(keys, i), 0, 0
        for k in range(len(offsets) // 2):
            before |= bits_of(load(keys, i + at(offsets, k)) == own)
            after |= bits_of(load(keys, i - at(offsets, k)) == own)
        small = bits_of(load(labels, i) > 0) | bits_of(load(labels, i) < 0)
        count = list_lanes(small & ~before & (~after if lone else after), i, seeds, count)
    return fill_vector(seeds, count)


@inline
def _order(key: Any, own: Any, sign: Any, level: Any, ring: Any) -> Any:
    distance = (key - own) * sign
    order = minimum(distance, _DISTANCE) + where(distance > level, _LATER, ring)
    return where((key == MISSING) | (distance < 0), FREE, order)


@inline
def _grow(keys: Array, offsets: Array, own: Any, sign: Any, area: int, queue: Queue) -> Any:
    """Grow level by level, and ring by ring in a level. Return the zones' sizes."""
    orders, places, room = queue
    level, flat = full(orders, 0), full(orders, 1)
    for head in range(room - 1):
        if not bits_of(flat + (area - 2) > head):
            break
        order, here = load(orders, head * LANES), load(places, head * LANES)
        ring = where(order < _LATER, order - (order & _DISTANCE), 0) + _RING
        for k in range(len(offsets) // 2):
            step = at(offsets, k)
            a = _order(gather(keys, step, places, head * LANES), own, sign, level, ring)
            b = _order(gather(keys, -step, places, head * LANES), own, sign, level, ring)
            offer(queue, head, head * len(offsets) + 2 * k, a, here + step, b, here - step)
        taken = load(orders, (head + 1) * LANES)
        level = maximum(level, taken & _DISTANCE)
        flat += where(level == 0, full(orders, 1), 0)
        # All that waited for this level come before what it leads to.
        for slot in range((head + 2) * LANES, room * LANES, LANES):
            order = load(orders, slot)
            due = (order == level + _LATER) & (order < FREE)
            if not bits_of(due):
                break
            store(orders, slot, where(due, level, order))
    return flat


@inline
def _nth_least(values: Array, count: int, rank: Any) -> Any:
    """Return the value of a rank counted from one; zero for ranks before that."""
    found = full(values, 0)
    for slot in range(0, count * LANES, LANES):
        value, less = load(values, slot), full(values, 0)
        for other in range(0, count * LANES, LANES):
            less += where(load(values, other) < value, full(values, 1), 0)
        found = where(less < rank, maximum(found, value), found)
    return found


@kernel
def zone_medians(
    keys: Array,
    found: Any,
    out: Array,
    span: Any,
    offsets: Array,
    area: int,
    queue: Queue,
    seeds: Array,
) -> None:
    """Store each zone's new key, or MISSING where that takes `connected_median.median_pass`.

    A queue with room for just `area` pixels does the zones of one pixel. One with room for
    `2 * area - 2` does the others. No two keys differ by 2^31.
    """
    (orders, places, room), (labels, sizes) = queue, found
    for first in range(0, _seeds(keys, labels, span, offsets, room == area, seeds), LANES):
        own, label = gather(keys, 0, seeds, first), gather(labels, 0, seeds, first)
        small, sign = gather(sizes, 0, seeds, first), where(label < 0, full(labels, -1), 1)
        begin(queue, full(orders, 0), load(seeds, first))
        flat = _grow(keys, offsets, own, sign, area, queue)
        kept = flat + (area - 1)
        shared, farthest, last, used = flat, full(orders, 0), full(orders, 0), 0
        while bits_of(kept > used):
            inside, slot = kept > used, used * LANES
            distance = load(orders, slot) & _DISTANCE
            store(orders, slot, where(inside, distance, FREE))
            last = where(inside, distance, last)
            farthest = maximum(farthest, last)
            returned = inside & (distance == 0) & (flat <= used)
            if bits_of(returned):
                both = returned & (gather(labels, 0, places, slot) == label)
                shared += where(both, full(orders, 1), 0)
            used += 1
        size = small + kept - shared
        rank = where(sign > 0, size + 1, size + 2) >> 1
        median = own + sign * _nth_least(orders, used, rank - small + shared)
        # The set ran out, its distances overflowed, or it was cut among pixels of its own value.
        unsure = (farthest == _DISTANCE) | ((last == 0) & (shared > flat))
        store(orders, 0, where(unsure, MISSING, median))
        member = 0
        while bits_of(flat > member):
            store(places, 0, where(flat > member, load(places, member * LANES), load(places, 0)))
            for lane in range(LANES):
                put(out, at(places, lane), at(orders, lane))
            member += 1
