"""What happens in one frame alone, and the height of all that happens."""

from __future__ import annotations

import numpy as np

from ...._engine.arrays import Array
from ...common.frames import bell, blurred, correlated, ramp, smoothed

WIDTHS = (1, 2, 4, 8)
# In deviations, after a matched filter.
_EVENT = (4.4, 5.4)
_FIT = bell(5) / bell(5).max()
_NEAR: list[Array | None] = [np.ones(9), *[bell(2) / bell(2).max()] * 2]


def unexplained(rest: Array, gains: Array) -> Array:
    """Return from 0 to 1 where a plane of unit noise holds something more."""
    found = np.zeros_like(rest)
    for width, gain in zip(WIDTHS, gains.tolist(), strict=True):
        score = np.abs(smoothed(rest, bell(width)))
        if score.max() > gain * _EVENT[0]:
            # The event reaches further than the place where it is certain.
            sure = ramp(score / gain, *_EVENT)
            found = np.maximum(found, 25 * blurred(sure, 1.3 * width))
    return found.clip(0, 1)


def lost_height(rest: Array, change: Array, gain: float) -> Array:
    """Return what to add to a change that denoising has shrunk: more of the same, as fits."""
    energy = smoothed(np.square(change), _FIT)
    if energy.max() < 8 * gain**2:
        return np.zeros_like(rest)
    share = smoothed(rest * change, _FIT) / np.maximum(energy, 1e-6)
    return change * share.clip(-0.5, 2) * ramp(energy / gain**2, 8, 20)


def confirmed(rest: Array, claimed: Array, gain: float) -> Array:
    """Return as much of what single frames claim in (t, y, x) as their neighbours bear out.

    A few courses smear a small object that moves, and what they miss lasts for several frames.
    """
    around = np.zeros_like(rest)
    around[1:] += rest[:-1]
    around[:-1] += rest[1:]
    support, energy = (correlated(claimed * each, _NEAR, "constant") for each in (around, claimed))
    return claimed * ((support - gain * np.sqrt(2 * energy)) / (energy + 4)).clip(0, 1)
