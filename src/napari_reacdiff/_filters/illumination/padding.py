"""Finding the constant margin that turning, registering or stitching leaves around an image."""

from __future__ import annotations

import math

import numpy as np

from ..._picture.arrays import Array
from ..common.masks import dilated

# A margin is at least so many pixels wide, and wider where chance would fill such a square with
# one value this often. Set by hand; tune on benchmarks/nuisances.py.
_NARROWEST, _CHANCE = 3, 1e-12
# The image inside is one piece, with at most this share of its area elsewhere or in flat holes.
# Otherwise the constant is the ground between objects. Set by hand, and guarded by
# test_a_ground_of_zeros_is_no_padding.
_STRAY = 0.1


def _border(volume: Array) -> Array:
    axes = [axis for axis in range(3) if volume.shape[axis] > 1]
    return np.concatenate([volume.take([0, -1], axis).ravel() for axis in axes])


def surrounds(padding: Array) -> bool:
    return bool(padding[:, [0, -1]].all() and padding[..., [0, -1]].all())


def padding_of(volume: Array) -> Array | None:
    """Mark the margin of a (z, y, x), if it has one."""
    if min(volume.shape[1:]) < 4 * _NARROWEST:
        return None
    values, counts = np.unique((edge := _border(volume))[edge == edge], return_counts=True)
    if not len(counts) or counts.max() < min(volume.shape[1:]) / 2:
        return None
    is_equal = volume == values[np.argmax(counts)]
    flat, reach, wanted = is_equal, 0, _NARROWEST // 2
    while wanted > reach:
        reach, box = wanted, np.array([0, wanted, wanted])
        flat = dilated(~dilated(~is_equal, box), box)
        if flat.all() or not flat.any():
            return None
        # Where photons are few, zeros abound by themselves.
        share = np.clip(is_equal[~flat].mean(), 1e-9, 1 - 1e-9)
        wanted = min(int(math.sqrt(math.log(_CHANCE, share)) / 2), max(volume.shape))
    from scipy import ndimage

    regions, _ = ndimage.label(flat)
    margin = np.isin(regions, np.unique(_border(regions))) & flat
    pieces = np.bincount(ndimage.label(~margin)[0].ravel())[1:]
    stray = pieces.sum() - pieces.max() + np.count_nonzero(flat & ~margin)
    if not margin.any() or stray > _STRAY * pieces.sum():
        return None
    # The corners of a slanted edge are too small for the square, and its first pixels are blends.
    return dilated(margin, np.array([0, 1, 1]) * (1 + min(reach, 2)))
