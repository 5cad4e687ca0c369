"""Area openings and the connected median, on int32 keys in the padded layout."""

from __future__ import annotations

import hashlib
import threading
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._engine.arrays import Array
from ..._engine.plan import Block
from ..._vector.padded import VECTOR, Padded
from .keys import MISSING

# Up to here flooding from each peak beats sorting all pixels.
_FLOOD_AREA = 40
_PIECE = 1 << 19
_LAST_STAMP = 2**31 - 1


@dataclass(frozen=True)
class Convergence:
    """How the connected median ended on one plane."""

    outcome: Literal["fixed point", "cycle", "limit"]
    passes: int


def _pieces(order: Array) -> list[Array]:
    return [order[at : at + _PIECE] for at in range(0, len(order), _PIECE)]


def remove_grains(
    block: Block, grid: Padded, keys: Array, offsets: Array, area: int, bright: bool, share: float
) -> None:
    """Open (bright) or close (dark) in place, as `share` of the block's remaining work."""
    from .kernels import grains as kernels

    if not bright:
        np.negative(keys, out=keys)
    if area <= _FLOOD_AREA:
        marks = grid.zeros(np.int32)
        work = np.empty(area * (len(offsets) + 1) + 1, np.int64)
        for start in range(grid.start, grid.stop, _PIECE):
            span = (start, min(grid.stop, start + _PIECE))
            kernels.flood_peaks(keys, marks, span, offsets, area, work)
            block.tick()
    else:
        _merge(block, keys, offsets, area, share)
    if not bright:
        # The negative of MISSING wraps round to itself.
        np.negative(keys, out=keys)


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


class ConnectedMedian:
    """Iterates passes on one plane or volume, in place."""

    def __init__(self, block: Block, grid: Padded, keys: Array, offsets: Array, area: int) -> None:
        self.block, self.grid, self.keys, self.offsets = block, grid, keys, offsets
        self.area = min(area, len(keys))
        self.rank = np.count_nonzero(grid.strides)
        self._scratch = threading.local()

    def converge(self, max_num_iter: int) -> Convergence:
        keys = self.keys
        seen = {self._fingerprint()}
        near = None
        for done in range(max_num_iter):
            pixels = self._candidates(near)
            medians = self._medians(pixels)
            moved = medians != keys[pixels]
            if not moved.any():
                return Convergence("fixed point", done)
            keys[pixels] = medians
            if (state := self._fingerprint()) in seen:
                return Convergence("cycle", done + 1)
            seen.add(state)
            near = self._near(pixels[moved])
            self.block.tick(0.2)
        return Convergence("limit", max_num_iter)

    def _fingerprint(self) -> bytes:
        return hashlib.sha1(self.keys.data, usedforsecurity=False).digest()

    def _candidates(self, near: Array | None) -> Array:
        """Return the pixels that can change: those in a small upper or lower set."""
        if near is not None and np.count_nonzero(near) < len(near) / 50:
            return np.flatnonzero(near)
        opened, closed = self.keys.copy(), self.keys.copy()
        self.block.team.map(
            lambda task: remove_grains(
                self.block, self.grid, task[0], self.offsets, self.area, task[1], share=0
            ),
            [(opened, True), (closed, False)],
        )
        small = opened != closed
        return np.flatnonzero(small if near is None else small & near)

    def _near(self, changed: Array) -> Array | None:
        """Mark the pixels whose sets can touch a changed one; None if most can."""
        reach = 2 * self.area
        if len(changed) * (2 * reach) ** self.rank > 2 * len(self.keys):
            return None
        near = np.zeros(len(self.keys), bool)
        volume = self.grid.inside(near)[0]
        places = np.unravel_index(changed - self.grid.start, self.grid.outer[1:])
        for place in zip(*places, strict=True):
            volume[tuple(slice(max(0, i - reach), i + reach + 1) for i in place)] = True
        return near

    def _medians(self, pixels: Array) -> Array:
        medians = np.empty(len(pixels), np.int32)

        def piece(part: slice) -> None:
            from .kernels import connected_median as kernels

            scratch = self._scratch
            stamps = 2 * (part.stop - part.start)
            if getattr(scratch, "stamp", _LAST_STAMP) >= _LAST_STAMP - stamps:
                scratch.stamp, scratch.marks = 1, np.zeros(len(self.keys), np.int32)
                most = min(2 * self.area * (len(self.offsets) + 1), 2 * len(self.keys))
                scratch.work = np.empty((3, most + VECTOR), np.int64)
            kernels.median_pass(
                self.keys,
                scratch.marks,
                pixels[part],
                medians[part],
                tuple(self.offsets.tolist()),
                self.area,
                scratch.stamp,
                scratch.work,
            )
            scratch.stamp += stamps

        self.block.split(len(pixels), self.area * (5 * self.area + 300 * len(self.offsets)), piece)
        return medians
