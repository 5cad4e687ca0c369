"""The smooth ground of one image, under its objects, whether those are bright or dark."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._noise.robust import CAUCHY, MAD_TO_STD, robust_fit, robust_std
from ..._picture.arrays import Array
from ..common.binning import binned, grid_of
from ..common.masks import dilated
from .splines import LADDER, Splines, ladder

# Objects are found on a grid of at most so many cells, and the surface is fitted on the next.
FINE, _COARSE = 1 << 18, 1 << 12
# Objects are sought in Gaussians of these widths, in cells, from so many deviations on, and grow
# by so many widths. Tuned on benchmarks/corrections.py.
_WIDTHS, _CLEAR, _GROWTH = (1, 3), 2.5, 2
# A side is held out in so many blocks, which sets the finest ground that can be believed.
_BLOCKS = 12
# Suppler splines must lower the held-out error to this share. Set by hand, and guarded by
# test_cells_keep_their_flux_on_any_ground.
_BETTER = 0.95


@dataclass(frozen=True)
class Ground:
    splines: Splines
    coefficients: Array
    # The intervals along the longest side.
    count: int
    # The deviation of the free cells about the surface.
    scatter: float

    def on(self, grid: tuple[int, ...]) -> Array:
        return self.splines.on(self.coefficients, grid)


def blurred_cells(values: Array, width: float) -> Array:
    from ..common.frames import correlated, unit_gaussian

    taps = unit_gaussian(width) / unit_gaussian(width).sum()
    return correlated(values, [taps if n > 1 else None for n in values.shape], "symmetric")


def thinned(values: Array, known: Array | None = None) -> Array:
    """Return a sample of the known values."""
    every = np.s_[:: values.size // 20_000 | 1]
    few = values.ravel()[every]
    few = few[np.isfinite(few) if known is None else known.ravel()[every]]
    return few if len(few) else values[np.isfinite(values) if known is None else known]


def _median(ordered: Array, most: float = np.inf) -> float:
    """Return the median of the sorted values up to a limit."""
    count = np.searchsorted(ordered, np.float32(most), "right")
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan


def _free(residual: Array, sign: float) -> Array:
    """Mark the cells that hold no object. Objects lie on the side of `sign`."""
    free = known = np.isfinite(residual)
    flat, count = (sign * residual).astype(np.float32, copy=False), np.count_nonzero(known)
    if count < known.size:
        flat[~known] = 0
    for width in _WIDTHS:
        # What is masked already must not spread further, so it counts only up to a limit.
        smooth = blurred_cells(flat, width)
        few = np.sort(thinned(smooth, known))
        centre = _median(few)
        for _ in range(3):
            # The side without objects shows the noise.
            std = MAD_TO_STD * (centre - _median(few, centre))
            centre = _median(few, centre + 2 * std)
        limit = _CLEAR * std + 1e-6
        found = (smooth > centre + limit) | (smooth < centre - 2 * limit)
        grown = dilated(found, _GROWTH * width)
        # In a crowd, the ground between objects must do.
        rests = (free & ~each for each in (grown, found))
        free = next((r for r in rests if np.count_nonzero(r) > 0.1 * count), free)
        np.copyto(flat, np.float32(centre), where=found)
    return free


def _reweighted(splines: Splines, values: Array, weights: Array, sign: float) -> Array:
    """Return the weights of a fit in which cells on the objects' side are the less believed."""

    def refit(own: Array, _: None) -> tuple[None, Array]:
        residual = sign * (values - splines.smooth(values, own)) * np.sqrt(weights)
        std = robust_std(residual[(weights > 0) & (residual < 0)]) + 1e-9
        residual[np.isnan(residual)] = 0
        return None, residual / np.where(residual > 0, 2, 5) / std

    return robust_fit(refit, None, weights, [1] * 3, CAUCHY)[1]


def held_out_error(splines: Splines, values: Array, weights: Array) -> float:
    blocks = [np.arange(n) * max(2, _BLOCKS * n // max(values.shape)) // n for n in values.shape]
    z, y, x = np.ix_(*blocks)
    folds, total = (z + y + 2 * x) % 3 + np.zeros(values.shape), 0.0
    for fold in range(3):
        misses = values - splines.smooth(values, weights * (folds != fold))
        total += np.nansum(weights * np.abs(misses) * (folds == fold))
    return total


def fit_ground(
    values: Array, shape: tuple[int, ...], ratios: Array, count: int | None = None
) -> Ground:
    """Fit cells that cover an image of this shape, with so many intervals or as many as it bears.

    Cells that are NaN are ignored, and at least one must not be.
    """
    few = thinned(values)
    low, middle, high = np.quantile(few, [0.01, 0.5, 0.99])
    unit = high - low or np.ptp(few) or 1.0
    values, coarse = ((values - middle) / unit).astype(np.float32), grid_of(values.shape, _COARSE)
    rungs = ladder(shape, ratios)
    if count is not None:
        rungs = {n: s for n, s in rungs.items() if n <= count}
    cells, weights = binned(values, coarse)
    stiff = rungs[max(n for n in rungs if n <= 2)]
    few = thinned(values - stiff.on(stiff.fit(cells, weights).astype(np.float32), values.shape))
    detail = np.quantile(few if len(few) else [0], [0.005, 0.5, 0.995])
    sign = 1.0 if detail[2] - detail[1] >= 0.9 * (detail[1] - detail[0]) else -1.0
    # Each rung sees the objects as the one before has left them.
    chosen, splines = next(iter(rungs.items()))
    own = _reweighted(splines, cells, weights, sign)
    coefficients, failures = splines.fit(cells, own), 0
    for number, candidate in [*rungs.items(), (chosen, None)]:
        if candidate is not None and failures > 1:
            continue
        # After a failure the surface is as it was, and so are the objects.
        if not failures:
            residual = values - splines.on(coefficients.astype(np.float32), values.shape)
            residual[~_free(residual, sign)] = np.nan
            # Fitting what the surface misses keeps its slope within a cell out of the means.
            misses, weights = binned(residual, coarse)
            cells = misses + splines.on(coefficients, coarse)
        tried = candidate or splines
        own = _reweighted(tried, cells, weights, sign)
        errors = (held_out_error(each, cells, own) for each in (tried, splines))
        if tried == splines or count is not None or next(errors) < _BETTER * next(errors):
            splines, chosen, failures = tried, number if candidate else chosen, 0
            coefficients = splines.fit(cells, own)
        else:
            failures += 1
    scatter = robust_std((cells - splines.on(coefficients, coarse))[weights > 0])
    return Ground(splines, middle + unit * coefficients, chosen, unit * scatter)


def fit_plainly(
    values: Array,
    shape: tuple[int, ...],
    ratios: Array,
    count: int | None = None,
    most: int = LADDER[-1],
) -> Ground:
    """Fit cells that hold no object, by least squares and with at most so many intervals."""
    cells, weights = binned(values, grid_of(values.shape, _COARSE // 4))
    rungs = ladder(shape, ratios, most if count is None else min(count, most))
    chosen = max(rungs)
    if count is None:
        errors = {n: held_out_error(splines, cells, weights) for n, splines in rungs.items()}
        # Noise makes most of each error, so a gain of a hundredth is already a real one.
        chosen = next(n for n in rungs if errors[n] <= 1.01 * min(errors.values()))
    coefficients = rungs[chosen].fit(cells, weights)
    scatter = robust_std(cells - rungs[chosen].on(coefficients, cells.shape))
    return Ground(rungs[chosen], coefficients, chosen, scatter)
