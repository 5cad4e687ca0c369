"""Round peaks and pits at every scale: the extrema of differences of Gaussians (Lindeberg 1998).

Lengths are in pixels of the finest axis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._noise.robust import MAD_TO_STD
from ..._picture.arrays import Array
from .grid import in_bands, smoothed, thinned

# Each Gaussian is so many times wider than the one before.
STEP = math.sqrt(2)
# Derived: the difference of two such Gaussians at a matching disc or ball, over its height.
RESPONSE = 0.25
# A blob lies so many deviations beyond what noise gives once in the image. Its curvatures are alike
# by the second ratio of their geometric to their arithmetic mean, which an edge or a fibre fails.
# Both were chosen on benchmarks/segmentation.py.
_BEYOND_CHANCE, _ROUND = 0.5, 0.7
# The longest axis holds at least so many widths of a Gaussian.
_WIDTHS_AN_AXIS = 4
# Finer blobs are too small to be missed for lying on a border, and their arrays too large to pad.
_FINEST_AT_A_BORDER = 2.5
# A mirror makes an object larger than it is, so its blob counts only with this share of its height.
_AT_A_BORDER = 0.6
# Statistics of a scale rest on about so many points.
_POINTS = 8192
# Values go from 0 to 1 in float32, so less than this is rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Scale:
    """The blobs under one width of Gaussian."""

    width: float
    # Each blob's volume, and then its (z, y, x).
    places: Array
    # Negative for a pit.
    responses: Array
    # How many deviations noise reaches once in the image.
    chance: float
    # The deviation that white noise gives the response.
    noise: float
    # Of the response over the whole image: its robust deviation, the size that one point in a
    # hundred exceeds, the size that its tail would reach by chance, and the sum of its cubes' sizes
    # in blobs' volumes.
    spread: float
    high: float
    tail: float
    power: float


def _typical(values: Array) -> float:
    few = np.abs(_few(values))
    return float(np.partition(few, len(few) // 2)[len(few) // 2])


def _few(values: Array) -> Array:
    flat = values.ravel()
    # An odd step, so that the points do not lie in a few columns.
    return flat[:: flat.size // _POINTS | 1]


def _statistics(detail: Array, places: float, volumes: int) -> tuple[float, float, float, float]:
    sizes = np.sort(np.abs(_few(detail))).astype(float)
    median, percent, permille = sizes[(len(sizes) * np.array([0.5, 0.99, 0.999])).astype(int)]
    # Photons have a longer tail than normal noise, so it is continued as an exponential.
    tail = permille + (permille - percent) * max(math.log10(places / 100), 1)
    return (
        MAD_TO_STD * median,
        percent,
        tail,
        float(sizes**2 @ sizes) / len(sizes) * places / volumes,
    )


def noise_gain(widths: Array, wider: Array | None = None) -> float:
    """Return the share of white noise that passes a Gaussian, or the difference of two."""

    def product(a: Array, b: Array) -> float:
        return float(np.prod(1 / np.maximum(np.sqrt(2 * np.pi * (a * a + b * b)), 1)))

    rest = 0 if wider is None else product(wider, wider) - 2 * product(widths, wider)
    return math.sqrt(max(product(widths, widths) + rest, 0))


def _extrema(detail: Array, pitches: Array, least: float, with_border: bool) -> Array:
    """Return the round extrema in z, y and x. A border mirrors, if it counts at all."""
    from .kernels.smoothing import keep_round, mark_extrema

    axes = [axis for axis in range(3) if detail.shape[axis] > 2]
    added = (np.array(detail.shape) > 2) * int(with_border)
    if with_border:
        detail = np.pad(detail, np.transpose([added, added]), "reflect")
    strides = [detail.strides[axis] // detail.itemsize for axis in axes]
    marks = np.zeros(detail.shape, bool)
    if axes:
        mark_extrema(detail.ravel(), (*strides, *strides[-1:] * 2)[:3], least, marks.ravel())
    for axis in axes:
        marks.swapaxes(0, axis)[[0, -1]] = False
    index = np.flatnonzero(marks)
    if len(index):
        index = index[: keep_round(detail.ravel(), np.array(strides), pitches[axes], _ROUND, index)]
    return np.array(np.unravel_index(index, detail.shape)) - added[:, None]


def _scales_of(
    volume: Array, ratios: Array, count: int, first: float, threads: ThreadPool
) -> tuple[list[Scale], float]:
    from .kernels.smoothing import roughness

    reach, steps = (np.array(volume.shape) > 1) / ratios, np.ones(3, int)
    squares = np.empty_like(volume)
    in_bands(volume.shape, threads, lambda rows: roughness(volume, rows, squares))
    steps += first * reach > 1.99
    finer = smoothed(volume, first * reach, threads, steps)
    variance = smoothed(squares, reach, threads, steps)
    # The mean of a few squares scatters, so its median lies a little below the variance.
    scales, width, usual = [], first, 1.3 * _typical(variance)
    if steps.max() > 1:
        variance = smoothed(variance, 0.9 * (steps > 1), threads)
    while width * _WIDTHS_AN_AXIS <= max(volume.shape * ratios):
        if (halved := width * reach / steps > 1.99).any():
            finer, variance = (thinned(each, 1 + halved) for each in (finer, variance))
            steps = steps * (1 + halved)
            variance = smoothed(variance, 0.9 * halved, threads)
        added = width * reach / steps
        coarser = smoothed(finer, added, threads)
        detail = np.subtract(finer, coarser, out=finer)
        places = count * volume.size / np.prod(np.maximum(1, width * reach))
        chance = math.sqrt(2 * math.log(max(places, 100)))
        gain = noise_gain(width * reach, STEP * width * reach)
        limit = (chance + _BEYOND_CHANCE) * gain
        # Between sparse photons, only a wider mean shows the variance.
        deviation = math.sqrt(max(usual, _typical(variance)))
        least = max(limit * deviation, _ROUNDING)
        points = _extrema(detail, ratios * steps, least, width > _FINEST_AT_A_BORDER)
        index, borders = np.ravel_multi_index(tuple(points), detail.shape), 0
        for place, length in zip(points, detail.shape, strict=True):
            borders += (length > 1) & ((place == 0) | (place == length - 1))
        found = detail.ravel()[index].astype(float)
        # Photons and hot pixels bring their own noise with them, and a mirror doubles its variance.
        real = found**2 > limit**2 * variance.ravel()[index] * (1 << borders)
        # In a corner, any slope of the light has a peak.
        real &= borders < sum(length > 1 for length in detail.shape)
        where = points[:, real].T * (steps * ratios)
        found = (found * (_AT_A_BORDER ** np.arange(4))[borders])[real]
        scales.append(
            Scale(
                width, where, found, chance, gain * deviation, *_statistics(detail, places, count)
            )
        )
        finer, width = coarser, STEP * width
    return scales, math.sqrt(usual)


def find_blobs(
    volumes: Array, ratios: Array, first: float, threads: ThreadPool
) -> tuple[list[Scale], float]:
    """Return some volumes' scales from the width `first` on, and the deviation of white noise."""
    each = [_scales_of(volume, ratios, len(volumes), first, threads) for volume in volumes]
    scales = []
    for same in zip(*(own for own, _ in each), strict=True):
        places = [np.insert(s.places, 0, number, axis=1) for number, s in enumerate(same)]
        scales.append(
            Scale(
                same[0].width,
                np.concatenate(places),
                np.concatenate([s.responses for s in same]),
                same[0].chance,
                float(np.median([s.noise for s in same])),
                float(np.median([s.spread for s in same])),
                max(s.high for s in same),
                float(np.median([s.tail for s in same])),
                sum(s.power for s in same),
            )
        )
    return scales, float(np.median([noise for _, noise in each]))
