"""Smooth surfaces of cubic B-splines over (z, y, x), fitted by weighted least squares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._picture.arrays import Array
from ..common.binning import centres

# The numbers of intervals that are tried along the longest side. Zero is a constant.
LADDER = (0, 1, 2, 3, 4, 6, 8, 12, 16)
# The most coefficients of a surface, which bounds the time.
MOST_COEFFICIENTS = 800
# The penalty on bending, as a share of a coefficient's weight. It only bridges gaps (Eilers and
# Marx 1996). Set by hand; tune on test_illumination.py.
_PENALTY = 1e-4
# Cubic splines overlap so many of their neighbours on either side.
_DEGREE = 3


@lru_cache(64)
def _basis(intervals: int, count: int, length: int) -> Array:
    """Return (cells, splines) for the cells of an axis of so many pixels."""
    from scipy.interpolate import BSpline

    if not intervals:
        return np.ones((count, 1))
    knots = np.arange(-_DEGREE, intervals + _DEGREE + 1) / intervals
    return BSpline.design_matrix(centres(count, length), knots, _DEGREE).toarray()


@lru_cache(64)
def _overlaps(intervals: int, count: int, length: int) -> Array:
    """Return each spline's products with its neighbours, as (cells, splines x neighbours)."""
    basis, reach = _basis(intervals, count, length), _DEGREE if intervals else 0
    beside = sliding_window_view(np.pad(basis, [(0, 0), (reach, reach)]), 2 * reach + 1, axis=1)
    return (basis[:, :, None] * beside).reshape(count, -1)


@lru_cache(32)
def _bands(sizes: tuple[int, ...]) -> tuple[Array, tuple[Array, Array], Array]:
    """Return which overlaps lie in the lower bands of the normal matrix, where, and the penalty."""
    reaches = [_DEGREE * (n > 1) for n in sizes]
    shape = [n for size, reach in zip(sizes, reaches, strict=True) for n in (size, 2 * reach + 1)]
    places = np.indices(shape).reshape(3, 2, -1)
    own, other = places[:, 0], places.sum(axis=1) - np.c_[reaches]
    row, column = (np.ravel_multi_index(tuple(each), sizes, "clip") for each in (other, own))
    taken = np.flatnonzero(((other >= 0) & (other < np.c_[list(sizes)])).all(0) & (row >= column))
    row, column = row[taken], column[taken]
    penalty = _PENALTY * _bending(sizes)[row, column] + 1e-12 * (row == column)
    return taken, (row - column, column), penalty


def _bending(sizes: tuple[int, ...]) -> Array:
    total: Any = 0
    for axis, size in enumerate(sizes):
        # A slight penalty on slopes keeps a surface level far beyond its data.
        first, second = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
        own = second.T @ second + 0.01 * first.T @ first
        total += np.kron(
            np.kron(np.eye(math.prod(sizes[:axis])), own), np.eye(math.prod(sizes[axis + 1 :]))
        )
    return total


def _along_each(matrices: Sequence[Array], values: Array) -> Array:
    """Multiply (z, y, x) by a matrix (in, out) along each axis."""
    z, y, x = matrices
    values = y.T @ values @ x
    # The one spline along a single slice is one.
    return values if z.size == 1 else np.tensordot(z, values, (0, 0))


@dataclass(frozen=True)
class Splines:
    # The image's pixels, and the intervals between knots, along each axis.
    shape: tuple[int, ...]
    intervals: tuple[int, ...]

    @classmethod
    def of(cls, shape: Sequence[int], ratios: Array, count: int) -> Splines:
        """Return splines with so many intervals along the longest side, and as wide elsewhere."""
        sides = np.multiply(shape, ratios)
        wanted = np.ceil(count * sides / sides.max() - 0.3).clip(min(count, 1))
        # An interval needs a few pixels.
        return cls(
            tuple(shape), tuple(np.minimum(wanted, np.array(shape) // 4).astype(int).tolist())
        )

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(n + _DEGREE if n else 1 for n in self.intervals)

    def _bases(self, grid: Sequence[int]) -> list[Array]:
        return list(map(_basis, self.intervals, grid, self.shape))

    def fit(self, values: Array, weights: Array) -> Array:
        """Return the coefficients for values on a grid of cells. NaN must have no weight."""
        from scipy import linalg

        taken, places, penalty = _bands(self.sizes)
        overlaps = list(map(_overlaps, self.intervals, values.shape, self.shape))
        count = math.prod(self.sizes)
        scale = max(weights.sum() / count, 1e-30)
        normal = np.zeros((places[0].max() + 1, count), order="F")
        normal[places] = _along_each(overlaps, weights).ravel()[taken] / scale + penalty
        rhs = _along_each(self._bases(values.shape), np.where(weights > 0, weights * values, 0))
        found = linalg.solveh_banded(normal, rhs.ravel() / scale, lower=True, check_finite=False)
        return found.reshape(self.sizes)

    def on(self, coefficients: Array, grid: Sequence[int]) -> Array:
        return _along_each(
            [b.T.astype(coefficients.dtype) for b in self._bases(grid)], coefficients
        )

    def smooth(self, values: Array, weights: Array) -> Array:
        return self.on(self.fit(values, weights), values.shape)


def ladder(shape: Sequence[int], ratios: Array, most: int = LADDER[-1]) -> dict[int, Splines]:
    """Return ever more supple splines, by their intervals along the longest side."""
    found = {Splines.of(shape, ratios, count): count for count in LADDER[::-1] if count <= most}
    usable = {n: s for s, n in found.items() if np.prod(s.sizes) <= MOST_COEFFICIENTS}
    return dict(sorted(usable.items()))
