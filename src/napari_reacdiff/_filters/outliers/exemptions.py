"""What is as sharp as a hit and yet stays: lettering, drawn lines and saturated stars."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .plane import REACH, NoisyPlane

# In pixels. It sets the halo. Set by hand; tune on test_outliers.py.
LONGEST_BLEED = 96
# In deviations of the noise: light that is plainly there, and a level that may be saturated. Both
# are set by hand; tune on test_outliers.py.
_CLEAR, _BRIGHT = 5, 30
# A level or upright run of one value is drawn from this length on. Set by hand, above what a
# saturated hit reaches. Guarded by test_a_line_drawn_over_the_image_stays.
LONGEST_STROKE = 20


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
