"""Smoothing, thinning and enlarging one volume (z, y, x) of finite float32 values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..._vector.padded import VECTOR
from ..common.decimation import gaussian_taps

Rows = tuple[int, int]

# So many pixels outweigh the cost of waking a thread, and still let Cancel be heard.
_BAND = 1 << 18


def in_bands(shape: tuple[int, ...], threads: ThreadPool, work: Callable[[Rows], object]) -> None:
    """Share out a volume's rows, which are counted through all its planes."""
    count, step = shape[0] * shape[1], max(1, _BAND // shape[2])
    threads.map(work, [(first, min(count, first + step)) for first in range(0, count, step)])


def smoothed(volume: Array, sigmas: Array, threads: ThreadPool) -> Array:
    """Apply a Gaussian whose widths are in each axis's own pixels."""
    taps = [gaussian_taps(s * (n > 1)) for s, n in zip(sigmas, volume.shape, strict=True)]
    deep, down, along = (each[len(each) // 2 :].astype(np.float32) for each in taps)
    volume = np.ascontiguousarray(volume)
    if len(deep) > 1:
        planes = volume.reshape(1, len(volume), -1)
        volume = _smoothed(planes, deep, np.ones(1, np.float32), threads).reshape(volume.shape)
    return _smoothed(volume, down, along, threads)


def _smoothed(volume: Array, down: Array, along: Array, threads: ThreadPool) -> Array:
    from .kernels.smoothing import smooth_rows

    out, room = np.empty_like(volume), 2 * (volume.shape[2] + len(along) + VECTOR)
    in_bands(
        volume.shape,
        threads,
        lambda rows: smooth_rows(volume, down, along, rows, np.zeros(room, np.float32), out),
    )
    return out


def thinned(volume: Array, steps: Array) -> Array:
    return np.ascontiguousarray(volume[tuple(slice(None, None, step) for step in steps)])


def enlarged(points: Array, steps: Array, shape: tuple[int, ...], threads: ThreadPool) -> Array:
    """Undo `thinned`, by linear interpolation."""
    from .kernels.smoothing import enlarge_rows

    def along_rows(cells: Array, step: int, length: int) -> Array:
        out = np.empty((len(cells), length, cells.shape[2]), np.float32)
        below, rest = np.divmod(np.arange(length), step)
        source, share = np.ascontiguousarray(cells), (rest / step).astype(np.float32)
        in_bands(out.shape, threads, lambda rows: enlarge_rows(source, below, share, rows, out))
        return out

    if steps[2] > 1:
        points = along_rows(points.swapaxes(1, 2), steps[2], shape[2]).swapaxes(1, 2)
    if steps[0] > 1:
        planes = along_rows(points.reshape(1, len(points), -1), steps[0], shape[0])
        points = planes.reshape(shape[0], *points.shape[1:])
    return along_rows(points, steps[1], shape[1]) if steps[1] > 1 else np.ascontiguousarray(points)
