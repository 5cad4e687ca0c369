"""How much of a plane's grain a step has left, and whether it has treated like places alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.sampling import crop
from ..._filters.common.frames import blurred
from ..._picture.arrays import Array

# The side of the cells that are compared, and of the square that they fill, which bounds the time.
_CELL, _SIDE = 32, 640
# The numbers below are set by hand; tune them on benchmarks/evidence.py.
# Two cells are alike if their grain, their finest grain and their detail agree within this factor,
# and their levels within the next multiple of their grain.
_ALIKE, _LEVEL = 1.2, 2
# They are treated unevenly if one loses this share of its grain, and so many times what the other
# does. This share of the cells makes a plane uneven.
_SMOOTHED, _UNEVEN, _MANY = 0.35, 3, 0.15
# Grain may be noise if its mean size is this share of its deviation. Derived: normal noise has 0.8.
_NOISELIKE = 0.75


@dataclass(frozen=True)
class Grain:
    # The share that is left in the calmest quarter of the cells, or zero if those show structure.
    left: float
    # The pixels of the cells that were treated otherwise than their like, if those are many.
    uneven: Array | None


def grain_of(before: Array, removed: Array) -> Grain | None:
    """Return None for a plane that is too small to tell."""
    sides = [min(n, _SIDE) // _CELL * _CELL for n in before.shape]
    if min(sides) < 2 * _CELL:
        return None
    box = crop(before.shape, sides)
    given, gone = before[box], removed[box]
    known = np.isfinite(given) & np.isfinite(gone)
    if not (unit := np.abs(gone).max(where=known, initial=0)):
        return None
    middle = np.median(given[known][::7])
    given, gone = (np.where(known, a / unit, 0).astype(np.float32) for a in (given - middle, gone))

    def cells(plane: Array) -> Array:
        grid = plane.reshape(-1, _CELL, sides[1] // _CELL, _CELL)
        return grid.swapaxes(1, 2).reshape(-1, _CELL**2)

    def size(plane: Array) -> Array:
        return np.abs(cells(plane)).mean(axis=1)

    smooth = blurred(given, 2)
    fine, taken = given - smooth, gone - blurred(gone, 2)
    sizes = np.array(
        [size(a) for a in (fine, given - blurred(given, 0.6), given - blurred(smooth, 5))]
    )
    # Padding and saturation have no grain.
    is_live = cells(known & (np.diff(given, append=np.float32("nan")) != 0)).mean(axis=1) > 0.5
    if np.count_nonzero(is_live := is_live & cells(known).all(axis=1)) < 4:
        return None
    grain, share = sizes[0][is_live], size(gone)[is_live] / sizes[0][is_live]
    is_calm = grain <= np.quantile(grain, 0.25)
    is_calm &= grain > _NOISELIKE * cells(fine).std(axis=1)[is_live]
    shares = (size(fine - taken)[is_live] / grain)[is_calm]
    left = float(np.median(shares)) if len(shares) else 0.0
    logs, levels = np.log(sizes[:, is_live]), cells(given).mean(axis=1)[is_live]
    are_alike = np.abs(logs[:, :, None] - logs[:, None]).max(axis=0) < np.log(_ALIKE)
    are_alike &= np.abs(levels[:, None] - levels) < _LEVEL * grain
    differ = are_alike & (share[:, None] > np.maximum(_SMOOTHED, _UNEVEN * share))
    is_uneven = differ.any(axis=0) | differ.any(axis=1)
    if is_uneven.mean() < _MANY:
        return Grain(left, None)
    marks, mask = np.zeros(len(is_live), bool), np.zeros(before.shape, bool)
    marks[is_live] = differ.any(axis=1)
    mask[box] = marks.reshape(-1, sides[1] // _CELL).repeat(_CELL, 0).repeat(_CELL, 1)
    return Grain(left, mask)
