"""A smooth first guess for holes: Laplace's equation, from coarse to fine."""

from __future__ import annotations

import numpy as np

from ..._engine.layout import Layout
from ..._engine.plan import Block
from ..._picture.arrays import Array
from ..._vector.padded import Padded

_SWEEPS = 12
_PIECE = 1 << 21


def fill_smoothly(
    block: Block, layout: Layout, u: Array, ratios: Array, sweeps: int = _SWEEPS
) -> None:
    """Fill the NaNs of a (z, y, x) array in place. It has at least one number."""
    from .kernels import relax as kernels

    holes = np.isnan(u)
    if not holes.any():
        return
    # Halving the finest axes first makes the pixels ever more nearly cubes.
    long = np.array(u.shape) > 1
    halved = long & (ratios < 1.5 * ratios[long].min())
    coarse = _halve(u, holes, halved)
    # A coarse level is cheap and must converge, as finer ones mend only the detail.
    fill_smoothly(block, layout, coarse, ratios * (1 + halved), min(2 * sweeps, 400))
    where = np.nonzero(holes)
    u[where] = coarse[tuple(i >> int(h) for i, h in zip(where, halved, strict=True))]
    grid = Padded((1, *u.shape), layout.each_axis(1))
    flat = grid.place(u, u.dtype)
    places = grid.start + grid.strides @ np.array(where)
    weights = layout.present / ratios**2
    for sweep in range(sweeps):
        order = np.ascontiguousarray(places[::-1]) if sweep % 2 else places
        for first in range(0, len(order), _PIECE):
            kernels.relax(flat, order[first : first + _PIECE], grid.strides, weights)
            block.tick()
    u[where] = flat[places]


def _halve(u: Array, holes: Array, halved: Array) -> Array:
    """Average the known pixels in pairs along some axes."""
    total, count = np.where(holes, 0, u), (~holes).astype(np.uint8)
    for axis in np.flatnonzero(halved).tolist():
        total, count = (_add_pairs(part, axis) for part in (total, count))
    return total / count


def _add_pairs(array: Array, axis: int) -> Array:
    array = np.moveaxis(array, axis, 0)
    sums = array[::2].copy(order="K")
    sums[: len(array) // 2] += array[1::2]
    return np.moveaxis(sums, 0, axis)
