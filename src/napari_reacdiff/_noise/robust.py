"""The robust standard deviation, and robust fits."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from .._picture.arrays import Array

Fit = TypeVar("Fit")

# Derived: one over the upper quartile of the standard normal distribution.
MAD_TO_STD = 1.4826
# Derived, and rounded: that over the roots of 2, 6 and 4. They give the deviation of white noise
# from its first differences, its second ones, and its mixed ones along two axes.
FIRST_DIFFERENCE, SECOND_DIFFERENCE, MIXED_DIFFERENCE = 1.05, 0.6, 0.74
# The powers of `robust_weights` that give these estimators.
CAUCHY, GEMAN_MCCLURE = 1, 2


def robust_std(deviations: Array, factor: float = MAD_TO_STD) -> float:
    """Return the standard deviation of values about zero, as a multiple of their median size.

    Values that are not finite are left out, and none at all give zero.
    """
    sizes = np.abs(deviations[np.isfinite(deviations)])
    if not sizes.size:
        return 0.0
    # NumPy selects one rank with vector instructions, but not the three that its median asks for.
    sizes.partition(half := sizes.size // 2)
    lower = sizes[: (sizes.size + 1) // 2].max()
    return factor * float((lower + sizes[half] * 1.0) / 2)


def robust_weights(weights: Array, residuals: Array, power: float) -> Array:
    """Lower the weights of values whose residuals are above about one."""
    return weights / (1 + np.square(residuals)) ** power


def robust_fit(
    refit: Callable[[Array, Fit], tuple[Fit, Array]],
    start: Fit,
    weights: Array,
    scales: Iterable[Any],
    power: float,
) -> tuple[Fit, Array]:
    """Reweight a fit once for each scale of its residuals. Return it, and the last weights.

    `refit` takes weights and the fit so far, and returns a new fit and its residuals.
    """
    fit, own = start, weights
    for scale in scales:
        fit, residuals = refit(own, fit)
        own = robust_weights(weights, residuals / scale, power)
    return fit, own
