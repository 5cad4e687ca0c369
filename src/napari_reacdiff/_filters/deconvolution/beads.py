"""A point spread function from the beads or stars in an image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._catalog.parameters import Parameter
from ..._engine.layout import Layout
from ..._engine.sampling import crop
from ..._noise.robust import robust_std
from ..._picture.arrays import Array, ImageLike, as_image
from .psf import SIGMAS_IN_FWHM

_MOST_PIXELS, _MOST_PEAKS, _MOST_BEADS = 1 << 27, 3000, 100
# In deviations of the smoothed noise: a peak that counts as a neighbour, and one that is measured.
_PEAK, _BRIGHT = 6, 20
# The default reach, in full widths.
_REACH = 2.5
# A neighbour fainter than this share of a bead does not spoil it.
_FAINT = 0.05
# The widths of points agree within this share. A group needs so many members, and this share of the
# largest one, to count as more than chance. All the numbers here are set by hand, and checked on
# the beads, stars and galaxies of test_psfs.py.
_ALIKE, _GROUP, _GROUP_SHARE = 0.1, 3, 0.15


@dataclass(frozen=True)
class Measurement:
    psf: Array
    # For each object that was used: the number of its field, and its place there.
    objects: Array


def measure_psf(
    image: ImageLike,
    *,
    shape: int | Sequence[int] | None = None,
    axes: Sequence[int] | int | None = None,
    objects: ImageLike | None = None,
    return_objects: bool = False,
) -> Array | tuple[Array, Array]:
    """Measure the point spread function on an image of beads or stars.

    Nothing is narrower than a point, so the narrowest group of objects that agree is
    taken, and not galaxies or clumps. Those that are crowded, saturated or cut by the
    border are left out. The others are centred to a fraction of a pixel, and averaged.

    Parameters
    ----------
    image : array_like
        Any real array. Of a very large one, the middle is used.
    shape : int or sequence of int, optional
        Of the result, made odd. Default: five full widths along each axis.
    axes : int or sequence of int, optional
        The one to three axes of the PSF. Default: all, or the last three. Along the
        others lie more images of beads.
    objects : array_like, optional
        The places of the objects to use, with one row each and one column for each
        axis of the image. Each stands for the nearest peak. Default: chosen here.
    return_objects : bool, optional
        Whether to return the places of the objects that were used as well.

    Returns
    -------
    psf : ndarray
        A float32 array of sum one, centred on its middle pixel.
    objects : ndarray
        The places of the objects that were used, in the form that `objects` takes. Only
        with `return_objects`.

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
    middle = crop(image.shape, lengths)
    pixels = np.moveaxis(np.asarray(image[middle]), layout.axes, range(-layout.rank, 0))
    if shape is not None:
        sizes = [Parameter("shape", "", "whole", minimum=1).number(n) for n in np.ravel(shape)]
        if len(sizes) not in (1, layout.rank):
            raise ValueError(f"shape={shape!r} must be one size, or {layout.rank}")
        reach = np.broadcast_to(sizes, layout.rank) // 2
    if not pixels.size:
        raise ValueError("the image is empty")
    outer, order = pixels.shape[: -layout.rank] or (1,), [*layout.independent, *layout.axes]
    corner, picked = np.array([span.start for span in middle]), None
    if objects is not None:
        places = (_places(objects, image.shape) - corner)[:, order]
        places = places[np.all((places >= 0) & (places < pixels.shape), axis=1)]
        lead = places[:, : -layout.rank].T if layout.independent else [0 * places[:, 0]]
        picked = np.c_[np.ravel_multi_index(tuple(lead), outer), places[:, -layout.rank :]]
    found = average_bead(pixels.reshape(-1, *pixels.shape[-layout.rank :]), reach, picked)
    used = np.c_[*np.unravel_index(found.objects[:, 0], outer), found.objects[:, 1:]]
    used = used[:, -image.ndim :][:, np.argsort(order)] + corner
    return (found.psf, used) if return_objects else found.psf


def _places(objects: Any, shape: tuple[int, ...]) -> Array:
    places = np.asarray(objects, float)
    if places.ndim != 2 or places.shape[1] != len(shape) or not len(places):
        raise ValueError(f"objects must have one or more rows of {len(shape)} coordinates")
    if not np.all((places >= -0.5) & (places < np.subtract(shape, 0.5))):
        raise ValueError(f"objects must lie inside the image, whose shape is {shape}")
    return places.round().astype(int)


def _nearest(peaks: Array, picked: Array) -> Array:
    """Return the numbers of the peaks that lie nearest to the picked places, in their fields."""
    found = set()
    for place in picked:
        distances = np.where(peaks[:, 0] == place[0], np.linalg.norm(peaks - place, axis=1), np.inf)
        if len(peaks) and distances.min() <= _PEAK:
            found.add(int(distances.argmin()))
    return np.array(sorted(found), int)


