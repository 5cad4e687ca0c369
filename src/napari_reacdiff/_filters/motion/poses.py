"""Rigid motions, as rows of (z, y, x, angle).

A pose takes a point of the scene to where a frame shows it. It turns the point about the frame's
centre, anticlockwise as shown and in radians, and then shifts it, in pixels of the finest axis.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._picture.arrays import Array


def turned(vectors: Array, angles: Array | float) -> Array:
    """Turn (..., 3) about the z axis."""
    z, y, x = np.moveaxis(vectors, -1, 0)
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack(np.broadcast_arrays(z, cos * y - sin * x, sin * y + cos * x), -1)


def composed(outer: Array, inner: Array) -> Array:
    """Return the poses that apply `inner` first."""
    shifts = outer[..., :3] + turned(inner[..., :3], outer[..., 3])
    return np.concatenate([shifts, outer[..., 3:] + inner[..., 3:]], -1)


def inverted(poses: Array) -> Array:
    return np.concatenate([-turned(poses[..., :3], -poses[..., 3]), -poses[..., 3:]], -1)


def relative_to(poses: Array, reference: Array) -> Array:
    """Return the poses for a scene that lies as the frame with the reference pose shows it."""
    return composed(poses, inverted(reference))


def wrapped(angles: Array) -> Array:
    return np.angle(np.exp(1j * angles))


@dataclass(frozen=True, eq=False)
class Grid:
    """The pixels of a frame, or of a smaller copy of one."""

    shape: tuple[int, ...]
    # A pixel's size along (z, y, x), and the index at which the frame's centre lies.
    size: Array
    centre: Array

    @classmethod
    def of(cls, shape: tuple[int, ...], size: Array) -> Grid:
        return cls(tuple(shape), np.asarray(size, float), (np.array(shape) - 1) / 2)

    def halved(self, axes: tuple[int, ...]) -> Grid:
        factors = 1 + np.isin(range(3), axes)
        shape = tuple((self.shape // factors).tolist())
        return Grid(shape, self.size * factors, (self.centre - (factors - 1) / 2) / factors)

    def site(self, first: tuple[int, int]) -> Grid:
        """Return the grid of every second row and column, from these on."""
        start, factors = np.array([0, *first]), np.array([1, 2, 2])
        shape = tuple(((self.shape - start + factors - 1) // factors).tolist())
        return Grid(shape, self.size * factors, (self.centre - start) / factors)

    @property
    def radius(self) -> float:
        """How far the corners lie from the centre."""
        return float(np.hypot(*(self.size * self.shape)[1:]) / 2)

    def maps(self, poses: Array) -> Array:
        """Return (..., 3, 4), which take a scene's index (z, y, x, 1) to that of its frame."""
        columns = turned(np.diag(self.size), poses[..., 3, None]) / self.size
        # Rounding makes a half turn exact.
        linear = columns.swapaxes(-1, -2).round(14)
        start = poses[..., :3] / self.size + self.centre - linear @ self.centre
        return np.concatenate([linear, start[..., None]], -1)
