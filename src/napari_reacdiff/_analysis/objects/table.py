"""The table of all objects, made a part of the image at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._engine.layout import Layout
from ..._engine.sampler import Sampler
from ..._engine.sampling import computed
from ..._engine.thread_pool import ThreadPool
from ..._filters.common.masks import dilated
from ..._picture.arrays import Array, Pixels
from .boxes import find_objects, in_tasks, mean_and_covariance, tile_sides
from .ground import fit_ground, ring_reaches
from .noise import SumNoise, sum_noise
from .shapes import shape_columns

Columns = dict[str, Array]

# Blur carries light beyond a label, so the ground starts this share of a typical object's width
# away, within two bounds in pixels. Chosen on benchmarks/segmentation.py.
_GAP_SHARE, _LEAST_GAP, _MOST_GAP = 0.1, 2, 6
# The ceilings of cameras with 8 to 16 bits.
_CEILINGS = (255, 1023, 4095, 16383, 65535)
# Derived: noise of three grey values seldom gives so many pixels the very highest one.
_PILED = 5
RESTORED = "restored_"
# Smoothing hides noise and takes no error out of a sum, so a restored image has only these.
_OF_RESTORED = ("mean", "min", "max", "std", "ground", "net")


@dataclass(frozen=True)
class Channel:
    """An image of the labels' shape, and what its columns' names start and end with."""

    pixels: Pixels
    prefix: str = ""
    suffix: str = ""
    variance: Pixels | None = None


def _volumes(array: Pixels, layout: Layout, index: tuple[int, ...]) -> Pixels:
    arranged = array.transpose(*layout.independent, *layout.axes)
    return arranged[(*index, *[None] * (3 - layout.rank))]


def _sums(labels: Array, values: Array, objects: Array, threads: ThreadPool) -> Array:
    from .kernels import intensity_sums

    out = np.zeros((len(objects), 6))
    in_tasks(len(out), threads, lambda s: intensity_sums(labels, values, objects[s], out[s]))
    return out.T


@dataclass(frozen=True)
class _Part:
    """Some objects, in a box that holds their rings too."""

    labels: Array
    objects: Array
    moments: Array
    reaches: Array
    near: Array
    threads: ThreadPool

    def intensities(self, values: Array, noise: SumNoise, variance: Array | None) -> Columns:
        values, gain = np.ascontiguousarray(values, float), noise.gain
        count, total, spread, low, high, at_top = _sums(
            self.labels, values, self.objects, self.threads
        )
        centroids, covariance = mean_and_covariance(self.moments)
        quantum = max(gain, noise.step, 1e-7 * abs(noise.level), 1e-300)
        ground = fit_ground(
            self.labels,
            np.where(self.near, np.nan, values),
            self.objects,
            centroids,
            self.reaches,
            quantum,
            self.threads,
        )
        known = np.where(count > 0, 1, np.nan)
        net = known * (total - count * ground.level)
        inflation = noise.inflation(np.sqrt(12 * np.diagonal(covariance, 0, 1, 2) + 1))
        # The plane's three numbers have each taken one correlated patch out of the scatter.
        each = ground.scatter / np.maximum(ground.count - 3 * inflation, ground.count / 4)
        own = count * each + gain * np.maximum(net, -count * each / max(gain, 1e-300))
        if variance is not None:
            given = _sums(
                self.labels, np.ascontiguousarray(variance, float), self.objects, self.threads
            )
            own = count * given[1] / given[0]
        of_ground = count**2 * each * ground.leverage / ground.count
        return {
            "intensity_mean": total / count,
            "intensity_min": known * low,
            "intensity_max": known * high,
            "intensity_std": np.sqrt(np.maximum(spread, 0)),
            "intensity_ground": ground.level,
            "intensity_net": net,
            "intensity_net_error": known * np.sqrt(inflation * (np.maximum(own, 0) + of_ground)),
            "saturated": at_top,
        }


def _saturated(highest: Array, at_top: Array, noise: SumNoise, dtype: np.dtype) -> Array:
    """The highest value is a ceiling if it is a camera's, or if noise has piled up on it."""
    top = np.fmax.reduce(highest, initial=-np.inf)
    is_piled = at_top[highest == top].sum() >= _PILED and noise.std(top) > 3 * noise.step > 0
    is_last = dtype.kind in "iu" and top == np.iinfo(dtype).max
    return (highest == top) & bool(is_piled or is_last or top in _CEILINGS)


