"""The smooth surface that two halves of a set of fields agree on."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..._noise.robust import (
    GEMAN_MCCLURE,
    robust_std,
    robust_weights,
)
from ..._picture.arrays import Array
from ..common.binning import binned, centres, grid_of
from ..common.frames import ramp
from .splines import Splines

FEWEST_FIELDS = 4
# Frames show one scene if this share of their detail's power is common to them. Set by hand; tune
# on benchmarks/corrections.py.
SAME = 0.2
# The surface is fitted on so many cells. A stiffer one is surely worse from the first of these
# standard errors on, and as good below the second. Set by hand; tune on benchmarks/corrections.py.
_COARSE, _AS_GOOD = 1 << 12, (1.5, 0.5)


def quantile(values: Array, share: float) -> Array:
    """Return a quantile of the known values along the first axis."""
    ordered = np.sort(np.moveaxis(values, 0, -1).copy())
    rank = np.rint(share * (np.count_nonzero(values == values, axis=0) - 1)).astype(int).clip(0)
    return np.take_along_axis(ordered, rank[..., None], -1)[..., 0]


@lru_cache(8)
def _terms(grid: tuple[int, ...]) -> Array:
    places = [1, *(p for p in np.ix_(*(centres(n) - 0.5 for n in grid)) if p.size > 1)]
    pairs = itertools.combinations_with_replacement(places, 2)
    return np.array([np.broadcast_to(a * b, grid).ravel() for a, b in pairs], float)


class Quadratic:
    """The plainest vignetting, for data that bear out no more. It fits as `Splines` do."""

    def fit(self, values: Array, weights: Array) -> Array:
        weighted = _terms(values.shape) * weights.ravel()
        normal = weighted @ _terms(values.shape).T
        return np.linalg.lstsq(normal, weighted @ np.where(weights > 0, values, 0).ravel())[0]

    def on(self, coefficients: Array, grid: Sequence[int]) -> Array:
        return (coefficients @ _terms(tuple(grid))).reshape(grid)


def common_part(
    halves: Array, counts: Array, models: Sequence[Splines | Quadratic], trend: Array
) -> Array:
    """Fit as supple a surface as the other half of the fields bears out.

    The plainest choice is no shading at all, which takes the trend back.
    """
    gap = halves[0] - halves[1]
    # Where an object has hidden the ground in one half, the two disagree.
    weights = robust_weights(
        counts, np.nan_to_num(gap / (4 * robust_std(gap) + 1e-9)), GEMAN_MCCLURE
    )
    coarse = grid_of(gap.shape, _COARSE)
    sums, totals = (
        [binned(e, coarse)[0] for e in each] for each in (np.nan_to_num(halves) * weights, weights)
    )
    cells = np.divide(sums, totals)
    total, level = np.sum(totals, axis=0), binned(trend, coarse)[0]
    both = np.sum(sums, axis=0) / total
    even = [
        np.nansum((each + level) * own) / own.sum() - level
        for each, own in zip(cells, totals, strict=True)
    ]
    fits = [even, *([m.on(m.fit(cells[k], totals[k]), coarse) for k in (0, 1)] for m in models)]
    errors = [
        _block_sums(np.nansum(totals[::-1] * np.square(f - cells[::-1]), axis=0)) for f in fits
    ]
    # Of those within the scatter of the best, the stiffest is taken. The choice is a soft one, so
    # that a slight change of the frames cannot tip it.
    gaps = np.reshape(errors - min(errors, key=np.sum), (len(fits), -1))
    scores = gaps.sum(axis=1) / (gaps.std(axis=1) * np.sqrt(gaps.shape[1]) + 1e-300)
    # No shading at all gets the benefit of one error more.
    chances = ramp(scores - (np.arange(len(fits)) == 0), *_AS_GOOD)
    shares = chances * np.cumprod([1, *(1 - chances[:-1])])
    surface = shares[0] * (np.nansum((both + level) * total) / total.sum() - trend)
    for model, share in zip(models, shares[1:], strict=True):
        surface = (
            surface + share * model.on(model.fit(both, total), gap.shape) if share else surface
        )
    return surface


def _block_sums(values: Array) -> Array:
    for axis, n in enumerate(values.shape):
        values = np.add.reduceat(values, np.unique(np.arange(8) * n // 8), axis)
    return values
