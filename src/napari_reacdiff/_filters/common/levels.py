"""Robust intensity statistics of a sampler's patches, for automatic parameters."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._engine.layout import Layout
from ..._engine.sampler import Sampler
from ..._noise.robust import MAD_TO_STD
from ..._picture.arrays import Array

# Without noise, differences below this share of the range count as none.
_NOISELESS = 1e-3
# A defect below this share of the range is too faint to propose a step for. Set by eye on
# real frames; tune on benchmarks/harm.py.
FAINTEST = 0.002
_BINS = 1000
# Between these ratios the foreground's differences take over from the whole image's. Set by eye
# on confocal frames, whose dark background would otherwise set the scale. Guarded by
# test_diffusion.py.
_FOREGROUND_RATIOS = (1.45, 1.7)
_FEWEST_PAIRS = 1000
# This many values settle a mean or a median well enough.
_PLENTY = 16_000


def _pairs(patches: Array, axis: int) -> tuple[Array, Array]:
    before = (slice(None),) * axis
    return patches[(*before, np.s_[:-1])], patches[(*before, np.s_[1:])]


def _flat_pairs(patches: Array, axis: int) -> tuple[Array, Array]:
    """Return `_pairs` in one long row, which is faster, among pairs that cross a patch's end."""
    stride = math.prod(patches.shape[axis + 1 :])
    return patches.ravel()[: patches.size - stride], patches.ravel()[stride:]


def _has_three_in_a_row(patches: Array, axis: int) -> bool:
    equal, stride = np.equal(*_flat_pairs(patches, axis)), math.prod(patches.shape[axis + 1 :])
    return bool((equal[stride:] & equal[:-stride]).any())


def _difference_sizes(patches: Array, axes: list[int]) -> Array:
    """Return the sizes of the differences between neighbours, with NaN at the ends of a patch."""
    sizes = np.empty((len(axes), *patches.shape))
    for own, axis in zip(sizes, axes, strict=True):
        first, second = _flat_pairs(patches, axis)
        np.subtract(second, first, out=own.ravel()[: len(first)])
        own.swapaxes(0, axis)[-1] = np.nan
    return np.abs(sizes, out=sizes).ravel()


def without_plateaus(patches: Array) -> Array:
    """Mark as missing the constant 3 x 3 windows: padding and saturation, not noise."""
    axes = [axis for axis in (2, 3) if patches.shape[axis] >= 3]
    if not axes or not _has_three_in_a_row(patches, axes[-1]):
        return patches
    flat = np.ones(patches.shape, bool)
    values = patches
    for axis in axes:
        equal = np.equal(*_pairs(values, axis)) & np.logical_and(*_pairs(flat, axis))
        flat = np.logical_and(*_pairs(equal, axis))
        values = values[(slice(None),) * axis + (np.s_[1:-1],)]
    if not flat.any():
        return patches
    for axis in axes:
        for _ in range(2):
            widths = [(int(a == axis),) * 2 for a in range(4)]
            flat = np.logical_or(*_pairs(np.pad(flat, widths), axis))
    return np.where(flat, np.nan, patches)


