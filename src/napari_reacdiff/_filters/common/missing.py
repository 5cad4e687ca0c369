"""Stand-ins for missing pixels, for methods that cannot skip them."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array


def fill_from_nearest(planes: Array) -> Array:
    """Give each missing pixel of (..., z, y, x) the local mean at the nearest known one."""
    missing = ~np.isfinite(planes)
    if not missing.any():
        return planes
    from scipy import ndimage

    filled = np.where(missing, 0, planes)
    for index in np.ndindex(planes.shape[:-3]):
        holes, volume = missing[index], filled[index]
        if holes.any() and not holes.all():
            nearest = ndimage.distance_transform_edt(
                holes, return_distances=False, return_indices=True
            )
            source = tuple(nearest[:, holes])
            # Differences from the pixel itself keep a flat region exactly flat.
            total, count = np.zeros((2, len(source[0])))
            for axis, side in np.ndindex(3, 2):
                beside = list(source)
                beside[axis] = np.clip(source[axis] + 2 * side - 1, 0, holes.shape[axis] - 1)
                known = ~holes[tuple(beside)]
                total += known * (volume[tuple(beside)] - volume[source])
                count += known
            volume[holes] = volume[source] + total / (count + 1)
    return filled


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
