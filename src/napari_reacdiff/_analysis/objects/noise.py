"""What the error of a sum needs to know of a channel's noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._engine.sampler import Sampler
from ..._filters.common.masks import dilated
from ..._noise.estimate import noise_of, sample_size
from ..._picture.arrays import Array

# Noise is taken to be independent so many pixels apart, and a correlation below the second is
# taken for chance. Both were chosen on benchmarks/segmentation.py.
_LAGS, _CHANCE = 10, 0.03
# A variogram rests on at most about so many pairs, and needs the second number.
_PAIRS, _LEAST_PAIRS = 1 << 15, 200
# Squares above so many times their mean are left out, or a hot pixel would outweigh the noise.
_WILD = 30
# Above this correlation of neighbours, the finest detail shows too little of the noise.
_WHITE = 0.15


@dataclass(frozen=True)
class SumNoise:
    # How much the variance grows with the intensity.
    gain: float
    # Along (z, y, x), the ground's correlation at the lags from 1 on.
    correlations: Array
    # The ground's typical value and its variance, and the least difference between two values.
    level: float
    variance: float
    step: float

    def std(self, level: float) -> float:
        return math.sqrt(max(0, self.variance + self.gain * (level - self.level)))

    def inflation(self, sides: Array) -> Array:
        """Return how many times more the sum of a box varies than that of independent pixels."""
        overlaps = np.maximum(1 - np.arange(1, _LAGS + 1) / sides[..., None], 0)
        return np.prod(1 + 2 * np.sum(overlaps * self.correlations, axis=-1), axis=-1)


def _tame_mean(squares: Array) -> float:
    for _ in range(3):
        squares = squares[squares <= _WILD * squares.mean()]
    return float(squares.mean())


def _correlations(ground: Array, axis: int) -> Array:
    """From the variogram, which a smooth ground hardly enters. NaN is no ground."""
    lines, found = np.moveaxis(ground, axis, 0), np.zeros(_LAGS)
    lines = lines.reshape(len(lines), -1)
    lines, variogram = np.ascontiguousarray(lines[:, :: lines.size // _PAIRS | 1]), []
    for lag in range(1, min(_LAGS, len(lines) // 2) + 1):
        squares = (lines[lag:] - lines[:-lag]) ** 2
        if len(squares := squares[np.isfinite(squares)]) < _LEAST_PAIRS:
            break
        variogram.append(_tame_mean(squares))
    if variogram and variogram[-1] > 0:
        each = 1 - np.array(variogram) / variogram[-1]
        found[: len(each)] = each * np.minimum.accumulate(each > _CHANCE)
    return found


def _finest(patches: Array, order: int) -> tuple[float, float, int]:
    """Return the level and the white noise's variance of the known cells, and their count."""
    axes = [axis for axis in (2, 3) if patches.shape[axis] > order]
    detail = patches
    for axis in axes:
        detail = np.diff(detail, order, axis)
    known = np.isfinite(detail)
    if not (count := np.count_nonzero(known)):
        return 0.0, 0.0, 0
    middles = patches[
        tuple(
            slice(m < n and order // 2, None)
            for m, n in zip(detail.shape, patches.shape, strict=True)
        )
    ]
    squares = detail[known] ** 2 / math.comb(2 * order, order) ** len(axes)
    level = middles[tuple(map(slice, detail.shape))][known].mean()
    return float(level), _tame_mean(squares), int(count)


def _gain(inside: Array, ground: Array) -> float | None:
    """Compare the noise inside the objects with the ground's, in the smoothest cells that fit."""
    for order in (2, 1):
        (high, more, count), (low, less, others) = (_finest(x, order) for x in (inside, ground))
        if min(count, others) >= _LEAST_PAIRS and abs(high - low) > math.sqrt(less):
            return max(0, (more - less) / (high - low))
    return None


def sum_noise(image: Sampler, labels: Sampler) -> SumNoise:
    """Measure an image of one channel, in the sample on which every step measures the noise."""
    size = sample_size(image)
    (patches,), (numbers,) = image.patches(**size), labels.patches(**size)
    # Blur carries an object's light beyond its label.
    ground = np.where(dilated(numbers > 0, np.array([0, 2, 2, 2])), np.nan, patches)
    correlations = np.array([_correlations(ground, axis) for axis in (1, 2, 3)])
    # Where two objects meet, their difference is no noise.
    is_inner = numbers > 0
    is_inner[..., 1:] &= (numbers[..., 1:] == numbers[..., :-1]) | (numbers[..., :-1] == 0)
    is_inner[:, :, 1:] &= (numbers[:, :, 1:] == numbers[:, :, :-1]) | (numbers[:, :, :-1] == 0)
    is_white = correlations[1:, 0].max() < _WHITE
    gain = _gain(np.where(is_inner, patches, np.nan), ground) if is_white else None
    if gain is None:
        gain = float(np.max(noise_of(image).channels[0].fitted.gain))
    few = np.sort(patches.ravel()[:: patches.size // _PAIRS | 1])
    steps = np.diff(few[np.isfinite(few)])
    step = float(steps[steps > 0].min()) if steps.any() else 0.0
    return SumNoise(gain, correlations, *_finest(ground, 1)[:2], step)
