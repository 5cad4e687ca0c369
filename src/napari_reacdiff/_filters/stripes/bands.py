"""A plane as a few bands of rows, and how far each band shows the steps between columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._picture.arrays import Array

TINY = 1e-12
# Bands are a multiple of the first number, so that they divide among amplifiers. The second bounds
# the time, and the third averages a little noise away. All are set by hand; tune on
# test_stripes.py.
GROUPS, MOST_BANDS, _FEWEST_ROWS = 32, 192, 2
# A lone pixel that is so many spans from its neighbours is left out of every fit. Set by hand; tune
# on test_one_wild_pixel_changes_nothing.
_WILD = 3


@dataclass(frozen=True)
class Plane:
    """Pixels that are corrected in place. Fits see them as `(pixels - low) / span`."""

    pixels: Array
    # True where a pixel says nothing of the stripes.
    skipped: Array
    low: float
    span: float

    def transposed(self) -> Plane:
        return replace(self, pixels=self.pixels.T, skipped=self.skipped.T)

    def rows(self, rows: slice) -> Plane:
        return replace(self, pixels=self.pixels[rows], skipped=self.skipped[rows])

    def scaled(self) -> Array:
        """Return a copy as the fits see it, with NaN for what is skipped."""
        values = np.subtract(self.pixels, self.low, dtype=float, order="C") / self.span
        values[self.skipped] = np.nan
        return values

    def bands(self, count: int | None = None) -> Array:
        """Return the mean of each column in equal bands of rows."""
        from .kernels import column_sums, row_sums

        height, width = self.pixels.shape
        if count is None:
            count = max(1, min(MOST_BANDS, height // _FEWEST_ROWS))
            count = count // GROUPS * GROUPS or count
        if self.pixels.strides[0] < self.pixels.strides[1]:
            sums, counts = np.zeros((2, width, count))
            scratch = np.empty((3, height + 2))
            row_sums(self.pixels.T, self.skipped.T, _WILD * self.span, scratch, sums, counts)
            means = np.ascontiguousarray((sums / counts).T)
        else:
            sums, counts = np.zeros((2, count, width))
            column_sums(self.pixels, self.skipped, _WILD * self.span, sums, counts)
            means = sums / counts
        return (means - self.low) / self.span

    def correct(self, offsets: Array, gains: Array | None = None) -> None:
        """Undo the columns' gains, and their offsets: one row of them, or one for each band."""
        from .kernels import correct

        gains = np.zeros(self.pixels.shape[1]) if gains is None else gains
        if offsets.any() or gains.any():
            correct(self.pixels, np.atleast_2d(offsets * self.span - gains * self.low), gains)


def weights_of(residual: Array) -> Array:
    """Return one over the variance of what is no stripe, which is high on edges and texture."""
    from .kernels import invert_variances, local_mean_square

    around, scratch = np.empty_like(residual), np.empty((2, residual.shape[1] + 2))
    local_mean_square(np.pad(residual, [(2, 2), (1, 1)], "symmetric"), scratch, around)
    sample = thinned(around)
    least = np.quantile(sample[sample > 0], 0.1) if sample.any() else 0
    # The floor, half of the calmest tenth, is set by hand; tune on benchmarks/artifacts.py.
    invert_variances(around, residual, 0.5 * least + TINY)
    return around


def thinned(bands: Array) -> Array:
    """Return an even sample of columns, large enough for a quantile."""
    return bands[:, :: 1 + bands.size // 20_000]


def common_step(steps: Array) -> Array:
    """Return the median down each column, or zero where nothing is known."""
    ordered, known = np.sort(steps.T.copy()), np.count_nonzero(steps == steps, axis=0)
    middles = np.take_along_axis(ordered, np.array([(known - 1).clip(0) // 2, known // 2]).T, 1)
    return np.nan_to_num(middles.mean(axis=1))


def halves(steps: Array) -> tuple[Array, Array]:
    """Return the common steps of the upper and of the lower half of each column's known bands."""
    if not np.isnan(steps).any():
        return common_step(steps[: len(steps) // 2]), common_step(steps[len(steps) // 2 :])
    seen = np.cumsum(steps == steps, axis=0)
    upper = 2 * seen <= seen[-1]
    return common_step(np.where(upper, steps, np.nan)), common_step(np.where(upper, np.nan, steps))
