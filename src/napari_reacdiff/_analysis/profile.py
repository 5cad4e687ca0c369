"""Intensities along a line, and widths measured on them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.layout import check_spacing
from .._picture.arrays import Array, ImageLike, as_image

MAX_SAMPLES = 10_000_000


def line_profile(
    image: ImageLike, points: ArrayLike, *, width: int = 1, spacing: Sequence[float] | None = None
) -> tuple[Array, Array]:
    """Sample an image along a line or a polyline, about once a pixel.

    Each sample is a linear interpolation of the pixels around it. Morfu (2009) compares
    filters by such profiles.

    Parameters
    ----------
    image : array_like
        Any real array. Of a lazy one, only the line's bounding box is read.
    points : array_like
        Two or more vertices in pixels, one a row. They index the image's first
        axes; any further axes, such as colours, are kept.
    width : int, optional
        Number of parallel lines that are averaged, one pixel apart; more is less
        noisy. They lie in the plane of the points' last two coordinates.
    spacing : sequence of float, optional
        Pixel size along each coordinate of the points.

    Returns
    -------
    distance : ndarray
        From the first vertex, in the units of `spacing`. Every vertex is sampled.
    values : ndarray
        Interpolated linearly; NaN outside the image and at missing pixels.

    References
    ----------
    Morfu S (2009). On some applications of diffusion processes for image processing.

    Examples
    --------
    >>> line_profile([[0, 2, 4]], [(0, 0), (0, 2)], spacing=(1, 0.5))
    (array([0. , 0.5, 1. ]), array([0., 2., 4.]))
    """
    image = as_image(image)
    vertices = _check_points(points, image.ndim)
    count = vertices.shape[1]
    sizes = np.array(check_spacing(1 if spacing is None else spacing, count))
    if not isinstance(width, int | float | np.number) or width < 1 or width % 1:
        raise ValueError(f"width={width!r} must be a whole number of at least 1")
    steps = np.diff(vertices, axis=0)
    samples = np.ceil(np.linalg.norm(steps, axis=1) - 1e-6)
    if (samples.sum() + 1) * width > MAX_SAMPLES:
        raise ValueError(
            f"points and width={width} ask for {samples.sum() * width:.3g} samples; "
            f"the limit is {MAX_SAMPLES:,}"
        )
    knots = np.concatenate([[0], np.cumsum(samples)]).astype(int)
    index = np.arange(knots[-1] + 1)
    lengths = np.concatenate([[0], np.cumsum(np.linalg.norm(steps * sizes, axis=1))])
    centres = np.stack([np.interp(index, knots, column) for column in vertices.T], axis=1)
    normals = np.zeros_like(steps)
    if count > 1:
        across = (steps * sizes)[:, [-1, -2]] * (1, -1)
        across[~across.any(axis=1)] = (1, 0)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        normals[:, -2:] = across * sizes[-2:].min() / sizes[-2:]
    segment = np.searchsorted(knots, np.minimum(index, knots[-1] - 1), "right") - 1
    offsets = np.arange(int(width)) - (width - 1) / 2
    values = _interpolate(image, centres + offsets[:, None, None] * normals[segment])
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / known.sum(axis=0)
    return np.interp(index, knots, lengths), mean


def _check_points(points: Any, ndim: int) -> Array:
    try:
        vertices = np.array(points, float)
    except (TypeError, ValueError):
        vertices = np.empty(0)
    shaped = vertices.ndim == 2 and len(vertices) > 1 and 0 < vertices.shape[1] <= ndim
    if not shaped or not np.isfinite(vertices).all():
        raise ValueError(
            f"points={points!r} must be two or more rows of finite coordinates, "
            f"with at most {ndim} in a row"
        )
    return vertices


def _interpolate(image: Any, places: Array) -> Array:
    count = places.shape[-1]
    last = np.array(image.shape[:count]) - 1
    values = np.full(places.shape[:-1] + image.shape[count:], np.nan)
    inside = np.all((places >= -0.5) & (places <= last + 0.5) & (last >= 0), axis=-1)
    if not inside.any():
        return values
    # Rounding keeps a sample that sits on a pixel from touching a missing neighbour.
    places = places[inside].clip(0, last).round(9)
    lower, upper = np.floor(places).astype(int), np.ceil(places).astype(int)
    start = lower.min(axis=0)
    box = np.asarray(image[tuple(map(slice, start, upper.max(axis=0) + 1))])
    total = np.zeros((len(places), *image.shape[count:]))
    for corner in itertools.product((False, True), repeat=count):
        weight = np.where(corner, places - lower, 1 - (places - lower)).prod(axis=1)
        pixels = box[tuple((np.where(corner, upper, lower) - start).T)].astype(float)
        total += (weight * np.where(np.isfinite(pixels), pixels, np.nan).T).T
    values[inside] = total
    return values


def _crossing(distance: Array, values: Array, before: int, level: float) -> float:
    share = (level - values[before]) / (values[before + 1] - values[before])
    return float(distance[before] + share * (distance[before + 1] - distance[before]))


def _tallest_rise(values: Array) -> float:
    return float(np.max(values - np.minimum.accumulate(values)))


def full_width_at_half_maximum(distance: Array, values: Array) -> float:
    """Measure the one peak above the lowest value, or the one dip. NaN if there are more."""
    distance, values = distance[np.isfinite(values)], values[np.isfinite(values)]
    for signed in (values, -values) if len(values) > 2 else ():
        peak, half = int(signed.argmax()), (signed.max() + signed.min()) / 2
        # Noise may cross the half on a flank; a second peak lies beyond a real valley.
        valleys = np.flatnonzero(signed < half - 0.2 * np.ptp(signed))
        if not len(valleys) or not valleys[0] < peak < valleys[-1]:
            continue
        first, last = valleys[valleys < peak][-1], valleys[valleys > peak][0]
        high = np.flatnonzero(signed >= half)
        beyond = max(_tallest_rise(signed[first::-1]), _tallest_rise(signed[last:]))
        noise = np.median(np.abs(np.diff(signed)))
        if first < high[0] and high[-1] < last and beyond < np.ptp(signed) / 4 + 5 * noise:
            ends = [_crossing(distance, signed, at, half) for at in (high[0] - 1, high[-1])]
            return ends[1] - ends[0]
    return np.nan


def edge_width(distance: Array, values: Array) -> float:
    """Measure the shortest passage between 10 % and 90 % of the way from dark to bright."""
    distance, values = distance[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 2 or not (quarter := np.ptp(values) / 4):
        return np.nan
    dark = np.median(values[values <= values.min() + quarter])
    bright = np.median(values[values >= values.max() - quarter])
    unit = (values - dark) / (bright - dark)
    settled = np.flatnonzero((unit <= 0.1) | (unit >= 0.9))
    widths = []
    for first, last in itertools.pairwise(settled.tolist()):
        if (unit[first] > 0.5) != (unit[last] > 0.5):
            leaves, arrives = (0.9, 0.1) if unit[first] > 0.5 else (0.1, 0.9)
            start = _crossing(distance, unit, first, leaves)
            widths.append(_crossing(distance, unit, last - 1, arrives) - start)
    return min(widths)
