"""Giving back the local mean, which a network keeps only on average."""

from __future__ import annotations

import numpy as np

from ...._engine.arrays import Array
from ...common.frames import ramp
from ...networks.unet.cells import CELL, cell_means, enlarge, pool, soften

# In cells. Used twice, it is about a Gaussian of 18 pixels. Set by hand: a shorter reach
# brings back more noise.
_RADIUS = 3
# In deviations of the noise: how far a cell stands above those around it, to count as a spot.
# Set by hand, and checked on the spots of benchmarks/denoising.py.
_SPOT = (0.05, 0.15)


def _spread(radius: int, *maps: Array) -> Array:
    stacked = np.zeros((*maps[0].shape, 16), np.float32)
    stacked[..., : len(maps)] = np.stack(maps, -1)
    return pool(stacked, radius)


def conserve(change: Array, variance: Array, radius: int = _RADIUS, exact: bool = True) -> None:
    """Take the slow part out of a change to whole cells, so that it sums to zero.

    Each pixel gives back in proportion to its noise's variance. So the dark around a
    bright object gets no halo, and a pixel without noise stays as it is. Unless it is
    `exact`, a little is lost at the borders, as the first generation of models lost it.
    """
    means = cell_means(change)
    if exact:
        means = means / _spread(radius, np.ones_like(means))[..., 0]
    sums = _spread(radius, means, cell_means(variance))
    shares = np.divide(
        sums[..., 0], sums[..., 1], np.zeros_like(sums[..., 0]), where=sums[..., 1] > 1e-20
    )
    # The window is symmetric, so spreading the shares returns all that was gathered.
    change -= variance * enlarge(_spread(radius, shares)[..., 0], CELL)


def conserve_spots(change: Array, result: Array, std: Array) -> None:
    """Make the change sum to zero over each bright spot, to which a network tends to add wings.

    The result and the noise's deviation are in one unit.
    """
    levels, noise = cell_means(result), cell_means(std)
    excess = (levels - soften(levels)) / np.maximum(noise, 1e-20)
    lit = ramp(excess, *_SPOT)
    if lit.any():
        sums = _spread(1, lit * cell_means(change), lit * noise)
        change -= std * enlarge(lit * sums[..., 0] / np.maximum(sums[..., 1], 1e-20), CELL)
