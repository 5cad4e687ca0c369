"""Smooth surfaces of cubic B-splines over (z, y, x), fitted by weighted least squares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..._engine.arrays import Array
from ..common.binning import centres

# The numbers of intervals that are tried along the longest side. Zero is a constant.
LADDER = (0, 1, 2, 3, 4, 6, 8, 12, 16)
# The most coefficients of a surface, which bounds the time.
MOST_COEFFICIENTS = 800
# The penalty on bending, as a share of a coefficient's weight. It only bridges gaps (Eilers and
# Marx 1996). Set by hand.
_PENALTY = 1e-4


@lru_cache(64)
def _basis(intervals: int, count: int, length: int) -> Array:
    """Return (cells, splines) for the cells of an axis of so many pixels."""
    from scipy.interpolate import BSpline

    if not intervals:
        return np.ones((count, 1))
    knots = np.arange(-3, intervals + 4) / intervals
    return BSpline.design_matrix(centres(count, length), knots, 3).toarray()


@lru_cache(16)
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
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 0))
    return values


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
        return tuple(n + 3 if n else 1 for n in self.intervals)

    def _bases(self, grid: Sequence[int]) -> list[Array]:
        return list(map(_basis, self.intervals, grid, self.shape))

    def fit(self, values: Array, weights: Array) -> Array:
        """Return the coefficients for values on a grid of cells. NaN must have no weight."""
        from scipy import linalg

        bases, count = self._bases(values.shape), int(np.prod(self.sizes))
        squares = [(b[:, :, None] * b[:, None]).reshape(len(b), -1) for b in bases]
        products = _along_each(squares, weights).reshape(np.repeat(self.sizes, 2))
        normal = products.transpose(0, 2, 4, 1, 3, 5).reshape(count, count)
        scale = max(weights.sum() / count, 1e-30)
        normal = normal / scale + _PENALTY * _bending(self.sizes) + 1e-12 * np.eye(count)
        rhs = _along_each(bases, np.where(weights > 0, weights * values, 0)).ravel() / scale
        return linalg.cho_solve(linalg.cho_factor(normal, check_finite=False), rhs).reshape(
            self.sizes
        )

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
