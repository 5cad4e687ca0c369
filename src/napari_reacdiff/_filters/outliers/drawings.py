"""Lettering and lines that were drawn over an image. They have one exact value, and no noise."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .plane import REACH, NoisyPlane

# A level or upright run of one value is drawn from this length on. Set by hand, above what a
# saturated hit reaches.
LONGEST_STROKE = 20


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
