"""A reaction between several phases, each with its own indicator (Esedoglu and Otto 2015).

Each indicator diffuses, and a pixel then leans to the phase that fits it and its neighbours best.
The constants were chosen on benchmarks/segmentation.py.
"""

from __future__ import annotations

import math

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..common.masks import dilated, swept
from .grid import smoothed

_ROUNDS = 6
# The Gaussians of the data and of the indicators, in widths of the first smoothing.
_DATA_WIDTH, _TENSION_WIDTH = 0.5, 0.8
# The misfit counts in squares of the least step between levels. Against that, this is the weight
# of the neighbours, and a phase that is the second number worse than the best has no share.
_TENSION, _SOFTNESS = 2.9, 1.3
# Below this smoothing, in pixels, there is so little noise that the neighbours count for less.
_QUIET = 0.7


def reach(smoothing: float, rim: float) -> float:
    """Return how far a pixel's phase depends on others."""
    return 3 * smoothing + 3 * math.ceil(rim) + 3 + _ROUNDS * (3 * _tension_width(smoothing) + 1)


def _tension_width(smoothing: float) -> float:
    return _TENSION_WIDTH * max(smoothing, _QUIET)


def _false_rims(phases: Array, count: int, rim: Array) -> list[Array | None]:
    """Return where each phase is a thin layer between a darker and a brighter one, or could be."""
    half, around = np.ceil(rim / 2 - 0.25).astype(int), np.ceil(rim).astype(int) + (rim > 0)
    lowest, highest = (swept(phases, around, join) for join in (np.minimum, np.maximum))
    found: list[Array | None] = [None] * count
    for phase in range(1, count - 1):
        thick = dilated(swept(phases == phase, half, np.logical_and), half + (rim > 0))
        found[phase] = (lowest < phase) & (highest > phase) & ~thick
    return found


def phases_of(
    volume: Array,
    levels: Array,
    smoothing: float,
    rim: float,
    per_pixel: Array,
    threads: ThreadPool,
) -> Array:
    """`per_pixel` turns a length into each axis's pixels. The least step between levels is 1."""
    smooth = smoothed(volume, smoothing * per_pixel, threads)
    phases = np.zeros(volume.shape, np.uint8)
    for threshold in (levels[1:] + levels[:-1]) / 2:
        phases += smooth > np.float32(threshold)
    rims = _false_rims(phases, len(levels), rim * per_pixel) if rim and len(levels) > 2 else []

    def misfits(values: Array) -> Array:
        found = np.array([(values - level) ** 2 for level in levels.astype(np.float32)])
        for own, banned in zip(found, rims, strict=False):
            if banned is not None:
                own[banned] = np.inf
        return found

    costs, data = (
        misfits(smooth),
        misfits(smoothed(volume, _DATA_WIDTH * smoothing * per_pixel, threads)),
    )
    tension = np.float32(_TENSION * min(1, smoothing / _QUIET) ** 2)
    widths = _tension_width(smoothing) * per_pixel
    for _ in range(_ROUNDS if tension else 0):
        shares = np.maximum(costs.min(axis=0) + np.float32(_SOFTNESS) - costs, 0)
        shares *= tension / shares.sum(axis=0)
        for cost, misfit, share in zip(costs, data, shares, strict=True):
            np.subtract(misfit, smoothed(share, widths, threads), out=cost)
    least = costs.min(axis=0)
    for phase, cost in reversed(list(enumerate(costs))):
        phases[cost == least] = phase
    return phases
