"""What is done to a network's result before it is returned. Each model lists its own."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._engine.layout import Layout
from ..._noise.counts import Counts
from ..._noise.stabilise import Stabiliser
from ..._picture.arrays import Array
from ..common import periodic
from ..common.frames import correlated, ramp
from ..networks.models import Correction
from ..networks.unet.cells import CELL, cell_means, enlarge
from . import light

# In pixels: the widths of the Gaussians that smooth sparse counts.
_WIDTHS = (1, 2, 4, 8)
# A Gaussian that holds fewer photons than the first of these hides nothing; from the second, much.
# Set by hand, and checked on the few-photon instrument of benchmarks/instruments.py.
_PHOTONS = (1.5, 5)
# This share of what was removed, blurred so widely, is put back. Tuned on the cells of
# test_instruments.py at a tenth of a photon, whose contrast `unet2` lowers by a ninth.
_REGAIN, _REGAIN_WIDTH = 0.35, 5
# `protect` promises 80 %. The rest allows for objects that sit otherwise on the grid.
_KEPT = 0.84
# A wider blur would reach past a tile's margin. Protecting this width protects all above it too.
_WIDEST = 64

Taps = tuple[Array, Array]


def _settled(photons: Array) -> Array:
    """Smooth an estimate wherever it shows detail that rests on less than a few photons."""
    from scipy import ndimage

    blurred, before = photons, 0
    for width in _WIDTHS:
        blurred = ndimage.gaussian_filter(blurred, (width**2 - before**2) ** 0.5, truncate=3)
        held, before = np.abs(blurred) * (4 * np.pi * width**2), width
        share = ramp(held, _PHOTONS[1], _PHOTONS[0])
        photons = photons + share * (blurred - photons)
    return photons


def _regained(estimate: Array, given: Array) -> Array:
    """Give back some of the contrast that a network gives up below one photon a pixel."""
    from scipy import ndimage

    lost, level = (
        ndimage.gaussian_filter(a, _REGAIN_WIDTH, truncate=3) for a in (given - estimate, estimate)
    )
    return estimate + _REGAIN * (1 - level).clip(0, 1) * lost


def _taps(sigma: float) -> Array:
    x = np.arange(-math.ceil(3 * sigma), math.ceil(3 * sigma) + 1)
    taps = np.exp(-0.5 * np.square(x / sigma))
    return taps / taps.sum()


def protecting_blur(width: float, layout: Layout) -> Taps:
    """Return the widest Gaussian in the plane that leaves a disc, or a ball, its contrast."""
    from scipy import ndimage

    order = [layout.across, *(axis for axis in range(3) if axis != layout.across)]
    ratios = layout.ratios[order]
    radii = layout.present[order] * min(width, _WIDEST) / (4 if layout.mosaic else 2) / ratios
    grid = np.ogrid[tuple(slice(-int(r), int(r) + 1) for r in radii)]
    ball = sum(np.square(axis / max(r, 0.5)) for axis, r in zip(grid, radii, strict=True)) <= 1
    low, high = 0.1, max(0.5, width / 4)
    for _ in range(12):
        sigma = (low + high) / 2
        sigmas = (0, *(sigma * layout.present[order][1:] / ratios[1:]))
        blurred = ndimage.gaussian_filter(1.0 * ball, sigmas, mode="constant", truncate=3.5)
        low, high = (sigma, high) if blurred[ball].mean() > _KEPT else (low, sigma)
    return _taps(low / ratios[1]) if layout.rank > 1 else np.ones(1), _taps(low / ratios[2])


def protected(change: Array, has_noise: Array, taps: Taps) -> Array:
    """Return a plane's change less its own blur. That is linear, so it holds for any contrast."""
    weight = has_noise.astype(np.float32)
    total, share = (
        correlated(each, list(taps), "constant")
        for each in (np.where(has_noise, change, 0), weight)
    )
    return np.where(has_noise, change - total / np.maximum(share, 1e-6), change)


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


def smooth_sparse_counts(residual: Residual, regain: bool = True) -> None:
    """Where photons are counted, smooth the detail that rests on only a few."""
    if not (counts := residual.counts):
        return
    stabiliser = residual.stabiliser
    quantum = counts.quantum / stabiliser.std
    given = (residual.level + (stabiliser.origin - counts.dark) / stabiliser.std) / quantum
    photons = given + residual.change / quantum
    if not residual.is_pooled:
        photons += min(1, residual.strength) ** 2 * (_settled(photons) - photons)
        if regain:
            photons = _regained(photons, given)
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
        light.conserve_spots(residual.change, result, residual.std)


def conserve_local_mean(residual: Residual, exact: bool = True) -> None:
    light.conserve(residual.change, np.square(residual.std), exact=exact)


def conserve_local_mean_by_noise(residual: Residual) -> None:
    if not residual.counts:
        light.conserve_by_class(
            residual.change, np.square(residual.std * residual.stabiliser.scale)
        )


def keep_counts_positive(residual: Residual) -> None:
    """Conserving the mean may take a trace more from an empty pixel than it holds."""
    if counts := residual.counts:
        dark = (counts.dark - residual.stabiliser.origin) / residual.stabiliser.std
        np.maximum(residual.change, np.minimum(dark - residual.level, 0), out=residual.change)


ON_RESIDUAL: dict[Correction, Callable[[Residual], None]] = {
    Correction.SPARSE_COUNTS: partial(smooth_sparse_counts, regain=False),
    Correction.SPARSE_COUNTS_AND_CONTRAST: smooth_sparse_counts,
    Correction.SPECTRAL_PEAKS: restore_spectral_peaks,
    Correction.NOISELESS_PIXELS: leave_noiseless_pixels,
    Correction.SPOT_FLUX: conserve_spot_flux,
    Correction.LOCAL_MEAN_BY_NOISE: conserve_local_mean_by_noise,
    Correction.LOCAL_MEAN: conserve_local_mean,
    Correction.LOCAL_MEAN_BUT_AT_BORDERS: partial(conserve_local_mean, exact=False),
    Correction.POSITIVE_COUNTS: keep_counts_positive,
}
