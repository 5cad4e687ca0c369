"""A point spread function from the beads or stars in an image."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._catalog.parameters import Parameter
from ..._engine.arrays import Array, as_image
from ..._engine.layout import Layout
from .psf import SIGMAS_IN_FWHM

_MOST_PIXELS, _MOST_PEAKS, _MOST_BEADS = 1 << 27, 3000, 100
# In deviations of the smoothed noise: a peak that counts as a neighbour, and one that is measured.
_PEAK, _BRIGHT = 6, 20
# The default reach, in full widths.
_REACH = 2.5
# A neighbour fainter than this share of a bead does not spoil it.
_FAINT = 0.05


def measure_psf(image: Any, *, shape: Any = None, axes: Any = None) -> Array:
    """Measure the point spread function on an image of beads or stars.

    Those that are crowded, saturated, cut by the border or unlike the rest are left
    out. The others are centred to a fraction of a pixel, and averaged.

    Parameters
    ----------
    image
        Any real array. Of a very large one, the middle is used.
    shape
        Of the result, made odd. Default: five full widths along each axis.
    axes
        The one to three axes of the PSF. Default: all, or the last three. Along the
        others lie more images of beads.

    Returns
    -------
    A float32 array of sum one, centred on its middle pixel.

    References
    ----------
    Stetson PB (1987). DAOPHOT: a computer program for crowded-field stellar photometry.
    PASP 99.

    Examples
    --------
    >>> y, x = np.indices((64, 64))
    >>> stars = sum(0.5 ** (((y - c) ** 2 + (x - c) ** 2) / 4) for c in (15.3, 44.8))
    >>> measure_psf(np.random.default_rng(0).poisson(20 + 5000 * stars), shape=15).argmax()
    np.int64(112)
    """
    image = as_image(image)
    layout = Layout.of(
        image.ndim, range(max(0, image.ndim - 3), image.ndim) if axes is None else axes
    )
    lengths, reach = list(image.shape), None
    while math.prod(lengths) > _MOST_PIXELS:
        many = [axis for axis in layout.independent if lengths[axis] > 1]
        lengths[many[0] if many else int(np.argmax(lengths))] //= 2
    middle = tuple(
        slice((n - m) // 2, (n + m) // 2) for n, m in zip(image.shape, lengths, strict=True)
    )
    pixels = np.moveaxis(np.asarray(image[middle]), layout.axes, range(-layout.rank, 0))
    if shape is not None:
        sizes = [Parameter("shape", "", "whole", minimum=1).number(n) for n in np.ravel(shape)]
        if len(sizes) not in (1, layout.rank):
            raise ValueError(f"shape={shape!r} must be one size, or {layout.rank}")
        reach = np.broadcast_to(sizes, layout.rank) // 2
    if not pixels.size:
        raise ValueError("the image is empty")
    return average_bead(pixels.reshape(-1, *pixels.shape[-layout.rank :]), reach)


def average_bead(fields: Array, reach: Array | None = None) -> Array:
    """Return the PSF of the beads in several fields, which lie along the first axis."""
    from scipy import ndimage

    known = np.isfinite(fields)
    if not known.any():
        raise ValueError("the image has no finite pixel")
    scale = float(np.abs(fields[known]).max()) or 1.0
    values = np.where(known, fields / scale, np.median(fields[known]) / scale).astype(np.float32)
    smooth = ndimage.gaussian_filter(values, 1, axes=range(1, values.ndim))
    peaks, heights, noise = _peaks(smooth)
    top = values == values.max()
    spoilt = ~known | (top & (np.count_nonzero(top) > 2))
    bright = np.flatnonzero(heights > _BRIGHT * noise)[: 3 * _MOST_BEADS]
    widths = np.array([_widths(values, peaks[n], smooth, heights[n], spoilt) for n in bright])
    # A hit is narrower than any optics allow.
    sound = [n for n, each in enumerate(widths) if each.min() > 1.15]
    if not sound:
        raise ValueError("the image has no bead or star that is bright and unsaturated")
    usual = np.quantile(widths[sound], 0.3, axis=0, method="lower")
    alike = [n for n in sound if np.all(np.abs(np.log(widths[n] / usual)) < 0.3)] or sound[:1]
    tries = [np.ceil(share * _REACH * usual).astype(int) for share in (1, 0.75, 0.55)]
    for wanted in tries if reach is None else [reach]:
        # A thin stack holds only so much.
        size = (
            np.minimum(wanted, np.subtract(values.shape[1:], 3) // 2) if reach is None else wanted
        )
        chosen = [n for n in bright[alike] if _is_alone(n, peaks, heights, size, usual)]
        beads = [_cut(values, spoilt, peaks[n], size, usual) for n in chosen[:_MOST_BEADS]]
        found = [bead for bead in beads if bead is not None]
        if len(found) >= min(3, len(alike)) or (found and wanted is tries[-1]) or reach is not None:
            break
    if not found:
        raise ValueError("each bead or star in the image is crowded, saturated or at its border")
    return _averaged(np.array(found))


def _peaks(smooth: Array) -> tuple[Array, Array, float]:
    """Return the local maxima from the highest on, their heights, and the noise."""
    from scipy import ndimage

    inner = range(1, smooth.ndim)
    detail = smooth - ndimage.minimum_filter(smooth, 21, axes=inner)
    few = np.diff(smooth[..., ::3])[..., :: 1 + smooth.size // 1_000_000]
    noise = max(1.1 * float(np.median(np.abs(few))) if few.size else 0, 1e-6)
    detail -= min(np.median(detail), 4 * noise)
    found = (smooth == ndimage.maximum_filter(smooth, 3, axes=inner)) & (detail > _PEAK * noise)
    order = np.argsort(-detail[found], kind="stable")[:_MOST_PEAKS]
    return np.argwhere(found)[order], detail[found][order], noise


def _widths(values: Array, peak: Array, smooth: Array, height: float, spoilt: Array) -> Array:
    """Return the full widths through a peak, or zeros if it has no two flanks or is clipped."""
    widths, at = np.zeros(len(peak) - 1), tuple(peak)
    half = (values[at] + smooth[at] - height) / 2
    for axis in range(1, len(peak)):
        index: Any = (*at[:axis], slice(None), *at[axis + 1 :])
        for flank in (values[index][peak[axis] :], values[index][peak[axis] :: -1]):
            below = int(np.argmax(flank < half))
            if not below or spoilt[at]:
                return 0 * widths
            widths[axis - 1] += below - (half - flank[below]) / (flank[below - 1] - flank[below])
    return widths


def _is_alone(number: int, peaks: Array, heights: Array, reach: Array, widths: Array) -> bool:
    offsets = np.abs(peaks - peaks[number])[:, 1:]
    near = (peaks[:, 0] == peaks[number, 0]) & np.all(offsets <= reach + widths, axis=1)
    # Noise on a bead's top, and the rings and cones of its own haze, are no neighbours.
    own = np.all(offsets < 0.5 * widths, axis=1)
    faint = _FAINT if len(widths) < 3 else 3 * _FAINT
    return not np.any(near & ~own & (heights > faint * heights[number]))


def _cut(values: Array, spoilt: Array, peak: Array, reach: Array, widths: Array) -> Array | None:
    """Return a bead without its background, shifted onto the middle pixel."""
    from scipy import ndimage

    low, high = peak[1:] - reach, peak[1:] + reach + 1
    box = (peak[0], *map(slice, low, high))
    if low.min() < 0 or np.any(high > values.shape[1:]) or spoilt[box].any():
        return None
    bead, rim = values[box].astype(float), np.ones(2 * reach + 1, bool)
    # Along the depth a widefield's light never ends, so only the sides show the background.
    sides: Any = (..., *[slice(1, -1)] * min(2, bead.ndim))
    rim[sides] = False
    bead -= np.median(bead[rim])
    grid, centre = np.indices(bead.shape).reshape(bead.ndim, -1).T - reach, np.zeros(bead.ndim)
    for _ in range(12):
        window = np.exp(-0.5 * np.square((grid - centre) * SIGMAS_IN_FWHM / widths).sum(axis=1))
        if not (light := (window * bead.ravel()).sum()) > 0:
            return None
        centre += 1.5 * ((window * bead.ravel()) @ grid / light - centre)
    if np.any(np.abs(centre) > 1 + widths / 2):
        return None
    return ndimage.shift(bead, -centre, order=5, mode="reflect")


def _averaged(beads: Array) -> Array:
    from scipy import ndimage

    flat = beads.reshape(len(beads), -1)
    lengths = np.linalg.norm(flat, axis=1)
    units = flat / lengths[:, None]
    misfits = np.linalg.norm(units - np.median(units, axis=0), axis=1)
    kept = misfits <= 2 * np.median(misfits)
    psf = np.average(units[kept], axis=0, weights=lengths[kept]).reshape(beads.shape[1:])
    # Cutting off only the negative noise would leave a pedestal.
    below = psf[psf < 0]
    noise = 1.48 * float(np.median(-below)) if len(below) else 0.0
    psf = np.where(ndimage.uniform_filter(psf, 3) > 3 * noise / 3 ** (psf.ndim / 2), psf.clip(0), 0)
    if not psf.any():
        raise ValueError("the image's peaks do not average to a bead or a star")
    return (psf / psf.sum()).astype(np.float32)
