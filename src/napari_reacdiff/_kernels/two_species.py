"""Explicit steps of du/dt = Du lap u + F(u, v) and dv/dt = Dv lap v + G(u, v).

A third field, w, rides along for each model's own use. `c` holds a model's constants.
"""

from typing import Any

import numpy as np

from .jit import inline, variants
from .simd import LANES, full, known, load, maximum, store
from .subnormals import FLUSH_SUBNORMALS, swap_control

Array = np.ndarray

FITZHUGH_NAGUMO, BRUSSELATOR, OREGONATOR = range(3)


@inline
def _fitzhugh_nagumo(u: Any, v: Any, c: Any) -> Any:
    a, beta, b = c
    return beta * u * (u - a) * (1 - u) - v, u - b * v


@inline
def _brusselator(u: Any, v: Any, w: Any, c: Any) -> Any:
    # w is B, which the image steers from pixel to pixel.
    exchange = u * (w - u * v)
    return c[0] - u - exchange, exchange


@inline
def _oregonator(u: Any, v: Any, c: Any) -> Any:
    epsilon, f, q = c
    return (u - u * u - f * v * (u - q) / (u + q)) * (1 / epsilon), u - v


@inline
def _curvature(field: Array, i: int, stride: int, here: Any) -> Any:
    # With no flux to a missing pixel, the border is a mirror.
    return known(load(field, i + stride) - here) + known(load(field, i - stride) - here)


@variants
def stepper(model: int, volume: bool) -> Any:
    def step(
        state: Array, new: Array, w: Array, span: Any, strides: Array, c: Array, dt: float
    ) -> None:
        """`c` is Du and Dv times the weights of z, y and x, then the model's constants."""
        n, deeper, down = state.shape[1], strides[0], strides[1]
        uz, uy, ux = full(c, c[0]), full(c, c[1]), full(c, c[2])
        vz, vy, vx = full(c, c[3]), full(c, c[4]), full(c, c[5])
        constants = full(c, c[6]), full(c, c[7]), full(c, c[8])
        control = swap_control(FLUSH_SUBNORMALS)
        for i in range(span[0], span[1], LANES):
            u, v = load(state, i), load(state, n + i)
            if model == FITZHUGH_NAGUMO:
                f, g = _fitzhugh_nagumo(u, v, constants)
            elif model == BRUSSELATOR:
                f, g = _brusselator(u, v, load(w, i), constants)
            else:
                f, g = _oregonator(u, v, constants)
            f += ux * _curvature(state, i, 1, u) + uy * _curvature(state, i, down, u)
            g += vx * _curvature(state, n + i, 1, v)
            g += vy * _curvature(state, n + i, down, v)
            if volume:
                f += uz * _curvature(state, i, deeper, u)
                g += vz * _curvature(state, n + i, deeper, v)
            u += dt * f
            store(new, i, u)
            store(new, n + i, v + dt * g)
            if model == OREGONATOR:
                # w is the highest u so far, which marks the swept region.
                store(w, i, maximum(u, load(w, i)))
        swap_control(control)

    return step
