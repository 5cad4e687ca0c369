"""Differences across columns, and what they say of each column's offset and gain.

A step between neighbours shows stripes of every width, but only where the scene is flat. The
third difference shows only the finest, but also on a star or a fibre, which optics have smoothed.
Only those are bright enough to show a gain.
"""

from __future__ import annotations

import math

import numpy as np

from ..._picture.arrays import Array
from .bands import weights_of

# An odd difference is independent of the level at its middle, so that noise is not taken for a
# gain. The fifth scores like the third.
FINEST = 3
ORDERS = (1, FINEST)
# The scene's profile is a median over so many columns. It counts where it rises, over a span of
# them, by between so many deviations of the stripes. Derived: stripes alone give under one.
_MEDIAN, _SPAN, _EDGE = 5, 7, (3, 6)


def amplification(order: int) -> int:
    """Return by how much a difference multiplies the variance of independent columns."""
    return math.comb(2 * order, order)


def taps_of(order: int) -> Array:
    return np.diff(np.eye(order + 1), order)[:, 0]


def sum_error(terms: Array, overlap: int) -> Array:
    """Return the standard error of a sum over columns, whose terms overlap with the next."""
    runs = np.apply_along_axis(np.convolve, 0, terms, np.ones(overlap))
    return np.sqrt(np.square(runs).sum(axis=0) / overlap)


def moments_of(
    plain: Array, level: Array, order: int, parts: int, fitted: Array | None = None
) -> Array:
    """Return the weighted sums of 1, level, level², difference and level * difference.

    They are (parts of a column, 5, differences). The weights fall with what is
    left by `fitted`, the offset and the gain of each difference.
    """
    from .kernels import differences, weighted_moments

    found, middle, residual = np.empty((3, len(plain), plain.shape[1] - order))
    offsets, gains = np.zeros((2, found.shape[1])) if fitted is None else fitted.T.copy()
    differences(plain, level, tuple(taps_of(order)), offsets, gains, found, middle, residual)
    moments = np.zeros((min(parts, len(plain)), 5, found.shape[1]))
    weighted_moments(found, weights_of(residual), middle, moments)
    return moments


def scene_steps(steps: Array, variance: float) -> Array:
    """Return the steps that add up to more than stripes can, as along a rod in a sinogram.

    A running median of their sum keeps such edges, and little of the stripes (Vo et al. 2018).
    """
    from scipy import ndimage

    from ..common.frames import ramp

    profile = ndimage.median_filter(np.r_[0, steps.cumsum()], _MEDIAN, mode="nearest")
    smooth = ndimage.gaussian_filter1d(profile, 1, mode="nearest")
    rise = ndimage.uniform_filter1d(np.diff(profile), _SPAN) * _SPAN
    return np.diff(smooth) * ramp(np.abs(rise) / np.sqrt(variance), *_EDGE)


def solve(equations: dict[int, tuple[Array, Array]], variances: Array) -> Array:
    """Return two values for each column, from the normal equations of each order's differences.

    Beforehand, both are independent and have the column's variance.
    """
    from scipy import linalg

    banded, wanted = np.zeros((2 * FINEST + 2, len(variances), 2)), np.zeros((len(variances), 2))
    banded[0] = 1 / variances[:, None]
    for order, (normal, rhs) in equations.items():
        taps = taps_of(order)
        for j, tap in enumerate(taps):
            at = np.s_[j : j + len(rhs)]
            wanted[at] += tap * rhs
            for step, a, b in np.ndindex(len(taps) - j, 2, 2):
                if (diagonal := 2 * step + a - b) >= 0:
                    banded[diagonal, at, b] += tap * taps[j + step] * normal[:, a, b]
    found = linalg.solveh_banded(banded.reshape(len(banded), -1), wanted.ravel(), lower=True)
    return found.reshape(-1, 2)
