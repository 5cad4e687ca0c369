"""Morfu's update, X += dt * (sum of g(|d|) d / |N| + f(X)), in the padded layout."""

from typing import Any

import numpy as np

from ...._vector.jit import inline, kernel, variants
from ...._vector.simd import (
    LANES,
    NARROW,
    at,
    finite,
    full,
    known,
    lane_sum,
    load,
    load_narrow,
    maximum,
    put,
    shifted,
    store,
    where,
)
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control
from ...._vector.transcendental import exp

Array = np.ndarray

# PLAIN_LORENTZ leaves the contrast squared, a factor of every flux, to the rates.
CONSTANT, LORENTZ, EXPONENTIAL, TUKEY, PLAIN_LORENTZ = range(5)
# FINITE_REACTION saves an operation, but would turn an infinite term into NaN.
NO_REACTION, ANY_REACTION, FINITE_REACTION, MULTISTABLE = range(4)
# Edges are read from the image itself, from a given copy, or from one that each step blurs anew.
NO_GUIDE, GIVEN_GUIDE, RUNNING_GUIDE, WIDE_GUIDE = range(4)
# A running guide's taps are filled up to this radius with zeros, so that its loops unroll.
LEAST_RADIUS = 4
_BESIDE = ((-1, 1), (-2, 2), (-3, 3), (-4, 4))
# A float32 counts exactly up to here.
_COUNTABLE = 1 << 24


@inline
def _pattern(u: Array, first: int, row: int, width: int) -> int:
    """Return 0 for a row with no known pixel, 1 for a whole one, and else a number of its own."""
    count = full(u, 0)
    for i in range(first, first + row, LANES):
        count += where(finite(load(u, i)), full(u, 1), 0)
    total = lane_sum(count)
    return 0 if total == 0 else 1 if total == width < _COUNTABLE else first


