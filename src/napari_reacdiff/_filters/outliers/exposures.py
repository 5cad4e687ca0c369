"""Stacks whose frames show one scene. There a hit is in one frame, and a star in all."""

from __future__ import annotations

import numpy as np

from ..._engine.sampler import Sampler
from ..._noise.model import NoiseModel, scaled, tail_variance
from ..._picture.arrays import Array
from .hits import Criterion, find_hits
from .plane import NoisyPlane
from .sharpness import THINNEST, Sharpness, measure_sharpness, thinnest_widths

# A frame is compared with so many others.
OTHERS = 4
# Frames show one scene if this share of a frame's marked detail is marked in the other. Set by
# hand; chance gives 0.1. Guarded by test_frames_of_one_scene_show_hits_that_look_like_its_stars.
_SHARED = 0.45
# A source may change by so many times its local range between frames, as it moves by a fraction of
# a pixel. Set by hand, and checked on undersampled Spitzer frames. Guarded by
# test_molecules_that_blink_on_a_still_ground_stay.
_JITTER = 2
# In deviations. Derived: the range of nine pixels of noise is seldom larger.
_RANGE = 4
# In pixels. Derived: what is thinner leaks under 3 % into a neighbour.
_HOT_FWHM = 0.9
# Where nothing real was seen to come and go, whatever is thinner is a hit. Set by hand, and guarded
# by test_frames_of_one_scene_show_hits_that_look_like_its_stars.
_TRANSIENT_FWHM = 2.5
# Such things are measured from so many deviations on, and this share of their width is taken. Both
# are set by hand, and guarded by test_molecules_that_blink_on_a_still_ground_stay.
_PLAIN, _MARGIN = 5, 0.8
# Spots that come and go are hits up to this width, if under this share of them is in another frame
# too. Set by hand, below the width of molecules on the coarsest pixels in use. Guarded by the same.
_SOFTEST, _BY_CHANCE = 1.6, 0.2
_PIXELS, _SIDE = 1 << 17, 48


def _detail(patches: Array) -> Array:
    """Return what lies between 3 and 7 pixels in size, or NaN near a missing pixel."""
    from scipy import ndimage

    fine, coarse = (ndimage.correlate(patches, np.ones((1, 1, n, n)) / n**2) for n in (3, 7))
    return fine - coarse


def repeated_axis(sampler: Sampler) -> int | None:
    """Return the one axis of a stack, if its frames show the same scene."""
    layout = sampler.layout
    stacked = [axis for axis in layout.independent if sampler.image.shape[axis] > 1]
    if layout.rank != 2 or len(stacked) != 1 or not (pairs := sampler.pairs(_PIXELS, _SIDE)):
        return None
    for first, second in zip(*pairs, strict=True):
        a, b = _detail(first), _detail(second)
        a, b = a[known := np.isfinite(a + b)], b[known]
        if len(a) < _SIDE**2:
            return None
        # Ranks keep hits, however bright, from deciding.
        seen = [(x > np.quantile(x, 0.9))[y >= np.quantile(y, 0.98)] for x, y in ((a, b), (b, a))]
        if min(each.mean() for each in seen) < _SHARED:
            return None
    return stacked[0]


def _leeway(reference: Array) -> Array:
    """Return by how much a frame may differ from the scene, through jitter alone."""
    from scipy import ndimage

    size, known = (1,) * (reference.ndim - 2) + (3, 3), np.isfinite(reference)
    highest = ndimage.maximum_filter(np.where(known, reference, -np.inf), size)
    lowest = ndimage.minimum_filter(np.where(known, reference, np.inf), size)
    return _JITTER * (highest - lowest)


def _excess(frame: Array, reference: Array, std: Array) -> Array:
    """Return what a frame has beyond the scene and beyond its jitter."""
    difference, allowed = frame - reference, (_leeway(reference) - _JITTER * _RANGE * std).clip(0)
    return difference - difference.clip(-allowed, allowed)


def transient_width(sampler: Sampler, models: list[NoiseModel]) -> float:
    """Return a width safely below that of real things that come and go, such as molecules."""
    widths, pairs = [_TRANSIENT_FWHM], sampler.pairs(_PIXELS, _SIDE) or ((), ())
    for first, second, noise in zip(*pairs, models, strict=False):
        level = np.nanmedian(first) if np.isfinite(first).any() else 0
        found = thinnest_widths(
            _excess(first, second, noise.std(second)) + level, scaled(noise, 2), _PLAIN
        )
        # Where most are thinner than light can be, they are hits.
        if len(found) and np.median(found) >= THINNEST:
            widths.append(_MARGIN * np.quantile(found[found >= THINNEST], 0.25))
    return round(float(min(widths)), 2)


def without_soft_hits(
    found: list[Sharpness], sampler: Sampler, models: list[NoiseModel]
) -> list[Sharpness]:
    """Return each channel's sharpness, less that of thin spots which no other frame has.

    Among those a scene that has no points of its own shows the optics better.
    """
    found, pairs = list(found), sampler.pairs(_PIXELS, _SIDE) or ((), ())
    for channel, (first, second, noise) in enumerate(zip(*pairs, models, strict=False)):
        if first.shape[1] > 1 or not found[channel].from_points:
            continue
        thin = thinnest_widths(first, noise, 3 * _PLAIN)
        # Bright things of the scene may have moved by a pixel or two.
        lasting = np.minimum(first, _near_maximum(second))
        stays = thinnest_widths(lasting, noise, 3 * _PLAIN) < _TRANSIENT_FWHM
        if len(thin) and np.median(thin) < _SOFTEST and stays.sum() < _BY_CHANCE * len(thin):
            widths = measure_sharpness(np.minimum(first, second), noise).widths
            y, x = np.minimum(widths or _TRANSIENT_FWHM * np.ones(2), _TRANSIENT_FWHM).tolist()
            found[channel] = Sharpness((y, x), from_points=True)
    return found


def _near_maximum(patches: Array) -> Array:
    from scipy import ndimage

    return ndimage.maximum_filter(np.nan_to_num(patches, nan=-np.inf), (1, 1, 5, 5))


def with_other_frames(
    hits: Array,
    frame: Array,
    others: Array,
    noise: NoiseModel,
    variance: Array | None,
    criterion: Criterion,
) -> Array:
    """Add to a frame's hits what is thin and there alone, and drop what the others show too."""
    others = np.sort(np.where(np.isfinite(others), others, np.nan), axis=0)
    known = np.count_nonzero(others == others, axis=0)[None]
    # Of an even number the lower middle is taken, as hits only add.
    scene = np.take_along_axis(others, (known - 1).clip(0) // 2, 0)[0]
    if variance is None:
        variance = np.square(noise.std(scene)) + tail_variance(noise.gain)
    excess = _excess(frame, scene, np.sqrt(variance))
    transient = find_hits(NoisyPlane(excess, noise, variance * (1 + 1.5 / len(others))), criterion)
    # Hot and dead pixels are in every frame too, but they have no wings.
    lone = Criterion(criterion.threshold, (_HOT_FWHM, _HOT_FWHM))
    field = NoisyPlane(scene, noise, variance)
    lasting = find_hits(field, lone) | find_hits(field.turned(), lone)
    return transient | (hits & ((excess != 0) | lasting))
