"""Morfu's update, X += dt * (sum of g(|d|) d / |N| + f(X)), in the padded layout."""

from typing import Any

import numpy as np

from .jit import inline, kernel, variants
from .simd import LANES, at, finite, full, known, load, maximum, shifted, store, where
from .subnormals import FLUSH_SUBNORMALS, swap_control
from .transcendental import exp

Array = np.ndarray

CONSTANT, LORENTZ, EXPONENTIAL, TUKEY = range(4)


@kernel
def neighbour_rates(
    u: Array, rate: Array, span: Any, strides: Array, weights: Array, diffusivity: float
) -> None:
    """Store D / |N(p)|, where |N(p)| weighs the neighbours that exist."""
    for i in range(span[0], span[1], LANES):
        count = full(u, 0)
        for axis in range(3):
            weight, stride = full(u, at(weights, axis)), at(strides, axis)
            count += where(finite(load(u, i - stride)), weight, 0)
            count += where(finite(load(u, i + stride)), weight, 0)
        store(rate, i, where(count > 0, diffusivity / count, 0))


@inline
def _flux(d: Any, s: Any, weight: Any, area: Any, conductance: int) -> Any:
    """Return weight * g * d, for a difference of s contrasts; area is 1 / weight."""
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
def stepper(conductance: int, pooled: bool, reacts: bool, guided: bool, volume: bool) -> Any:
    """Return the kernel that takes every step in place, reading edges from `guide`.

    Each flux is computed once and kept in `inflow` for the pixel across the edge.
    A step trails the one before it by a row (by a plane in 3-D), so that all steps
    pass over a row while it is in cache.
    """

    def diffuse(
        u: Array,
        guide: Array,
        rate: Array,
        inflow: Array,
        steps: Array,
        geometry: Any,
        constants: Array,
    ) -> None:
        start, stop, row, down, deeper = geometry
        k = full(u, constants[0])
        wz, wy, wx = full(u, constants[1]), full(u, constants[2]), full(u, constants[3])
        az, ay, ax = 1 / wz, 1 / wy, 1 / wx
        to_unit, low = full(u, constants[4]), full(u, constants[5])
        gain, bias = full(u, constants[6]), full(u, constants[7])
        lag = max(row, deeper)
        control = swap_control(FLUSH_SUBNORMALS)
        for front in range(start, stop + lag * (len(steps) - 1), row):
            in_plane = row + (front - start) % lag
            for step in range(len(steps)):
                first = front - step * lag
                if first < start or first >= stop:
                    continue
                dt = full(u, at(steps, step))
                above = step * (row + lag) - first
                behind = above + in_plane
                left = fz = dz = sz = full(u, 0)
                for i in range(first, first + row, LANES):
                    here = load(u, i)
                    sx = dx = load(u, i + 1) - here
                    sy = dy = load(u, i + down) - here
                    if volume:
                        sz = dz = load(u, i + deeper) - here
                    if guided:
                        sx = load(guide, i + 1) - load(guide, i)
                        sy = load(guide, i + down) - load(guide, i)
                        sz = load(guide, i + deeper) - load(guide, i)
                    if pooled:
                        sx, sy, sz = known(sx) * k, known(sy) * k, known(sz) * k
                        squared = wx * sx * sx + wy * sy * sy + wz * sz * sz
                        c = _conductance(squared, conductance)
                        fx, fy = c * wx * known(dx), c * wy * known(dy)
                        fz = c * wz * known(dz)
                    else:
                        fx = _flux(dx, sx * k, wx, ax, conductance)
                        fy = _flux(dy, sy * k, wy, ay, conductance)
                        if volume:
                            fz = _flux(dz, sz * k, wz, az, conductance)
                    net = (fx - shifted(left, fx)) + (fy - load(inflow, above + i))
                    left = fx
                    store(inflow, above + i, fy)
                    if volume:
                        net += fz - load(inflow, behind + i)
                        store(inflow, behind + i, fz)
                    change = net * load(rate, i)
                    if reacts:
                        x = here * to_unit - low
                        # x (1 - x) is positive inside the range alone.
                        bump = x - x * x
                        pushed = change + bump * (gain * x - bias)
                        change = where(bump > 0, pushed, change)
                    store(u, i, here + dt * change)
        swap_control(control)

    return diffuse
