"""Moving and turning a frame by fractions of a pixel, with Lanczos's kernel."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from ..._engine.plan import Box
from ..._picture.arrays import Array
from ..common.missing import fill_from_nearest
from .poses import Grid

# The lobes of Lanczos's kernel. Four keep white noise nearly white.
LOBES = 4
_CENTRED = np.arange(-LOBES, LOBES + 1)
# Turning looks its taps up at so many places within a pixel, which errs by 1 / 4096 of one.
_PHASES = 2048
# So many rows are tried as the ends of a crop, which bounds the time.
_MOST_ROWS = 1024


def lanczos(shift: float, offsets: Array = _CENTRED) -> Array:
    """Return the taps at these offsets that sample a line this far past each pixel."""
    taps = np.sinc(offsets - shift) * np.sinc((offsets - shift) / (len(offsets) / 2))
    return taps / taps.sum()


def shifted(frame: Array, fractions: Array) -> Array:
    """Sample the last axes of a finite float frame at each pixel plus a fraction of one."""
    from scipy import ndimage

    from ..common.frames import correlated

    taps = [None] * (frame.ndim - len(fractions)) + [lanczos(f) if f else None for f in fractions]
    if frame.dtype == np.float32 and fractions.any():
        return correlated(frame, taps, "edge")
    for axis, each in enumerate(taps):
        frame = frame if each is None else ndimage.correlate1d(frame, each, axis, mode="nearest")
    return frame


def _translated(volume: Array, shift: Array, shape: tuple[int, ...], edge: bool) -> Array:
    whole = np.rint(shift).astype(int)
    if (fractions := shift - whole).any():
        smooth = shifted(fill_from_nearest(volume), fractions)
        volume = np.where(np.isfinite(volume), smooth, volume)
    if edge:
        for axis, (start, length) in enumerate(zip(whole, shape, strict=True)):
            volume = volume.take(np.arange(length) + start, axis, mode="clip")
        return volume
    result = np.full(shape, np.nan, volume.dtype)
    low, high = (-whole).clip(0), np.minimum(shape, volume.shape - whole)
    if (high > low).all():
        result[*map(slice, low, high)] = volume[*map(slice, low + whole, high + whole)]
    return result


@cache
def _table(dtype: np.dtype) -> Array:
    offsets = np.arange(1 - LOBES, LOBES + 1)
    return np.array([lanczos(f, offsets) for f in np.linspace(0, 1, _PHASES + 1)], dtype)


def sampled(
    volume: Array,
    matrix: Array,
    shape: tuple[int, ...] | None = None,
    *,
    edge: bool = False,
    subpixel: bool = True,
) -> Array:
    """Return a float (z, y, x) at `matrix @ (z, y, x, 1)`, for a grid of a shape or of its own.

    Missing pixels move with the rest. What it never saw is NaN, or with `edge` the nearest pixel.
    """
    from .kernels import resample

    shape, start = shape or volume.shape, matrix[:, 3]
    if np.array_equal(matrix[:, :3], np.eye(3)) or not volume.size:
        return _translated(volume, start if subpixel else start.round(), shape, edge)
    if start[0]:
        depth = np.array([start[0] if subpixel else round(start[0]), 0, 0])
        volume = _translated(volume, depth, volume.shape, edge)
    result, flat = np.empty(shape, volume.dtype), matrix[1:, 1:].copy()
    for plane, out in zip(volume, result, strict=True):
        resample(np.array(plane, order="C"), flat, _table(volume.dtype), edge, subpixel, out)
    return result


def seen_by_all(grid: Grid, poses: Array) -> Box:
    """Return the largest box of the scene that every frame shows, which may be empty."""
    maps, (depth, height, width) = grid.maps(poses), grid.shape
    slices = np.rint(maps[:, 0, 3]).astype(int)
    first = max(0, -slices.min())
    # Each border of each frame bounds the columns that a row shows.
    low, high = np.zeros(height), np.full(height, width - 1.0)
    for (_, down, along, start), length in zip(
        maps[:, 1:].reshape(-1, 4), itertools.cycle((height, width))
    ):
        ends = np.array([[-0.499], [length - 0.501]]) - start - down * np.arange(height)
        ends = ends / (along or 1e-12)
        low, high = np.maximum(low, ends.min(axis=0)), np.minimum(high, ends.max(axis=0))
    low, high = np.ceil(low), np.floor(high) + 1
    if not len(rows := np.flatnonzero(high > low)):
        return slice(0, 0), slice(0, 0), slice(0, 0)
    # What all frames show is convex, so a box is as wide as its first and its last row allow.
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int)]
    left, right = np.maximum.outer(low[rows], low[rows]), np.minimum.outer(high[rows], high[rows])
    areas = (right - left).clip(0) * (rows - rows[:, None] + 1)
    top, bottom = np.unravel_index(np.argmax(areas), areas.shape)
    return (
        slice(int(first), int(max(first, depth - max(0, slices.max())))),
        slice(int(rows[top]), int(rows[bottom]) + 1),
        slice(int(left[top, bottom]), int(right[top, bottom])),
    )
