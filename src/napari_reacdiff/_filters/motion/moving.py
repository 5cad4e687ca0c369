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
    """Return a large box of the scene that every frame shows, which may be empty."""
    maps, last = grid.maps(poses), np.array(grid.shape) - 1
    ends = np.array([0 * last, last])
    while (ends[0] <= ends[1]).all():
        corners = np.array([(*corner, 1) for corner in itertools.product(*ends.T)])
        places = np.einsum("tab,cb->tca", maps, corners)
        # How far each corner lies outside some frame, along each of that frame's axes.
        beyond = np.maximum(-np.rint(places), np.rint(places) - last)
        if beyond.max() <= 0:
            break
        frame, corner, axis = np.unravel_index(np.argmax(beyond), beyond.shape)
        # The side that lies most nearly along that border of the frame gives way.
        side = np.argmax(np.abs(maps[frame, axis, :3]))
        is_high = corners[corner, side] > ends[0, side]
        step = max(1, int(beyond.max()) // 4)
        ends[int(is_high), side] += -step if is_high else step
    z, y, x = (slice(low, max(low, high + 1)) for low, high in ends.T.tolist())
    return z, y, x
