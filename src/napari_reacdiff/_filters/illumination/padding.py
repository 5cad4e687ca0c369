"""Finding the constant margin that turning, registering or stitching leaves around an image."""

from __future__ import annotations

import math

import numpy as np

from ..._picture.arrays import Array
from ..common.masks import dilated, runs

# A margin is at least so many pixels wide, and wider where chance would fill such a square with
# one value this often. Set by hand; tune on benchmarks/nuisances.py.
_NARROWEST, _CHANCE = 3, 1e-12
# The image inside is one piece, with at most this share of its area elsewhere or in flat holes.
# Otherwise the constant is the ground between objects. Set by hand, and guarded by
# test_a_ground_of_zeros_is_no_padding.
_STRAY = 0.1
# It fills this share of the box around it, or the next of the field or its border, which a masked
# organ does not. Its outline is at most so much longer than the box's, and this share of it is
# dimmer than its rim.
_FULL, _LARGE, _RAGGED, _FADING = 0.95, 0.45, 1.1, 0.1


def _border(volume: Array) -> Array:
    axes = [axis for axis in range(3) if volume.shape[axis] > 1]
    return np.concatenate(
        [np.moveaxis(volume.take([0, -1], axis), axis, 0).ravel() for axis in axes]
    )


def surrounds(padding: Array) -> bool:
    return bool(padding[:, [0, -1]].all() and padding[..., [0, -1]].all())


def padding_of(volume: Array) -> Array | None:
    """Mark the margin of a (z, y, x), if it has one."""
    if min(volume.shape[1:]) < 4 * _NARROWEST:
        return None
    edge = _border(volume)
    in_runs = runs(edge[1:] == edge[:-1], 4 * _NARROWEST, np.logical_and)
    values, counts = np.unique(edge[: len(in_runs)][in_runs], return_counts=True)
    if not len(counts):
        return None
    is_equal = volume == (value := values[np.argmax(counts)])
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
    margin = dilated(margin, np.array([0, 1, 1]) * (1 + min(reach, 2)))
    light = np.abs(np.nan_to_num(volume.astype(float) - value))
    return margin if _is_a_cut(margin, light, reach) else None


def _is_a_cut(margin: Array, light: Array, reach: int) -> bool:
    """A cut is straight, and as bright as the rest. An object's rim is ragged, or fades."""
    from scipy import ndimage

    inside = np.asarray(~margin.all(axis=0))
    spans = inside.any(axis=0).sum(), inside.any(axis=1).sum()
    along_border = max(inside[[0, -1]].mean(), inside[:, [0, -1]].mean())
    is_a_box = inside.sum() > _FULL * spans[0] * spans[1]
    if not (is_a_box or max(inside.mean(), along_border) > _LARGE):
        return False
    crossings = sum(np.count_nonzero(np.diff(np.pad(inside, 1), axis=axis)) for axis in (0, 1))
    if crossings > _RAGGED * 2 * sum(spans):
        return False
    light = ndimage.uniform_filter(light, (1, 2 * reach + 1, 2 * reach + 1))
    deep = ~dilated(margin, np.array([0, reach, reach]))
    rim = deep & dilated(~deep, np.array([0, 1, 1]))
    return bool(rim.any() and np.mean(light[deep] < np.median(light[rim])) > _FADING)