def _narrowest_group(widths: Array) -> Array:
    """Return the usual widths in the narrowest group of objects that agree."""
    sizes = np.log(widths[:, -2:]).mean(axis=1)
    apart = np.abs(np.log(widths[:, -2:] / widths[:, None, -2:]))
    members = apart.max(axis=2) < _ALIKE
    counts = members.sum(axis=1)
    enough = counts >= min(max(_GROUP, _GROUP_SHARE * counts.max()), counts.max())
    first = np.flatnonzero(enough)[sizes[enough].argmin()]
    # The narrowest member lies in the group's tail, so shift toward its middle.
    group = members[first]
    for _ in range(4):
        group = np.abs(sizes - np.quantile(sizes[group], 0.5, method="lower")) < _ALIKE
    return np.median(widths[group], axis=0)


def average_bead(
    fields: Array, reach: Array | None = None, picked: Array | None = None
) -> Measurement:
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
    bright = bright if picked is None else _nearest(peaks, picked)
    widths = np.array([_widths(values, peaks[n], smooth, heights[n], spoilt) for n in bright])
    # A hit is narrower than any optics allow.
    sound = [n for n, each in enumerate(widths) if each.min() > 1.15]
    if not sound:
        raise ValueError("the image has no bead or star that is bright and unsaturated")
    if picked is None:
        floors = smooth[tuple(peaks.T)] - heights
        sound = [
            n for n in sound if _has_flanks(values, peaks[bright[n]], floors[bright[n]], widths[n])
        ] or sound
        usual = _narrowest_group(widths[sound])
        apart = np.log(widths[sound] / usual)
        agree = (np.abs(apart[:, -2:].mean(axis=1)) < _ALIKE) & (np.abs(apart).max(axis=1) < 0.3)
        alike = np.array(sound)[agree].tolist() or sound[:1]
    else:
        usual, alike = np.median(widths[sound], axis=0), sound
    tries = [np.ceil(share * _REACH * usual).astype(int) for share in (1, 0.75, 0.55)]
    for wanted in tries if reach is None else [reach]:
        # A thin stack holds only so much.
        size = (
            np.minimum(wanted, np.subtract(values.shape[1:], 3) // 2) if reach is None else wanted
        )
        chosen = [
            n
            for n in bright[alike]
            if picked is not None or _is_alone(n, peaks, heights, size, usual)
        ]
        beads = {n: _cut(values, spoilt, peaks[n], size, usual) for n in chosen[:_MOST_BEADS]}
        found = {n: bead for n, bead in beads.items() if bead is not None}
        if len(found) >= min(3, len(alike)) or (found and wanted is tries[-1]) or reach is not None:
            break
    if not found:
        raise ValueError("each bead or star in the image is crowded, saturated or at its border")
    psf, kept = _averaged(np.array(list(found.values())), picked is not None)
    return Measurement(psf, peaks[list(found)][kept])


def _peaks(smooth: Array) -> tuple[Array, Array, float]:
    """Return the local maxima from the highest on, their heights, and the noise."""
    from scipy import ndimage

    inner = range(1, smooth.ndim)
    detail = smooth - ndimage.minimum_filter(smooth, 21, axes=inner)
    few = np.diff(smooth[..., ::3])[..., :: 1 + smooth.size // 1_000_000]
    noise = max(robust_std(few, 1.1), 1e-6)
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


def _has_flanks(values: Array, peak: Array, floor: float, widths: Array) -> bool:
    """Whether the next pixels hold about what a Gaussian's do. A small hit ends at once."""
    for axis in range(max(1, len(peak) - 2), len(peak)):
        places = peak + np.outer([-1, 0, 1], np.arange(len(peak)) == axis)
        before, top, after = (values[tuple(places.T)] - floor).clip(0)
        if np.sqrt(before * after) < 0.7 * top * 0.5 ** (4 / widths[axis - 1] ** 2):
            return False
    return True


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


def _averaged(beads: Array, keeps_all: bool) -> tuple[Array, Array]:
    """Return the mean bead, and which beads were enough like the rest to be in it."""
    from scipy import ndimage

    flat = beads.reshape(len(beads), -1)
    lengths = np.linalg.norm(flat, axis=1)
    units = flat / lengths[:, None]
    misfits = np.linalg.norm(units - np.median(units, axis=0), axis=1)
    kept = (misfits <= 2 * np.median(misfits)) | keeps_all
    psf = np.average(units[kept], axis=0, weights=lengths[kept]).reshape(beads.shape[1:])
    # Cutting off only the negative noise would leave a pedestal.
    noise = robust_std(psf[psf < 0], 1.48)
    psf = np.where(ndimage.uniform_filter(psf, 3) > 3 * noise / 3 ** (psf.ndim / 2), psf.clip(0), 0)
    if not psf.any():
        raise ValueError("the image's peaks do not average to a bead or a star")
    return (psf / psf.sum()).astype(np.float32), kept
