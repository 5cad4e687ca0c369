"""Two exposures of one scene: what they share is no noise."""

from __future__ import annotations

import numpy as np

from .._engine.arrays import Array
from .model import NoiseModel
from .spectra import cut_blocks

# In variances. Derived: cutting squares here costs Gaussian noise 0.01 % of its mean square.
_LARGEST_SQUARE = 16
# Derived: 16 blocks give a variance to about 5 %.
_FEWEST_BLOCKS = 16


def green_sites(sites: Array) -> tuple[int, int]:
    """Return the diagonal of a mosaic's four sites whose two levels are more alike."""
    gaps = [np.nansum(np.abs(sites[a] - sites[3 - a])) for a in (0, 1)]
    return (0, 3) if gaps[0] < gaps[1] else (1, 2)


def unshared_variance(first: Array, second: Array, model: NoiseModel) -> float:
    """Return the variance of what two sets of patches do not share, over a model's.

    Any change of the scene raises it, so it is an upper bound on the noise. Copies of one
    exposure, and too small a sample, prove nothing and give one.
    """
    a, b = (cut_blocks(each, enough=1) for each in (first, second))
    difference = a - b
    usable = np.all([np.ptp(each, axis=(1, 2)) > 0 for each in (a, b, difference)], axis=0)
    expected = 2 * np.square(model.std((a + b).mean(axis=(1, 2)) / 2))
    usable &= expected > 0
    if np.count_nonzero(usable) < _FEWEST_BLOCKS:
        return 1.0
    squares = np.square(difference[usable]) / expected[usable, None, None]
    # Few photons have a long tail that is noise too, so only a clear excess is cut.
    one_photon = np.square(model.gain) / expected[usable].mean()
    return float(np.minimum(squares, _LARGEST_SQUARE * max(1, float(one_photon))).mean())
