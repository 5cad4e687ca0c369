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
NO_REACTION, ANY_REACTION, FINITE_REACTION = range(3)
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


@variants
def stepper(conductance: int, pooled: bool, reaction: int, guided: bool, volume: bool) -> Any:
    """Return the kernel that takes equal steps in place, reading edges from `guide`.

    Each flux is computed once and kept in `inflow` for the pixel across the edge. Rows
    go in bands, and a step trails the one before it by a row (and by a plane in 3-D),
    so that all steps pass over a band while it is in cache.
    """

    def diffuse(
        u: Array, guide: Array, rates: Any, inflow: Array, geometry: Any, constants: Array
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
        for top in range(0, rows + steps - 1, band):
            for front in range(planes + steps - 1):
                for step in range(max(0, front - planes + 1), min(steps, front + 1)):
                    z = front - step
                    for y in range(max(0, top - step), min(rows, top + band - step)):
                        first = start + z * deeper + y * row
                        above = (step * (planes + band) + z) * row - first
                        behind = above + (planes - z + y - top + step) * row
                        shared = at(rate_starts, z * rows + y) - first
                        left = fz = dz = sz = full(like, 0)
                        for i in range(first, first + row, NARROW):
                            here = load_narrow(u, i)
                            sx = dx = load_narrow(u, i + 1) - here
                            sy = dy = load_narrow(u, i + down) - here
                            if volume:
                                sz = dz = load_narrow(u, i + deeper) - here
                            if guided:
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
                            if reaction:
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
