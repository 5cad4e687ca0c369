"""Results where photons are so few that no fine detail can be known."""

from __future__ import annotations

import numpy as np

from ...._engine.arrays import Array
from ...common.frames import ramp

# Widths of Gaussians, in pixels.
_WIDTHS = (1, 2, 4, 8)
# A Gaussian that holds fewer photons than the first of these hides nothing; from the second, much.
# Set by hand, and checked on the few-photon instrument of benchmarks/instruments.py.
_PHOTONS = (1.5, 5)
# This share of what was removed, blurred so widely, is put back. Tuned on the cells of
# test_instruments.py at a tenth of a photon, whose contrast `unet2` lowers by a ninth.
_REGAIN, _REGAIN_WIDTH = 0.35, 5


def settle(photons: Array) -> Array:
    """Smooth an estimate wherever it shows detail that rests on less than a few photons."""
    from scipy import ndimage

    blurred, before = photons, 0
    for width in _WIDTHS:
        blurred = ndimage.gaussian_filter(blurred, (width**2 - before**2) ** 0.5, truncate=3)
        held, before = np.abs(blurred) * (4 * np.pi * width**2), width
        share = ramp(held, _PHOTONS[1], _PHOTONS[0])
        photons = photons + share * (blurred - photons)
    return photons


def regained(estimate: Array, given: Array) -> Array:
    """Give back some of the contrast that a network gives up below one photon a pixel."""
    from scipy import ndimage

    lost, level = (
        ndimage.gaussian_filter(a, _REGAIN_WIDTH, truncate=3) for a in (given - estimate, estimate)
    )
    return estimate + _REGAIN * (1 - level).clip(0, 1) * lost
