"""Giving back the local mean, which a network keeps only on average."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .unet.cells import CELL, cell_means, enlarge, pool

# In cells. Used twice, it is about a Gaussian of 18 pixels.
_RADIUS = 3


def _spread(radius: int, *maps: Array) -> Array:
    stacked = np.zeros((*maps[0].shape, 16), np.float32)
    stacked[..., : len(maps)] = np.stack(maps, -1)
    return pool(stacked, radius)


def conserve(change: Array, variance: Array, radius: int = _RADIUS) -> None:
    """Take the slow part out of a change to whole cells, so that it sums to zero.

    Each pixel gives back in proportion to its noise's variance. So the dark around a
    bright object gets no halo, and a pixel without noise stays as it is.
    """
    sums = _spread(radius, cell_means(change), cell_means(variance))
    shares = np.divide(
        sums[..., 0], sums[..., 1], np.zeros_like(sums[..., 0]), where=sums[..., 1] > 1e-20
    )
    # The window is symmetric, so spreading the shares returns all that was gathered.
    change -= variance * enlarge(_spread(radius, shares)[..., 0], CELL)
