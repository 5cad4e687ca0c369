"""Splitting sorted intensities into classes."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ..._picture.arrays import Array

# A threshold lies as many deviations from either level, but no nearer to one than this share of
# their distance. Chosen on benchmarks/reaction.py.
_NEAREST = 0.4
# The splits from which the search starts on each side, and the bins for several classes.
_STARTS, _BINS = 10, 256
# Two splits are one if the logarithms of their odds differ by less.
_SAME = 0.1
# Values go from 0 to 1 in float32, so less than this is rounding.
TINY = 1e-6


@dataclass(frozen=True)
class Split:
    """Classes from the lowest to the highest: their medians, robust deviations and shares."""

    levels: Array
    spreads: Array
    shares: Array
    thresholds: Array

    @classmethod
    def at(cls, ordered: Array, cuts: Array) -> Split:
        """Take the ranks at which each class but the first begins."""
        from .kernels.histogram import describe

        bounds = np.array([0, *cuts, len(ordered)], np.int64)
        describe(ordered, bounds, _NEAREST, found := np.zeros((3, len(bounds) - 1)))
        return cls(found[0], found[1], np.diff(bounds) / len(ordered), found[2, 1:])

    @property
    def contrast(self) -> float:
        """The least distance between two levels."""
        return float(np.diff(self.levels).min())

    @property
    def entropy(self) -> float:
        return float(-np.sum(self.shares * np.log(self.shares)))


def stable_splits(ordered: Array) -> list[Split]:
    """Return each split in two whose threshold gives the same two classes again.

    Otsu's split is one. A few objects in a wide ground give another, which his would miss.
    """
    from .kernels.histogram import settle

    count = len(ordered)
    if count < 2 or ordered[0] == ordered[-1]:
        return []
    shares = np.geomspace(min(2 / count, 0.5), 0.5, _STARTS)
    starts = (np.concatenate([shares, 1 - shares]) * count).round().clip(1, count - 1)
    cuts = np.array([starts, starts], np.int64)
    settle(ordered, cuts[0], _NEAREST)
    # The midpoint holds where classes overlap.
    settle(ordered, cuts[1], 0.5)
    cuts = np.unique(cuts)
    new = np.diff(np.log(cuts / (count - cuts)), prepend=-np.inf) > _SAME
    return [Split.at(ordered, cut) for cut in cuts[new, None]]


def _ranks(ordered: Array, values: Array) -> Array:
    return np.searchsorted(ordered, values.astype(ordered.dtype))


def split_at(ordered: Array, thresholds: Array) -> Split | None:
    """Return the classes that some thresholds give, unless one is empty."""
    cuts = _ranks(ordered, np.asarray(thresholds))
    return Split.at(ordered, cuts) if np.diff([0, *cuts, len(ordered)]).all() else None


def best_split(ordered: Array, count: int) -> Split | None:
    """Return so many classes whose members lie nearest to their medians (Jenks 1967, in L1)."""
    # Bins of equal width find a rare class, and those of equal share a narrow one.
    even = _ranks(ordered, np.linspace(ordered[0], ordered[-1], _BINS // 2))
    common = _ranks(ordered, ordered[np.linspace(0, len(ordered) - 1, _BINS // 2).astype(int)])
    edges = np.unique([*even, *common, len(ordered)])
    if len(edges) <= count:
        return None
    sums = np.concatenate([[0], np.cumsum(ordered, dtype=float)])
    start, stop = edges[:, None], edges
    # The upper half's sum less the lower half's is the sum of the distances from the median.
    costs = sums[stop] - sums[(start + stop + 1) // 2] - sums[(start + stop) // 2] + sums[start]
    costs[start >= stop] = np.inf
    best, choices = costs[0], []
    for _ in range(count - 1):
        choices.append((best[:, None] + costs).argmin(axis=0))
        best = (best[:, None] + costs).min(axis=0)
    path = itertools.accumulate(reversed(choices), lambda at, choice: choice[at], initial=-1)
    split = Split.at(ordered, edges[list(path)[:0:-1]])
    return split if split.contrast > TINY else None
