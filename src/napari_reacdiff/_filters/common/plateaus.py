"""Constant regions, such as padding and saturation."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array

_SIDE = 7


def plateaus(plane: Array) -> Array | None:
    """Mark the pixels of every constant square of 7 x 7, or return None if there is none."""
    if min(plane.shape) < _SIDE:
        return None
    # Each such square holds one of these cells of 4 x 4.
    cells = [
        plane[y : plane.shape[0] - 3 + y : 4, x : plane.shape[1] - 3 + x : 4]
        for y, x in ((0, 0), (1, 2), (2, 1), (3, 3))
    ]
    if not ((cells[0] == cells[1]) & (cells[0] == cells[2]) & (cells[0] == cells[3])).any():
        return None
    flat = np.ones(plane.shape, bool)
    for _ in range(2):
        same = (plane[1:] == plane[:-1]) & flat[1:] & flat[:-1]
        count = len(plane) - _SIDE + 1
        flat = np.logical_and.reduce([same[k : k + count] for k in range(_SIDE - 1)]).T
        plane = plane[:count].T
    for _ in range(2):
        wide = np.pad(flat, [(_SIDE - 1,) * 2, (0, 0)])
        flat = np.logical_or.reduce([wide[k : k + len(flat) + _SIDE - 1] for k in range(_SIDE)]).T
    return flat
