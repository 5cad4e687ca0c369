"""Removing the bias of magnitude images, whose noise never goes below zero."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..._picture.arrays import Array
from ..networks.unet.cells import CELL, cell_means, enlarge, local_means

# Pure noise has a mean of 1.91 deviations. Up to the first of these ratios the mean alone
# gives sigma, which it does more precisely; from the second on the deviation does. These and
# the next two are set by hand, and checked on the magnitudes of test_instruments.py.
_AIR = (2.1, 2.5)
# How far off a sensed deviation may be; and the share of cells that must agree on one sigma.
_SENSOR_ERROR, _AGREEING_SHARE = 0.08, 0.4
# The bias of a result is measured at so many signals. Set by hand; tune on test_suggestions.py.
_LEVELS = 16


@cache
def _table() -> tuple[Array, Array, Array]:
    """Return signals, their magnitudes' means and their deviations, all in sigmas."""
    from scipy import special

    signal = np.linspace(0, 1, 400) ** 2 * 40
    x = signal**2 / 4
    mean = np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    return signal, mean, np.sqrt(signal**2 + 2 - mean**2)


def _sigma_of(mean: Array, std: Array) -> Array:
    """Return the noise of the real and imaginary parts (after Koay and Basser 2006)."""
    _, means, stds = _table()
    return std / np.interp(mean / np.where(std > 0, std, 1), means / stds, stds)


def _sigma_as_if_air(mean: Array, std: Array) -> Array:
    """Tissue as dim as the noise is hard to tell from air, and then gives too high a sigma."""
    sigma, ratio = _sigma_of(mean, std), mean / np.where(std > 0, std, 1)
    return sigma + np.interp(ratio, _AIR, (1, 0)) * (np.maximum(mean, 0) / _table()[1][0] - sigma)


def common_sigma(mean: Array, std: Array) -> float | None:
    """Return the one sigma that explains a sample of denoised pixels, if there is one."""
    noisy = (std > 0) & np.isfinite(mean)
    if not noisy.any():
        return None
    sigmas = _sigma_as_if_air(mean[noisy], std[noisy])
    sigma = float(np.quantile(sigmas, 0.25))
    for _ in range(3):
        near = sigmas[np.abs(sigmas - sigma) <= _SENSOR_ERROR * sigma]
        sigma = float(np.median(near)) if len(near) else sigma
    return sigma if len(near) > _AGREEING_SHARE * len(sigmas) else None


def channel_noise(mean: Array, std: Array, common: float | None) -> Array:
    """Return sigma at each pixel: the common one, as far as the pixels around allow that."""
    mean, std = cell_means(mean), cell_means(std)
    noisy, sigma = std > 0, _sigma_as_if_air(mean, std)
    if common is not None:
        sigma = np.minimum(sigma, np.maximum(common, _sigma_of(mean, (1 - _SENSOR_ERROR) * std)))
    total, share = local_means(2, sigma * noisy, noisy)
    return enlarge(total / np.maximum(share, 1e-9), CELL)


def unbiased(mean: Array, sigma: Array) -> Array:
    """Return the signal whose magnitude has this mean, or zero below the noise's floor."""
    signals, means, _ = _table()
    ratio = mean / np.maximum(sigma, 1e-30)
    bias = np.where(ratio < means[-1], np.interp(ratio, means, means - signals), 0.5 / ratio)
    return np.maximum(mean - sigma * bias, 0)


def signal_of(mean: Array, std: Array, sensed: bool, common: float | None) -> Array:
    """Return `unbiased` for a plane of any size and unit. A `sensed` noise is the magnitude's."""
    if not (unit := std.max()):
        return mean
    padding = [(0, -n % CELL) for n in mean.shape]
    level, sigma = (np.pad(np.nan_to_num(each / unit), padding, "edge") for each in (mean, std))
    if sensed:
        sigma = channel_noise(level, sigma, common and common / unit)
    signal = unbiased(level, sigma)
    return signal[: mean.shape[0], : mean.shape[1]] * unit


def beyond_the_floor(removed: Array, result: Array, std: Array) -> Array:
    """Return what has gone, less the bias, which depends on the signal alone."""
    if (known := np.isfinite(removed + result)).sum() < _LEVELS:
        return removed
    signals, values = result[known], removed[known]
    classes = np.array_split(np.argsort(signals), _LEVELS)
    levels, biases = (np.array([each[c].mean() for c in classes]) for each in (signals, values))
    # Derived: in air the bias is 1.91 deviations of the magnitude, and elsewhere it is less.
    return removed - np.interp(result, levels, biases).clip(0, 2 * np.nanmax(std))
