"""Constant regions, such as padding and saturation, and what is drawn on them."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._picture.arrays import Array
from .masks import dilated, runs

# Derived: even at a tenth of a photon a pixel, under 1 % of such squares are constant by chance.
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
    level = runs(plane[:, 1:] == plane[:, :-1], _SIDE - 1, np.logical_and)
    upright = runs((plane[1:] == plane[:-1]).T, _SIDE - 1, np.logical_and).T
    corners = runs(level.T, _SIDE, np.logical_and).T & upright[:, : 1 - _SIDE]
    return dilated(np.pad(corners, _SIDE // 2), _SIDE // 2)


def on_plateaus(planes: Array, chosen: Array) -> Array:
    """Keep those of the chosen pixels that lie on a plateau of their plane."""
    found = np.zeros_like(chosen)
    for index in np.ndindex(planes.shape[:-2]):
        if chosen[index].any() and (flat := plateaus(planes[index])) is not None:
            found[index] = chosen[index] & flat
    return found


def lettering(plane: Array, flat: Array, least: float) -> Array:
    """Mark where a plane has just two values, `least` or more apart, near its plateaus."""
    near = dilated(flat, _SIDE) & ~flat
    y, x = np.nonzero(near)
    windows = sliding_window_view(np.pad(plane, 2, "edge"), (5, 5))[y, x].reshape(-1, 25)
    low, high = windows.min(axis=1, keepdims=True), windows.max(axis=1, keepdims=True)
    exact = ((windows == low) | (windows == high)).all(axis=1)
    near[y, x] = exact & ((high == low) | (high >= low + least))[:, 0]
    return near
