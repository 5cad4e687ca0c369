"""The part of an image on which a result is judged: all of it, or a few large windows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._engine.arrays import Array, Pixels, is_lazy
from ..._engine.layout import Layout

Window = tuple[slice, ...]

# These bound the time: the pixels that are judged, and the planes that they may lie in.
_PIXELS, _PLANES = 1 << 22, 48
# Of a volume, slabs of so many slices are taken.
_SLAB = 16


def windows(shape: tuple[int, ...], layout: Layout) -> list[Window]:
    """Return boxes that hold every channel, and that depend on the shape alone."""
    outer = [shape[axis] for axis in layout.independent]
    box = [slice(0, n) for n in shape]
    if math.prod(shape) <= _PIXELS and math.prod(outer) <= _PLANES:
        return [tuple(box)]
    channels = min(layout.channels(shape), _PLANES)
    room = _PIXELS // channels
    depth = [layout.axes[layout.across]] if layout.rank == 3 else []
    flat = sorted(set(layout.axes) - set(depth), key=lambda axis: shape[axis])
    for left, axis in zip(range(len(flat + depth), 0, -1), depth + flat, strict=True):
        size = min(shape[axis], _SLAB if axis in depth else int(room ** (1 / left)))
        # An even start keeps a mosaic's colours in place.
        start = (shape[axis] - size) // 4 * 2
        box[axis], room = slice(start, start + size), room // size
    count, found = min(math.prod(outer), max(1, min(room, _PLANES // channels))), []
    for number in range(count):
        place = np.unravel_index(int((number + 0.5) * math.prod(outer) / count), outer or [1])
        for axis, index in zip(layout.independent, place, strict=False):
            box[axis] = slice(int(index), int(index) + 1)
        found.append(tuple(box))
    return found


def size_of(window: Window) -> int:
    return math.prod(span.stop - span.start for span in window)


def judged_channels(count: int) -> range:
    return range(0, count, math.ceil(count / _PLANES))


def computed(parts: Sequence[Any]) -> list[Array]:
    """Compute lazy parts together, so that what they share is computed once."""
    if any(map(is_lazy, parts)):
        import dask

        parts = dask.compute(*parts)
    return [np.asarray(part) for part in parts]


def whole_mask(like: Pixels, parts: list[tuple[Window, Array]]) -> Pixels:
    """Return masks of some windows as one of the image's shape, lazily if that is lazy."""
    if is_lazy(like):
        import dask.array

        mask = dask.array.zeros(like.shape, dtype=bool, chunks=like.chunks)  # type: ignore[union-attr]
    else:
        mask = np.zeros(like.shape, bool)
    for window, part in parts:
        if part.any():
            mask[window] = part
    return mask
