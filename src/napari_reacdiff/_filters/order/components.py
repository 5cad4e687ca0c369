"""Area openings and closings, on int32 keys in the padded layout."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._engine.plan import Block
from ..._picture.arrays import Array
from ..._vector.padded import VECTOR, Padded, aligned
from .keys import MISSING

Span = tuple[int, int]

BRIGHT, DARK = -1, 1
# Up to here flooding from each peak beats sorting all pixels. The median's rings allow no more.
FLOOD_AREA = 32
_PIECE = 1 << 19
# Floods over so many pixels take a few milliseconds at most.
_SPAN = 1 << 15
_scratch = threading.local()


def _pieces(order: Array) -> list[Array]:
    return [order[at : at + _PIECE] for at in range(0, len(order), _PIECE)]


def spans(grid: Padded) -> list[Span]:
    return [(at, min(grid.stop, at + _SPAN)) for at in range(grid.start, grid.stop, _SPAN)]


def in_lanes(kernel: Callable[..., None], room: int, *arguments: Any) -> None:
    """Call a kernel that takes a queue, and a list for a span's pixels, as its last arguments."""
    if not hasattr(_scratch, "queue"):
        _scratch.queue = tuple(aligned(2 * FLOOD_AREA * VECTOR, np.int32) for _ in range(2))
        _scratch.listed = aligned(_SPAN + (2 * FLOOD_AREA + 1) * VECTOR, np.int32)
    kernel(*arguments, (*_scratch.queue, room), _scratch.listed)


def without_grains(
    block: Block, grid: Padded, keys: Array, offsets: Array, area: int, sign: int, share: float
) -> Array:
    """Return the opening or the closing, as `share` of the block's remaining work."""
    from .kernels.floods import level_peaks

    if area > FLOOD_AREA:
        # The negative of MISSING wraps round to itself.
        out = keys * np.int32(-sign)
        _merge(block, out, offsets, area, share)
        return np.multiply(out, -sign, out=out)
    out = keys.copy()
    block.threads.map(
        lambda span: in_lanes(level_peaks, area, keys, out, span, offsets, sign), spans(grid)
    )
    return out


def _merge(block: Block, keys: Array, offsets: Array, area: int, share: float) -> None:
    from .kernels import grains as kernels

    order = _bright_to_dark(block, keys)
    parents = np.zeros(len(keys), np.int32)
    pieces = _pieces(order)
    for piece in pieces:
        kernels.merge_levels(piece, parents, offsets, area)
        block.tick(share / len(pieces))
    for piece in reversed(pieces):
        kernels.spread_levels(keys, piece, parents)
        block.tick()


def _bright_to_dark(block: Block, keys: Array) -> Array:
    """Sort the known pixels by radix, in pieces, so that Cancel is heard."""
    from .kernels import grains as kernels

    known = keys != MISSING
    order = np.flatnonzero(known).astype(np.int32)
    top = int(keys.max())
    spread = top - int(keys.min(where=known, initial=top))
    spare = np.empty_like(order)
    for shift in range(0, spread.bit_length(), kernels.RADIX_BITS):
        counts = np.zeros(1 << kernels.RADIX_BITS, np.int64)
        for piece in _pieces(order):
            kernels.count_digits(keys, piece, counts, top, shift)
            block.tick()
        places = np.cumsum(counts) - counts
        for piece in _pieces(order):
            kernels.scatter_digits(keys, piece, spare, places, top, shift)
            block.tick()
        order, spare = spare, order
    return order
