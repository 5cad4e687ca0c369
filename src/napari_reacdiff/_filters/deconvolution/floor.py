"""A smooth floor under an image, below which deconvolution may not dig.

Without one, the iteration takes the light for a sharp peak from the ground around it, and leaves
a moat. The floor is the image's smooth lower envelope, lowered where the image has dark detail.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..._picture.arrays import Array
from .psf import full_widths, radii

# The floor lies this share of a dark detail's depth below it. Its blocks are so many times as wide
# as the radius that holds all but a share of the PSF's light. Tuned on benchmarks/scenes.py: these
# cost 0.02 dB against no floor, and a deeper or a finer floor costs 0.3 dB.
_VALLEY, _BLOCK, _ROUNDS, _SHARE = 0.5, 3, 2, 0.05
# Derived: from this full width on, one dark pixel cannot be blurred scene.
_WIDER_THAN_A_PIT = 3


def _block_minima(volume: Array, sides: Array) -> Array:
    for axis, side in enumerate(sides):
        volume = np.minimum.reduceat(volume, np.arange(0, volume.shape[axis], side), axis)
    return volume


def enlarged(grid: Array, sides: Array, shape: tuple[int, ...]) -> Array:
    """Evaluate the blocks' quadratic B-spline. A kink in the floor would be sharpened too."""
    for axis in (2, 1, 0):
        if grid.shape[axis] > 1:
            places = (np.arange(shape[axis]) + 0.5) / sides[axis]
            first, others = places.astype(int), [a for a in range(3) if a != axis]
            t = np.expand_dims(places - first, others).astype(grid.dtype)
            wide = np.pad(grid, [(int(a == axis),) * 2 for a in range(3)], "edge")
            middle = wide.take(first + 1, axis)
            steps = np.diff(wide, axis=axis)
            grid = (
                middle
                - (1 - t) ** 2 / 2 * steps.take(first, axis)
                + t**2 / 2 * steps.take(first + 1, axis)
            )
    return np.broadcast_to(grid, shape)


def smooth_floor(volume: Array, observed: Array, psf: Array) -> Array:
    """Return the floor under a denoised float32 (z, y, x)."""
    reach = np.array(radii(psf, _SHARE))
    sides = np.maximum(np.ceil(_BLOCK * reach), 1 + 3 * (reach > 0)).astype(int)
    window = np.where(reach > 0, 3, 1).tolist()
    width = (2 * np.array(radii(psf, 0.2)) + 1 + 2 * (reach > 0)).tolist()
    valleys = ndimage.grey_closing(volume, width) - volume
    lowest = np.where(observed, volume - np.float32(_VALLEY) * valleys, np.inf)
    floor = np.zeros_like(volume)
    # Each round takes up more of a slope, which a minimum alone would leave far above the floor.
    for _ in range(_ROUNDS):
        minima = _block_minima(lowest - floor, sides)
        minima[np.isinf(minima)] = minima[np.isfinite(minima)].max()
        # A slope goes on beyond the border, and the light from there must lie above the floor too.
        wide = ndimage.minimum_filter(np.pad(minima, 1, "reflect", reflect_type="odd"), window)
        minima = wide[1:-1, 1:-1, 1:-1]
        floor += enlarged(ndimage.uniform_filter(minima, window), sides, volume.shape)
    return floor


def without_pits(volume: Array, psf: Array) -> Array:
    """Fill what is dark and far narrower than the PSF. A cold pixel would pull the floor down."""
    if min(full_widths(psf)[1:]) < _WIDER_THAN_A_PIT:
        return volume
    return np.minimum(*(ndimage.grey_closing(volume, size) for size in ((1, 2, 1), (1, 1, 2))))
