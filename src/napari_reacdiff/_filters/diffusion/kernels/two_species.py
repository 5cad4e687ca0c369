"""Explicit steps of du/dt = Du lap u + F(u, v) and dv/dt = Dv lap v + G(u, v).

A third field, w, rides along for each model's own use. `c` holds a model's constants.
"""

from typing import Any

import numpy as np

from ...._vector.jit import inline, variants
from ...._vector.simd import LANES, NARROW, full, load_narrow, maximum, store, where
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control

Array = np.ndarray

FITZHUGH_NAGUMO, BRUSSELATOR, OREGONATOR = range(3)
_PIECE = 1024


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
def _curvatures(state: Array, i: int, n: int, stride: int, u: Any, v: Any) -> Any:
    # With no flux to a missing pixel, which is NaN in both species, the border is a mirror.
    ahead, behind = load_narrow(state, i + stride), load_narrow(state, i - stride)
    has_ahead, has_behind = ahead == ahead, behind == behind
    return (
        where(has_ahead, ahead - u, 0) + where(has_behind, behind - u, 0),
        where(has_ahead, load_narrow(state, n + i + stride) - v, 0)
        + where(has_behind, load_narrow(state, n + i - stride) - v, 0),
    )


@variants
def stepper(model: int, volume: bool) -> Any:
    def take_steps(
        state: Array, w: Array, span: Any, strides: Array, c: Array, steps: Array
    ) -> None:
        """Steps go back and forth between the rows (u, v) and (u', v') of `state`.

        Each trails the one before it, so that all pass over a piece while it is in cache.
        `c` is Du and Dv times the weights of z, y and x, then the model's constants.
        """
        n, deeper, down = state.shape[1], strides[0], strides[1]
        like = load_narrow(state, 0)
        uz, uy, ux = full(like, c[0]), full(like, c[1]), full(like, c[2])
        vz, vy, vx = full(like, c[3]), full(like, c[4]), full(like, c[5])
        constants = full(like, c[6]), full(like, c[7]), full(like, c[8])
        lag = max(deeper, down, LANES)
        control = swap_control(FLUSH_SUBNORMALS)
        for front in range(span[0], span[1] + lag * len(steps), _PIECE):
            for step in range(len(steps)):
                dt, first = full(like, steps[step]), front - step * lag
                old, new = 2 * n * (step % 2), 2 * n * (1 - step % 2)
                for i in range(max(first, span[0]), min(first + _PIECE, span[1]), NARROW):
                    u, v = load_narrow(state, old + i), load_narrow(state, old + n + i)
                    if model == FITZHUGH_NAGUMO:
                        f, g = _fitzhugh_nagumo(u, v, constants)
                    elif model == BRUSSELATOR:
                        f, g = _brusselator(u, v, load_narrow(w, i), constants)
                    else:
                        f, g = _oregonator(u, v, constants)
                    du, dv = _curvatures(state, old + i, n, 1, u, v)
                    f, g = f + ux * du, g + vx * dv
                    du, dv = _curvatures(state, old + i, n, down, u, v)
                    f, g = f + uy * du, g + vy * dv
                    if volume:
                        du, dv = _curvatures(state, old + i, n, deeper, u, v)
                        f, g = f + uz * du, g + vz * dv
                    u += dt * f
                    store(state, new + i, u)
                    store(state, new + n + i, v + dt * g)
                    if model == OREGONATOR:
                        # w is the highest u so far, which marks the swept region.
                        store(w, i, maximum(u, load_narrow(w, i)))
        swap_control(control)

    return take_steps
