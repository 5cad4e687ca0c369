"""One plane with its noise, in which pixels are looked up by their flat index."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from ..._noise.model import NoiseModel

REACH = 3


class NoisyPlane:
    """With a sign of -1 the plane is turned over, so that dark outliers stand up."""

    def __init__(self, plane: Array, noise: NoiseModel, sign: int = 1) -> None:
        self.width = plane.shape[1] + 2 * REACH
        padded = np.full((len(plane) + 2 * REACH, self.width), np.nan)
        inner = padded[REACH:-REACH, REACH:-REACH]
        np.multiply(plane, sign, out=inner, dtype=float)
        if plane.dtype.kind == "f":
            inner[np.isinf(plane)] = np.nan
        self.u = padded.ravel()
        gain, offset, floor, _ = vars(noise).values()
        # As in Anscombe's transform, this allows for the long tail of a few photons.
        tail = 3 / 8 * gain * gain
        self.line = sign * gain, offset + tail, floor + tail
        # Along a row, a column and the two diagonals.
        self.steps = np.array([1, self.width, self.width + 1, self.width - 1])

    def std(self, level: Array) -> Array:
        gain, offset, floor = self.line
        return np.sqrt(np.maximum(gain * level + offset, floor))

    def square(self, at: Array, radius: int) -> Array:
        """Return the indices around each pixel, a row for each."""
        span = np.arange(-radius, radius + 1)
        return at[:, None] + (self.width * span[:, None] + span).ravel()

    def position(self, at: Array) -> tuple[Array, Array]:
        return at // self.width - REACH, at % self.width - REACH

    def significance(self, level: Array, ground: Array) -> Array:
        """Return how far levels lie above others, in deviations of stabilised noise."""
        return 2 * (level - ground) / (self.std(level) + self.std(ground))


def quantiles(rows: Array, *shares: float) -> list[Array]:
    """Return quantiles of each row's known values, with no interpolation."""
    ordered, known = np.sort(rows, axis=1), np.count_nonzero(rows == rows, axis=1)
    return [ordered[np.arange(len(rows)), (share * (known - 1)).astype(int)] for share in shares]
