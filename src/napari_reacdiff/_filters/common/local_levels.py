"""The ground's level and the objects' contrast at each place (after Li et al. 2008).

Arrays are (planes, z, y, x), with objects brighter than their ground. The constants were chosen
on the images and scenes of benchmarks/reaction.py.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.layout import Layout
from ..._picture.arrays import Array, Triple
from .decimation import correlated, decimated, gaussian_taps

# A window is so many cells wide for the ground, and for the contrast.
GROUND_CELLS, CONTRAST_CELLS = 4, 12
# Local means weigh the cells by this Gaussian.
_TAPS = gaussian_taps(1.4, truncate=2)
_MOMENTS = [_TAPS * (np.arange(len(_TAPS)) - len(_TAPS) // 2) ** power for power in range(3)]
# Each level is fitted so many times, to the pixels that the fit before has put in its class.
_GROUND_FITS, _CONTRAST_FITS = 5, 3
# Later fits of the ground add what the earlier ones have left, and so follow its curves. Done
# from the start, that would dig a moat around a bright object.
_FRESH_FITS = 3
# The weight of the earlier guess, which decides where a window holds no pixel of a class.
_PRIOR = 0.005
# Added to the variance of the cells' places, so that a sliver of ground gives no steep slope.
_RIDGE = 0.1
# One pixel adds at most so many typical contrasts to that of its neighbours.
_BRIGHTEST = 2.0


@dataclass(frozen=True)
class CellGrid:
    """Cells of whole pixels. They count from the whole image's corner, so that tiles agree."""

    sides: Triple
    origin: Triple = (0, 0, 0)

    @classmethod
    def of(cls, side: float, layout: Layout, origin: Triple = (0, 0, 0)) -> CellGrid:
        return cls(layout.each_axis(np.maximum(1, np.round(side / layout.ratios))), origin)

    def _axes(self) -> list[tuple[int, int, int]]:
        """Return each filtered axis, its cells' side, and how far into a cell the array starts."""
        spans = zip((1, 2, 3), self.sides, self.origin, strict=True)
        return [(axis, side, start % side) for axis, side, start in spans if side]

    def _shares(self, array: Array) -> Array:
        for axis, side, skip in self._axes():
            if side > 1:
                count = -(-(array.shape[axis] + skip) // side)
                array = decimated(array, axis, np.full(side, 1 / side), -skip, side, count)
        return array

    def _near(self, cells: Array, along: int = 0, power: int = 0) -> Array:
        """Weigh the cells around each, times a power of their distance along one axis."""
        for axis, _, _ in self._axes():
            cells = correlated(cells, axis, _MOMENTS[power * (axis == along)])
        return cells

    def enlarged(self, cells: Array, shape: tuple[int, ...]) -> Array:
        """Interpolate linearly between the cells' middles, and on beyond the outermost."""
        for axis, side, skip in reversed(self._axes()):
            if side > 1:
                place = (np.arange(shape[axis]) + skip + 0.5) / side - 0.5
                rises = np.diff(cells, axis=axis) if cells.shape[axis] > 1 else 0 * cells
                index = np.floor(place).astype(int).clip(0, rises.shape[axis] - 1)
                cells, rises = cells.take(index, axis), rises.take(index, axis)
                rises *= (place - index).astype(np.float32).reshape(-1, *[1] * (3 - axis))
                cells += rises
        return cells

    def mean(
        self, values: Array, chosen: Array, guess: Array | float = 0, sloped: bool = False
    ) -> Array:
        """Return some pixels' mean around each cell, which tends to a guess where there are none.

        With `sloped` it follows a ramp, also at a border and beside an object.
        """
        weights, totals = self._shares(chosen), self._shares(np.where(chosen, values, 0))
        weight = self._near(weights) + _PRIOR
        level = mean = (self._near(totals) + _PRIOR * guess) / weight
        for axis, _, _ in self._axes() if sloped else ():
            centre = self._near(weights, axis, 1) / weight
            covariance = self._near(totals, axis, 1) / weight - centre * mean
            variance = self._near(weights, axis, 2) / weight - centre**2
            level = level - centre * covariance / (variance + _RIDGE)
        return level


def reach(window: float, layout: Layout) -> Array:
    """Return how far along (z, y, x) the local levels depend on other pixels."""
    ground, contrast = (
        np.array(CellGrid.of(window / count, layout).sides)
        for count in (GROUND_CELLS, CONTRAST_CELLS)
    )
    return (len(_TAPS) // 2 + 2) * (_GROUND_FITS * ground + _CONTRAST_FITS * contrast)


def above_ground(smooth: Array, grid: CellGrid, limit: Callable[[Array], float]) -> Array:
    """Take away the ground: of all pixels, of those below that, then of those under `limit`."""
    ground: Array | float = 0
    height, chosen = smooth, np.isfinite(smooth)
    for fit in range(_GROUND_FITS):
        if fit:
            chosen = height < (limit(height) if fit > 1 else 0)
        if fit < _FRESH_FITS:
            ground = grid.mean(smooth, chosen, ground, sloped=True)
        else:
            ground = ground + grid.mean(height, chosen, sloped=True)
        height = smooth - grid.enlarged(ground, smooth.shape)
    return height


def local_contrast(
    height: Array, grid: CellGrid, levels: Array, thresholds: Array, faintest: float
) -> Array:
    """Return how many times its level each object is high. The levels go from 0 to 1."""
    # Among several levels, a dim object cannot be told from a lower class.
    least = np.float32(faintest if len(levels) == 2 else 1)
    contrast = np.full_like(height, least)
    for _ in range(_CONTRAST_FITS):
        level, relative = np.full_like(height, levels[1]), height / contrast
        for threshold, higher in zip(thresholds[1:], levels[2:], strict=True):
            level[relative > threshold] = higher
        excess = np.minimum(height / level, _BRIGHTEST) - least
        contrast = least + grid.enlarged(
            grid.mean(excess, relative > np.float32(thresholds[0])), height.shape
        )
        np.maximum(contrast, faintest, out=contrast)
    return contrast
