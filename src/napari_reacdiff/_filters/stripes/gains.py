"""Errors of gain over a wide range of light, as behind a nearly opaque sample.

The dim parts are then what is measured, and the least error of a fitted offset would spoil them.
On logarithms they count as much as the bright parts, and a gain is an offset.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._picture.arrays import Array
from .bands import Plane, thinned
from .differences import FINEST

# The dimmest and the brightest share of a plane are compared, if they lie so many times apart.
# Their stripes, relative to the light, must agree within the last factor. All are set by hand; tune
# on test_a_nearly_opaque_sample_loses_its_errors_of_gain.
_SHARE, _RANGE, _ALIKE = 0.15, 8, 2
# Stripes count from this share of the noise's power on. Derived: four standard errors of a median
# of 2,000 squares.
_REAL = 0.25


def _lasting_size(relative: Array, chosen: Array) -> float:
    """Return the usual size of what each band shares with one a little further down."""
    lag = max(1, len(relative) // 16)
    both = chosen[lag:] & chosen[:-lag]
    if not both.any():
        return 0
    sums, gaps = (np.abs(relative[lag:] + sign * relative[:-lag])[both] for sign in (1, -1))
    power = np.square(np.median(sums)) - np.square(np.median(gaps))
    return float(np.sqrt(power)) if power > _REAL * np.square(np.median(gaps)) else 0


def are_gains(planes: Sequence[Plane], turned: bool) -> bool:
    """Whether the stripes of positive planes are the same share of the light, dim or bright."""
    plane = planes[len(planes) // 2]
    if plane.low + plane.span < _RANGE * plane.low or min(plane.pixels.shape) < 4 * FINEST:
        return False
    logs = np.log((plane.transposed() if turned else plane).bands() * plane.span + plane.low)
    relative, level = np.diff(logs, FINEST), (logs[:, 1:-2] + logs[:, 2:-1]) / 2
    if not (known := np.isfinite(relative)).any():
        return False
    dim, bright = np.nanquantile(thinned(level), [_SHARE, 1 - _SHARE])
    low, high = (_lasting_size(relative, known & part) for part in (level < dim, level > bright))
    return bool(bright - dim > np.log(_RANGE) and high / _ALIKE < low < high * _ALIKE)
