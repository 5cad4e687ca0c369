"""Giving back the light that a network has moved. Planes are float32, of whole cells."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from ..common.frames import ramp
from ..networks.unet.cells import CELL, cell_means, enlarge, local_means, pool, soften

# In cells: the reach of the local mean. Used twice, it is about a Gaussian of 18 pixels. Set by
# hand: a shorter reach brings back more noise. Tune on benchmarks/harm.py.
_RADIUS = 3
# In deviations of the noise: how far a cell stands above those around it, to count as a spot.
# Set by hand, and checked on the spots of benchmarks/denoising.py.
_SPOT = (0.05, 0.15)
# Pixels fall into eight classes by their variance, this factor apart. The local mean of its
# logarithm lies in the class with the next number. Tune on benchmarks/real_spots.py.
_CLASSES, _APART, _USUAL = 8, 3.0, 3
# Each gives back what exceeds so many deviations of its sum. For dim classes that keeps noise
# out, and bright ones hold what is measured. Tuned on the same, and on the real pairs.
_BY_CHANCE = np.array([1.5, 1.5, 1.5, 1, 0.5, 0, 0, 0], np.float32)


def _spread(radius: int, *maps: Array) -> Array:
    stacked = np.zeros((*maps[0].shape, 16), np.float32)
    stacked[..., : len(maps)] = np.stack(maps, -1)
    return pool(stacked, radius)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, np.zeros_like(top), where=bottom > 1e-20)


def conserve(change: Array, variance: Array, radius: int = _RADIUS, exact: bool = True) -> None:
    """Take the slow part out of a change, so that it sums to zero.

    Each pixel gives back in proportion to its noise's variance. So the dark around a
    bright object gets no halo, and a pixel without noise stays as it is. Unless it is
    `exact`, a little is lost at the borders, as `unet1` has always lost it.
    """
    means = cell_means(change)
    if exact:
        means = means / _spread(radius, np.ones_like(means))[..., 0]
    sums = _spread(radius, means, cell_means(variance))
    # The window is symmetric, so spreading the shares returns all that was gathered.
    change -= variance * enlarge(_spread(radius, _ratio(sums[..., 0], sums[..., 1]))[..., 0], CELL)


def conserve_by_class(change: Array, variance: Array, radius: int = _RADIUS) -> None:
    """Do as `conserve` does, but among pixels of like variance alone.

    What a dim ground has lost would otherwise all land on the bright spots beside it.
    """
    from . import kernels

    cells = cell_means(variance)
    logs, share = local_means(radius, np.log(cells + 1e-30) * (cells > 0), cells > 0)
    classes = np.log(variance + np.float32(1e-30)) - enlarge(_ratio(logs, share), CELL)
    classes = (classes / np.float32(np.log(_APART)) + _USUAL).clip(0, _CLASSES - 1.001)
    sums = np.zeros((*cells.shape, 2 * _CLASSES), np.float32)
    kernels.gather(change, variance, classes, sums)
    sums[..., :_CLASSES] /= _spread(radius, np.ones_like(cells))[..., :1]
    sums = pool(sums, radius)
    moved, held = sums[..., :_CLASSES], sums[..., _CLASSES:]
    # Derived: a triangular window leaves this much of a white noise's variance.
    chance = held * (_BY_CHANCE * 2 / 3 / (radius + 1)) ** 2
    moved[...] = _ratio(moved, held) * (1 - _ratio(chance, np.square(moved))).clip(0)
    kernels.give_back(change, variance, classes, pool(sums, radius))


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
