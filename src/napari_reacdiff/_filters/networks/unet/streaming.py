"""Passing a large plane through a chain of layers in bands, so that few rows are held at once.

Each layer follows the one before it as closely as its reach allows. No row is computed twice.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...._engine.arrays import Array
from ...._vector.padded import aligned
from .kernels.winograd import TILE

Span = tuple[int, int]


class Rows:
    """Features (1, y, x, channels), of which only a window of rows is in memory."""

    def __init__(self, height: int, *row_shape: int) -> None:
        self.height, self.row_shape = height, row_shape
        self.release()

    def release(self) -> None:
        self._held = np.empty((1, 0, *self.row_shape), np.float32)
        # The first row that is held, the first that is still needed, and the end of those in use.
        self._first = self.needed = self._end = 0

    def view(self, first: int, last: int) -> Array:
        """Return some rows. Earlier views may then be stale."""
        if last - self._first > self._held.shape[1]:
            kept = self._held[:, self.needed - self._first : self._end - self._first]
            if (count := last - self.needed) > self._held.shape[1]:
                # Room for a few more saves growing again.
                shape = (1, min(self.height, count + count // 8), *self.row_shape)
                self._held = aligned(math.prod(shape), np.float32).reshape(shape)
            for row in range(kept.shape[1]):
                self._held[0, row] = kept[0, row]
            self._first = self.needed
        self._end = max(self._end, last)
        return self._held[:, first - self._first : last - self._first]


@dataclass
class Layer:
    # Makes a span of its rows.
    work: Callable[[Span], None]
    height: int
    # What it reads and writes, each with the number of its rows for one of the layer's own.
    features: tuple[tuple[Rows, float], ...]
    # How many rows beyond its own it needs.
    reach: int = 0
    done: int = 0


def stream(layers: Sequence[Layer], band: int) -> None:
    """Run the layers to their ends, at most `band` rows of the first at a time."""
    users: dict[Rows, list[tuple[Layer, float]]] = {}
    for layer in layers:
        for rows, ratio in layer.features:
            users.setdefault(rows, []).append((layer, ratio))
    while layers[-1].done < layers[-1].height:
        for before, layer in zip([None, *layers], layers, strict=False):
            ready = layer.height
            if before and before.done < before.height:
                # Layers advance by whole tiles of the convolution.
                ready = before.done * layer.height // before.height // TILE * TILE - layer.reach
            stop = min(ready, layer.done + band * layer.height // layers[0].height)
            if stop > layer.done:
                layer.work((layer.done, stop))
                layer.done = stop
                for rows, _ in layer.features:
                    _forget(rows, users[rows])


def _forget(rows: Rows, users: list[tuple[Layer, float]]) -> None:
    busy = [int(ratio * user.done) - user.reach for user, ratio in users if user.done < user.height]
    if busy:
        rows.needed = max(0, min(busy))
    else:
        rows.release()
