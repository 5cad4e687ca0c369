"""A solver at work on one volume, and what can be read from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._picture.arrays import Array
from .rings import levelled
from .solver import Solver

# The share of the light that may leave across the borders. Set by hand; tune on benchmarks/harm.py.
_SLACK = 0.005


@dataclass(frozen=True)
class Iteration:
    """A solver on what lies above a floor, in a unit that makes it about one."""

    solver: Solver
    data: Array
    weight: Array
    floor: Array | float
    unit: float
    # The noise in that unit. Only the learned method knows it.
    std: Array | float

    @property
    def scene(self) -> Array:
        result = self.solver.result.astype(self.data.dtype)
        # Light that was traced to beyond the borders stays, as an even background.
        lost = np.mean(self.data - result, where=self.weight != 0, dtype=float)
        result += max(0.0, lost - _SLACK)
        return result * self.unit + self.floor

    def scene_without_rings(self, psf: Array) -> Array:
        scene, base = self.scene, np.min(self.floor)
        result = ((scene - base) / self.unit).astype(np.float32)
        floor = np.asarray((self.floor - base) / self.unit, np.float32)
        data = self.data.astype(np.float32) + floor
        return scene + (levelled(result, data, floor, self.std, psf) - result) * scene.dtype.type(
            self.unit
        )

    def misfit(self) -> float:
        """Return how far the blurred estimate lies from the data, in deviations of the noise."""
        errors = (self.solver.reblurred() - self.data) / self.std
        return float(np.sqrt(np.mean(np.square(errors), where=self.weight > 0, dtype=float)))
