"""Finding pixels that are both improbable and sharper than the optics allow.

Light is a sum of blurred points. For a Gaussian blur, the geometric mean of a pixel's two
opposite neighbours is then at least a fixed share of the pixel, wherever the points lie.
"""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .plane import REACH, NoisyPlane, quantiles
from .saturation import LONGEST_BLEED, is_saturated

# The deviations of noise that a neighbour is given the benefit of: for a seed, and beside a hit.
_DOUBT, _NEARBY_DOUBT = 2.2, 1.0
_NEARBY_THRESHOLD, _ROUNDS = 0.6, 5
# A lone pixel's second difference is twice its height, and that of a wide track's edge once.
_SCREEN = 1.4
# The most of its charge that a hit leaks into the next pixel. Set by hand.
_LEAK = 0.2
_BATCH = 1 << 14
HALO = LONGEST_BLEED + REACH * (_ROUNDS + 3)


def share_of(fwhm: float) -> float:
    """Return a Gaussian's height one pixel from its peak."""
    return 0.5 ** (4 / fwhm**2)


def find_hits(field: NoisyPlane, threshold: float, fwhm: float) -> Array:
    """Return a flat mask: the seeds, and what they grow into."""
    from .kernels.screen import screen

    hits, share = np.zeros(len(field.u), bool), share_of(fwhm)
    screen(field.u, field.width, *field.line, _SCREEN * threshold, hits)
    at = np.flatnonzero(hits)
    hits[at] = False
    for number in range(_ROUNDS + 1):
        found = [
            _confirmed(field, hits, part, threshold, share, nearby=number > 0)
            for part in np.split(at, range(_BATCH, len(at), _BATCH))
        ]
        hits[at := np.concatenate(found)] = True
        at = np.unique(field.square(at, 1))
        at = at[~hits[at] & ~np.isnan(field.u[at])]
        if not len(at):
            break
    return hits


def _confirmed(
    field: NoisyPlane, hits: Array, at: Array, threshold: float, share: float, nearby: bool
) -> Array:
    window = field.square(at, REACH)
    low, median = quantiles(np.where(hits[window], np.nan, field.u[window]), 0.25, 0.5)
    level, least = field.u[at], threshold * (_NEARBY_THRESHOLD if nearby else 1)
    # Fine structure varies as noise does, and the lower quartile shows it past any track.
    high = (field.significance(level, median) > least) & (
        level - median > least * 0.7 * (median - low)
    )
    at, low, median = at[high], low[high], median[high]
    ground = np.minimum(median, low + 0.7 * field.std(low))
    sharp = _too_sharp(field, hits, at, ground, share, _NEARBY_DOUBT if nearby else _DOUBT)
    if nearby:
        sharp |= _enclosed(field, hits, at) | _is_fringe(field, hits, at, median, share)
    sharp[sharp] = ~_is_drawn(field, at[sharp], median[sharp])
    return at[sharp][~is_saturated(field, at[sharp], ground[sharp])]


def _too_sharp(
    field: NoisyPlane, hits: Array, at: Array, ground: Array, share: float, doubt: float
) -> Array:
    """A neighbour that is a hit says nothing, like one that is missing."""
    sides = at + np.multiply.outer([-1, 1], field.steps[:2])[..., None]
    values = np.where(hits[sides], np.nan, field.u[sides])
    heights, std = np.maximum(values, ground) - ground, field.std(np.maximum(values, ground))
    level = field.u[at]
    height = level - ground - (doubt - 1) * field.std(level)
    most = heights + doubt * std
    # On the flank of something much brighter, one faint neighbour's noise would decide.
    paired = (np.sqrt(most[0] * most[1]) < share * height) & (heights.max(axis=0) < 2 * height)
    # Beyond a border the point may lie a whole pixel away.
    lone = np.isnan(most).any(axis=0) & (np.fmin(most[0], most[1]) < share**3 * height)
    # The mean of all four has less noise, which finds the fainter single pixels.
    # Beside missing pixels, the pair that is whole takes its place.
    whole = ~np.isnan(field.u[sides]).any(axis=0)
    total = (values - ground).sum(axis=(0, 1), where=whole)
    total += doubt * np.sqrt(np.square(std).sum(axis=(0, 1), where=whole))
    return (
        paired.any(axis=0)
        | lone.any(axis=0)
        | (total / (2 * whole.sum(axis=0)) < share * (level - ground))
    )


def _enclosed(field: NoisyPlane, hits: Array, at: Array) -> Array:
    """The inside of a wide track has hits on two opposite sides."""
    before, after = (
        hits[at + sign * field.steps[:, None]] | hits[at + 2 * sign * field.steps[:, None]]
        for sign in (-1, 1)
    )
    return (before & after).any(axis=0)


def _is_fringe(field: NoisyPlane, hits: Array, at: Array, median: Array, share: float) -> Array:
    """Charge leaks from a hit into the next pixel, and no further."""
    steps = np.concatenate([field.steps[:2], -field.steps[:2]])[:, None]
    level, inner = field.u[at], at + steps
    ends = field.u[at - steps] - median < share**2 * (level - median)
    # Beside a much brighter hit, the noise of the pixel beyond must not decide.
    is_faint = level - median < _LEAK * (field.u[inner] - median)
    ends |= is_faint & (
        field.u[at - steps] - median < _LEAK * (level - median) + _DOUBT * field.std(median)
    )
    return (hits[inner] & (field.u[inner] > level) & ends).any(axis=0)


def _is_drawn(field: NoisyPlane, at: Array, median: Array) -> Array:
    """Lettering has one exact value, on a ground that has another. A hit has neither."""
    values = field.u[field.square(at, REACH)]
    inked, blank = (
        np.count_nonzero(values == each[:, None], axis=1) for each in (field.u[at], median)
    )
    return (inked > 1) & (inked + blank == np.count_nonzero(values == values, axis=1))


def donors(field: NoisyPlane, hits: Array, at: Array, parity: int) -> Array:
    """Return for each hit the median of the nearest sound pixels, as its index."""
    found = at.copy()
    waiting = np.arange(len(at))
    for radius, fewest in ((1, 4), (2, 4), (REACH, 1)):
        window = field.square(at[waiting], radius)
        values = np.where(hits[window], np.nan, field.u[window])
        known, rows = np.count_nonzero(values == values, axis=1), np.arange(len(window))
        # Taking the upper and the lower median in turn leaves no bias.
        middle = (known - (np.add(*field.position(at[waiting])) + parity) % 2).clip(0) // 2
        chosen = window[rows, np.argsort(values, axis=1, kind="stable")[rows, middle]]
        found[waiting[known >= fewest]] = chosen[known >= fewest]
        waiting = waiting[known < fewest]
    return found
