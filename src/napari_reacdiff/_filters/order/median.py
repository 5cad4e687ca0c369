"""The connected median's passes, on int32 keys in the padded layout."""

from __future__ import annotations

import hashlib
import threading
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._engine.plan import Block
from ..._picture.arrays import Array
from ..._vector.padded import VECTOR, Padded
from .components import BRIGHT, DARK, FLOOD_AREA, Span, in_lanes, spans, without_grains
from .keys import MISSING

_LAST_STAMP = 2**31 - 1


@dataclass(frozen=True)
class Convergence:
    """How the connected median ended on one plane."""

    outcome: Literal["fixed point", "cycle", "limit"]
    passes: int


class ConnectedMedian:
    """Iterates passes on one plane or volume, in place."""

    def __init__(self, block: Block, grid: Padded, keys: Array, offsets: Array, area: int) -> None:
        self.block, self.grid, self.keys, self.offsets = block, grid, keys, offsets
        self.area = min(area, len(keys))
        self.rank = np.count_nonzero(grid.strides)
        spread = int(keys.max()) - int(keys.min(where=keys != MISSING, initial=keys.max()))
        # Wrapped round into this type, the keys still differ, and are quicker to hash.
        self._narrow = np.min_scalar_type(spread)
        self._scratch = threading.local()

    def converge(self, max_num_iter: int) -> Convergence:
        keys = self.keys
        seen = {self._fingerprint()}
        near = None
        for done in range(max_num_iter):
            after = self._pass(near)
            moved = after != keys
            if not moved.any():
                return Convergence("fixed point", done)
            keys[...] = after
            if (state := self._fingerprint()) in seen:
                return Convergence("cycle", done + 1)
            seen.add(state)
            near = self._near(moved)
            self.block.tick(0.2)
        return Convergence("limit", max_num_iter)

    def _fingerprint(self) -> bytes:
        return hashlib.sha1(self.keys.astype(self._narrow).data, usedforsecurity=False).digest()

    def _pass(self, near: Array | None) -> Array:
        """Return the keys after one pass. Only pixels in a small upper or lower set can change."""
        after = self.keys.copy()
        if near is not None and np.count_nonzero(near) < len(near) / 50:
            left = near
        elif 2 < self.area <= FLOOD_AREA:
            self._zone_medians(after)
            left = (after == MISSING) & (self.keys != MISSING)
        else:
            left = self._in_small_sets() if near is None else self._in_small_sets() & near
        pixels = np.flatnonzero(left)
        after[pixels] = self._medians(pixels)
        return after

    def _in_small_sets(self) -> Array:
        found = []
        self.block.threads.map(
            lambda sign: found.append(
                without_grains(self.block, self.grid, self.keys, self.offsets, self.area, sign, 0)
            ),
            [BRIGHT, DARK],
        )
        return found[0] != found[1]

    def _zone_medians(self, after: Array) -> None:
        from .kernels.floods import label_peaks
        from .kernels.zones import zone_medians

        keys, offsets, area = self.keys, self.offsets, self.area
        found = np.zeros_like(keys), np.empty_like(keys)

        def label(task: tuple[Span, int]) -> None:
            in_lanes(label_peaks, area, keys, found, task[0], offsets, task[1])

        def decide(task: tuple[Span, int]) -> None:
            in_lanes(zone_medians, task[1], keys, found, after, task[0], offsets, area)

        parts, threads = spans(self.grid), self.block.threads
        threads.map(label, [(span, sign) for span in parts for sign in (BRIGHT, DARK)])
        threads.map(decide, [(span, room) for room in (2 * area - 2, area) for span in parts])

    def _near(self, moved: Array) -> Array | None:
        """Mark the pixels whose sets can touch a changed one; None if most can."""
        reach = 2 * self.area
        if np.count_nonzero(moved) * (2 * reach) ** self.rank > 2 * len(self.keys):
            return None
        near = np.zeros(len(self.keys), bool)
        volume = self.grid.inside(near)[0]
        places = np.unravel_index(np.flatnonzero(moved) - self.grid.start, self.grid.outer[1:])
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
