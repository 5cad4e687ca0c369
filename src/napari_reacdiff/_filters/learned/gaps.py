"""Pixels that show no noise: missing ones, padding and saturation."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from ..common.missing import fill_from_nearest

_SIDE = 7


def fill_with_reflection(plane: Array) -> Array:
    """Mirror the known pixels into the holes, so that the noise goes on as it was."""
    holes = ~np.isfinite(plane)
    if not holes.any():
        return plane
    if holes.all():
        return np.zeros_like(plane)
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
    source = nearest[:, holes]
    step = source - np.nonzero(holes)
    # A step aside keeps a hole's rim from becoming an axis of symmetry.
    beyond = np.clip(
        source + step + step[::-1] * (np.abs(step).sum(axis=0) == 1),
        0,
        np.array(plane.shape)[:, None] - 1,
    )
    filled = plane.copy()
    filled[holes] = plane[tuple(beyond)]
    return fill_from_nearest(filled[None])[0]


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
