"""One explicit step of div(T grad u) or trace(T Hessian(u)).

Tensors arrive divided by the pixel sizes. Cell i has pixel i as its first corner.
"""

from typing import Any

import numpy as np

from ...._vector.jit import inline, kernel, variants
from ...._vector.simd import LANES, known, load, store

Array = np.ndarray


@inline
def _square(row: Array, i: int, a: int, b: int) -> Any:
    """Average over the four corners that two strides span."""
    near = load(row, i) + load(row, i + a)
    return 0.25 * (near + (load(row, i + b) + load(row, i + a + b)))


@kernel
def to_cells(row: Array, span: Any, strides: Array, scale: float) -> None:
    """Replace each pixel by the scaled mean of its cell's corners."""
    deeper, down = strides[0], strides[1]
    for i in range(span[0], span[1], LANES):
        total = _square(row, i, 1, down) + _square(row, i + deeper, 1, down)
        store(row, i, total * (0.5 * scale))


@inline
def _rise(u: Array, i: int, stride: int) -> Any:
    return known(load(u, i + stride) - load(u, i))


@inline
def _cell_rise(u: Array, i: int, stride: int, a: int, b: int) -> Any:
    near = _rise(u, i, stride) + _rise(u, i + a, stride)
    if b == 0:
        return 0.5 * near
    return 0.25 * (near + (_rise(u, i + b, stride) + _rise(u, i + a + b, stride)))


@inline
def _edge_flux(
    u: Array,
    cells: Array,
    flux: Array,
    i: int,
    stride: int,
    rows: Any,
    a: int,
    b: int,
    damping: Any,
) -> Any:
    """Return the flux over the edge from pixel i, from the cells round that edge."""
    difference = load(u, i + stride) - load(u, i)
    damped = damping * _square(cells, rows[0] + i, -a, -b) * difference
    return known(_square(flux, rows[1] + i, -a, -b) + damped)


@variants
def divergence_stepper(volume: bool) -> Any:
    def step_divergence(
        u: Array, cells: Array, flux: Array, span: Any, strides: Array, constants: Array
    ) -> None:
        """`cells` holds T; `flux` is zeros, with twice as many rows as axes.

        The constants are dt, and the share of the diagonal terms that is taken on the faces between
        pixels. The rest is taken on their corners, which is sharper but blind to a checkerboard.
        """
        n, down = cells.shape[1], strides[1]
        deeper = strides[0] if volume else 0
        dt, damping = constants[0], constants[1]
        rest = 1 - damping
        for i in range(span[0], span[2], LANES):
            x, y = _cell_rise(u, i, 1, down, deeper), _cell_rise(u, i, down, 1, deeper)
            xy = load(cells, n + i)
            fx = rest * load(cells, i) * x + xy * y
            fy = rest * load(cells, 2 * n + i) * y + xy * x
            if volume:
                z = _cell_rise(u, i, deeper, 1, down)
                xz, yz = load(cells, 3 * n + i), load(cells, 4 * n + i)
                fx, fy = fx + xz * z, fy + yz * z
                fz = rest * load(cells, 5 * n + i) * z + xz * x + yz * y
                store(flux, 4 * n + i, fz)
            store(flux, i, fx)
            store(flux, 2 * n + i, fy)
        for i in range(span[1], span[2], LANES):
            fx = _edge_flux(u, cells, flux, i, 1, (0, 0), down, deeper, damping)
            fy = _edge_flux(u, cells, flux, i, down, (2 * n, 2 * n), 1, deeper, damping)
            store(flux, n + i, fx)
            store(flux, 3 * n + i, fy)
            if volume:
                fz = _edge_flux(u, cells, flux, i, deeper, (5 * n, 4 * n), 1, down, damping)
                store(flux, 5 * n + i, fz)
        for i in range(span[1], span[2], LANES):
            net = load(flux, n + i) - load(flux, n + i - 1)
            net += load(flux, 3 * n + i) - load(flux, 3 * n + i - down)
            if volume:
                net += load(flux, 5 * n + i) - load(flux, 5 * n + i - deeper)
            store(u, i, load(u, i) + dt * net)

    return step_divergence


@inline
def _second(u: Array, i: int, stride: int) -> Any:
    return _rise(u, i, stride) + _rise(u, i, -stride)


@inline
def _twice_mixed(u: Array, i: int, a: int, b: int) -> Any:
    ahead = load(u, i + a + b) - load(u, i + a - b)
    return known(0.5 * (ahead - (load(u, i - a + b) - load(u, i - a - b))))


@variants
def trace_stepper(volume: bool) -> Any:
    def step_trace(u: Array, tensor: Array, out: Array, span: Any, strides: Array) -> None:
        """`tensor` holds dt * T."""
        n, deeper, down = tensor.shape[1], strides[0], strides[1]
        for i in range(span[1], span[2], LANES):
            net = load(tensor, i) * _second(u, i, 1)
            net += load(tensor, n + i) * _twice_mixed(u, i, 1, down)
            net += load(tensor, 2 * n + i) * _second(u, i, down)
            if volume:
                net += load(tensor, 3 * n + i) * _twice_mixed(u, i, 1, deeper)
                net += load(tensor, 4 * n + i) * _twice_mixed(u, i, down, deeper)
                net += load(tensor, 5 * n + i) * _second(u, i, deeper)
            store(out, i, load(u, i) + net)

    return step_trace
