"""The local ground of each object: a robust plane through a ring that leaves out all objects.

The constants were chosen on benchmarks/segmentation.py.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .boxes import in_tasks, mean_and_covariance

# A ring is this share of its object's width wide, and at least so many pixels.
_RING_SHARE, _LEAST_RING = 0.2, 3
# With fewer pixels than this it is made twice as wide, at most so many times.
_ENOUGH, _DOUBLINGS = 40, 3
# Each fit keeps what lies within so many deviations of the one before. The first cut is deep, to
# shed an object without a label, and the later ones take the noise's tails back in.
_CUTS = (1.5, 2.5, 3.5, 3.5)
# Added to the variance of the places, so that a sliver of ground gives no steep slope.
_RIDGE = 0.1


def _widths(objects: Array, ratios: Array) -> Array:
    """Return the rings' widths, from each box's middle side: in a plane, its shorter one."""
    sides = (objects[:, 4:] - objects[:, 1:4]) * ratios
    return np.maximum(_LEAST_RING, _RING_SHARE * np.median(sides, axis=1))[:, None]


def furthest(objects: Array, ratios: Array, gap: Array) -> Array:
    """Return how far beyond its box the ground of each object depends on the labels."""
    return 2 * gap + np.ceil(_widths(objects, ratios) * 2**_DOUBLINGS / ratios).astype(int)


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


class Rings:
    """The rings of some objects in one part of a volume."""

    def __init__(
        self, labels: Array, objects: Array, ratios: Array, gap: Array, threads: ThreadPool
    ) -> None:
        from .kernels import row_spans

        self._objects, self._ratios, self._gap, self._threads = objects, ratios, gap, threads
        rows = np.prod(objects[:, 4:6] - objects[:, 1:3], axis=1)
        self._offsets, self._spans = np.cumsum(rows) - rows, np.empty((rows.sum(), 2), np.int64)
        in_tasks(
            len(objects),
            threads,
            lambda some: row_spans(labels, objects[some], self._offsets[some], self._spans),
        )

    def _sums(self, ground: Array, widths: Array, planes: Array, chosen: Array | slice) -> Array:
        from .kernels import ring_sums

        reach = self._gap + np.ceil(widths / self._ratios).astype(np.int64)
        rings = np.column_stack([reach, self._offsets])[chosen]
        objects, planes, out = self._objects[chosen], planes[chosen], np.zeros((len(rings), 15))
        in_tasks(
            len(rings),
            self._threads,
            lambda s: ring_sums(ground, objects[s], rings[s], self._spans, planes[s], out[s]),
        )
        return out

    def fit(self, ground: Array, centroids: Array, level: float, quantum: float) -> Ground:
        """`ground` is NaN near objects, and about `level`. A step of `quantum` is never cut."""
        widths, planes = _widths(self._objects, self._ratios), np.zeros((len(centroids), 5))
        planes[:, 0], planes[:, 4] = level, np.finfo(float).max
        sums = self._sums(ground, widths, planes, slice(None))
        for _ in range(_DOUBLINGS):
            widths[few := sums[:, 0] < _ENOUGH] *= 2
            sums[few] = self._sums(ground, widths, planes, few)
        for cut in (*_CUTS, None):
            count, (mean, covariance) = sums[:, 0], mean_and_covariance(sums)
            inverse, offset = _inverse(covariance + _RIDGE * np.eye(3)), sums[:, 10] / count
            products = sums[:, 11:14] - sums[:, 10:11] * mean
            slopes = np.einsum("nij,nj->ni", inverse, products) / count[:, None]
            scatter = sums[:, 14] - count * offset**2 - np.sum(slopes * products, axis=1)
            planes[:, 0] += offset - np.sum(slopes * mean, axis=1)
            planes[:, 1:4] += slopes
            if cut:
                planes[:, 4] = cut * np.sqrt(np.maximum(scatter, 0) / count) + 1.5 * quantum
                sums = self._sums(ground, widths, planes, slice(None))
        away = centroids - mean
        return Ground(
            planes[:, 0] + np.sum(planes[:, 1:4] * centroids, axis=1),
            count,
            np.maximum(scatter, 0),
            1 + np.einsum("ni,nij,nj->n", away, inverse, away),
        )


def _inverse(matrices: Array) -> Array:
    """By cofactors, which is several times faster than LAPACK for many small matrices."""
    (a, b, c), (_, d, e), (_, _, f) = np.moveaxis(matrices, 0, -1)
    zz, zy, zx = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yx, xx = a * f - c * c, b * c - a * e, a * d - b * b
    cofactors = np.array([[zz, zy, zx], [zy, yy, yx], [zx, yx, xx]])
    return np.moveaxis(cofactors / (a * zz + b * zy + c * zx), -1, 0)
