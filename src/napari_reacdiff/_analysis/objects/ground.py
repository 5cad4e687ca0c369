"""The local ground of each object: a robust plane through a ring that leaves out all objects.

The constants were chosen on benchmarks/segmentation.py.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .boxes import in_tasks

# A ring is this share of its object's width wide, and at least so many pixels.
_RING_SHARE, _LEAST_RING = 0.2, 3
# With fewer pixels than this it is made twice as wide, at most so many times.
_ENOUGH, _DOUBLINGS = 40, 3
# Each fit keeps what lies within so many deviations of the one before. The first cut is deep, to
# shed an object without a label, and the later ones take the noise's tails back in.
_CUTS = (1.5, 2.5, 3.5, 3.5)
# Added to the variance of the places, so that a sliver of ground gives no steep slope.
_RIDGE = 0.1


def ring_reaches(objects: Array, ratios: Array, gap: Array) -> Array:
    """Return how far each object's ring reaches along (z, y, x), before and after each doubling."""
    # A box's middle side is its shorter one in a plane.
    sides = np.median((objects[:, 4:] - objects[:, 1:4]) * ratios, axis=1)
    widths = np.outer(np.maximum(_LEAST_RING, _RING_SHARE * sides), 2 ** np.arange(_DOUBLINGS + 1))
    return gap + np.ceil(widths[..., None] / ratios).astype(np.int64)


@dataclass(frozen=True)
class Ground:
    """For each object. All is NaN where a ring holds too little."""

    # At the object's centroid.
    level: Array
    # The pixels' count, and the sum of their squared residuals.
    count: Array
    scatter: Array
    # The variance of the level, in variances of the ring's mean.
    leverage: Array


def fit_ground(
    labels: Array,
    ground: Array,
    objects: Array,
    centroids: Array,
    reaches: Array,
    quantum: float,
    threads: ThreadPool,
) -> Ground:
    """`ground` is NaN near objects. A step of `quantum`, as of one photon, is never cut."""
    from .kernels import fit_grounds

    out, sides = np.empty((len(objects), 4)), objects[:, 4:] - objects[:, 1:4]
    rule = np.array(_CUTS), 1.5 * quantum, _RIDGE, _ENOUGH
    centroids = np.ascontiguousarray(centroids)

    def fit(some: slice) -> None:
        rows = np.prod(sides[some, :2], axis=1).max()
        room = np.prod(np.minimum(sides[some] + 2 * reaches[some, -1], labels.shape), axis=1).max()
        scratch = np.empty((rows, 2), np.int64), np.empty((room + 1, 4))
        own = objects[some], centroids[some], reaches[some]
        fit_grounds((labels, ground), *own, rule, scratch, out[some])

    in_tasks(len(objects), threads, fit)
    return Ground(*out.T)
