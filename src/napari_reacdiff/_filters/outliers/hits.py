"""Finding pixels that are both improbable and sharper than the optics allow.

Light is a sum of blurred points. For a Gaussian blur, the geometric mean of a pixel's two
opposite neighbours is then at least a fixed share of the pixel, wherever the points lie.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._picture.arrays import Array
from .exemptions import (
    LONGEST_BLEED,
    LONGEST_STROKE,
    borders_on_padding,
    is_drawn,
    is_saturated,
    lies_on_a_line,
)
from .plane import MARGIN, REACH, NoisyPlane, quantiles
from .sharpness import THINNEST, is_round_spot, share_of, widths_at

# The deviations of noise that a neighbour is given the benefit of: for a seed, and beside a hit.
# These and the next are tuned on benchmarks/artifacts.py.
_DOUBT, _NEARBY_DOUBT = 2.2, 1.0
# The share of the threshold that counts beside a hit, and the pixels by which a hit may grow.
_NEARBY_THRESHOLD, _ROUNDS = 0.6, 5
# Derived: a lone pixel's second difference is twice its height, and that of a wide track's edge
# once.
_SCREEN = 1.4
# The most of its charge that a hit leaks into the next pixel. Set by hand; tune on
# benchmarks/artifacts.py.
_LEAK = 0.2
# Derived: the noise of a pixel less the cubic through its four neighbours, over its own; and a
# normal deviation over the lower quartile of its size.
_CUBIC_NOISE, _QUARTILE_TO_STD = 1.39, 3.14
# The share of the local roughness that is believed, as so few pixels show it poorly. Set by hand,
# and guarded by test_faint_hits_beside_a_mask_are_found.
_LOCAL = 0.8
# Seen from one side only, a wide thing on a slope looks as sharp as this share. Set by hand, and
# guarded by test_hits_at_the_borders_change_nothing_else.
_STEEP = 0.45
# A seed departs from a cubic by this share of its height. Derived: a Gaussian 3 pixels wide does.
_ROUGH = 0.08
_BATCH = 1 << 14
HALO = max(LONGEST_BLEED, LONGEST_STROKE) + MARGIN + REACH * (_ROUNDS + 2)


@dataclass(frozen=True)
class Criterion:
    threshold: float
    # Along y and x.
    fwhm: tuple[float, float]
    keep_round: bool = False


def find_hits(field: NoisyPlane, criterion: Criterion) -> Array:
    """Return a mask of the plane: the seeds, and what they grow into."""
    from .kernels import screen

    hits, line = np.zeros(len(field.u), bool), field.line
    if field.variance is not None and (known := field.variance[field.variance > 0]).size:
        line = 0.0, 0.0, min(known.min(), max(line[1:]))
    screen(field.u, field.width, *line, _SCREEN * criterion.threshold, hits)
    at = np.flatnonzero(hits)
    hits[at] = False
    for number in range(_ROUNDS + 1):
        found = [
            _confirmed(field, hits, part, criterion, nearby=number > 0)
            for part in np.split(at, range(_BATCH, len(at), _BATCH))
        ]
        hits[at := np.concatenate(found)] = True
        at = np.sort(field.square(at, 1), axis=None)
        at = at[(np.diff(at, prepend=-1) > 0) & ~hits[at] & ~np.isnan(field.u[at])]
        if not len(at):
            break
    return field.unpadded(hits)


def _confirmed(
    field: NoisyPlane, hits: Array, at: Array, criterion: Criterion, nearby: bool
) -> Array:
    share = share_of(np.array(criterion.fwhm))[:, None]
    low, median = field.quantiles_around(at, hits, 0.25, 0.5)
    ground = np.minimum(median, low + 0.7 * field.std(low, at))
    sharp = _too_sharp(field, hits, at, ground, share, _NEARBY_DOUBT if nearby else _DOUBT)
    if nearby:
        sharp |= _enclosed(field, hits, at) | _is_fringe(field, hits, at, median, share)
    least = criterion.threshold * (_NEARBY_THRESHOLD if nearby else 1)
    plain = np.zeros_like(sharp)
    if nearby:
        plain = _crosses_a_line(field, at, share, least) | _ends_a_hit(field, hits, at, least)
    sharp |= plain
    at, low, median, ground, plain = (e[sharp] for e in (at, low, median, ground, plain))
    level = field.u[at]
    # Fine structure varies as noise does, and the lower quartile shows it past any track.
    high = field.significance(level, median, at) > least
    high &= level - median > least * 0.7 * (median - low)
    noise = field.std(level, at)
    # The cubic is costly, and matters only where it may still stand out.
    kept = high | plain | (_rise(field, at) > _CUBIC_NOISE * criterion.threshold * noise)
    at, low, median, ground, plain, level, high, noise = (
        each[kept] for each in (at, low, median, ground, plain, level, high, noise)
    )
    excess, is_centre, roughness = _departure(field, at)
    if not nearby:
        # The model may know less of the noise than the neighbours do, as after compression.
        # A wide track roughens all of them, but does not spread their lower half.
        local = np.minimum(roughness.min(axis=0), 2 * (median - low))
        high &= level - median > _LOCAL * least * local
        # Beside a steep slope the ground is misjudged, but light is still smooth.
        high &= ~(excess.max(axis=0) < _ROUGH * (level - median))
    # A scene may vary much and yet smoothly.
    excess = np.fmax(*(excess * is_centre))
    high |= plain | (excess > criterion.threshold * np.maximum(noise, roughness.max(axis=0)))
    at, median, ground = at[high], median[high], ground[high]
    real = is_drawn(field, at, median) | is_saturated(field, at, ground)
    real |= lies_on_a_line(field, at, ground) | borders_on_padding(field, at, criterion.threshold)
    if nearby:
        # The flank of a star that a hit touches belongs to the star.
        around = field.square(at, 1)
        brightest = np.fmax.reduce(np.where(hits[around], np.nan, field.u[around]), axis=1)
        real |= brightest - ground > 2 * (field.u[at] - ground)
    if criterion.keep_round:
        real |= _is_in_a_spot(field, at, ground)
    return at[~real]


def _rise(field: NoisyPlane, at: Array) -> Array:
    """Return how far pixels stand above the mean of two neighbours, along the better axis."""
    steps = field.steps[:2, None]
    return field.u[at] - np.fmin(*(field.u[at - steps] + field.u[at + steps])) / 2


def _departure(field: NoisyPlane, at: Array) -> tuple[Array, Array, Array]:
    """Return how far pixels stand above a cubic through their neighbours, and how far others do
    along each axis.

    Both are scaled so that noise alone gives its own deviation. Between them comes whether a
    pixel departs further than its neighbours.
    """
    from .kernels import cubic_misses

    offsets = field.around
    misses = np.empty((len(at), len(offsets)))
    middle, excess, is_centre, roughness = len(offsets) // 2, [], [], []
    for step, apart in zip(field.steps, (2 * REACH + 1, 1), strict=False):
        cubic_misses(field.u, at, offsets, step, misses)
        near = field.u[at - step] + field.u[at + step]
        roughness += quantiles(np.abs(misses), 0.25)
        # A hit two pixels away lowers the cubic too, and so does a dead pixel next to this one.
        own = np.minimum(misses[:, middle], field.u[at] - near / 2)
        beside = np.abs(misses[:, [middle - apart, middle + apart]]).max(axis=1)
        excess.append(own)
        is_centre.append(misses[:, middle] > beside)
    usual = _QUARTILE_TO_STD * np.nan_to_num(roughness)
    return np.array(excess) / _CUBIC_NOISE, np.array(is_centre), usual / _CUBIC_NOISE


def _crosses_a_line(field: NoisyPlane, at: Array, share: Array, least: float) -> Array:
    """Return whether pixels are too sharp along an axis on which the ground is level.

    On a bright spectral line, the line itself is then the ground.
    """
    steps = np.multiply.outer([-1, 1], field.steps[:2])[..., None]
    # The lowest of a few pixels on each side lies past this track and any other.
    ends = field.u[at + np.multiply.outer(range(REACH, MARGIN + 1), steps)].min(axis=0)
    ground, level = ends.max(axis=0), field.u[at]
    ground = ground + field.std(ground, at)
    height, std = level - ground, field.std(ground, at)
    is_level = np.ptp(ends, axis=0) < np.maximum(_LEAK * height, np.minimum(4 * std, height / 2))
    most = (field.u[at + steps] - ground).clip(0) + _DOUBT * std
    sharp = np.sqrt(most[0] * most[1]) < share * (height - _NEARBY_DOUBT * std)
    return (is_level & sharp & (height > 1.5 * least * std)).any(axis=0)


def _ends_a_hit(field: NoisyPlane, hits: Array, at: Array, least: float) -> Array:
    """Return whether pixels lie between a far brighter hit and level ground, well above that."""
    steps = np.concatenate([field.steps[:2], -field.steps[:2]])[:, None]
    inner, outer, beyond = (field.u[at + k * steps] for k in (1, -1, -2))
    height, std = field.u[at] - np.maximum(outer, beyond), field.std(outer, at)
    is_level = np.abs(outer - beyond) < _LEAK * height + 2 * std
    faint = hits[at + steps] & (2 * height < inner - outer)
    return (faint & is_level & (height > least * std)).any(axis=0)


def _is_in_a_spot(field: NoisyPlane, at: Array, ground: Array) -> Array:
    around = field.square(at, 2)
    top = around[np.arange(len(at)), np.nanargmax(field.u[around], axis=1)]
    wide = widths_at(field, top, ground)[:2].min(axis=0) >= THINNEST
    return wide & is_round_spot(field, top, ground)


def _too_sharp(
    field: NoisyPlane, hits: Array, at: Array, ground: Array, share: Array, doubt: float
) -> Array:
    """Return whether pixels are sharper than light can be. Neighbours that are hits are unknown."""
    sides = at + np.multiply.outer([-1, 1], field.steps[:2])[..., None]
    values = np.where(hits[sides], np.nan, field.u[sides])
    heights, std = np.maximum(values, ground) - ground, field.std(np.maximum(values, ground), sides)
    level = field.u[at]
    height = level - ground - (doubt - 1) * field.std(level, at)
    most = heights + doubt * std
    # On a slope the true ground is unknown, so only a peak is held to wide optics.
    share = np.where((values > level).any(axis=0), np.minimum(share, _STEEP), share)
    # On the flank of something much brighter, one faint neighbour's noise would decide.
    paired = (np.sqrt(most[0] * most[1]) < share * height) & (heights.max(axis=0) < 2 * height)
    # Beyond a border the point may lie a whole pixel away.
    lone = np.isnan(most).any(axis=0) & (
        np.fmin(most[0], most[1]) < np.minimum(share, _STEEP) ** 3 * height
    )
    # The mean of all four has less noise, which finds the fainter single pixels.
    # Beside missing pixels, the pair that is whole takes its place.
    whole = ~np.isnan(field.u[sides]).any(axis=0)
    total = (values - ground).sum(axis=(0, 1), where=whole)
    times = 2 * (share * whole).sum(axis=0)
    # The pixel's own noise counts too, or the highest on a faint star would pass for a hit.
    own = times * field.std(level, at)
    total += doubt * np.sqrt(np.square(std).sum(axis=(0, 1), where=whole) + own * own)
    return paired.any(axis=0) | lone.any(axis=0) | (total < times * (level - ground))


def _enclosed(field: NoisyPlane, hits: Array, at: Array) -> Array:
    """Return whether pixels have hits on two opposite sides, as inside a wide track."""
    before, after = (
        hits[at + sign * field.steps[:, None]] | hits[at + 2 * sign * field.steps[:, None]]
        for sign in (-1, 1)
    )
    return (before & after).any(axis=0)


def _is_fringe(field: NoisyPlane, hits: Array, at: Array, median: Array, share: Array) -> Array:
    """Return whether pixels lie next to a hit, and hold what little charge it has leaked."""
    steps = np.concatenate([field.steps[:2], -field.steps[:2]])[:, None]
    level, inner = field.u[at], at + steps
    ends = field.u[at - steps] - median < np.tile(np.minimum(share, _STEEP), (2, 1)) ** 2 * (
        level - median
    )
    # Beside a much brighter hit, the noise of the pixel beyond must not decide.
    is_faint = level - median < _LEAK * (field.u[inner] - median)
    ends |= is_faint & (
        field.u[at - steps] - median < _LEAK * (level - median) + _DOUBT * field.std(median, at)
    )
    return (hits[inner] & (field.u[inner] > level) & ends).any(axis=0)
