"""How many phases a sample shows, at which intensities, and under how much noise and blur.

A phase is a peak in the histogram of the flat places, which leaves out the mixtures along edges.
The constants were chosen on benchmarks/segmentation.py.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._catalog.parameters import MAX_LEVELS
from ..._engine.thread_pool import ThreadPool
from ..._noise.robust import MAD_TO_STD
from ..._picture.arrays import Array
from ..common.decimation import gaussian_taps
from .blobs import noise_gain
from .grid import smoothed
from .sample import Sample

WIDTHS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6)
# A view rests on about so many points, of which this share counts as flat.
_POINTS, _FLAT = 1 << 17, 0.5
# The histogram's bins. It is smoothed over this share of the noise, and at least so many bins.
_BINS, _NOISE_SHARE, _LEAST_BINS = 400, 0.4, 2.5
# A peak's valley is below the first share of it, and so many deviations of their counts.
_VALLEY, _SIGNIFICANT = 0.75, 3
# A peak between others holds this share of the flat places, or it may be a mixture of them.
_LEAST_SHARE = 0.015
# This share of the points, the steepest, are taken as edges.
_EDGES = 0.03


@dataclass(frozen=True)
class View:
    """Points of the sample under one Gaussian."""

    width: float
    values: Array
    slopes: Array
    # The share of white noise that is left, and the points for each independent one.
    gain: float
    redundancy: float

    @cached_property
    def flat(self) -> Array:
        return np.sort(self.values[self.slopes <= np.quantile(self.slopes, _FLAT)])

    @cached_property
    def noise(self) -> float:
        """Derived: under a Gaussian, white noise has slopes of its deviation over √2 widths."""
        return float(np.quantile(self.slopes, 0.25)) * 1.87 * self.width

    @cached_property
    def peaks(self) -> list[float]:
        """The intensities of the clear peaks, the clearest first."""
        from scipy.signal import find_peaks

        flat = self.flat
        low, high = flat[[len(flat) // 2000, -1 - len(flat) // 2000]].astype(float)
        if high - low < 1e-5:
            return [low]
        low, high = 1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low
        counts, edges = np.histogram(flat, _BINS, (low, high))
        taps = gaussian_taps(
            min(max(_LEAST_BINS, _NOISE_SHARE * self.noise / (edges[1] - low)), 50)
        )
        density = np.convolve(counts, taps, "same")
        places, found = find_peaks(density, prominence=0)
        tops, rises = density[places], found["prominences"]
        scores = rises / np.sqrt((2 * tops - rises) * (taps @ taps) * self.redundancy)
        is_clear = (rises > (1 - _VALLEY) * tops) & (scores > _SIGNIFICANT)
        places, scores = places[is_clear], scores[is_clear]
        valleys = [a + density[a:b].argmin() for a, b in itertools.pairwise(places)]
        is_common = np.add.reduceat(counts, [0, *valleys]) > _LEAST_SHARE * len(flat)
        is_common[[0, -1]] = True
        order = [k for k in np.argsort(-scores) if is_common[k]]
        return [float(edges[k] + edges[k + 1]) / 2 for k in places[order]]

    def spread(self, levels: Array) -> float:
        """Return the robust deviation of the flat places from their nearest levels."""
        nearest = levels[np.searchsorted(levels[1:] + levels[:-1], 2 * self.flat)]
        return MAD_TO_STD * float(np.median(np.abs(self.flat - nearest)))


def view_of(sample: Sample, width: float, ratios: Array, threads: ThreadPool) -> View:
    shape = np.array(sample.volumes.shape[1:])
    widths, pitch = width / ratios * (shape > 1), sample.volumes.size // _POINTS | 1
    values, slopes = [], []
    for number, volume in enumerate(sample.volumes):
        flat = smoothed(volume, widths, threads).ravel()
        index = np.arange(0, len(flat), pitch)
        if sample.missing is not None and not sample.missing.all():
            index = index[~sample.missing[number].ravel()[index]]
        squares = np.zeros(len(index))
        for place, length, stride, ratio in zip(
            np.unravel_index(index, shape),
            shape,
            (shape[1] * shape[2], shape[2], 1),
            ratios,
            strict=True,
        ):
            later, earlier = index + stride * (place < length - 1), index - stride * (place > 0)
            squares += ((flat[later] - flat[earlier]) / (2 * ratio)) ** 2
        values.append(flat[index])
        slopes.append(np.sqrt(squares))
    gain = noise_gain(widths)
    redundancy = max(1, 0.25 / gain**2 / pitch)
    return View(width, np.concatenate(values), np.concatenate(slopes), gain, redundancy)


def clearest(views: list[View], count: int | None) -> tuple[View, Array] | None:
    """Return the peaks, and a view that shows them. Two views in a row must agree in a count."""
    counts = [min(len(view.peaks), MAX_LEVELS) for view in views]
    agreed = [min(pair) for pair in itertools.pairwise(counts)] or counts
    count = count or max(agreed)
    showing = [view for view, own in zip(views, counts, strict=True) if own >= count]
    if count < 2 or not showing:
        return None
    view = showing[min(1, len(showing) - 1)]
    return view, np.sort(view.peaks[:count])


def by_means(view: View, levels: Array) -> Array:
    """Move each level to the mean of the values that are nearest to it (Lloyd 1982)."""
    ordered = np.sort(view.values)
    sums = np.concatenate([[0], np.cumsum(ordered, dtype=float)])
    for _ in range(50):
        cuts = np.array(
            [0, *np.searchsorted(ordered, (levels[1:] + levels[:-1]) / 2), len(ordered)]
        )
        if not np.diff(cuts).all():
            break
        levels = np.diff(sums[cuts]) / np.diff(cuts)
    return levels


def edge_blur(sharp: View, soft: View) -> float:
    """Return the width of the Gaussian that has blurred the edges, from how their slopes fall."""
    steep = soft.slopes >= np.quantile(soft.slopes, 1 - _EDGES)
    ratio = np.mean(sharp.slopes[steep] ** 2) - np.median(sharp.slopes) ** 2
    ratio /= np.mean(soft.slopes[steep] ** 2) + 1e-30
    # Central differences add a variance of a third to each.
    variance = (soft.width**2 - ratio * sharp.width**2) / max(ratio - 1, 0.05) - 1 / 3
    return math.sqrt(max(variance, 0))
