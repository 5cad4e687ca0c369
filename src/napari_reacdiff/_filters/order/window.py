"""A disk of pixels, and the order statistics that kernels take over it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.layout import Layout
from ..._engine.plan import Block, Box
from ..._picture.arrays import Array
from ..._vector.padded import EVERYTHING, Padded

MAX_WINDOW = 100_000
_UNBOUNDED = np.empty(0, np.int32)


@dataclass(frozen=True)
class Disk:
    """The displacements (z, y, x) within a radius, and their squared lengths."""

    steps: Array
    squared: Array

    @classmethod
    def of(cls, radius: float, layout: Layout, name: str = "radius") -> Disk:
        reach = np.floor(layout.present * radius / layout.ratios + 1e-9).astype(int)
        if (pixels := math.prod((2 * reach + 1).tolist())) <= 2 * MAX_WINDOW:
            steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
            squared = ((steps * layout.ratios) ** 2).sum(axis=1)
            inside = squared <= radius**2 + 1e-9
            if (pixels := np.count_nonzero(inside)) <= MAX_WINDOW:
                return cls(steps[inside], squared[inside])
        raise ValueError(
            f"{name} makes a window of radius {radius:g} and about {pixels:,} pixels; "
            f"the limit is {MAX_WINDOW:,} pixels, so choose a smaller {name}"
        )

    @property
    def reach(self) -> Array:
        return self.steps.max(axis=0)

    def offsets(self, grid: Padded) -> Array:
        return self.steps @ grid.strides

    def sweep(
        self, block: Block, grid: Padded, box: Box, kernel: Callable[[Array], object]
    ) -> None:
        """Call a kernel on the vectors that cover a box, a few at a time."""
        starts = grid.vectors(box)
        block.split(len(starts), 10 * len(self.steps), lambda part: kernel(starts[part]))

    def order_statistic(
        self,
        block: Block,
        grid: Padded,
        keys: Array,
        operator: str = "median",
        bounds: tuple[Array, Array] = (_UNBOUNDED, _UNBOUNDED),
        box: Box = EVERYTHING,
    ) -> Array:
        from .kernels import windows as kernels

        offsets, out = self.offsets(grid), keys.copy()
        which = getattr(kernels, operator.upper())
        self.sweep(
            block,
            grid,
            box,
            lambda at: kernels.order_statistic(keys, *bounds, out, at, offsets, which),
        )
        return out
