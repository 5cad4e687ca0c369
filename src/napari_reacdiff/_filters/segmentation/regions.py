"""Connected regions of a volume (z, y, x), and distances inside them."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..._vector.padded import VECTOR
from .grid import Rows, in_bands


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


def fill_holes(mask: Array, largest: float) -> None:
    """Fill the regions of the ground that have fewer pixels than this."""
    from .kernels import regions as kernels

    begins = np.ones(mask.shape, bool)
    np.not_equal(mask[..., 1:], mask[..., :-1], out=begins[..., 1:])
    starts = np.flatnonzero(begins)
    is_ground = ~mask.ravel()[starts]
    runs = np.column_stack([starts[is_ground], np.append(starts[1:], mask.size)[is_ground]])
    firsts = np.searchsorted(runs[:, 0], np.arange(0, mask.size + 1, mask.shape[2]))
    kernels.fill_holes(mask, runs, firsts, largest, np.outer([1, 0], np.arange(len(runs))))


def distances(mask: Array, ratios: Array, most: float, threads: ThreadPool) -> Array:
    """Return each pixel's Euclidean distance to the outside, up to `most`."""
    from .kernels.regions import distance_across, distance_down

    def across(source: Array, stride: int, pitch: float, out: Array, span: Rows) -> None:
        line = np.full(
            source.shape[1] + 2 * (int(most / pitch) * stride + VECTOR), np.inf, np.float32
        )
        distance_across(source, stride, pitch, most, span, line, out)

    depth, height, width = mask.shape
    first, most = 0 if depth > 1 else 1, float(min(most, max(mask.shape * ratios)))
    found, flat = np.empty(mask.shape, np.float32), (mask.shape[first], -1)
    distance_down(mask.view(np.uint8).reshape(flat), float(ratios[first]), found.reshape(flat))
    for axis in range(first + 1, 3):
        stride, rows = (width, depth) if axis == 1 else (1, depth * height)
        source, found = found.reshape(rows, -1), np.empty_like(found)
        work = partial(across, source, stride, float(ratios[axis]), found.reshape(rows, -1))
        in_bands((1, *source.shape), threads, work)
    return found
