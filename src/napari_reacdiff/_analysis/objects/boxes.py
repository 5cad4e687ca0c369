"""Finding each object's box, a tile at a time.

An object is a row of its label, its first pixel along (z, y, x), and its ends.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array, Pixels

# A tile has about so many pixels. It bounds memory and shapes no result.
_TILE_PIXELS = 1 << 22
# So many objects make a task for a thread.
_TASK = 1024


def tile_sides(shape: tuple[int, ...]) -> Array:
    sides, pixels = np.array(shape), float(_TILE_PIXELS)
    for done, axis in enumerate(np.argsort(shape)):
        sides[axis] = max(1, min(shape[axis], round(pixels ** (1 / (3 - done)))))
        pixels /= sides[axis]
    return sides


def _joined(parts: Array) -> Array:
    """Return one box around all those of each label."""
    parts = parts[np.argsort(parts[:, 0])]
    firsts = np.flatnonzero(np.diff(parts[:, 0], prepend=0))
    return np.hstack(
        [np.minimum.reduceat(parts[:, :4], firsts), np.maximum.reduceat(parts[:, 4:], firsts)]
    )


def _boxes_in(tile: Array, corner: Array) -> Array:
    begins = np.ones(tile.shape, bool)
    np.not_equal(tile[..., 1:], tile[..., :-1], out=begins[..., 1:])
    starts = np.flatnonzero(begins)
    labels, lengths = tile.ravel()[starts].astype(np.int64), np.diff(starts, append=tile.size)
    if labels.min() < 0:
        raise ValueError(f"labels has the value {labels.min()}; 0 is the ground, and none is less")
    chosen = labels > 0
    places = np.transpose(np.unravel_index(starts[chosen], tile.shape)) + corner
    ends = places + 1
    ends[:, 2] += lengths[chosen] - 1
    return _joined(np.column_stack([labels[chosen], places, ends]))


def find_objects(labels: Pixels, threads: ThreadPool) -> Array:
    """Return the objects of a volume, in the order of their labels."""
    sides, found = tile_sides(labels.shape), [np.zeros((0, 7), np.int64)]
    for corner in itertools.product(*map(range, (0, 0, 0), labels.shape, sides)):
        threads.tick()
        box = tuple(map(slice, corner, corner + sides))
        found.append(_boxes_in(np.asarray(labels[box]), np.array(corner)))
    return found[1] if len(found) == 2 else _joined(np.concatenate(found))


def in_tasks(count: int, threads: ThreadPool, work: Callable[[slice], object]) -> None:
    threads.map(work, [slice(first, first + _TASK) for first in range(0, count, _TASK)])


def mean_and_covariance(sums: Array) -> tuple[Array, Array]:
    """Return those of the pixels' places, from the kernels' ten moments."""
    shares = sums[:, :10] / np.maximum(sums[:, :1], 1)
    mean, products = shares[:, 1:4], shares[:, [[4, 5, 6], [5, 7, 8], [6, 8, 9]]]
    return mean, products - mean[:, :, None] * mean[:, None]
