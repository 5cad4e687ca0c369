"""Explicit steps of du/dt = Du lap u + F(u, v) and dv/dt = Dv lap v + G(u, v).

A third field, w, rides along for each model's own use. `c` holds a model's constants.
"""

from typing import Any

import numpy as np

from ...._vector.jit import inline, kernel, variants
from ...._vector.simd import NARROW, at, full, load_narrow, maximum, put, store, where
from ...._vector.subnormals import FLUSH_SUBNORMALS, swap_control

Array = np.ndarray

FITZHUGH_NAGUMO, BRUSSELATOR, OREGONATOR = range(3)


@inline
def _stir(bits: Any, index: int) -> Any:
    bits += np.uint64(index + 1)
    for _ in range(2):
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(31)
    return bits


@kernel
def fill_with_noise(out: Array, seed: Any, origin: tuple[int, int, int]) -> None:
    for z, y in np.ndindex(out.shape[:2]):
        row = _stir(_stir(seed, origin[0] + z), origin[1] + y)
        for x in range(out.shape[2]):
            out[z, y, x] = _stir(row, origin[2] + x) / 2.0**63 - 1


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
def _curvatures(state: Array, ahead: int, behind: int, n: int, u: Any, v: Any, holes: bool) -> Any:
    u1, v1 = load_narrow(state, ahead), load_narrow(state, n + ahead)
    u0, v0 = load_narrow(state, behind), load_narrow(state, n + behind)
    if holes:
        # Nothing flows to a missing pixel, which is NaN in both species.
        u1, v1 = where(u1 == u1, u1, u), where(u1 == u1, v1, v)
        u0, v0 = where(u0 == u0, u0, u), where(u0 == u0, v0, v)
    return (u0 + u1) - 2 * u, (v0 + v1) - 2 * v


@inline
def _mirror(state: Array, first: int, width: int, n: int) -> None:
    for start in (first, first + n):
        put(state, start - 1, at(state, start))
        put(state, start + width, at(state, start + width - 1))


@inline
def _neighbours(index: int, length: int, stride: int) -> tuple[int, int]:
    """Return the steps ahead and behind. At a border a pixel is its own neighbour."""
    return stride * (index + 1 < length), -stride * (index > 0)


@variants
def stepper(model: int, volume: bool, holes: bool) -> Any:
    def take_steps(state: Array, w: Array, geometry: Any, c: Array, steps: Array) -> None:
        """Steps go back and forth between the rows (u, v) and (u', v') of `state`.

        Each trails the one before it, so that all pass over a band while it is in cache.
        `c` is Du and Dv times the weights of z, y and x, then the model's constants.
        """
        start, row, planes, depth, height, width, band = geometry
        n, rows, like = state.shape[1], planes * depth * height, load_narrow(state, 0)
        uz, uy, ux = full(like, c[0]), full(like, c[1]), full(like, c[2])
        vz, vy, vx = full(like, c[3]), full(like, c[4]), full(like, c[5])
        constants = full(like, c[6]), full(like, c[7]), full(like, c[8])
        lag = height if volume else 1
        for r in range(rows):
            _mirror(state, start + r * row, width, n)
        control = swap_control(FLUSH_SUBNORMALS)
        for front in range(0, rows + lag * len(steps), band):
            for step in range(len(steps)):
                dt, top = full(like, steps[step]), front - step * lag
                old, new = 2 * n * (step % 2), 2 * n * (1 - step % 2)
                for r in range(max(top, 0), min(top + band, rows)):
                    down, up = _neighbours(r % height, height, row)
                    far, near = _neighbours(r // height % depth, depth, height * row)
                    first = start + r * row
                    for i in range(first, first + width, NARROW):
                        j = old + i
                        u, v = load_narrow(state, j), load_narrow(state, n + j)
                        if model == FITZHUGH_NAGUMO:
                            f, g = _fitzhugh_nagumo(u, v, constants)
                        elif model == BRUSSELATOR:
                            f, g = _brusselator(u, v, load_narrow(w, i), constants)
                        else:
                            f, g = _oregonator(u, v, constants)
                        du, dv = _curvatures(state, j + 1, j - 1, n, u, v, holes)
                        f, g = f + ux * du, g + vx * dv
                        du, dv = _curvatures(state, j + down, j + up, n, u, v, holes)
                        f, g = f + uy * du, g + vy * dv
                        if volume:
                            du, dv = _curvatures(state, j + far, j + near, n, u, v, holes)
                            f, g = f + uz * du, g + vz * dv
                        u += dt * f
                        store(state, new + i, u)
                        store(state, new + n + i, v + dt * g)
                        if model == OREGONATOR:
                            # w is the highest u so far, which marks the swept region.
                            store(w, i, maximum(u, load_narrow(w, i)))
                    _mirror(state, new + first, width, n)
        swap_control(control)

    return take_steps
