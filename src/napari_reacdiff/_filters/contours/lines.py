"""Averaging a padded image along streamlines."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._engine.arrays import Array
from ..._engine.layout import Layout
from ..._engine.plan import Block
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

        dtype, lanes = channels[0].dtype, kernels.NARROW
        starts = np.add.outer(starts, np.arange(0, VECTOR, lanes)).ravel()
        image, weight_rows = _interleave(grid, channels)
        sums = np.zeros((len(starts), 4 * len(image), lanes), dtype)
        constants = np.array([self.length, self.step, *1 / self.layout.ratios], dtype)
        integrate = kernels.integrator(self.layout.rank == 3)

        def follow(field: Array, part: slice) -> None:
            state = aligned(kernels.BUNDLE * kernels.STATE, dtype)
            places = aligned(kernels.BUNDLE * 2 * VECTOR, np.int32)
            integrate(
                image, field, sums[part], starts[part], grid.strides, constants, state, places
            )

        work = 12 * lanes * (1 + len(image)) * (1 + _WIDTHS * self.length / self.step)
        for field in fields:
            block.split(len(starts), work, partial(follow, field))
        rows = starts // lanes
        for index, (u, weight_row) in enumerate(zip(channels, weight_rows, strict=True)):
            mean = sums[:, index] / sums[:, weight_row]
            # Rounding must not leave the range, nor ripple a flat image.
            known = u + 0 * u
            low, high = np.fmin.reduce(known), np.fmax.reduce(known)
            vectors = u.reshape(-1, lanes)
            before = vectors[rows]
            vectors[rows] = np.where(np.isfinite(before), mean.clip(low, high), before)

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


def _interleave(grid: Padded, channels: list[Array]) -> tuple[Array, list[int]]:
    """Pack the channels, then where they are known, four numbers to a pixel."""
    masks = [np.isfinite(u) for u in channels]
    shared = all(np.array_equal(mask, masks[0]) for mask in masks[1:])
    rows = [np.where(mask, u, 0) for u, mask in zip(channels, masks, strict=True)]
    rows += masks[:1] if shared else masks
    groups = math.ceil(len(rows) / 4)
    image = aligned(groups * grid.size * 4, channels[0].dtype).reshape(groups, -1, 4)
    for index in range(4 * groups):
        image[index // 4, :, index % 4] = rows[index] if index < len(rows) else 0
    count = len(channels)
    return image.reshape(groups, -1), [count + (0 if shared else c) for c in range(count)]
