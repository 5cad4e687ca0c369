"""Pixels that do not show the blurred scene: missing, dead, padded or saturated ones.

Each of these holds one exact value, at an end of the range or zero.
"""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .solver import SATURATED

# No blur lets an image fall this many times further than in the step before. Derived: the darkest
# of 10^9 pixels of Gaussian noise lies 5.3 mean steps below its neighbours.
# A region that holds one value is no chance, so a lower cliff will do. Derived: where an image is
# merely clipped, the fall is about one step.
_CLIFF, _REGION_CLIFF = 8, 3
# So many equal values at the top are no chance, if fewer than half as many hold the next value.
_PILE = 3


def _steps(volume: Array, others: Array) -> Array:
    """Return the differences along some rows, between pixels that are both among `others`."""
    rows, good = (a.reshape(-1, a.shape[-1])[:: 1 + a.size // 50_000] for a in (volume, others))
    return np.abs(np.diff(rows.astype(float))[good[:, 1:] & good[:, :-1]])


def _is_behind_cliff(volume: Array, known: Array, value: float) -> bool:
    holds = volume == value
    others, places = known & ~holds, np.array(np.unravel_index(np.flatnonzero(holds), holds.shape))
    places = places[:, :: 1 + places.shape[1] // 50_000 * 2]
    falls, before, within = [], [], []
    for axis, length in enumerate(volume.shape):
        for way in (-1, 1):
            fits = (places[axis] + 2 * way >= 0) & (places[axis] + 2 * way < length)
            move = way * (np.arange(volume.ndim) == axis)[:, None]
            near, far = (tuple(places[:, fits] + n * move) for n in (1, 2))
            beside = volume[near].astype(float)
            falls.append(np.abs(beside - value)[others[near]])
            within.append(holds[near])
            before.append(np.abs(beside - volume[far])[others[near] & others[far]])
    fall, step, usual = np.concatenate(falls), np.concatenate(before), _steps(volume, others)
    if not (len(step) and usual.any()):
        return False
    cliff = _REGION_CLIFF if np.concatenate(within).mean() > 0.5 else _CLIFF
    return bool(np.median(fall) > cliff * max(step.mean(), np.median(usual[usual > 0]) * 1.2))


def weights(volume: Array) -> Array:
    """Return one for each pixel that is observed, zero for one that is not, or `SATURATED`."""
    known = np.isfinite(volume)
    if not known.any():
        return known.astype(np.int8)
    lowest = volume.min(where=known, initial=np.inf)
    for value in (lowest, *([0] if lowest < 0 else [])):
        if _is_behind_cliff(volume, known, float(value)):
            known &= volume != value
    weight, top = known.astype(np.int8), volume.max(where=known, initial=-np.inf)
    if (count := np.count_nonzero(piled := volume == top)) >= _PILE:
        rest = known & ~piled
        second = np.count_nonzero(volume == volume.max(where=rest, initial=-np.inf))
        # An image without noise may truly be flat at its top.
        if _is_behind_cliff(volume, known, float(top)):
            weight[piled] = 0
        elif count > 2 * second and np.median(np.append(_steps(volume, rest), 0)) > 0:
            weight[piled] = SATURATED
    return weight
