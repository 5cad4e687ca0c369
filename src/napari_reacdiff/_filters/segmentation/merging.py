"""Which basins are one object, and which are none.

Both are decided by a weighted sum of evidence. The weights were fitted to the even-numbered images
and the first seed's scenes of benchmarks/segmentation.py.
"""

from __future__ import annotations

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .basins import LEAST_HEIGHT, Basins, Contacts

# Two basins merge if this is above zero.
_MERGING = {
    "start": 0.596,
    "saddle": 2.22,
    "valley": 0.893,
    "misfit of both": -0.925,
    "misfit of each": 0.761,
    "elongation of both": -0.835,
    "elongation of each": 1.7,
    "smaller area": -2.55,
    "area of both": -0.141,
    "difference in height": -5.98,
    "contact": 0.378,
    "border": -0.789,
    "point-like": -7.57,
}
# A faint or small region is an object if this is above zero.
_KEEPING = {
    "start": -0.653,
    "height": 3.07,
    "area": 2.18,
    "misfit": -1.61,
    "rise": 5.93,
    "border": 1.84,
}
# For mere peaks, these are added to those weights.
_KEEPING_PEAKS = {
    "start": -1.58,
    "height": 2.32,
    "area": -1.96,
    "misfit": 0.06,
    "rise": 5.73,
    "border": -1.47,
}
# An object of the first height and the second share of a typical area is kept, whatever its shape.
_SURE_HEIGHT, _SURE_AREA = 3.09, 0.5
# None is under this share of a typical area, or under the second of the faintest height.
_LEAST_AREA, _LOWEST = 0.02, 0.65
# A basin joins one that is so many times larger without waiting for its turn.
_DWARFED = 16


def _merging(basins: Basins, contacts: Contacts) -> Array:
    a, b, scene = basins[contacts.pairs[:, 0]], basins[contacts.pairs[:, 1]], basins.scene
    both, (contact, along, saddle) = a + b, contacts.sums.T
    share, smaller = a.area / both.area, np.minimum(a.area, b.area)
    # One call for all three, as most rounds have so few contacts that the calls are the cost.
    every = Basins(np.concatenate([a.sums, b.sums, both.sums]), both.tops, scene)
    of_a, of_b, of_both = np.reshape(every.shape, (2, 3, -1)).swapaxes(0, 1)
    misfit, elongation = share * of_a + (1 - share) * of_b
    deviation = np.sqrt(np.maximum((a.scatter + b.scatter) / both.area, LEAST_HEIGHT**2))
    evidence = {
        "start": 1,
        "saddle": np.log(saddle / np.minimum(a.tops, b.tops)),
        "valley": (along / contact - np.minimum(a.height, b.height)) / deviation,
        "misfit of both": np.log(of_both[0] + 0.005),
        "misfit of each": np.log(misfit + 0.005),
        "elongation of both": of_both[1],
        "elongation of each": elongation,
        "smaller area": np.minimum(np.log(smaller / scene.area), 0),
        "area of both": np.clip(np.log(both.area / scene.area), -1, 1),
        "difference in height": np.abs(np.log(a.height / b.height)),
        "contact": np.log(contact / (smaller * scene.ratios.prod()) ** (1 - 1 / scene.rank)),
        "border": both.on_border,
        "point-like": scene.point_like,
    }
    return np.asarray(sum(_MERGING[name] * value for name, value in evidence.items()))


def merged(basins: Basins, contacts: Contacts, threads: ThreadPool) -> Array:
    """Return for each basin the one that it has joined, which now holds the sums of all.

    In each round, two basins merge if each is the other's best choice.
    """
    numbers, scores = np.arange(len(basins.sums)), _merging(basins, contacts)
    while len(wanted := np.flatnonzero(scores > 0)):
        threads.tick()
        # Ties are broken at random, or a flat ridge would merge from one end, a pair a round.
        order = np.lexsort((wanted * 2654435761 % (1 << 32), scores[wanted]))
        a, b = contacts.pairs[wanted[order]].T
        small, large = np.where(basins.area[a] < basins.area[b], [a, b], [b, a])
        best, rank = np.full(len(numbers), -1), np.arange(len(a))
        np.maximum.at(best, np.concatenate([a, b]), np.tile(rank, 2))
        is_dwarfed = _DWARFED * basins.area[small] < basins.area[large]
        chosen = (best[small] == rank) & ((best[large] == rank) | is_dwarfed)
        step = np.arange(len(numbers))
        step[small[chosen]] = large[chosen]
        # A basin that itself moves on takes no other in.
        step[small[chosen & (step[large] != large)]] = small[chosen & (step[large] != large)]
        moved = np.flatnonzero(step != np.arange(len(step)))
        np.add.at(basins.sums, step[moved], basins.sums[moved])
        np.maximum.at(basins.tops, step[moved], basins.tops[moved])
        is_new = np.zeros(len(step), bool)
        is_new[moved] = is_new[step[moved]] = True
        # Only the contacts of what has merged are judged again.
        changed = is_new[contacts.pairs].any(axis=1)
        fresh = Contacts(contacts.pairs[changed], contacts.sums[changed]).renumbered(step)
        contacts = Contacts(
            np.concatenate([contacts.pairs[~changed], fresh.pairs]),
            np.concatenate([contacts.sums[~changed], fresh.sums]),
        )
        numbers, scores = step[numbers], np.concatenate([scores[~changed], _merging(basins, fresh)])
    return numbers


def are_objects(basins: Basins) -> Array:
    area = basins.area / basins.scene.area
    evidence = {
        "start": 1,
        "height": np.minimum(np.log(basins.height / _SURE_HEIGHT), 0),
        "area": np.minimum(np.log(area), 0),
        "misfit": np.log(basins.shape[0] + 0.02),
        "rise": basins.rise,
        "border": basins.on_border,
    }
    peaks = basins.scene.point_like
    score = sum((_KEEPING[k] + peaks * _KEEPING_PEAKS[k]) * v for k, v in evidence.items())
    is_sure = (basins.height > _SURE_HEIGHT) & (area > _SURE_AREA)
    is_high = basins.height > _LOWEST * (1 - peaks)
    return (is_sure | (score > 0)) & is_high & (area > _LEAST_AREA)


def connected(basins: Basins, contacts: Contacts, are_kept: Array) -> Array:
    """Return for each basin the lowest of the kept ones that it is joined to by others."""
    from .kernels.regions import unite_pairs

    numbers = np.arange(len(basins.sums))
    unite_pairs(numbers, np.ascontiguousarray(contacts.pairs[are_kept[contacts.pairs].all(axis=1)]))
    return numbers
