"""Points and labels as arguments, and labels for the discs or balls about points."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._picture.arrays import Array, Pixels, as_image

# Labels of more pixels than this are lazy, as are those of a lazy image.
_MOST_PIXELS = 1 << 28


def _painted(points: Array, reach: Array, box: list[tuple[int, int]]) -> Array:
    """Where discs overlap, a pixel goes to the nearer point. A disc holds at least one pixel."""
    start, stop = np.transpose(box)
    labels, nearest = np.zeros(stop - start, np.int32), np.full(stop - start, 1.0, np.float32)
    centres = np.round(points).astype(int)
    lows = np.maximum(np.minimum(np.ceil(points - reach).astype(int), centres), start)
    highs = np.minimum(np.maximum(np.floor(points + reach).astype(int), centres) + 1, stop)
    for number in np.flatnonzero((lows < highs).all(axis=1)):
        grids = np.ix_(*map(np.arange, lows[number], highs[number]))
        axes = zip(grids, points[number], centres[number], reach, strict=True)
        terms = [(((x - p) / r) ** 2 if r else 0 * x, x == c) for x, p, c, r in axes]
        distance = sum(term for term, _ in terms)
        is_centre = sum(is_at for _, is_at in terms) == len(terms)
        distance = np.where(is_centre, np.minimum(distance, 1), distance).astype(np.float32)
        part = tuple(map(slice, lows[number] - start, highs[number] - start))
        taken = (distance < nearest[part]) | ((distance <= 1) & (labels[part] == 0))
        labels[part][taken], nearest[part][taken] = number + 1, distance[taken]
    return labels


def _painted_chunk(points: Array, reach: Array, block_info: Any = None) -> Array:
    return _painted(points, reach, block_info[None]["array-location"])


def discs(points: Array, reach: Array, shape: tuple[int, ...], is_lazy: bool) -> Pixels:
    """Number discs from 1 in the points' order. `reach` is in pixels, and 0 across slices."""
    if not is_lazy and np.prod(shape, dtype=float) <= _MOST_PIXELS:
        return _painted(points, reach, [(0, n) for n in shape])
    import dask.array

    chunks = dask.array.core.normalize_chunks("16 MiB", shape, dtype=np.int32)
    meta = np.empty((0,) * len(shape), np.int32)
    return dask.array.map_blocks(partial(_painted_chunk, points, reach), chunks=chunks, meta=meta)


def as_points(given: object, name: str, shape: tuple[int, ...]) -> Array:
    """Check a list of places in pixels, each with a coordinate for every axis of a shape."""
    points = np.asarray(given)
    points = points.reshape(0, len(shape)) if not points.size else np.atleast_2d(points)
    if points.dtype.kind not in "iuf" or points.shape[1:] != (len(shape),):
        raise ValueError(
            f"{name} has the shape {np.shape(points)}; it must be labels of the image's shape, "
            f"{shape}, or points with {len(shape)} coordinates each"
        )
    is_inside = ((points >= -0.5) & (points <= np.subtract(shape, 0.5))).all(axis=1)
    if not is_inside.all():
        raise ValueError(
            f"{name} has the point {points[~is_inside][0].tolist()}, which lies outside the "
            f"image's shape, {shape}; points count pixels along the image's axes"
        )
    return np.clip(points.astype(float), -0.499, np.subtract(shape, 0.501))


def as_labels(given: object, name: str) -> Pixels:
    labels = as_image(given, name)
    if labels.dtype.kind == "f":
        raise TypeError(
            f"{name} has dtype {labels.dtype}, and labels are whole numbers; "
            "convert them with astype(int)"
        )
    return labels
