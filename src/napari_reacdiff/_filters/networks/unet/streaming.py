"""Passing a large plane through a chain of layers in bands, so that few rows are held at once.

Each layer follows the one before it as closely as its reach allows. No row is computed twice.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._picture.arrays import Array
from ...._vector.padded import aligned
from .kernels.winograd import TILE

Span = tuple[int, int]


class Rows:
    """Features (1, y, x, channels), whose rows take turns in a ring."""

    def __init__(self, height: int, *row_shape: int) -> None:
        self.height, self.row_shape = height, row_shape
        # The length of the ring, which `stream` works out.
        self.held = 0

    @cached_property
    def ring(self) -> Array:
        shape = (1, self.held, *self.row_shape)
        return aligned(math.prod(shape), np.float32).reshape(shape)

    def view(self, first: int, last: int) -> Array:
        """Return some rows, which must not pass the end of the ring."""
        return self.ring[:, first % self.held :][:, : last - first]


@dataclass(eq=False)
class Layer:
    # Makes a span of its rows.
    work: Callable[[Span], None]
    height: int
    # What it reads and writes, each with the number of its rows for one of the layer's own.
    features: tuple[tuple[Rows, float], ...]
    # How many rows beyond its own it needs. A layer with a reach finds its own way round a ring.
    reach: int = 0


def stream(layers: Sequence[Layer], band: int) -> None:
    """Run the layers to their ends, at most `band` rows of the first at a time."""
    steps = list(_schedule(layers, band))
    _size_rings(layers, steps)
    last_use = {rows: n for n, (layer, _) in enumerate(steps) for rows, _ in layer.features}
    for number, (layer, (start, stop)) in enumerate(steps):
        turns = [int(rows.held / ratio) for rows, ratio in layer.features if not layer.reach]
        cuts = {at for turn in turns for at in range(start - start % turn + turn, stop, turn)}
        for span in itertools.pairwise([start, *sorted(cuts), stop]):
            layer.work(span)
        for rows, _ in layer.features:
            if last_use[rows] == number:
                del rows.ring


def _size_rings(layers: Sequence[Layer], steps: Sequence[tuple[Layer, Span]]) -> None:
    # The first row that each user of some features still needs.
    needs: dict[Rows, dict[Layer, int]] = {}
    for layer in layers:
        for rows, _ in layer.features:
            needs.setdefault(rows, {})[layer] = 0
    for layer, (_, stop) in steps:
        for rows, ratio in layer.features:
            end = int(ratio * stop)
            # Whole tiles, also of the next coarser level.
            count = -(-(end - min(needs[rows].values())) // (2 * TILE)) * 2 * TILE
            rows.held = min(rows.height, max(rows.held, count))
            needs[rows][layer] = end - layer.reach


def _schedule(layers: Sequence[Layer], band: int) -> Iterator[tuple[Layer, Span]]:
    done = dict.fromkeys(layers, 0)
    while done[layers[-1]] < layers[-1].height:
        for before, layer in zip([None, *layers], layers, strict=False):
            ready = layer.height
            if before and done[before] < before.height:
                # Layers advance by whole tiles of the convolution.
                ready = done[before] * layer.height // before.height // TILE * TILE - layer.reach
            stop = min(ready, done[layer] + band * layer.height // layers[0].height)
            if stop > done[layer]:
                yield layer, (done[layer], stop)
                done[layer] = stop
