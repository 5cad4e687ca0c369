"""What happens in one frame alone, and the height of all that happens."""

from __future__ import annotations

import numpy as np

from ...._picture.arrays import Array
from ...common.frames import blurred, correlated, ramp, smoothed, unit_gaussian

WIDTHS = (1, 2, 4, 8)
# In deviations, after a matched filter. Derived: noise passes the first in about one place of
# 100,000. The windows and ramps below are set by hand, and checked on benchmarks/movies.py.
_EVENT = (4.4, 5.4)
_FIT_WINDOW = unit_gaussian(5) / unit_gaussian(5).max()
_SUPPORT_WINDOW: list[Array | None] = [np.ones(9), *[unit_gaussian(2) / unit_gaussian(2).max()] * 2]


def unexplained(residual: Array, gains: Array) -> Array:
    """Return from 0 to 1 where a plane of unit noise holds something more."""
    found = np.zeros_like(residual)
    for width, gain in zip(WIDTHS, gains.tolist(), strict=True):
        score = np.abs(smoothed(residual, unit_gaussian(width)))
        if score.max() > gain * _EVENT[0]:
            # The event reaches further than the place where it is certain.
            sure = ramp(score / gain, *_EVENT)
            found = np.maximum(found, 25 * blurred(sure, 1.3 * width))
    return found.clip(0, 1)


def lost_height(residual: Array, change: Array, gain: float) -> Array:
    """Return what to add to a change that denoising has shrunk: more of the same, as fits."""
    energy = smoothed(np.square(change), _FIT_WINDOW)
    if energy.max() < 8 * gain**2:
        return np.zeros_like(residual)
    share = smoothed(residual * change, _FIT_WINDOW) / np.maximum(energy, 1e-6)
    return change * share.clip(-0.5, 2) * ramp(energy / gain**2, 8, 20)


def confirmed(residual: Array, claimed: Array, gain: float) -> Array:
    """Return as much of what single frames claim in (t, y, x) as their neighbours bear out.

    A few components smear a small object that moves, and what they miss lasts for several frames.
    """
    around = np.zeros_like(residual)
    around[1:] += residual[:-1]
    around[:-1] += residual[1:]
    support, energy = (
        correlated(claimed * each, _SUPPORT_WINDOW, "constant") for each in (around, claimed)
    )
    return claimed * ((support - gain * np.sqrt(2 * energy)) / (energy + 4)).clip(0, 1)
