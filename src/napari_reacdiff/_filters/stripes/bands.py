"""A plane as a few bands of rows, and how far each band shows the steps between columns."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array

TINY = 1e-12
_MOST_BANDS, _FEWEST_ROWS = 192, 2


def bands_of(plane: Array, count: int | None = None) -> Array:
    from .kernels.bands import band_sums

    count = count or max(1, min(_MOST_BANDS, len(plane) // _FEWEST_ROWS))
    sums, counts = np.zeros((2, count, plane.shape[1]))
    band_sums(plane, sums, counts)
    return sums / counts


def weights_of(residual: Array) -> Array:
    """Return one over the variance of what is no stripe, which is high on edges and texture."""
    from scipy import ndimage

    known = ~np.isnan(residual)
    square = np.where(known, np.square(residual), 0)
    around = ndimage.uniform_filter(square, (5, 3)).clip(0)
    if not known.all():
        around /= ndimage.uniform_filter(known * 1.0, (5, 3)).clip(TINY)
    least = np.quantile(around[::3, ::3], 0.1) + TINY
    return known / (0.6 * around + 0.4 * square + 0.5 * least)


def common_step(steps: Array) -> Array:
    """Return the median down each column, or zero where nothing is known."""
    ordered, known = np.sort(steps, axis=0), np.count_nonzero(steps == steps, axis=0)
    middles = np.take_along_axis(ordered, np.array([(known - 1).clip(0) // 2, known // 2]), 0)
    return np.nan_to_num(middles.mean(axis=0))


def halves(steps: Array) -> tuple[Array, Array]:
    """Return the common steps of the upper and of the lower half of each column's known bands."""
    seen = np.cumsum(steps == steps, axis=0)
    upper = 2 * seen <= seen[-1]
    if (upper == upper[:, :1]).all():
        return common_step(steps[: len(steps) // 2]), common_step(steps[len(steps) // 2 :])
    return common_step(np.where(upper, steps, np.nan)), common_step(np.where(upper, np.nan, steps))
