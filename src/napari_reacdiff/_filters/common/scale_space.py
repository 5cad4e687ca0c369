"""One channel's sample under Gaussians of growing width, each with the noise that it leaves."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..._engine.layout import Layout
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .decimation import decimated, gaussian_taps
from .levels import full_range
from .masks import dilated
from .plateaus import on_plateaus

# Half octaves. Beyond the last, a diffusion would take too long.
WIDTHS = (0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 11.2)
# The pixels of a wide sample, for one channel and for all; the least for each of many channels;
# and the planes of a stack among which they are shared. All bound the time.
_PIXELS, _VALUES, _LEAST_PIXELS, _PLANES = 1 << 20, 1 << 21, 1 << 16, 6
# `Sampler.patches` takes one plane of a stack for so many pixels.
_PIXELS_A_PLANE = 1 << 14
# A Gaussian is evaluated at no more points than this, which bounds the time.
_POINTS = 36_000
# A patch spans at least so many widths, or its border would shape the result.
_WIDTHS_A_PATCH = 12
# Intensities are told apart in so many steps of the range.
_STEPS = 1 << 17
# A point is away from borders if its Gaussian has this share of the most weight.
_INSIDE = 0.98
# This share of the pixels may be hot at each end of the range.
_HOT = 0.002
# Padding covers the first share of the pixels. At its edge the scene starts at once, more than the
# second share of the way to its median, whereas a clipped ground rises step by step.
_LEAST_PADDING, _ABRUPT = 0.01, 0.25


def wide_patches(sampler: Sampler, times: int = 1) -> Array:
    """Return a few patches that are wide enough to show objects and uneven light.

    They hold so many `times` the usual pixels.
    """
    layout, shape = sampler.layout, sampler.image.shape
    pixels = times * min(_PIXELS, max(_LEAST_PIXELS, _VALUES // sampler.channels))
    planes = math.prod(shape[axis] for axis in layout.independent)
    volume = math.prod(layout.triple(shape))
    is_cut = planes > 1 and planes * volume > pixels and volume > _PIXELS_A_PLANE
    each = pixels / (min(planes, _PLANES) if is_cut else 4)
    side = int((4 * each) ** (1 / 3) if layout.rank == 3 else each**0.5)
    return sampler.patches(_PLANES * _PIXELS_A_PLANE if is_cut else pixels, side)


def without_padding(patches: Array) -> Array:
    """Mark as missing a plateau at the lowest value, unless the scene itself reaches down to it."""
    floor = np.fmin.reduce(patches, None)
    at_floor = patches == floor
    if np.count_nonzero(at_floor) < _LEAST_PADDING * patches.size:
        return patches
    frame = on_plateaus(patches, at_floor)
    rest = np.isfinite(patches) & ~frame
    if not frame.any() or np.count_nonzero(rest) < 0.05 * patches.size:
        return patches
    rim = np.array([dilated(patch, 1) for patch in frame]) & rest
    step = np.median(patches[rim]) - floor if rim.any() else np.inf
    if step <= _ABRUPT * (np.median(patches[rest]) - floor):
        return patches
    # A slanted edge has corners that no constant square covers.
    frame = at_floor & np.array([dilated(patch, 3) for patch in frame])
    return np.where(frame, np.nan, patches)


def _range_of_objects(patches: Array) -> tuple[float, float]:
    """Return the range without hot pixels: what is common counts, and what is two pixels wide."""
    axes = [axis for axis in (2, 3) if patches.shape[axis] > 1]
    few = np.sort(patches.ravel()[:: 1 + patches.size // _POINTS])
    few = few[np.isfinite(few)]
    ends = []
    for sign, join, furthest in ((1, np.maximum, np.fmin), (-1, np.minimum, np.fmax)):
        wide = patches
        for axis in axes:
            before = (slice(None),) * axis
            wide = join(wide[(*before, np.s_[1:])], wide[(*before, np.s_[:-1])])
        common = few[::sign][int(_HOT * len(few))] if len(few) else np.nan
        ends.append(float(furthest(furthest.reduce(wide, None), common)))
    return (ends[0], ends[1]) if ends[0] < ends[1] else full_range(patches)


def noise_share(width: float, layout: Layout, grain: float = 1) -> float:
    """Return the share of its deviation that noise of a correlation area keeps under a Gaussian."""
    widths = width / layout.ratios[layout.present]
    area = math.prod(1 / np.sum(gaussian_taps(each) ** 2) for each in widths)
    return math.sqrt(grain / (grain + area - 1))


class ScaleSpace:
    """Its arrays are (patches, z, y, x) on a grid of points, with NaN where nothing is known.

    Their values go from 0 to 1, and `intensity` turns those back into the image's units.
    """

    def __init__(self, patches: Array, layout: Layout, points: int = _POINTS) -> None:
        self.layout = layout
        self.origin, high = _range_of_objects(patches)
        self.span = high - self.origin
        unit = ((patches - self.origin) / self.span).astype(np.float32).clip(0, 1)
        self._known = np.isfinite(unit)
        self._is_whole = bool(self._known.all())
        self._unit = unit if self._is_whole else np.where(self._known, unit, 0)
        self.is_flat = not np.fmax.reduce(unit, None) > np.fmin.reduce(unit, None)
        lengths = np.array(patches.shape[1:])
        # The points' distance, in pixels of the finest axis and then in each axis's own.
        self.pitch = 1
        while len(patches) * np.prod(-(-lengths // self._strides)) > points:
            self.pitch += 1
        self.extent = float((lengths * layout.ratios).max())
        self.widths = [WIDTHS[0], *(w for w in WIDTHS[1:] if w * _WIDTHS_A_PATCH <= self.extent)]
        self._blurs: dict[tuple[str, float], Array] = {}

    @property
    def _strides(self) -> Array:
        return np.maximum(1, np.round(self.pitch / self.layout.ratios)).astype(int)

    def intensity(self, values: Array) -> Array:
        # Rounding keeps the last bits of a sum out of the automatic values.
        return self.origin + self.span * (np.round(np.asarray(values, float) * _STEPS) / _STEPS)

    def cell_sides(self, side: float) -> tuple[int, int, int]:
        """Return how many points along each axis are about so many pixels."""
        return self.layout.each_axis(
            np.maximum(1, np.round(side / self.layout.ratios / self._strides))
        )

    def _summed(self, array: Array, width: float) -> Array:
        for axis in np.flatnonzero(np.array(array.shape[1:]) > 1):
            taps, step = gaussian_taps(width / self.layout.ratios[axis]), int(self._strides[axis])
            length = array.shape[axis + 1]
            first = (length - 1) % step // 2 - len(taps) // 2
            array = decimated(array, int(axis) + 1, taps, first, step, -(-length // step))
        return array

    def _blurred(self, name: str, array: Array, width: float) -> Array:
        if (name, width) not in self._blurs:
            if ("weight", width) not in self._blurs:
                known = self._known[:1] if self._is_whole else self._known
                weight = self._summed(known, width)
                self._blurs["weight", width] = np.where(self._summed(known, 0), weight, np.nan)
            self._blurs[name, width] = self._summed(array, width) / self._blurs["weight", width]
        return self._blurs[name, width]

    def prepare(self, widths: Iterable[float], threads: ThreadPool) -> None:
        """Blur ahead of time on all threads, also for `skewness` and `texture`."""
        wanted = sorted({*widths, *self.widths[::2], 2 * self.widths[::2][-1]}, reverse=True)
        self.noise(wanted.pop())
        threads.map(lambda width: (self.smooth(width), self.noise(width)), wanted)

    def smooth(self, width: float) -> Array:
        return self._blurred("smooth", self._unit, width)

    def noise(self, width: float) -> Array:
        """Return noise as strong as the white noise in `smooth` is at each place, with no scene."""
        return self._blurred("noise", self._finest, width)

    @cached_property
    def step(self) -> float:
        """The least difference between two values."""
        few = self._unit.ravel()[:: 1 + self._unit.size // _POINTS]
        return float(np.diff(np.unique(few)).min(initial=1))

    @cached_property
    def _finest(self) -> Array:
        """The highest frequency, moved to the lowest. White noise is equally strong at both."""
        axes = [axis for axis in (3, 2, 1) if self._unit.shape[axis] > 1]
        finest = np.zeros_like(self._unit)
        if not axes:
            return finest
        before = (slice(None),) * axes[0]
        later, earlier = (*before, np.s_[1:]), (*before, np.s_[:-1])
        finest[later] = (self._unit[later] - self._unit[earlier]) / 2
        if not self._is_whole:
            finest[later] *= self._known[later] & self._known[earlier]
        for axis in axes:
            finest[(*(slice(None),) * axis, np.s_[::2])] *= -1
        return finest

    @cached_property
    def _bands(self) -> list[tuple[Array, Array]]:
        """The detail of each octave, in the image and in its noise."""
        bands = []
        for width in self.widths[::2]:
            detail, noise = (part(width) - part(2 * width) for part in (self.smooth, self.noise))
            # At a border, a slope of the light would pass for detail.
            weight = np.broadcast_to(self._blurs["weight", 2 * width], detail.shape)
            known = weight >= _INSIDE * np.nanmax(weight)
            bands.append((detail[known] - np.median(detail[known]), noise[known]))
        return bands

    @property
    def skewness(self) -> float:
        """That of the detail, which is negative for dark objects whatever the light."""
        total = weights = 0.0
        for detail, noise in self._bands:
            power = float(np.mean(detail**2, dtype=float))
            if (signal := power - float(np.mean(noise**2, dtype=float))) > 0:
                total += (signal / power) ** 1.5 * float(np.mean(detail * detail**2, dtype=float))
                weights += signal**1.5
        return total / weights if weights else 0.0

    @property
    def texture(self) -> float:
        """How many times the noise's detail most of the image has, in its richest octave."""
        sizes = [[float(np.median(np.abs(part))) for part in band] for band in self._bands]
        return max(detail / max(noise, 1e-6) for detail, noise in sizes)
