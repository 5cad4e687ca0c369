"""Filling missing pixels with something that has the noise of their surroundings."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .missing import fill_from_nearest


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
