"""Smoothing, thinning and widening one volume (z, y, x) of finite float32 values."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..common.decimation import gaussian_taps

Rows = tuple[int, int]

# So many pixels outweigh the cost of waking a thread, and still let Cancel be heard.
_BAND = 1 << 18


def in_bands(shape: tuple[int, ...], threads: ThreadPool, work: Callable[[Rows], object]) -> None:
    """Share out a volume's rows, which are counted through all its planes."""
    count, step = shape[0] * shape[1], max(1, _BAND // shape[2])
    threads.map(work, [(first, min(count, first + step)) for first in range(0, count, step)])


@lru_cache(maxsize=256)
def _half_taps(sigma: float) -> Array:
    taps = gaussian_taps(sigma)
    half = taps[len(taps) // 2 :].astype(np.float32)
    half[0] /= 2
    return half


def smoothed(
    volume: Array, sigmas: Array, threads: ThreadPool, steps: Array | None = None
) -> Array:
    """Apply a Gaussian that mirrors at the borders, and then perhaps thin the result by `steps`.

    Its widths are in each axis's own pixels.
    """
    deep, down, along = (_half_taps(s * (n > 1)) for s, n in zip(sigmas, volume.shape, strict=True))
    volume = np.ascontiguousarray(volume, np.float32)
    if len(deep) > 1:
        planes = volume.reshape(1, len(volume), -1)
        volume = _smoothed(planes, deep, _half_taps(0), threads).reshape(volume.shape)
    if steps is None:
        return _smoothed(volume, down, along, threads)
    z, y, x = steps.tolist()
    found = _smoothed(np.ascontiguousarray(volume[::z]), down, along, threads, y)
    return np.ascontiguousarray(found[..., ::x])


def _smoothed(
    volume: Array, down: Array, along: Array, threads: ThreadPool, step: int = 1
) -> Array:
    from .kernels.smoothing import smooth_rows

    def work(rows: Rows) -> None:
        line = np.empty(volume.shape[2] + 2 * len(along), np.float32)
        starts = np.empty((len(down) + len(along), 2), np.int64)
        smooth_rows(volume, down, along, (*rows, step), (line, starts), out)

    out = np.empty(volume[:, ::step].shape, np.float32)
    in_bands(out.shape, threads, work)
    return out


def thinned(volume: Array, steps: Array) -> Array:
    return np.ascontiguousarray(volume[tuple(slice(None, None, step) for step in steps)])


def widened(points: Array, steps: Array, shape: tuple[int, ...]) -> Array:
    """Undo `thinned` along z and x of (fields, z, y, x), by linear interpolation."""
    from .kernels.smoothing import enlarge_along

    if steps[0] > 1:
        below, rest = np.divmod(np.arange(shape[0]), steps[0])
        lower, upper = points[:, below], points[:, np.minimum(below + 1, points.shape[1] - 1)]
        points = lower + (rest / steps[0]).astype(np.float32)[:, None, None] * (upper - lower)
    if steps[2] == 1:
        return np.ascontiguousarray(points)
    out = np.empty((*points.shape[:3], shape[2]), np.float32)
    rows = np.ascontiguousarray(points).reshape(-1, points.shape[3])
    enlarge_along(rows, int(steps[2]), out.reshape(-1, shape[2]))
    return out
