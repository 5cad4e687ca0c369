"""Gaussian smoothing in the padded layout, blind to missing pixels and margins."""

from __future__ import annotations

import numpy as np

from ..._engine.layout import Layout
from ..._picture.arrays import Array
from ..._vector.padded import Padded


class Gaussian:
    def __init__(self, sigma: float, layout: Layout, truncate: float = 3.0) -> None:
        sigmas = layout.present * sigma / layout.ratios
        self.radius = np.floor(truncate * sigmas + 0.5).astype(int)
        self._taps = []
        for axis in np.flatnonzero(self.radius):
            taps = np.exp(-0.5 * (np.arange(self.radius[axis] + 1) / sigmas[axis]) ** 2)
            self._taps.append((axis, taps / (2 * taps.sum() - 1)))

    def taps_along(self, axis: int) -> Array:
        """Return the centre and one side."""
        return next((taps for own, taps in self._taps if own == axis), np.ones(1))

    def blur(self, grid: Padded, flat: Array, spare: Array) -> None:
        """Smooth in place an array that is zero wherever nothing is known."""
        from .kernels import gaussian as kernels

        source, target = flat, spare
        spare[: grid.start] = spare[grid.stop :] = 0
        for axis, taps in self._taps:
            stride = int(grid.strides[axis])
            kernels.correlate(
                source, target, taps.astype(flat.dtype), stride, grid.start, grid.stop
            )
            source, target = target, source
        if source is not flat:
            flat[:] = source

    def smoothed(self, grid: Padded, flat: Array) -> Array:
        """Return the weighted mean of the finite pixels, NaN where `flat` is missing."""
        from .kernels import gaussian as kernels

        if not self._taps:
            return flat
        total, weight, spare = grid.empty(flat.dtype, 3)
        kernels.separate(flat, total, weight)
        self.blur(grid, total, spare)
        self.blur(grid, weight, spare)
        kernels.normalise(flat, total, weight)
        return total

    def applied(self, planes: Array, layout: Layout) -> Array:
        """Smooth (planes, z, y, x) of floats."""
        grid = Padded(planes.shape, layout.each_axis(np.maximum(1, self.radius)))
        return grid.inside(self.smoothed(grid, grid.place(planes, planes.dtype)))
