"""Filtering (planes, z, y, x) onto a coarser grid, in float32 and with zeros outside."""

from __future__ import annotations

import math

import numpy as np

from ..._picture.arrays import Array


def decimated(array: Array, axis: int, taps: Array, first: int, step: int, count: int) -> Array:
    """Return `count` weighted sums along an axis, which start at `first` and lie `step` apart."""
    from .kernels import decimation as kernels

    before, length, after = array.shape[:axis], array.shape[axis], array.shape[axis + 1 :]
    kernel = kernels.correlate_rows if after else kernels.correlate_along
    lead, rest = math.prod(before), (math.prod(after),) if after else ()
    source = np.ascontiguousarray(array, np.float32).reshape(lead, length, *rest)
    out = np.zeros((lead, count, *rest), np.float32)
    kernel(source, taps.astype(np.float32), first, step, out)
    return out.reshape(*before, count, *after)


def gaussian_taps(sigma: float, truncate: float = 3.0) -> Array:
    """Return a Gaussian that sums to one."""
    radius = int(truncate * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma or 1)) ** 2)
    return taps / taps.sum()


def correlated(array: Array, axis: int, taps: Array) -> Array:
    """Filter an axis at every pixel, with an odd number of taps."""
    return decimated(array, axis, taps, -(len(taps) // 2), 1, array.shape[axis])
