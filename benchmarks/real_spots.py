"""The total intensity that `denoise` leaves to the clear spots of real files."""

import warnings

import numpy as np
from scipy import ndimage

import napari_reacdiff as rd

from .harness import goal, table

FOLDERS = ("astronomy", "blur", "gallery", "instruments", "labelled/spots", "microscopy", "vendor")
_RADIUS = np.hypot(*np.mgrid[-6:7, -6:7])
_DISC, _RING = _RADIUS <= 3, (_RADIUS > 4) & (_RADIUS <= 6.5)
_APERTURE = _DISC - _RING * _DISC.sum() / _RING.sum()


def totals(planes):
    """Return the sum in a disc around each pixel, above the mean of a ring."""
    return ndimage.correlate(planes.astype(float), _APERTURE[None])


def clear_spots(planes):
    """Mark the peaks whose totals are ten times their noise, and the scatter of those around."""
    sums = totals(planes)
    scatter = 1.48 * ndimage.percentile_filter(np.abs(sums[:, ::3, ::3]), 50, (1, 11, 11))
    scatter = scatter.repeat(3, 1).repeat(3, 2)[:, : sums.shape[1], : sums.shape[2]]
    with warnings.catch_warnings(action="ignore"):
        variance = np.square(rd.noise_map(planes, model="unet2-any"), dtype=float)
    scatter = np.fmax(scatter, np.sqrt(ndimage.correlate(variance, _APERTURE[None] ** 2)))
    # A hit or a single photon has most of its total in one pixel.
    height = ndimage.maximum_filter(planes, (1, 5, 5)) - ndimage.minimum_filter(planes, (1, 9, 9))
    is_spot = (sums == ndimage.maximum_filter(sums, (1, 9, 9))) & (sums > 10 * scatter)
    is_spot[:, :6] = is_spot[:, -6:] = is_spot[..., :6] = is_spot[..., -6:] = False
    return is_spot & (sums > 3 * height)


def samples(data):
    """Yield a name and up to 17 planes of 512 x 512 pixels, from each file's first channel."""
    for path in sorted(p for folder in FOLDERS for p in (data / folder).rglob("*.*")):
        is_made = any(word in str(path) for word in ("_gt", "truth", "kernel", "actual", "results"))
        if is_made or path.suffix in (".md", ".csv", ".npz", ".dcm", ".json", ".bval", ".bvec"):
            continue
        picture = rd.read(path)
        planes = picture.data[tuple(0 if a in "CS" else slice(None) for a in picture.axes)]
        if planes.ndim > 1 and min(planes.shape[-2:]) >= 48:
            middle = (slice(max(n // 2 - 256, 0), n // 2 + 256) for n in planes.shape[-2:])
            planes = np.asarray(planes[..., *middle], np.float32)
            planes = planes.reshape(-1, *planes.shape[-2:])
            most = min(17, max(1, 600_000 // planes[0].size))
            yield path.name, planes[max(len(planes) - most, 0) // 2 :][:most]


def kept(planes, is_spot, **options):
    with warnings.catch_warnings(action="ignore"):
        result = rd.denoise(planes, **options)
    return 100 * totals(result)[is_spot] / totals(planes)[is_spot]


def _rows(data):
    for name, planes in samples(data):
        if (is_spot := clear_spots(planes)).sum() >= 5:
            shares = kept(planes, is_spot)
            middle, brightest = np.median(shares), np.argsort(totals(planes)[is_spot])[-10:]
            row = [f"`{name}`", len(shares), middle, np.median(shares[brightest])]
            yield [*row, goal(abs(middle - 100), most=5)]


def tables(data):
    if data:
        header = ["Total intensity kept, %", "Spots", "Median", "Of the ten brightest", "Target"]
        yield table(header, list(_rows(data)))
