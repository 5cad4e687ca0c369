"""The robust standard deviation."""

from __future__ import annotations

import numpy as np

from .._engine.arrays import Array

# Derived: one over the upper quartile of the standard normal distribution.
MAD_TO_STD = 1.4826


def robust_std(deviations: Array) -> float:
    """Return the standard deviation of values about zero, from their median size.

    Values that are not finite are left out, and none at all give zero.
    """
    sizes = np.abs(deviations[np.isfinite(deviations)])
    return MAD_TO_STD * float(np.median(sizes)) if sizes.size else 0.0
