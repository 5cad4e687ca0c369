"""What is done to a network's result before it is returned, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.arrays import Array
from ..._noise.counts import Counts
from ..._noise.stabilise import Stabiliser
from . import flux, sparse


@dataclass
class Residual:
    """One channel of one slice. Arrays are in units of the noise at the stabiliser's origin."""

    # What denoising adds, and the noise's deviation. Corrections change both.
    change: Array
    std: Array
    # The input, counted from the origin.
    level: Array
    # False on missing pixels, padding and saturation.
    has_noise: Array
    stabiliser: Stabiliser
    counts: Counts | None
    strength: float


def smooth_sparse_counts(residual: Residual) -> None:
    """Where photons are counted, smooth the detail that rests on only a few."""
    if not (counts := residual.counts):
        return
    stabiliser = residual.stabiliser
    quantum = counts.quantum / stabiliser.std
    given = (residual.level + (stabiliser.origin - counts.dark) / stabiliser.std) / quantum
    photons = given + residual.change / quantum
    photons += min(1, residual.strength) ** 2 * (sparse.settle(photons) - photons)
    photons = np.maximum(photons, np.minimum(given, 0))
    residual.change = (photons - given) * quantum
    # Below two photons the sensor reads the noise badly, and Poisson's law gives it instead.
    poisson = np.sqrt(np.maximum(photons, 1e-9)) * quantum
    residual.std += (2 - photons).clip(0, 1) * (poisson - residual.std)


def leave_noiseless_pixels(residual: Residual) -> None:
    residual.std *= residual.has_noise
    residual.change *= residual.std > 0


def conserve_spot_flux(residual: Residual) -> None:
    if not residual.counts:
        result = (residual.level + residual.change) / residual.stabiliser.scale
        flux.conserve_spots(residual.change, result, residual.std)


def conserve_local_mean(residual: Residual) -> None:
    flux.conserve(residual.change, np.square(residual.std))


CORRECTIONS: tuple[Callable[[Residual], None], ...] = (
    smooth_sparse_counts,
    leave_noiseless_pixels,
    conserve_spot_flux,
    conserve_local_mean,
)
