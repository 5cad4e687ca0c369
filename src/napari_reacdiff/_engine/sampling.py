"""Placing boxes in an image, and reading them.

Boxes depend on the shape alone, and are read in the same order in memory and on Dask, so that
whatever is measured in them has the same bits on both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from .._picture.arrays import Array, Pixels, is_lazy
from .layout import Layout
from .memory import check_fit
from .thread_pool import ThreadPool

T = TypeVar("T")
Box = tuple[slice, ...]

# Frames are read until they hold so many pixels. It bounds memory and shapes no result.
_BATCH_PIXELS = 1 << 24


def spread(count: int, most: int) -> list[int]:
    """Return at most so many of `count` indices, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def crop(shape: Sequence[int], sizes: Any, unit: int = 1, at: Any = 0.5) -> Box:
    """Return a box of at most these sizes, a share `at` of the way along each axis.

    It starts at a multiple of `unit`: two keeps a mosaic's colours in place.
    """
    sizes = np.minimum(shape, sizes)
    starts = ((shape - sizes) * at).astype(int) // unit * unit
    return tuple(map(slice, starts.tolist(), (starts + sizes).tolist()))


def in_planes(
    box: Box, shape: Sequence[int], axes: Sequence[int], numbers: Iterable[int]
) -> Iterator[Box]:
    """Yield a box in each of some planes, which are counted over `axes` in C order."""
    lengths, moved = [shape[axis] for axis in axes] or [1], list(box)
    for place in np.transpose(np.unravel_index(np.fromiter(numbers, int), lengths)).tolist():
        for axis, index in zip(axes, place, strict=False):
            moved[axis] = slice(index, index + 1)
        yield tuple(moved)


def central_boxes(
    shape: Sequence[int],
    axes: Sequence[int],
    stacked: Sequence[int],
    pixels: int,
    most: int,
    unit: int,
    slab: Mapping[int, int] | None = None,
) -> list[Box]:
    """Return the middles along `axes` of at most so many planes, spread evenly over `stacked`.

    They hold at most so many pixels together. `slab` bounds the sizes along further axes.
    """
    sizes = list(shape)
    for axis, size in (slab or {}).items():
        sizes[axis] = min(shape[axis], size)
        pixels //= sizes[axis]
    for done, axis in enumerate(sorted(axes, key=lambda axis: shape[axis])):
        sizes[axis] = min(shape[axis], int(pixels ** (1 / (len(axes) - done))))
        pixels //= sizes[axis]
    planes = math.prod(shape[axis] for axis in stacked)
    count = min(planes, most, max(pixels, 1))
    numbers = (int((number + 0.5) * planes / count) for number in range(count))
    return list(in_planes(crop(shape, sizes, unit), shape, stacked, numbers))


def computed(parts: Sequence[Any]) -> list[Array]:
    """Compute lazy parts together, so that a chunk that they share is read once."""
    if any(map(is_lazy, parts)):
        import dask

        parts = dask.compute(*parts)
    return [np.asarray(part) for part in parts]


def stream_frames(
    image: Pixels,
    layout: Layout,
    threads: ThreadPool,
    boxes: Sequence[Box],
    measure: Callable[[Array], T],
) -> Iterator[T]:
    """Measure each box's mean frame (channels, z, y, x), reading a few boxes at a time."""
    found: dict[int, T] = {}

    def take(task: tuple[int, Array]) -> None:
        frames = layout.view(task[1])
        frames = frames.reshape(-1, *frames.shape[-4:])
        with np.errstate(all="ignore"):
            found[task[0]] = measure(frames[0] if len(frames) == 1 else frames.mean(axis=0))
        threads.tick(1 / len(boxes))

    if boxes and is_lazy(image):
        check_fit(image[boxes[0]].shape, "this step measures a whole frame", "crop the image")
    size = min(256, max(1, _BATCH_PIXELS // max(1, image[boxes[0]].size))) if boxes else 1
    for first in range(0, len(boxes), size):
        parts = computed([image[box] for box in boxes[first : first + size]])
        threads.map(take, list(enumerate(parts)))
        yield from (found.pop(number) for number in range(len(parts)))
