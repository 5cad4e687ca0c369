"""Making any given point spread function fit to use: clean, centred, odd and of sum one."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array

SIGMAS_IN_FWHM = 2.354820045
# The share of the light that may be cut off along each axis.
_NEGLIGIBLE = 1e-4
# How much a PSF resembles itself turned about: optics reach the first, and a shaking hand does not.
_OPTICAL, _EXACT = 0.85, 0.97


def gaussian(widths: Array) -> Array:
    psf = np.ones(())
    for sigma in widths / SIGMAS_IN_FWHM:
        x = np.arange(-np.ceil(4 * sigma), np.ceil(4 * sigma) + 1)
        psf = np.multiply.outer(psf, np.exp(-0.5 * np.square(x / max(sigma, 1e-3))))
    return psf / psf.sum()


def prepared(psf: Array) -> Array:
    psf = _centred(without_baseline(psf))
    reach = [
        slice(n // 2 - r, n // 2 + r + 1)
        for n, r in zip(psf.shape, radii(psf, _NEGLIGIBLE), strict=True)
    ]
    return psf[tuple(reach)] / psf[tuple(reach)].sum()


def radii(psf: Array, outside: float) -> list[int]:
    """Return how far from the middle, along each axis, all but a share of the light lies."""
    found = []
    for axis, length in enumerate(psf.shape):
        light = np.moveaxis(psf, axis, 0).reshape(length, -1).sum(axis=1)
        beyond = np.cumsum((light + light[::-1])[: length // 2])
        found.append(int(np.count_nonzero(beyond > outside * light.sum())))
    return found


def without_baseline(psf: Array) -> Array:
    """Take away a level that much of the array rests on, and the noise on it."""
    from scipy import ndimage

    low, third, middle = np.quantile(psf, [0.05, 0.3, 0.5])
    steps = np.diff(psf)[psf[..., 1:] + psf[..., :-1] <= 2 * middle]
    noise = 1.05 * np.median(np.abs(steps)) if len(steps) else 0
    flat = third - low <= 2 * noise + 0.02 * abs(low)
    level = np.median(psf[psf <= third + 3 * noise])
    # The faint rings of a computed PSF are no baseline, and nor is a box.
    matters = low < 0 or low * psf.size > 0.05 * psf.sum()
    if not (flat and matters and level < 0.5 * psf.max() and psf.size >= 25):
        return psf.clip(0)
    lit = ndimage.uniform_filter(psf - level, 3) > 4 * noise / 3 ** (psf.ndim / 2)
    return np.where(lit | (psf == psf.max()), psf - level, 0).clip(0)


def _centred(psf: Array) -> Array:
    from scipy import fft, ndimage

    sizes = [fft.next_fast_len(2 * n, real=True) for n in psf.shape]
    symmetry = fft.irfftn(np.square(fft.rfftn(psf, sizes)), sizes).max() / np.square(psf).sum()
    centre = np.floor_divide(psf.shape, 2).astype(float)
    if symmetry > _OPTICAL or psf.ndim == 3:
        centre = np.argwhere(psf >= 0.9 * psf.max()).mean(axis=0)
        centre = np.round(2 * centre) / 2 if symmetry > _EXACT else _nearest_peak(psf, centre)
    whole = np.floor(centre).astype(int)
    reach = np.maximum(whole, np.subtract(psf.shape, 1) - whole)
    psf = np.pad(psf, np.transpose([reach - whole, reach + whole + 1 - psf.shape]))
    if np.any(centre != whole):
        psf = ndimage.shift(psf, whole - centre, mode="grid-constant").clip(0)
    return psf


def _nearest_peak(psf: Array, centre: Array) -> Array:
    peak = np.unravel_index(psf.argmax(), psf.shape)
    return np.where(np.abs(centre - peak) < 1.5, peak, centre.round())
