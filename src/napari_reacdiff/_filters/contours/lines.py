"""Averaging a padded image along streamlines."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._engine.layout import Layout
from ..._engine.plan import Block
from ..._picture.arrays import Array
from ..._vector.padded import VECTOR, Padded, aligned
from .geometry import Geometry

# The kernel's CUT: lines end this many widths out.
_WIDTHS = 2.75


def directions(rank: int, angle_step: float) -> Array:
    """Return unit vectors (x, y, z) spread over half a circle or half a sphere."""
    if rank == 1:
        return np.array([[1.0, 0.0, 0.0]])
    angles = np.radians(np.arange(0, 180 - 1e-9, angle_step))
    if rank == 2:
        return np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    # A golden spiral, with about 1.4 angle steps between neighbours.
    count = max(3, round(len(angles) ** 2 / 3))
    z = (np.arange(count) + 0.5) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    points = np.stack([np.cos(turn), np.sin(turn), 0 * z], 1) * np.sqrt(1 - z * z)[:, None]
    points[:, 2] = z
    # So few points favour some directions; even out their second moments.
    for _ in range(30):
        sizes, axes = np.linalg.eigh(points.T @ points)
        points = points @ axes / np.sqrt(sizes) @ axes.T
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points


@dataclass(frozen=True)
class Lines:
    layout: Layout
    length: float
    step: float

    def reach(self, largest_weight: float = 1.0) -> Array:
        return np.ceil(_WIDTHS * self.length * largest_weight / self.layout.ratios) + 1

    @property
    def margin(self) -> Array:
        """A line ends at most one step beyond where the field has faded to zero."""
        return np.ceil(self.step / self.layout.ratios) + 3

    def new_field(self, grid: Padded, dtype: np.dtype) -> Array:
        return np.zeros((grid.size, 4 if self.layout.rank == 3 else 2), dtype)

    def average(
        self,
        block: Block,
        grid: Padded,
        channels: list[Array],
        fields: Iterable[Array],
        starts: Array,
    ) -> None:
        """Replace the vectors at `starts` by their mean along the lines of all fields."""
        from .kernels import streamlines as kernels
        from .kernels.cells import store_means

        dtype, lanes = channels[0].dtype, kernels.NARROW
        starts = np.add.outer(starts, np.arange(0, VECTOR, lanes)).ravel()
        # The lines of a square bundle keep reading each other's cells, whichever way they go.
        band, column = starts // (grid.row * kernels.BUNDLE), starts % grid.row
        starts = starts[np.argsort(band * grid.row + column, kind="stable")]
        cells, weight_rows = _as_cells(grid, channels)
        groups, _, rows, _ = cells.shape
        sums = np.zeros((len(starts), groups, lanes // 4, rows, 4), dtype)
        constants = np.array([self.length, self.step, *1 / self.layout.ratios], dtype)
        integrate = kernels.integrator(self.layout.rank == 3, rows)

        scratch = threading.local()

        def follow(field: Array, part: slice) -> None:
            if not hasattr(scratch, "work"):
                scratch.work = (
                    aligned(2 * kernels.BUNDLE * kernels.STATE, dtype),
                    aligned(kernels.BUNDLE * lanes * cells[:, 0].size, dtype),
                    aligned((4 * kernels.BUNDLE + 1) * lanes, np.int32),
                )
            integrate(cells, field, sums[part], starts[part], grid.strides, constants, scratch.work)

        work = 6 * lanes * (1 + groups) * (1 + _WIDTHS * self.length / self.step)
        for field in fields:
            block.split(len(starts), work, partial(follow, field))
        for index, (u, weight_row) in enumerate(zip(channels, weight_rows, strict=True)):
            # Rounding must not leave the range, nor ripple a flat image.
            known = u + 0 * u
            limits = np.fmin.reduce(known), np.fmax.reduce(known)
            store_means(sums, (index, weight_row), starts, limits, u)

    def smooth(
        self,
        block: Block,
        grid: Padded,
        channels: list[Array],
        geometry: Geometry,
        angle_step: float,
        starts: Array,
    ) -> None:
        """Average along the lines of T U, for every direction U."""
        tensor = geometry.field(block, grid, channels)

        def fields() -> Iterator[Array]:
            from .kernels import streamlines as kernels

            field = self.new_field(grid, tensor.dtype)
            steer = kernels.steerer(self.layout.rank == 3)
            for direction in directions(self.layout.rank, angle_step):
                steer(tensor, direction.astype(tensor.dtype), field)
                yield field

        self.average(block, grid, channels, fields(), starts)


def _as_cells(grid: Padded, channels: list[Array]) -> tuple[Array, list[int]]:
    """Pack the channels, then where they are known. Return that, and each channel's mask row."""
    from .kernels.cells import fill

    known, count = np.isfinite(channels[0]), len(channels)
    shared = all(np.array_equal(np.isfinite(u), known) for u in channels[1:])
    sources = channels + channels[: 1 if shared else count]
    rows = 2 if len(sources) == 2 else 4
    groups, down = math.ceil(len(sources) / rows), int(grid.strides[1])
    cells = aligned(groups * grid.size * rows * 4, channels[0].dtype).reshape(groups, -1, rows, 4)
    cells[:, -down - 8 :] = 0
    for group, first in enumerate(range(0, len(sources), rows)):
        fill(tuple((sources * rows)[first : first + rows]), count - first, down, cells[group])
    return cells, [count + (0 if shared else c) for c in range(count)]
