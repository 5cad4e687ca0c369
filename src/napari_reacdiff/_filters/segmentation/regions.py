"""Connected regions of a volume (z, y, x), and distances inside them."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .grid import in_bands


def links_of(labels: Array) -> Array:
    """Return for each pixel whether it has a label, and which earlier neighbours share it."""
    from .kernels.regions import link

    labels = np.ascontiguousarray(labels)
    link(labels, out := np.empty(labels.shape, np.uint8))
    return out


def numbered(links: Array) -> tuple[Array, int]:
    """Return the regions that links describe, numbered by their first pixels, and their count."""
    from .kernels.regions import number

    out = np.zeros(links.shape, np.int32)
    return out, number(np.ascontiguousarray(links), np.empty(links.size + 1, np.int32), out)


def relabelled(labels: Array, numbers: Array) -> Array:
    """Return `numbers[labels]`, without NumPy's copy of the labels as 64-bit indices."""
    from .kernels.regions import relabel

    relabel(labels.ravel(), numbers, out := np.empty(labels.size, numbers.dtype))
    return out.reshape(labels.shape)


def without_holes(mask: Array, largest: float) -> Array:
    from .kernels.regions import count_areas

    gaps, count = numbered(links_of(~mask))
    count_areas(gaps.ravel(), areas := np.zeros(count + 1, np.int64))
    areas[0] = 0
    return relabelled(gaps, areas < largest) if (areas[1:] < largest).any() else mask


def distances(mask: Array, ratios: Array, most: float, threads: ThreadPool) -> Array:
    """Return each pixel's Euclidean distance to the outside, up to `most`."""
    from .kernels.regions import distance_across, distance_down

    depth, height, width = mask.shape
    first = 0 if depth > 1 else 1
    found = np.empty(mask.shape, np.float32)
    flat = (mask.shape[first], -1)
    distance_down(mask.view(np.uint8).reshape(flat), float(ratios[first]), found.reshape(flat))
    for axis in range(first + 1, 3):
        stride, rows = (width, depth) if axis == 1 else (1, depth * height)
        source, found = found.reshape(rows, -1), np.empty_like(found)
        work = partial(distance_across, source, stride, float(ratios[axis]), float(most))
        in_bands((1, *source.shape), threads, partial(work, out=found.reshape(rows, -1)))
    return found
