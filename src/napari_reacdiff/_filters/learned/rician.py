"""Removing the bias of magnitude images, whose noise never goes below zero."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..._engine.arrays import Array
from .unet.cells import CELL, cell_means, enlarge, local_means

# Pure noise has a mean of 1.91 deviations. Up to the first of these ratios the mean alone
# gives sigma, which it does more precisely; from the second on the deviation does.
_AIR = (2.1, 2.5)


@cache
def _table() -> tuple[Array, Array, Array]:
    """Return signals, their magnitudes' means and their deviations, all in sigmas."""
    from scipy import special

    signal = np.linspace(0, 1, 400) ** 2 * 40
    x = signal**2 / 4
    mean = np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    return signal, mean, np.sqrt(signal**2 + 2 - mean**2)


def channel_noise(mean: Array, std: Array) -> Array:
    """Return sigma, the noise of the real and imaginary parts (after Koay and Basser 2006)."""
    _, means, stds = _table()
    mean, std = cell_means(mean), cell_means(std)
    heard = std > 0
    ratio = mean / np.where(heard, std, 1)
    sigma = std / np.interp(ratio, means / stds, stds)
    sigma += np.interp(ratio, _AIR, (1, 0)) * (np.maximum(mean, 0) / means[0] - sigma)
    total, share = local_means(2, sigma * heard, heard)
    return enlarge(total / np.maximum(share, 1e-9), CELL)


def unbiased(mean: Array, sigma: Array) -> Array:
    """Return the signal whose magnitude has this mean, or zero below the noise's floor."""
    signals, means, _ = _table()
    ratio = mean / np.maximum(sigma, 1e-30)
    bias = np.where(ratio < means[-1], np.interp(ratio, means, means - signals), 0.5 / ratio)
    return np.maximum(mean - sigma * bias, 0)


def signal_of(mean: Array, std: Array, sensed: bool) -> Array:
    """Return `unbiased` for a plane of any size and unit. A `sensed` noise is the magnitude's."""
    if not (unit := std.max()):
        return mean
    padding = [(0, -n % CELL) for n in mean.shape]
    level, sigma = (np.pad(np.nan_to_num(each / unit), padding, "edge") for each in (mean, std))
    signal = unbiased(level, channel_noise(level, sigma) if sensed else sigma)
    return signal[: mean.shape[0], : mean.shape[1]] * unit
