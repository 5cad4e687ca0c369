"""What is as sharp as a hit and yet stays: lettering, lines, borders and saturated stars."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .plane import MARGIN, REACH, NoisyPlane, quantiles

# In pixels. It sets the halo. Set by hand; tune on test_outliers.py.
LONGEST_BLEED = 96
# In deviations of the noise: light that is plainly there, and a level that may be saturated. Both
# are set by hand; tune on test_outliers.py.
_CLEAR, _BRIGHT = 5, 30
# A level or upright run of one value is drawn from this length on. Set by hand, above what a
# saturated hit reaches. Guarded by test_a_line_drawn_over_the_image_stays.
LONGEST_STROKE = 20
# Of 11 x 11 pixels, a frame's corner fills so many, and no track does. Derived: a quarter of them,
# less the staircase.
_CORNER = 20
# Along a real line, second differences stay within so many deviations and this share of its height.
# Beside it lies the third share. Derived: chance passes the first at one of nine once in 2,000,
# and a line 1.4 pixels wide has the last.
_EVEN, _BEND, _BESIDE = 4, 0.02, 0.25
# It is still there so many pixels away, where most tracks have ended. Set by hand; tune on
# benchmarks/artifacts.py.
_FURTHER = 14


def is_saturated(field: NoisyPlane, at: Array, ground: Array) -> Array:
    around = field.square(at, 1)
    top = around[np.arange(len(at)), np.nanargmax(field.u[around], axis=1)]
    found = field.significance(field.u[top], ground) > _BRIGHT
    at, top, ground = at[found], top[found], ground[found]
    found[found] = _is_core(field, top, ground) | _bleeds(field, top, ground)
    return found


def _is_core(field: NoisyPlane, at: Array, ground: Array) -> Array:
    """A top flatter than its noise allows, with light all round it."""
    values, level = field.u[field.square(at, 2)], field.u[at, None]
    flat = np.abs(values - level) <= 0.05 * field.std(level)
    found = flat.sum(axis=1) >= 3
    flat = flat[found]
    lit = ~flat & (field.significance(values[found], ground[found, None]) > _CLEAR)
    found[found] = (lit.sum(axis=1) >= 6) & ((flat | lit).sum(axis=1) >= 14)
    return found


def _bleeds(field: NoisyPlane, at: Array, ground: Array) -> Array:
    """A level run along a row or a column that leads into something wide."""
    found = np.zeros(len(at), bool)
    level, corners = field.u[at], 2 * np.concatenate([field.steps[2:], -field.steps[2:]])
    glow = ground + np.maximum(_CLEAR * field.std(ground), 0.002 * (level - ground))
    for step in (*field.steps[:2], *-field.steps[:2]):
        going = np.arange(len(at))
        for distance in range(1, LONGEST_BLEED - REACH):
            there = at[going] + distance * step
            even = np.abs(field.u[there] - level[going]) < 0.05 * (level - ground)[going]
            going, there = going[even], there[even]
            if not len(going):
                break
            wide = (field.u[there[:, None] + corners] > glow[going, None]).all(axis=1)
            found[going[wide]] = True
            going = going[~wide]
    return found


def is_drawn(field: NoisyPlane, at: Array, median: Array) -> Array:
    """Return whether pixels are ink on a blank ground, or lie in a long stroke."""
    values = field.u[field.square(at, REACH)]
    inked, blank = (
        np.count_nonzero(values == each[:, None], axis=1) for each in (field.u[at], median)
    )
    drawn = (inked > 1) & (inked + blank == np.count_nonzero(values == values, axis=1))
    doubtful = np.flatnonzero(inked > REACH)
    for step in field.steps[:2]:
        length = np.ones(len(doubtful))
        for sign in (-1, 1):
            going, there = np.ones(len(doubtful), bool), at[doubtful]
            for _ in range(LONGEST_STROKE):
                # A run ends at the margin at the latest.
                there = there + sign * step * going
                going &= field.u[there] == field.u[at[doubtful]]
                if not going.any():
                    break
                length += going
        drawn[doubtful] |= length >= LONGEST_STROKE
    return drawn


def borders_on_padding(field: NoisyPlane, at: Array, least: float) -> Array:
    """Return whether pixels stand out of a constant padding alone, and not of the frame."""
    near = field.u[field.square(at, 2)]
    padding = np.fmin.reduce(near, axis=1, initial=np.inf)[:, None]
    found = np.count_nonzero(near == padding, axis=1) > 2 * REACH
    at, padding = at[found], padding[found]
    values, level = field.u[field.square(at, MARGIN)], field.u[at, None]
    # The frame may have a slope or a texture, so half the pixel's height is asked of it.
    is_frame = values - padding > (level - padding) / 2
    (upper,) = quantiles(np.where(is_frame, values, np.nan), 0.9)
    is_usual = field.significance(field.u[at], upper, at) < least
    found[found] = is_usual & (np.count_nonzero(is_frame, axis=1) >= _CORNER)
    return found


def lies_on_a_line(field: NoisyPlane, at: Array, ground: Array) -> Array:
    """Return whether pixels go on smoothly along a column or a row, in something wide enough."""
    found, height = np.zeros(len(at), bool), field.u[at] - ground
    allowed = _EVEN * np.sqrt(6) * field.std(field.u[at], at) + _BEND * height
    for along, across in (field.steps[:2], field.steps[1::-1]):
        line = field.u[at[:, None] + along * np.arange(-MARGIN, MARGIN + 1)]
        is_smooth = ~(np.abs(np.diff(line, 2)) > allowed[:, None]).any(axis=1)
        # A faint hit is within the noise of its column too, but stands on no line.
        is_long = quantiles(line, 0.25)[0] - ground > height / 2
        beside = np.fmax(field.u[at - across], field.u[at + across]) - ground
        is_long &= np.count_nonzero(line == line, axis=1) > MARGIN
        for way in (-along, along):
            far = at[:, None] + _FURTHER * way + across * np.arange(-2, 3)
            seen = np.fmax.reduce(field.u[far.clip(0, len(field.u) - 1)], axis=1)
            # Beyond the plane it may go on.
            is_outside = np.abs(field.position(far[:, 2])[1] - field.position(at)[1]) > _FURTHER
            is_long &= is_outside | ~(seen - ground < height / 3)
        found |= is_smooth & is_long & (beside > _BESIDE * height - field.std(ground, at))
    return found
