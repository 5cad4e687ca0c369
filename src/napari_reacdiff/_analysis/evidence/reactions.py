"""What a reaction can get wrong: specks made from noise, and objects pushed into the ground.

Arrays are one channel's (z, y, x). The limits were chosen on the scenes of benchmarks/reaction.py.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import ndimage

from ..._catalog.declarations import StableStates
from ..._engine.layout import Layout
from ..._filters.common.classes import has_dark_objects
from ..._filters.common.gaussian import Gaussian
from ..._filters.common.levels import intensity_span
from ..._filters.common.scale_space import ScaleSpace, noise_share
from ..._noise.model import NoiseModel
from ..._picture.arrays import Array

# Objects are sought under Gaussians of these widths, each against the next.
_WIDTHS = (1, 3, 9, 27)
# A clear object is so many deviations high, and this share of the distance between two levels.
_CLEAR, _VISIBLE = 8, 0.2
# A speck stands out of its surroundings in the input by less than so many standard errors.
_CHANCE = 4
# So many specks are a fault if they are this share of the islands. Fewer come with any threshold.
_FEWEST_SPECKS, _SPECK_SHARE = 3, 0.3


def reaction_faults(
    before: Array, after: Array, states: StableStates, noise: NoiseModel, layout: Layout
) -> tuple[Array, Array]:
    """Return the masks of the specks and of the lost objects."""
    known = np.isfinite(before) & np.isfinite(after)
    space = ScaleSpace(before[None].astype(float), layout)
    if space.is_flat:
        return np.zeros_like(known), np.zeros_like(known)
    is_dark = has_dark_objects(space) if states.is_dark is None else states.is_dark
    order = -1 if is_dark else 1
    levels, thresholds = (np.array(each[::order]) for each in (states.levels, states.thresholds))
    ground, span = levels[0], levels[-1] - levels[0]
    std = (noise.std(np.where(known, before, ground)) / abs(span)).astype(np.float32)
    given, made, levels, thresholds = (
        np.clip((each - ground) / span, -1e12, 1e12).astype(np.float32)
        for each in (np.where(known, before, np.nan), after, levels, thresholds)
    )
    grain = float(np.max(noise.grain))
    specks = np.zeros_like(known)
    for threshold, level in zip(thresholds, levels[1:], strict=True):
        specks |= _specks(given, made, threshold, level, std * grain**0.5)
    least = _VISIBLE * min(float(np.diff(levels).min()), intensity_span(given))
    return specks, _lost_objects(given, made, thresholds, least, std, grain, layout)


def _sums(labels: Array, count: int, *values: Array) -> list[Array]:
    """Return each label's size, and its sum of each array."""
    inside = np.flatnonzero(labels)
    index = labels.ravel()[inside]
    weights = (None, *(each.ravel()[inside] for each in values))
    return [np.bincount(index, each, count + 1) for each in weights]


def _specks(given: Array, made: Array, threshold: float, level: float, std: Array) -> Array:
    """Mark the islands that have neared a level, though the input shows nothing there."""
    islands, count = ndimage.label(made > threshold)
    rings = ndimage.maximum_filter(islands, np.minimum(7, 2 * np.array(islands.shape) - 1))
    rings *= (made <= threshold) & np.isfinite(given)
    islands *= np.isfinite(given)
    size, total, variance, risen = _sums(
        islands, count, given, std**2, made > (threshold + level) / 2
    )
    around, ground, ground_variance = _sums(rings, count, given, std**2)
    error = np.sqrt(variance / size**2 + ground_variance / around**2)
    is_speck = (risen > 0) & (total / size - ground / around < _CHANCE * error)
    if is_speck.sum() < max(_FEWEST_SPECKS, _SPECK_SHARE * np.count_nonzero(risen)):
        return np.zeros(islands.shape, bool)
    return is_speck[islands]


def _lost_objects(
    given: Array,
    made: Array,
    thresholds: Array,
    least: float,
    std: Array,
    grain: float,
    layout: Layout,
) -> Array:
    """Mark what stood clear of its ground, and has lost half of its height and all of its class."""
    lost, classes = np.zeros(given.shape, bool), np.searchsorted(thresholds, np.nan_to_num(made))

    def blurred(values: Array, width: float) -> Array:
        # One at a time, since a blur takes four times its input's memory.
        return Gaussian(width, layout).applied(values[None], layout)[0].copy()

    finer = [blurred(each, _WIDTHS[0]) for each in (given, made)]
    for width, wider in itertools.pairwise(_WIDTHS):
        coarser = [blurred(each, wider) for each in (given, made)]
        height, kept = map(np.subtract, finer, coarser)
        noise = np.sqrt(blurred(std**2, width))
        clear = np.maximum(_CLEAR * noise * noise_share(width, layout, grain), least)
        objects, count = ndimage.label(height > clear / 2)
        above = (classes > np.searchsorted(thresholds, coarser[1])) | (classes == len(thresholds))
        _, peaks, had, has, stays = _sums(objects, count, height > clear, height, kept, above)
        lost |= ((peaks > 0) & (has < had / 2) & (stays == 0))[objects]
        finer = coarser
    return lost
