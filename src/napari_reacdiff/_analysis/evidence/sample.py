"""The part of an image on which a result is judged: all of it, or a few large windows."""

from __future__ import annotations

import math

import numpy as np

from ..._engine.layout import Layout
from ..._engine.sampling import central_boxes, crop
from ..._picture.arrays import Array, Pixels, is_lazy

Window = tuple[slice, ...]

# These bound the time: the pixels that are judged, and the planes that they may lie in.
_PIXELS, _PLANES = 1 << 22, 48
# Of a volume, slabs of so many slices are taken.
_SLAB = 16


def windows(shape: tuple[int, ...], layout: Layout) -> list[Window]:
    """Return boxes that hold every channel, and that depend on the shape alone."""
    planes = math.prod(shape[axis] for axis in layout.independent)
    if math.prod(shape) <= _PIXELS and planes <= _PLANES:
        return [crop(shape, shape)]
    channels = min(layout.channels(shape), _PLANES)
    slab = {layout.axes[layout.across]: _SLAB} if layout.rank == 3 else {}
    flat = [axis for axis in layout.axes if axis not in slab]
    pixels, most = _PIXELS // channels, _PLANES // channels
    return central_boxes(shape, flat, layout.independent, pixels, most, 2, slab)


def size_of(window: Window) -> int:
    return math.prod(span.stop - span.start for span in window)


def judged_channels(count: int) -> range:
    return range(0, count, math.ceil(count / _PLANES))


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
