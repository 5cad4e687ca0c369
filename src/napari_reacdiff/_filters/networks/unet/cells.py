"""What the network is told about each cell of 8 x 8 pixels.

Training uses the same code, so the weights depend on every number here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._picture.arrays import Array
from .kernels import cells as kernels

CELL = 8
FEATURES = 48
# The least energy that counts, on planes whose typical noise is about one.
_SILENCE = 1e-24
# No band is taken to be fainter than this share of the mean band.
_FAINTEST = 1e-5
_HIGHEST_MODES = [10, 11, 14, 15]


def pool(cells: Array, radius: int) -> Array:
    """Smooth (y, x, whole vectors) with a triangular window, as if zeros lay outside."""
    along, out = np.empty_like(cells), np.empty_like(cells)
    kernels.triangle(cells, radius, along)
    flat = (1, len(cells), -1)
    kernels.triangle(along.reshape(flat), radius, out.reshape(flat))
    return out


def local_means(radius: int, *maps: Array) -> list[Array]:
    """Return the mean of each map under a triangular window, over the cells that exist."""
    stacked = np.ones((*maps[0].shape, 16), np.float32)
    for index, values in enumerate(maps):
        stacked[..., index] = values
    pooled = pool(stacked, radius)
    return [pooled[..., index] / pooled[..., -1] for index in range(len(maps))]


def smooth_maps(maps: Array, radius: int) -> Array:
    """Do as `local_means` does, to any number of maps (count, y, x)."""
    stacked = np.ones((*maps.shape[1:], (len(maps) // 16 + 1) * 16), np.float32)
    stacked[..., : len(maps)] = np.moveaxis(maps, 0, -1)
    pooled = pool(stacked, radius)
    return np.ascontiguousarray(np.moveaxis(pooled[..., : len(maps)] / pooled[..., -1:], -1, 0))


def soften(grid: Array) -> Array:
    """Smooth a map with weights 1, 2, 1 each way, repeating its border."""
    tall = np.concatenate([grid[:1], grid, grid[-1:]])
    grid = tall[:-2] + tall[2:] + 2 * grid
    wide = np.concatenate([grid[:, :1], grid, grid[:, -1:]], axis=1)
    return (wide[:, :-2] + wide[:, 2:] + 2 * grid) / 16


@dataclass(frozen=True)
class CellFeatures:
    # Nothing in these depends on the plane's scale or offset.
    features: Array
    # The logarithm of the energy near each cell, and whether there is any.
    level: Array
    has_energy: Array

    @classmethod
    def of(cls, plane: Array) -> CellFeatures:
        """Describe a contiguous float32 plane, whose sides are whole cells."""
        grid = (plane.shape[0] // CELL, plane.shape[1] // CELL)
        energies, means = np.empty((*grid, 32), np.float32), np.empty(grid, np.float32)
        cosines = kernels.COSINES * (np.arange(16) > 0)
        kernels.measure(plane, cosines, energies, means, np.empty(16, np.float32))
        energies[..., 16] = np.square(CELL * (means - soften(means)))
        own, finest = energies[..., 1:16].mean(-1), energies[..., _HIGHEST_MODES].mean(-1)
        live = own > _SILENCE
        nearly_live, inside = local_means(1, live)[0], np.pad(np.ones(grid, np.float32), 1)
        near = pool(energies, 1) / soften(inside)[1:-1, 1:-1, None]
        total = near.mean(-1) + _SILENCE
        has_energy, level = total > 2 * _SILENCE, np.log(total)
        wide_level, share, wide_total, wide_mean = local_means(
            3, level * has_energy, has_energy, total, means
        )
        wide_level = np.where(share > 0, wide_level / np.maximum(share, 1e-9), level)

        features = np.zeros((*grid, FEATURES), np.float32)
        features[..., :32] = np.log(near / total[..., None] + _FAINTEST) / 2
        others = (
            np.log(own / total + _FAINTEST) / 2,
            np.log(finest / total + _FAINTEST) / 2,
            (level - wide_level).clip(-10, 10) / 2,
            (np.log(wide_total) - level).clip(-10, 10) / 2,
            np.arcsinh(((means - wide_mean) * np.exp(-wide_level / 2)).clip(-100, 100))
            * has_energy,
            1 - live.astype(np.float32),
            1 - nearly_live,
            1 - share,
            1,
        )
        for index, values in enumerate(others, 32):
            features[..., index] = values
        return cls(features, level, has_energy)


def cell_means(plane: Array, side: int = CELL) -> Array:
    """Average over squares, of a plane whose sides are whole squares."""
    rows = plane.reshape(-1, side, plane.shape[1]).sum(axis=1)
    return sum((rows[:, k::side] for k in range(1, side)), rows[:, ::side]) / side**2


def enlarge(grid: Array, factor: int, box: tuple[slice, slice] = np.s_[:, :]) -> Array:
    """Interpolate the cells in a box of (..., y, x) bilinearly, `factor` samples to a cell."""
    *lead, height, width = grid.shape
    (top, bottom, _), (left, right, _) = box[0].indices(height), box[1].indices(width)
    out = np.empty((*lead, factor * (bottom - top), factor * (right - left)), grid.dtype)
    offsets = ((np.arange(factor) + 0.5) / factor - 0.5).astype(grid.dtype)
    kernels.interpolate(
        np.ascontiguousarray(grid).reshape(-1, height, width),
        (top, left),
        offsets,
        out.reshape(-1, *out.shape[-2:]),
        np.empty((3, out.shape[-1]), grid.dtype),
    )
    return out