def _ranked(values: Array, rank: int) -> float:
    """Return sorted(values)[rank], sorting only a band that a few values mark out. NaN is last."""
    few = np.sort(values[:: 1 + len(values) // 1499])
    place = rank * len(few) // len(values)
    low = few[place - 60] if place >= 60 else -np.inf
    high = np.fmin(few[place + 60], np.inf) if place + 60 < len(few) else np.inf
    below = values < low
    rank_in_band = rank - int(np.count_nonzero(below))
    band = values.compress((values <= high) > below)
    if not 0 <= rank_in_band < len(band):
        band, rank_in_band = values, rank
    return float(np.partition(band, rank_in_band)[rank_in_band])


def _median_size(sizes: Array, count: int) -> float:
    """Return the median of the least `count`, spreading out the ties of quantised data."""
    middle = _ranked(sizes, count // 2)
    # Rounding splits ties, and must not change the answer.
    slack = 1e-3 * middle
    first = np.count_nonzero(sizes < middle - slack)
    tied = np.count_nonzero(sizes <= middle + slack) - first
    if tied < max(2, 0.02 * count) or first + tied == count:
        return middle
    step = min(sizes.compress(sizes > middle + slack).min() - middle, middle or np.inf)
    low, high = max(0, middle - step / 2), middle + step / 2
    return float(low + (high - low) * (count / 2 - first) / tied)


def _foreground_size(patches: Array, axis: int, typical: float) -> float:
    """Return the median difference of the pairs above the mean, at least a tenth of all."""
    step = 1 + patches.size // _PLENTY
    first, second = (side.ravel()[::step] for side in _pairs(patches, axis))
    known = np.isfinite(sums := first + second)
    sums, sizes = sums[known], np.abs(second - first)[known]
    if len(sums) < _FEWEST_PAIRS:
        return typical
    level = min(sums.mean(), _ranked(sums, 9 * len(sums) // 10)) - 1e-2 * typical
    sizes = sizes.compress(sums >= level)
    return _median_size(sizes, len(sizes))


def full_range(patches: Array) -> tuple[float, float]:
    """Return the least and the greatest value, set apart if they are one."""
    known = patches[np.isfinite(patches)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    return (low, high) if low < high else (low, low + (abs(low) or 1.0))


def _trimmed_range(values: Array) -> tuple[float, float]:
    """Return the range without the outer 0.2 % at each end, where hot pixels lie."""
    if skip := len(values) // 500:
        low, high = _ranked(values, skip), _ranked(values, len(values) - 1 - skip)
        if low < high:
            return low, high
    return full_range(values)


def _class_means(unit: Array, level: float) -> tuple[float, float]:
    """Split values in 0..1 where Otsu would: midway between the means of the classes."""
    bins = (unit * _BINS + 0.37).astype(np.intp)
    counts = np.bincount(bins, minlength=_BINS + 1).cumsum()
    totals = np.bincount(bins, unit, _BINS + 1).cumsum()
    dark = bright = float(totals[-1] / counts[-1])
    for _ in range(50):
        split = int(level * _BINS)
        if not 0 < counts[split] < counts[-1]:
            break
        dark = float(totals[split] / counts[split])
        bright = float((totals[-1] - totals[split]) / (counts[-1] - counts[split]))
        level = (dark + bright) / 2
    return dark, bright


class Levels:
    """One channel's patches, with what its statistics share worked out once."""

    def __init__(self, patches: Array) -> None:
        self.patches = patches

    @cached_property
    def _varied(self) -> Array:
        return without_plateaus(self.patches)

    @cached_property
    def _content(self) -> Array:
        """The known values, without padding if much else remains."""
        values = self._varied[np.isfinite(self._varied)]
        return values if len(values) >= 0.05 * self.patches.size else self._known

    @property
    def _known(self) -> Array:
        return self.patches[np.isfinite(self.patches)]

    def robust_range(self) -> tuple[float, float]:
        values = self._content
        return _trimmed_range(values if len(values) and np.ptp(values) else self._known)

    def difference_scale(self, layout: Layout) -> float:
        """Return the robust scale of neighbour differences (Black et al. 1998)."""
        patches, varied = self.patches, self._varied
        # Coarse axes differ by structure more than by noise.
        fine = [a + 1 for a in range(3) if layout.present[a] and layout.ratios[a] < 1.5]
        fine = [axis for axis in fine if patches.shape[axis] > 1] or [1, 2, 3]
        sizes = _difference_sizes(varied, fine)
        count = int(np.count_nonzero(sizes < np.inf))
        # What little varies in a noiseless drawing is its edges and specks.
        if count > 0.01 * patches.size and (median := _median_size(sizes, count)) > 0:
            bright = _foreground_size(varied, fine[-1], median)
            # Photon noise is far stronger in what shines than in the dark that most pixels show.
            return MAD_TO_STD * float(
                np.interp(bright / median, _FOREGROUND_RATIOS, (median, bright))
            )
        low, high = full_range(patches)
        return _NOISELESS * (high - low)


def two_levels(patches: Array) -> tuple[float, float]:
    """Return the typical dark and bright intensity; a constant lies midway."""
    values = patches[np.isfinite(patches)]
    low, high = _trimmed_range(values)
    if not len(values) or not np.ptp(values):
        return low - (high - low), high
    dark, bright = _class_means(np.clip((values - low) / (high - low), 0, 1), 0.5)
    return low + dark * (high - low), low + bright * (high - low)


def shared_contrast(sampler: Sampler, scales: float) -> float | list[float]:
    """Return each channel's contrast for a structure tensor that sums over them all."""
    scales *= math.sqrt(len(sampler.patches()))
    return sampler.per_channel(lambda p: scales * Levels(p).difference_scale(sampler.layout))


def intensity_span(values: Array) -> float:
    """Return the range of the intensities, without the rarest."""
    known = values.ravel()[:: 1 + values.size // 200_001]
    known = known[np.isfinite(known)]
    return float(np.ptp(np.quantile(known, [0.005, 0.995]))) if len(known) else 0.0