class Measurer:
    """`sizes` are the pixel's along every axis of the labels."""

    def __init__(
        self,
        labels: Pixels,
        channels: list[Channel],
        layout: Layout,
        sizes: Array,
        threads: ThreadPool,
    ) -> None:
        self._labels, self._channels, self._threads = labels, channels, threads
        self._layout, self._sizes = layout, sizes
        self._ratios = replace(layout, spacing=tuple(sizes[list(layout.axes)])).ratios
        self._noises: list[SumNoise] = []

    def columns(self) -> Columns:
        layout, threads = self._layout, self._threads
        indices = list(np.ndindex(*(self._labels.shape[axis] for axis in layout.independent)))
        sampled = Sampler(self._labels, layout)
        found = [find_objects(_volumes(self._labels, layout, i), threads) for i in indices]
        every = np.concatenate([np.zeros((0, 7), np.int64), *found])
        for channel in self._channels:
            threads.tick()
            self._noises.append(sum_noise(Sampler(channel.pixels, layout), sampled))
        sides = np.median((every[:, 4:] - every[:, 1:4]) * self._ratios, axis=1)
        gap = np.clip(_GAP_SHARE * np.median(sides) if len(every) else 0, _LEAST_GAP, _MOST_GAP)
        gaps, parts = np.round(gap / self._ratios).astype(np.int64), []
        for index, objects in zip(indices, found, strict=True):
            tiles = objects[:, 1:4] // tile_sides(layout.triple(self._labels.shape))
            numbers = tiles @ np.array([1 << 40, 1 << 20, 1])
            for number in np.unique(numbers):
                parts.append(self._measured(index, some := objects[numbers == number], gaps))
                threads.tick(len(some) / len(every))
        parts = parts or [self._measured((0,) * len(layout.independent), every, gaps)]
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for channel, noise in zip(self._channels, self._noises, strict=True):
            if not channel.prefix:
                name, highest = (
                    f"saturated{channel.suffix}",
                    table[f"intensity_max{channel.suffix}"],
                )
                table[name] = _saturated(highest, table[name], noise, channel.pixels.dtype)
        order = np.argsort(table["label"], kind="stable")
        return {name: column[order] for name, column in table.items()}

    def _measured(self, index: tuple[int, ...], objects: Array, gap: Array) -> Columns:
        from .kernels import shape_sums

        layout, threads = self._layout, self._threads
        whole, reaches = layout.triple(self._labels.shape), ring_reaches(objects, self._ratios, gap)
        # An object just beyond a ring still takes its gap out of it.
        reach = reaches[:, -1] + gap
        start = np.maximum((objects[:, 1:4] - reach).min(axis=0, initial=max(whole)), 0)
        box = tuple(map(slice, start, (objects[:, 4:] + reach).max(axis=0, initial=0)))

        def read(array: Pixels) -> Array:
            if not len(objects):
                return np.zeros((1, 1, 1))
            return computed([_volumes(array, layout, index)[box]])[0]

        labels = np.ascontiguousarray(read(self._labels), np.int64)
        local, moments = objects - np.array([0, *start, *start]), np.zeros((len(objects), 14))
        in_tasks(len(local), threads, lambda s: shape_sums(labels, local[s], moments[s]))
        part = _Part(labels, local, moments, reaches, dilated(labels > 0, gap), threads)
        own = slice(3 - layout.rank, 3)
        centres = (objects[:, 1:4] + mean_and_covariance(moments)[0]).T[own]
        places = [np.full(len(objects), float(at)) for at in index] + list(centres)
        order = np.argsort([*layout.independent, *layout.axes])
        shapes = shape_columns(moments, self._sizes[list(layout.axes)])
        columns = {"label": objects[:, 0], "area": shapes["area"]}
        columns |= {f"centroid-{a}": places[k] * self._sizes[a] for a, k in enumerate(order)}
        touching = ((objects[:, 1:4] == 0) | (objects[:, 4:] == whole)) & (np.array(whole) > 1)
        columns |= shapes | {"on_border": touching.any(axis=1)}
        for channel, noise in zip(self._channels, self._noises, strict=True):
            variance = None if channel.variance is None else read(channel.variance)
            for name, column in part.intensities(read(channel.pixels), noise, variance).items():
                if not channel.prefix or name.removeprefix("intensity_") in _OF_RESTORED:
                    columns[channel.prefix + name + channel.suffix] = column
        return columns
