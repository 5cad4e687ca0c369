"""Floods from the peaks of int32 keys in the padded layout, whose margins are missing.

`sign` is -1 for bright peaks and 1 for dark ones. `offsets` is sorted and symmetric.
"""

from typing import Any

import numpy as np

from ...._vector.gather import gather
from ...._vector.jit import inline, kernel
from ...._vector.simd import (
    LANES,
    at,
    bits_of,
    full,
    load,
    maximum,
    minimum,
    put,
    store,
    trailing_zeros,
    where,
)
from .queues import FREE, MISSING, Queue, begin, offer

Array = np.ndarray


@inline
def _height(key: Any, sign: int) -> Any:
    # The negative of MISSING wraps round to itself.
    return key if sign < 0 else 0 - key


@inline
def _depth(key: Any, sign: int) -> Any:
    """Return an order that rises from the peaks down to missing pixels, which give FREE."""
    return -1 - _height(key, sign)


@inline
def list_lanes(chosen: int, first: int, pixels: Array, count: int) -> int:
    while chosen:
        put(pixels, count, first + trailing_zeros(chosen))
        chosen, count = chosen & (chosen - 1), count + 1
    return count


@inline
def fill_vector(pixels: Array, count: int) -> int:
    """Make a list up to whole vectors. Its last pixel may be done twice without harm."""
    while count % LANES:
        put(pixels, count, at(pixels, count - 1))
        count += 1
    return count


@inline
def _highest(keys: Array, i: int, offsets: Array, way: int, sign: int) -> Any:
    """Return the highest of the neighbours that come before (way 1) or after (way -1)."""
    highest = full(keys, MISSING)
    for k in range(len(offsets) // 2):
        highest = maximum(highest, _height(load(keys, i + way * at(offsets, k)), sign))
    return highest


@inline
def _peaks(keys: Array, i: int, offsets: Array, sign: int) -> int:
    """Return a bit for each peak of a vector.

    Of a plateau only the pixels count that a scan reaches first, and not those from which it is
    one step to the foot of higher ground.
    """
    own, after = _height(load(keys, i), sign), _highest(keys, i, offsets, -1, sign)
    found = bits_of((own > _highest(keys, i, offsets, 1, sign)) & (own >= after))
    footed = 0
    if found & bits_of(own == after):
        for k in range(len(offsets) // 2):
            beside = i - at(offsets, k)
            level = found & bits_of(load(keys, beside) == load(keys, i))
            if level:
                before = _highest(keys, beside, offsets, 1, sign)
                around = maximum(before, _highest(keys, beside, offsets, -1, sign))
                footed |= level & bits_of(around > own)
    return found & ~footed


@inline
def _flood(keys: Array, peaks: Array, first: int, offsets: Array, sign: int, queue: Queue) -> Any:
    """Take the highest pixel on the rim until the queue is used up. Return the depth reached."""
    orders, places, room = queue
    reached = _depth(gather(keys, 0, peaks, first), sign)
    begin(queue, reached, load(peaks, first))
    for head in range(room - 1):
        here = load(places, head * LANES)
        for k in range(len(offsets) // 2):
            step = at(offsets, k)
            a = _depth(gather(keys, step, places, head * LANES), sign)
            b = _depth(gather(keys, -step, places, head * LANES), sign)
            offer(queue, head, head * len(offsets) + 2 * k, a, here + step, b, here - step)
        taken = load(orders, (head + 1) * LANES)
        reached = where(taken == FREE, reached, maximum(reached, taken))
    return reached


@kernel
def level_peaks(
    keys: Array, out: Array, span: Any, offsets: Array, sign: int, queue: Queue, peaks: Array
) -> None:
    """Cut each peak in `out` to the level at which it has as many pixels as the queue has room.

    `out` starts as the keys.
    """
    (orders, places, room), i, count = queue, span[0], 0
    while i < span[1] or count:
        # Listing them late spares the peaks that a neighbour's flood has cut already.
        while i < span[1] and count < LANES:
            whole = bits_of(load(out, i) == load(keys, i))
            i, count = (
                i + LANES,
                list_lanes(_peaks(keys, i, offsets, sign) & whole, i, peaks, count),
            )
        if not count:
            break
        count = max(count, fill_vector(peaks, min(count, LANES))) - LANES
        reached, depth = _flood(keys, peaks, count, offsets, sign, queue), load(orders, 0)
        store(peaks, count, _height(-1 - reached, sign))
        for slot in range(0, room * LANES, LANES):
            depth = maximum(depth, load(orders, slot))
            if not bits_of(depth < reached):
                break
            store(places, slot, where(depth < reached, load(places, slot), load(places, 0)))
            for lane in range(LANES):
                put(out, at(places, slot + lane), at(peaks, count + lane))


@kernel
def label_peaks(
    keys: Array, out: Any, span: Any, offsets: Array, sign: int, queue: Queue, work: Array
) -> None:
    """Describe each pixel's component of its own level set, if that is too small for the queue.

    `out` is (labels, sizes). A label is the sign times the component's first place.
    """
    (orders, places, room), (labels, sizes) = queue, out
    peaks, count = work[2 * room * LANES :], 0
    for i in range(span[0], span[1], LANES):
        count = list_lanes(_peaks(keys, i, offsets, sign), i, peaks, count)
    for first in range(0, fill_vector(peaks, count), LANES):
        reached, depth = _flood(keys, peaks, first, offsets, sign, queue), load(orders, 0)
        least, used = load(places, 0), 0
        for slot in range(0, room * LANES, LANES):
            order, place = load(orders, slot), load(places, slot)
            depth, least = maximum(depth, order), minimum(least, place)
            store(orders, slot, depth)
            if not bits_of(depth < reached):
                break
            # A pixel above the flood's level is left to the flood from its own peak.
            store(places, slot, where((depth < reached) & (order == depth), place, 0))
            store(work, 2 * slot, least * sign)
            used = slot + LANES
        label = size = least
        for slot in range(used - LANES, -1, -LANES):
            last = load(orders, slot) < load(orders, slot + LANES)
            label = where(last, load(work, 2 * slot), label)
            size = where(last, slot // LANES + 1, size)
            store(work, 2 * slot, label)
            store(work, 2 * slot + LANES, size)
            lanes = bits_of(load(places, slot) > 0)
            while lanes:
                lane, lanes = trailing_zeros(lanes), lanes & (lanes - 1)
                put(labels, at(places, slot + lane), at(work, 2 * slot + lane))
                put(sizes, at(places, slot + lane), at(work, 2 * slot + LANES + lane))
