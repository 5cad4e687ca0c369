"""One plane with its noise, in which pixels are looked up by their flat index."""

from __future__ import annotations

import copy

import numpy as np

from ..._noise.model import NoiseModel, tail_variance
from ..._picture.arrays import Array

# The radius of a pixel's neighbourhood, and the margin, which also holds differences taken there.
REACH, MARGIN = 3, 5


class NoisyPlane:
    def __init__(self, plane: Array, noise: NoiseModel, variance: Array | None = None) -> None:
        self.width = plane.shape[1] + 2 * MARGIN
        self.u = _padded(plane)
        self.variance = None if variance is None else _padded(variance)
        gain, offset, floor, _ = vars(noise).values()
        tail = tail_variance(gain)
        self.line = gain, offset + tail, floor + tail
        # Along a column, a row and the two diagonals.
        self.steps = np.array([self.width, 1, self.width + 1, self.width - 1])
        self.around = self.square(np.zeros(1, int), REACH)[0]

    def turned(self) -> NoisyPlane:
        """Return the plane turned over, so that dark outliers stand up."""
        other = copy.copy(self)
        other.u, other.line = -self.u, (-self.line[0], *self.line[1:])
        return other

    def std(self, level: Array, at: Array | None = None) -> Array:
        """Return the noise at some levels, or at those pixels if their variance is known."""
        gain, offset, floor = self.line
        variance = np.maximum(gain * level + offset, floor)
        if self.variance is not None and at is not None:
            variance = np.where(self.variance[at] > 0, self.variance[at], variance)
        return np.sqrt(variance)

    def square(self, at: Array, radius: int) -> Array:
        """Return the indices around each pixel, a row for each."""
        span = np.arange(-radius, radius + 1)
        return at[:, None] + (self.width * span[:, None] + span).ravel()

    def quantiles_around(self, at: Array, hits: Array, *shares: float) -> list[Array]:
        """Do as `quantiles` does to each pixel's neighbourhood, without the hits."""
        from .kernels import known_around

        values, counts = np.empty((len(at), len(self.around))), np.empty(len(at), int)
        known_around(self.u, hits, at, self.around, values, counts)
        values.sort(axis=1)
        return _picked(values, counts, shares)

    def position(self, at: Array) -> tuple[Array, Array]:
        return at // self.width - MARGIN, at % self.width - MARGIN

    def unpadded(self, flat: Array) -> Array:
        return flat.reshape(-1, self.width)[MARGIN:-MARGIN, MARGIN:-MARGIN]

    def significance(self, level: Array, ground: Array, at: Array | None = None) -> Array:
        """Return how far levels lie above others, in deviations of stabilised noise."""
        return 2 * (level - ground) / (self.std(level, at) + self.std(ground, at))


def _padded(plane: Array) -> Array:
    padded = np.empty(np.add(plane.shape, 2 * MARGIN))
    padded[:MARGIN] = padded[-MARGIN:] = padded[:, :MARGIN] = padded[:, -MARGIN:] = np.nan
    inner = padded[MARGIN:-MARGIN, MARGIN:-MARGIN]
    inner[...] = plane
    if plane.dtype.kind == "f":
        inner[np.isinf(plane)] = np.nan
    return padded.ravel()


def quantiles(rows: Array, *shares: float) -> list[Array]:
    """Return quantiles of each row's known values, with no interpolation."""
    return _picked(np.sort(rows, axis=1), np.count_nonzero(rows == rows, axis=1), shares)


def _picked(ordered: Array, known: Array, shares: tuple[float, ...]) -> list[Array]:
    return [ordered[np.arange(len(known)), (share * (known - 1)).astype(int)] for share in shares]
