"""What is compared between frames: their detail, on smaller grids, with its contrast evened out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...._picture.arrays import Array
from ...common.frames import unit_gaussian
from ..moving import lanczos
from ..poses import Grid
from ..tracking import THINNEST
from .kernels import blur, clamp_to_neighbours, halve, halve_rows, warp

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# An axis longer than this is halved at least once, since its finest detail is mostly noise. None
# is halved below half of it.
_HALVED = 96
# The most pixels of the grid on which frames are refined, and of that on which they are searched.
_FINE_PIXELS, _COARSE_PIXELS = 1 << 18, 24_000
# The widths of the background that is taken off, and of the window for the local contrast.
_BACKGROUND, _WINDOW = 3, 3
# Contrast is capped at this quantile of the local contrasts, or at so many times their lower
# quartile, which stands for the noise. The search gives every place the same vote, and the
# refinement listens more to clear places. Values are damped from twice the third number, a
# quantile of their sizes, on.
STRICT, LENIENT = (0.7, 1.3, 0.95), (0.9, 4.0, 0.98)
# So many pixels beside a border are not compared, since their background is a guess.
_BORDER = 2


@lru_cache(16)
def _half_taps(width: float) -> Array:
    taps = unit_gaussian(width)
    return (taps / taps.sum())[len(taps) // 2 :].astype(np.float32)


def blurred(volume: Array, width: float) -> Array:
    taps, volume = _half_taps(width), np.ascontiguousarray(volume, np.float32)
    line, out = np.empty(volume.shape[2] + 2 * len(taps), np.float32), np.empty_like(volume)
    blur(volume, taps, line, out)
    return out


def halved(volume: Array, axes: tuple[int, ...]) -> Array:
    for axis in axes:
        shape = [n // 2 if a == axis else n for a, n in enumerate(volume.shape)]
        out, before = np.empty(shape, np.float32), math.prod(shape[:axis])
        if axis == 2:
            halve_rows(volume.reshape(before, -1), out.reshape(before, -1))
        else:
            halve(*(each.reshape(before, each.shape[axis], -1) for each in (volume, out)))
        volume = out
    return volume


def halvings(grid: Grid, most: int, shortest: int) -> tuple[list[tuple[int, ...]], Grid]:
    """Return the axes to halve in turn, until a grid has at most so many pixels, and that grid."""
    steps = []
    while math.prod(grid.shape) > most and max(grid.shape) >= 2 * shortest:
        steps.append(tuple(axis for axis in range(3) if grid.shape[axis] >= 2 * shortest))
        grid = grid.halved(steps[-1])
    return steps, grid


def calm_copy(
    volume: Array, inside: Array | None = None
) -> tuple[Array, Array | None, float, float]:
    """Return a volume without lone outliers, where it is known if not all is, its level and unit.

    The copy is above that level and in that unit, which float32 holds. Missing pixels are zero.
    """
    few = volume.ravel()[:: volume.size // 1024 | 1].astype(float)
    few = few[np.isfinite(few)] if np.isfinite(few).any() else np.zeros(1)
    level = float(np.partition(few, len(few) // 2)[len(few) // 2])
    unit = float(np.abs(few - level).mean()) or abs(level) or 1.0
    values = np.subtract(volume, level, dtype=np.result_type(volume.dtype, np.float32))
    values /= unit
    values = np.ascontiguousarray(values, np.float32)
    # A hot pixel stays where it is, and would hold every frame in place.
    if not clamp_to_neighbours(values, calm := np.empty_like(values)) and inside is None:
        return calm, None, level, unit
    known = np.isfinite(values) & np.isfinite(calm) & (True if inside is None else inside)
    return np.where(known, calm, np.float32(0)), known.astype(np.float32), level, unit


def _compressed(values: Array, ordinary: float) -> Array:
    """Damp the rare extreme values, since a hit would hide all that lies around it."""
    few = np.abs(values.ravel()[:: values.size // 2048 | 1])
    limit = 2 * np.partition(few, rank := int(ordinary * len(few)))[rank]
    return np.arcsinh(values / limit) if limit > 1e-6 * few.max() else values


def _local_mean(values: Array, known: Array | None, width: float) -> Array:
    if known is None:
        return blurred(values, width)
    return blurred(values * known, width) / blurred(known, width).clip(1e-6)


def _evened(values: Array, known: Array | None, cap: tuple[float, ...]) -> Array:
    """Return the detail, scaled so that no place has a contrast much above one."""
    if known is not None:
        values, known = values / known.clip(1e-6), (known > 0.5).astype(np.float32)
    detail = values - _local_mean(values, known, _BACKGROUND)
    # The squares of very large or small values would leave the range of float32.
    detail *= np.float32(1 / (float(np.abs(detail).max()) or 1))
    power = _local_mean(np.square(detail), known, _WINDOW)
    few = (power.ravel() if known is None else power[known > 0])[:: power.size // 2048 | 1]
    # Padding is flat, and says nothing of the noise.
    if not len(few := np.sort(few[few > 1e-10])):
        return np.zeros_like(detail)
    limit = max(few[int(cap[0] * len(few))], cap[1] ** 2 * few[len(few) // 4])
    detail /= np.sqrt(power + limit)
    return detail if known is None else detail * known


def _with_gaps(detail: Array, known: Array | None) -> Array:
    if known is not None:
        detail[known <= 0.5] = np.nan
    for axis in (1, 2):
        if border := min(_BORDER, detail.shape[axis] // 16):
            lines = detail.swapaxes(0, axis)
            lines[:border] = lines[-border:] = np.nan
    return detail


@dataclass(frozen=True)
class Pyramid:
    """The two grids for frames of one shape."""

    fine: Grid
    coarse: Grid
    to_fine: list[tuple[int, ...]]
    to_coarse: list[tuple[int, ...]]

    @classmethod
    def of(cls, grid: Grid) -> Pyramid:
        first = tuple(axis for axis in range(3) if grid.shape[axis] > _HALVED)
        to_fine, fine = halvings(grid.halved(first), _FINE_PIXELS, _HALVED // 2)
        to_coarse, coarse = halvings(fine, _COARSE_PIXELS, _HALVED // 3)
        return cls(fine, coarse, [first, *to_fine], to_coarse)

    def features(self, frame: Array, inside: Array | None = None) -> tuple[Array, Array]:
        """Return the fine and the coarse features of (channels, z, y, x), summed over channels."""
        totals = [np.zeros(grid.shape, np.float32) for grid in (self.fine, self.coarse)]
        seen: list[list[Any]] = [[], []]
        for channel in frame:
            values, known, *_ = calm_copy(channel, inside)
            for n, (steps, cap) in enumerate([(self.to_fine, LENIENT), (self.to_coarse, STRICT)]):
                values = _compressed(values, cap[2]) if n else values
                for axes in steps:
                    values = halved(values, axes)
                    known = None if known is None else halved(known, axes)
                totals[n] += _evened(values if n else _compressed(values, cap[2]), known, cap)
                seen[n].append(known)
        fine, coarse = (
            _with_gaps(total, None if any(k is None for k in each) else np.max(each, axis=0))
            for total, each in zip(totals, seen, strict=True)
        )
        return fine, coarse


def without_sign(features: Array) -> Array:
    """Return features that stay the same where the contrast reverses: the strength of edges."""
    known = np.isfinite(features)
    smooth = blurred(np.where(known, features, np.float32(0)), 0.8)
    slopes = [np.gradient(smooth, axis=axis) for axis in followed_axes(features.shape)]
    edges = np.sqrt(np.square(slopes).sum(axis=0)) * known
    return np.where(known, _evened(edges, known.astype(np.float32), STRICT), np.float32("nan"))


def followed_axes(shape: tuple[int, ...]) -> list[int]:
    return [axis for axis in range(3) if shape[axis] >= THINNEST]


def placed(volume: Array, matrix: Array, out: Array | None = None) -> Array:
    """Return a small float32 volume as the scene's grid sees it. See `Grid.maps`."""
    out = np.empty_like(volume) if out is None else out
    if depth := matrix[0, 3]:
        offsets = np.arange(-1, 3) + math.floor(depth)
        slices = np.arange(len(volume))
        taps = lanczos(depth, offsets).astype(np.float32)
        volume = np.einsum(
            "k,zk...->z...", taps, volume.take(slices[:, None] + offsets, 0, mode="clip")
        )
        volume[np.abs(slices + depth - (len(slices) - 1) / 2) > (len(slices) - 1) / 2] = np.nan
    flat = matrix[1:, 1:].copy()
    if flat[1, 1] < 0:
        # The kernel is quick only where it reads its rows from left to right.
        volume, flat = np.ascontiguousarray(volume[:, ::-1, ::-1]), -flat
        flat[:, 2] += np.array(volume.shape[1:]) - 1
    for plane, result in zip(volume, out, strict=True):
        warp(plane, flat, result)
    return out
