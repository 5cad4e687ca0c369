"""What is done to a network's result before it is returned, in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._engine.arrays import Array
from ...._noise.counts import Counts
from ...._noise.stabilise import Stabiliser
from ...common import periodic
from ...networks.unet.cells import CELL, cell_means, enlarge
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
    # Whether the result rests on many channels, and so on far more photons than this one's.
    is_pooled: bool = False
    is_periodic: bool = False
    generation: int = 2


def smooth_sparse_counts(residual: Residual) -> None:
    """Where photons are counted, smooth the detail that rests on only a few."""
    if not (counts := residual.counts):
        return
    stabiliser = residual.stabiliser
    quantum = counts.quantum / stabiliser.std
    given = (residual.level + (stabiliser.origin - counts.dark) / stabiliser.std) / quantum
    photons = given + residual.change / quantum
    if not residual.is_pooled:
        photons += min(1, residual.strength) ** 2 * (sparse.settle(photons) - photons)
        if residual.generation > 1:
            photons = sparse.regained(photons, given)
    photons = np.maximum(photons, np.minimum(given, 0))
    residual.change = (photons - given) * quantum
    # Below two photons the sensor reads the noise badly, and Poisson's law gives it instead.
    poisson = np.sqrt(np.maximum(photons, 1e-9)) * quantum
    residual.std += (2 - photons).clip(0, 1) * (poisson - residual.std)


def restore_spectral_peaks(residual: Residual) -> None:
    if residual.is_periodic:
        # In units of the local noise, so that a bright part's noise does not drown the rest.
        std = enlarge(cell_means(residual.std), CELL) + 1e-12
        residual.change -= std * periodic.periodic_part(residual.change * residual.has_noise / std)


def leave_noiseless_pixels(residual: Residual) -> None:
    residual.std *= residual.has_noise
    residual.change *= residual.std > 0


def conserve_spot_flux(residual: Residual) -> None:
    # Given back channel by channel, a spot's flux would bring its spectrum's noise with it.
    if not residual.counts and not residual.is_pooled:
        result = (residual.level + residual.change) / residual.stabiliser.scale
        flux.conserve_spots(residual.change, result, residual.std)


def conserve_local_mean(residual: Residual) -> None:
    flux.conserve(residual.change, np.square(residual.std), exact=residual.generation > 1)


def keep_counts_positive(residual: Residual) -> None:
    """Conserving the mean may take a trace more from an empty pixel than it holds."""
    if (counts := residual.counts) and residual.generation > 1:
        dark = (counts.dark - residual.stabiliser.origin) / residual.stabiliser.std
        np.maximum(residual.change, np.minimum(dark - residual.level, 0), out=residual.change)


CORRECTIONS: tuple[Callable[[Residual], None], ...] = (
    smooth_sparse_counts,
    restore_spectral_peaks,
    leave_noiseless_pixels,
    conserve_spot_flux,
    conserve_local_mean,
    keep_counts_positive,
)
