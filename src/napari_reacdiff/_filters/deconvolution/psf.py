"""Making any given point spread function fit to use: clean, centred, odd and of sum one."""

from __future__ import annotations

import numpy as np

from ..._noise.robust import FIRST_DIFFERENCE, robust_std
from ..._picture.arrays import Array

SIGMAS_IN_FWHM = 2.354820045
# The share of the light that may be cut off along each axis.
_NEGLIGIBLE = 1e-4
# How much a PSF resembles itself turned about: optics reach the first, and a shaking hand does not.
_OPTICAL, _EXACT = 0.85, 0.97
# A path of motion is so many times longer than wide, and a focus seen from above is not. This and
# the three numbers above are set by hand, and checked on the PSFs of test_deconvolution.py and
# test_no_invention.py.
_STREAK = 5
# Pixels kept beyond what the image can show, from which a baseline is measured. Set by hand; tune
# on test_a_psf_in_the_corner_or_far_too_large_gives_the_same.
_SPARE = 256
# Pixel sizes that differ by less than this share are taken as one. Files round them so much.
SAME_SIZE = 0.01
# Sizes further apart than this are a wrong calibration, such as 72 dots an inch. Set by hand. No
# test guards it; it is for PSF files whose pixel size is a default.
MOST_RESAMPLING = 20


def gaussian(widths: Array) -> Array:
    psf = np.ones(())
    for sigma in widths / SIGMAS_IN_FWHM:
        x = np.arange(-np.ceil(4 * sigma), np.ceil(4 * sigma) + 1)
        psf = np.multiply.outer(psf, np.exp(-0.5 * np.square(x / max(sigma, 1e-3))))
    return psf / psf.sum()


def cropped(psf: Array, lengths: tuple[int, ...]) -> Array:
    """Cut a PSF down to what an image of these lengths can show of it, around its peak."""
    if all(n <= 4 * length + _SPARE for n, length in zip(psf.shape, lengths, strict=True)):
        return psf
    psf, box = _out_of_corner(psf), []
    for axis, length in enumerate(lengths):
        profile = psf.max(axis=tuple(a for a in range(psf.ndim) if a != axis))
        tops = np.flatnonzero(profile == profile.max())
        peak, reach = int(tops[len(tops) // 2]), 2 * length + _SPARE // 2
        box.append(slice(max(0, peak - reach), peak + reach + 1))
    return psf[tuple(box)]


def resampled(psf: Array, ratios: Array) -> Array:
    """Return a prepared PSF in pixels that are `ratios` times as large, with its light kept."""
    from scipy import interpolate

    for axis, ratio in enumerate(ratios):
        if abs(ratio - 1) > SAME_SIZE:
            half = psf.shape[axis] / 2
            reach = max(0, int(np.ceil(half / ratio - 0.5)))
            edges = (ratio * (np.arange(-reach, reach + 2) - 0.5)).clip(-half, half)
            light = np.insert(psf.cumsum(axis), 0, 0, axis)
            spline = interpolate.CubicSpline(np.arange(-half, half + 1), light, axis=axis)
            psf = np.diff(spline(edges), axis=axis).clip(0)
    return psf / psf.sum()


def _out_of_corner(psf: Array) -> Array:
    """Move to the middle a PSF that wraps around its first pixel, as for a Fourier transform."""
    peak, shape = np.array(np.unravel_index(psf.argmax(), psf.shape)), np.array(psf.shape)
    long = np.flatnonzero(shape > 3)
    if not len(long) or np.any(np.minimum(peak, shape - peak)[long] > 1):
        return psf
    # A streak may start in the corner too, but it does not go on at the far end.
    lines = [np.moveaxis(psf, axis, 0) for axis in long]
    wraps = all(line[-1].max() > line[len(line) // 2].max() for line in lines)
    return np.fft.fftshift(psf) if wraps else psf


def prepared(psf: Array) -> Array:
    psf = _centred(without_baseline(_out_of_corner(psf)))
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
    noise = robust_std(steps, FIRST_DIFFERENCE)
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
    if psf.ndim == 3 or (symmetry > _OPTICAL and not _is_streak(psf)):
        centre = np.argwhere(psf >= 0.9 * psf.max()).mean(axis=0)
        centre = np.round(2 * centre) / 2 if symmetry > _EXACT else _nearest_peak(psf, centre)
    whole = np.floor(centre).astype(int)
    reach = np.maximum(whole, np.subtract(psf.shape, 1) - whole)
    psf = np.pad(psf, np.transpose([reach - whole, reach + whole + 1 - psf.shape]))
    if np.any(centre != whole):
        psf = ndimage.shift(psf, whole - centre, mode="grid-constant").clip(0)
    return psf


def _is_streak(psf: Array) -> bool:
    """A straight path is symmetric too, but its middle pixel says where the scene stood."""
    if (
        psf.ndim < 2
        or min(psf.shape) < 2
        or not psf[tuple(n // 2 for n in psf.shape)] > psf.max() / 4
    ):
        return False
    lit = np.argwhere(psf > psf.max() / 4).T
    # A pixel's own width adds a twelfth to each variance.
    across, along = np.linalg.eigvalsh(np.cov(lit, bias=True)) + 1 / 12
    return bool(along > _STREAK**2 * across)


def _nearest_peak(psf: Array, centre: Array) -> Array:
    peak = np.unravel_index(psf.argmax(), psf.shape)
    return np.where(np.abs(centre - peak) < 1.5, peak, centre.round())


def full_widths(psf: Array) -> Array:
    """Return how many pixels of (z, y, x) reach half the peak, or zero along a missing axis."""
    lines = [psf.max(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    return np.array([np.count_nonzero(a > a.max() / 2) * (len(a) > 1) for a in lines])
