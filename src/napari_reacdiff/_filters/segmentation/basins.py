"""The foreground in pieces: basins that each climb to one peak, and sums that describe them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .foreground import Foreground, Scene
from .grid import Rows, in_bands, smoothed
from .regions import distances

# The relief is the distance from the ground times the height. These Gaussians smooth the two, in
# shares of a diameter, and the height loses the last share of its surroundings, which deepens the
# valleys between objects. All were chosen on benchmarks/segmentation.py.
_DISTANCE_WIDTH, _HEIGHT_WIDTH, _SHARPENING = 0.0424, 0.0729, 0.361
# Mere peaks are told apart by their heights alone, so for them the last two of those grow.
_FLATTER, _OF_POINTS = 0.2, 1.1
# Heights below this are taken as this, so that their logarithms and ratios exist.
LEAST_HEIGHT = 0.01


@dataclass(frozen=True)
class Basins:
    """Sums that add up when basins merge, and greatest values. Each basin is a row."""

    # The pixels' count, their sums of z, y, x and of the six products; the sums of the height, of
    # its square and of the surroundings; and the runs that touch the border.
    sums: Array
    # The relief's peak.
    tops: Array
    scene: Scene

    def __getitem__(self, rows: Array) -> Basins:
        return Basins(self.sums[rows], self.tops[rows], self.scene)

    def __add__(self, other: Basins) -> Basins:
        return Basins(self.sums + other.sums, np.maximum(self.tops, other.tops), self.scene)

    @property
    def area(self) -> Array:
        return self.sums[:, 0]

    @cached_property
    def height(self) -> Array:
        return np.maximum(self.sums[:, 10] / self.area, LEAST_HEIGHT)

    @property
    def scatter(self) -> Array:
        """The sum of the heights' squared deviations."""
        return self.sums[:, 11] - self.sums[:, 10] ** 2 / self.area

    @property
    def rise(self) -> Array:
        """The share of the height that stands above the surroundings. A soft edge lowers it."""
        return (self.sums[:, 10] - self.sums[:, 12]) / self.area / self.height

    @property
    def on_border(self) -> Array:
        return self.sums[:, 13] > 0

    @cached_property
    def shape(self) -> tuple[Array, Array]:
        """How unlike an ellipse it is, and how elongated. Both are logarithms, and 0 for a disc.

        An ellipse is the most compact shape of its moments, so any other has a larger one.
        """
        rank, (_, z, y, x, *products) = self.scene.rank, self.sums.T[:10] / self.area
        zz, zy, zx, yy, yx, xx = np.subtract(products, [z * z, z * y, z * x, y * y, y * x, x * x])
        # A pixel is a box, with a variance of its own.
        zz, yy, xx = variances = np.array([zz, yy, xx]) + 1 / 12
        volume = (
            xx,
            yy * xx - yx * yx,
            zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx),
        )[rank - 1]
        ball = (2, math.pi, 4 / 3 * math.pi)[rank - 1] * (rank + 2) ** (rank / 2)
        squares = self.scene.ratios[-rank:] ** 2
        elongation = squares @ variances[-rank:] / rank / (volume * squares.prod()) ** (1 / rank)
        return np.log(np.maximum(ball * np.sqrt(volume) / self.area, 1)), np.log(elongation)


@dataclass(frozen=True)
class Contacts:
    """Each row is two basins that touch."""

    pairs: Array
    # The contact's area, the sum of its lower side's height, and the relief's saddle.
    sums: Array

    def renumbered(self, numbers: Array) -> Contacts:
        a, b = numbers[self.pairs.T]
        keys = (np.minimum(a, b) << 32 | np.maximum(a, b))[a != b]
        order = np.argsort(keys, kind="stable")
        keys, sums = keys[order], self.sums[a != b][order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        joined = np.add.reduceat(sums[:, :2], firsts), np.maximum.reduceat(sums[:, 2:], firsts)
        return Contacts(np.transpose(np.divmod(keys[firsts], 1 << 32)), np.hstack(joined))


def relief_of(found: Foreground, scene: Scene, threads: ThreadPool) -> Array:
    inside = distances(found.mask, scene.ratios, scene.window / 2, threads)
    inside = smoothed(inside, scene.pixels(_DISTANCE_WIDTH + _FLATTER * scene.point_like), threads)
    relief = smoothed(found.height, scene.pixels(_HEIGHT_WIDTH), threads)
    share = _SHARPENING + _OF_POINTS * scene.point_like
    parts = [
        each.reshape(-1, relief.shape[2]) for each in (relief, found.around, inside, found.mask)
    ]

    def multiply(rows: Rows) -> None:
        own, around, distance, mask = (each[slice(*rows)] for each in parts)
        np.maximum(own - share * around, LEAST_HEIGHT, out=own)
        own *= distance
        own *= mask

    in_bands(relief.shape, threads, multiply)
    return relief


def _contacts(labels: Array, count: int, height: Array, relief: Array, scene: Scene) -> Contacts:
    from .kernels.basins import sum_contacts

    faces, used, room = scene.ratios.prod() / scene.ratios, 0, 2 * count + 2
    while not used:
        room *= 2
        pairs, sums = np.zeros((room, 3), np.int64), np.zeros((room, 3))
        heads = np.zeros(count + 1, np.int64)
        used = sum_contacts(labels, height, relief, faces, heads, pairs, sums)
    return Contacts(pairs[1:used, :2], sums[1:used])


def find_basins(
    found: Foreground, scene: Scene, threads: ThreadPool
) -> tuple[Array, Basins, Contacts]:
    """Return the basins' labels too. Row 0 stands for the ground, and is empty."""
    from .kernels.basins import climb, number_basins, sum_basins

    relief = relief_of(found, scene, threads)
    pointers, labels = np.empty(relief.shape, np.int32), np.zeros(relief.shape, np.int32)
    in_bands(relief.shape, threads, lambda rows: climb(relief, rows, pointers))
    count = number_basins(pointers.ravel(), labels.ravel())
    sums, tops = np.zeros((count + 1, 14)), np.zeros(count + 1, np.float32)
    contacts, _ = threads.results(
        lambda: _contacts(labels, count, found.height, relief, scene),
        lambda: sum_basins(labels, found.height, found.around, relief, sums, tops),
    )
    return labels, Basins(sums, tops, scene), contacts