@kernel
def neighbour_rates(
    u: Array, rates: Any, geometry: Any, strides: Array, weights: Array, speed: float
) -> None:
    """Store speed / |N(p)|, where |N(p)| weighs the neighbours that exist.

    Most rows have the rates of the row before, and share them, which spares the cache. `rates`
    is (the rates, where each row's start, zeros for each row and for a plane on either side).
    """
    (rate, starts, patterns), (start, row, width), to = rates, geometry, 0
    border = (len(patterns) - len(starts)) // 2
    for r in range(len(starts)):
        put(patterns, border + r, _pattern(u, start + r * row, row, width))
    for r in range(len(starts)):
        same = r > 0
        for away in (0, 1, -1, at(strides, 0) // row, -at(strides, 0) // row):
            same &= at(patterns, border + r + away) == at(patterns, border + r + away - 1)
        if not same:
            for i in range(start + r * row, start + (r + 1) * row, LANES):
                count = full(u, 0)
                for axis in range(3):
                    weight, stride = full(u, at(weights, axis)), at(strides, axis)
                    count += where(finite(load(u, i - stride)), weight, 0)
                    count += where(finite(load(u, i + stride)), weight, 0)
                store(rate, to, where(count > 0, speed / count, 0))
                to += LANES
        put(starts, r, to - row)


@inline
def _flux(d: Any, s: Any, k: Any, weight: Any, area: Any, conductance: int) -> Any:
    """Return weight * g(s) * d, for a contrast of 1 / k; area is 1 / weight."""
    if conductance == PLAIN_LORENTZ:
        below = area + s * s
        return where(below < np.inf, d / below, 0)
    s = s * k
    if conductance == LORENTZ:
        flux = d / (area + s * s)
    elif conductance == CONSTANT:
        return known(weight * d)
    else:
        flux = weight * d * _conductance(weight * s * s, conductance)
    # Each conductance turns an infinite difference into NaN.
    return where(flux == flux, flux, 0)


@inline
def _conductance(squared: Any, conductance: int) -> Any:
    if conductance == EXPONENTIAL:
        return exp(0 - squared)
    if conductance == TUKEY:
        root = maximum(1 - squared, 0)
        return root * root
    return 1 / (1 + squared)


@inline
def _ring_rows(ring: int, middle: int, away: int, row: int, size: int) -> tuple[int, int]:
    """Return where the rows start that lie so many above and below the middle of a ring."""
    up, down = middle - away * row, middle + away * row
    return ring + up + size * (up < 0), ring + down - size * (down >= size)


@inline
def _pair(guide: Array, places: tuple[int, int], i: int) -> Any:
    return load_narrow(guide, places[0] + i) + load_narrow(guide, places[1] + i)


@inline
def _near_taps(taps: Array, like: Any) -> Any:
    a, b = full(like, at(taps, 1)), full(like, at(taps, 2))
    return full(like, at(taps, 0)), a, b, full(like, at(taps, 3)), full(like, at(taps, 4))


@inline
def _near_sum(guide: Array, taps: Any, middle: int, near: Any, i: int) -> Any:
    """Blur a place with the four pairs of places around it."""
    total = load_narrow(guide, middle + i) * taps[0] + _pair(guide, near[0], i) * taps[1]
    total += _pair(guide, near[1], i) * taps[2]
    total += _pair(guide, near[2], i) * taps[3]
    return total + _pair(guide, near[3], i) * taps[4]


@variants
def stepper(conductance: int, pooled: bool, reaction: int, guided: int, volume: bool) -> Any:
    """Return the kernel that takes equal steps in place, reading edges from `guide`.

    Each flux is computed once and kept in `inflow` for the pixel across the edge. Rows
    go in bands, and a step trails the one before it by a row (and by a plane in 3-D),
    so that all steps pass over a band while it is in cache.

    A running guide is blurred in the same loop, so that the image is read once. For each step
    `guide` then holds two lines of vertical sums, two rows of the guide, and a ring of the image's
    rows before the step, with zero for what is missing. `blur` is (the taps down, those across,
    one over the known pixels' weight, where that starts for each row, the lines' distance).
    """

    def diffuse(
        u: Array,
        guide: Array,
        blur: Any,
        rates: Any,
        inflow: Array,
        geometry: Any,
        constants: Array,
    ) -> None:
        start, planes, rows, row, down, deeper, steps, band = geometry
        (rate, rate_starts, _), like = rates, load_narrow(u, 0)
        k = full(like, constants[0])
        wz, wy, wx = full(like, constants[1]), full(like, constants[2]), full(like, constants[3])
        az, ay, ax = 1 / wz, 1 / wy, 1 / wx
        if conductance == PLAIN_LORENTZ:
            az, ay, ax = az / (k * k), ay / (k * k), ax / (k * k)
        to_unit, low = full(like, constants[4]), full(like, constants[5])
        gain, bias = full(like, constants[6]), full(like, constants[7])
        control = swap_control(FLUSH_SUBNORMALS)
        downward, across, weight, weight_starts, pitch = blur
        near_down, near_across = _near_taps(downward, like), _near_taps(across, like)
        # The sums run three rows ahead of the step, and so begin in the margin above the image.
        early = len(downward) + 2 if guided >= RUNNING_GUIDE else 0
        lag, size, each = max(early, 1), (2 * len(downward) - 1) * row, len(guide) // steps
        for top in range(-early, rows + (steps - 1) * lag, band):
            for front in range(planes + steps - 1):
                for step in range(max(0, front - planes + 1), min(steps, front + 1)):
                    z, begin = front - step, top - step * lag
                    for y in range(max(-early, begin), min(rows, begin + band)):
                        first = start + z * deeper + y * row
                        if guided >= RUNNING_GUIDE:
                            line = step * each + pitch - row - first
                            summed, summing = line + y % 2 * pitch, line + (1 - y % 2) * pitch
                            seen, seen_next = summed + 2 * pitch, summing + 2 * pitch
                            ring, middle = line + 4 * pitch, y * row % size
                            near = (
                                _ring_rows(ring, middle, 1, row, size),
                                _ring_rows(ring, middle, 2, row, size),
                                _ring_rows(ring, middle, 3, row, size),
                                _ring_rows(ring, middle, 4, row, size),
                            )
                            newest = _ring_rows(ring, middle, len(downward) - 1, row, size)[1]
                            weights = at(weight_starts, y + early) - first
                        above = (step * (planes + band) + z) * row - first
                        behind = above + (planes - z + y - begin) * row
                        shared = at(rate_starts, z * rows + max(y, 0)) - first
                        left = fz = dz = sz = full(like, 0)
                        for i in range(first, first + row, NARROW):
                            here = load_narrow(u, i)
                            sx = dx = load_narrow(u, i + 1) - here
                            sy = dy = load_narrow(u, i + down) - here
                            if volume:
                                sz = dz = load_narrow(u, i + deeper) - here
                            if guided >= RUNNING_GUIDE:
                                store(guide, newest + i, known(load_narrow(u, i + early * row)))
                                total = _near_sum(guide, near_down, ring + middle, near, i)
                                below = _near_sum(guide, near_across, 0, _BESIDE, summed + i)
                                if guided == WIDE_GUIDE:
                                    for j in range(LEAST_RADIUS + 1, len(downward)):
                                        far = _ring_rows(ring, middle, j, row, size)
                                        total += _pair(guide, far, i) * at(downward, j)
                                    for j in range(LEAST_RADIUS + 1, len(across)):
                                        below += _pair(guide, (-j, j), summed + i) * at(across, j)
                                store(guide, summing + i, total)
                                edge = load_narrow(guide, seen + i)
                                sx = load_narrow(guide, seen + i + 1) - edge
                                sy = load_narrow(guide, seen_next + i) - edge
                                store(guide, seen + i, below * load_narrow(weight, weights + i))
                            elif guided:
                                sx = load_narrow(guide, i + 1) - load_narrow(guide, i)
                                sy = load_narrow(guide, i + down) - load_narrow(guide, i)
                                sz = load_narrow(guide, i + deeper) - load_narrow(guide, i)
                            if pooled:
                                sx, sy, sz = known(sx) * k, known(sy) * k, known(sz) * k
                                squared = wx * sx * sx + wy * sy * sy + wz * sz * sz
                                c = _conductance(squared, conductance)
                                fx, fy = c * wx * known(dx), c * wy * known(dy)
                                fz = c * wz * known(dz)
                            else:
                                fx = _flux(dx, sx, k, wx, ax, conductance)
                                fy = _flux(dy, sy, k, wy, ay, conductance)
                                if volume:
                                    fz = _flux(dz, sz, k, wz, az, conductance)
                            net = (fx - shifted(left, fx)) + (fy - load_narrow(inflow, above + i))
                            left = fx
                            store(inflow, above + i, fy)
                            if volume:
                                net += fz - load_narrow(inflow, behind + i)
                                store(inflow, behind + i, fz)
                            if reaction == MULTISTABLE:
                                change = full(like, 0)
                                for j in range(4, len(constants), 4):
                                    x = here * at(constants, j) - at(constants, j + 1)
                                    push = here * at(constants, j + 2) - at(constants, j + 3)
                                    change = where(x - x * x > 0, (x - x * x) * push, change)
                                here += change
                            elif reaction:
                                x = here * to_unit - low
                                # x (1 - x) is positive inside the range alone.
                                bump, push = x - x * x, gain * here - bias
                                if reaction == FINITE_REACTION:
                                    here += maximum(bump, 0) * push
                                else:
                                    here = where(bump > 0, here + bump * push, here)
                            store(u, i, here + net * load_narrow(rate, shared + i))
        swap_control(control)

    return diffuse
