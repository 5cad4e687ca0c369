"""Cutting a volume into tiles. Cuts depend on shapes alone, never on threads."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

from .._picture.arrays import Triple
from .plan import Box

# Rows pay for their start and end, as if they had a halo of this many pixels.
_ROW_COST = 24


def cuts(length: int, count: int, alignment: int = 1) -> list[int]:
    """Return the bounds of about equal parts, each starting on the alignment."""
    starts = {length * part // count // alignment * alignment for part in range(count)}
    return [*sorted(starts), length]


@lru_cache(maxsize=256)
def tiles(
    shape: Triple,
    halo: Triple | None,
    pixels: int,
    core_halos: int,
    alignment: Triple,
    tall: bool = False,
) -> tuple[tuple[Box, Box], ...]:
    """Return each tile's core, and that core with its halo."""
    reach = halo or shape
    counts = [1, 1, 1]
    while halo and math.prod(shape) > pixels * math.prod(counts):
        cost = (reach[0] + 1, reach[1] + 1, reach[2] + (0 if tall else _ROW_COST))
        divisible = [
            axis
            for axis in range(3)
            if shape[axis] // (2 * counts[axis]) >= max(1, core_halos * reach[axis])
        ]
        if not divisible:
            break
        # Doubling gives counts that share out evenly over threads.
        counts[max(divisible, key=lambda a: shape[a] / counts[a] / cost[a])] *= 2
    spans = [
        [
            (slice(start, stop), slice(max(0, start - margin), min(n, stop + margin)))
            for start, stop in itertools.pairwise(cuts(n, count, step))
        ]
        for n, count, margin, step in zip(shape, counts, reach, alignment, strict=True)
    ]
    return tuple(((z[0], y[0], x[0]), (z[1], y[1], x[1])) for z, y, x in itertools.product(*spans))


def within(inner: Box, outer: Box) -> Box:
    """Return `inner`, counted from the start of `outer`."""
    z, y, x = (
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
    return z, y, x


def meeting(boxes: tuple[tuple[Box, Box], ...], wanted: Box) -> tuple[tuple[Box, Box], ...]:
    """Cut tiles' cores down to a box, and drop those outside it."""
    kept = []
    for core, padded in boxes:
        pairs = zip(core, wanted, strict=True)
        z, y, x = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
        if all(span.start < span.stop for span in (z, y, x)):
            kept.append(((z, y, x), padded))
    return tuple(kept)
