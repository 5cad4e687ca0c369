"""Real lines down the columns: the sky's in a spectrum, or resting particles in a kymograph.

Optics have spread them over the next columns, and they are all bright. Stripes are sharp, or else
as often dark as bright.
"""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .bands import TINY, common_step
from .curtains import lopsidedness

# The ground is sought within so many columns. A line stands so many deviations of the stripes
# above it, and reaches down to the third number. All are set by hand; tune on
# benchmarks/lookalikes.py.
_WINDOW, _HIGH, _FOOT = 17, 9, 4
# Its neighbours hold this share of it. Derived: that is a full width of 1.5 pixels.
_SPREAD = 0.29
# Derived: the deviation of columns over the lowest tenth of their second differences' size. Lines
# may fill most of the rest.
_TENTH_TO_STD = 3.25


def _profile(bands: Array) -> Array:
    """Return the level of each column, from the steps that most of its rows have."""
    return np.r_[0, common_step(np.diff(bands)).cumsum()]


def _heights(profile: Array) -> Array:
    from scipy import ndimage

    bends = np.abs(np.diff(profile, 2))
    if len(profile) < _WINDOW or not bends.any() or lopsidedness(profile[None]) <= 0:
        return np.zeros_like(profile)
    std = _TENTH_TO_STD * np.quantile(bends[bends > 0], 0.1) + TINY
    height = profile - ndimage.grey_opening(profile, _WINDOW)
    left, right = np.pad(height, 1, "reflect")[:-2], np.pad(height, 1, "reflect")[2:]
    is_top = (height >= np.maximum(left, right)) & (height > _HIGH * std)
    is_top &= np.sqrt(left * right) > _SPREAD * height
    return height * ndimage.binary_propagation(is_top, mask=height > _FOOT * std)


def real_lines(bands: Array) -> Array:
    """Return each column's height above the ground if a real line runs down it, or else zero."""
    upper, lower = bands[: (len(bands) + 1) // 2], bands[len(bands) // 2 :]
    heights = _heights(_profile(upper))
    return np.minimum(heights, _heights(_profile(lower))) if heights.any() else heights
