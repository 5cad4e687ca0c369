"""Streaming over all frames of an image, for fits that a bounded sample cannot give.

A frame is one index along every independent axis, as (channels, z, y, x). Frames are read a
few at a time, in the same order in memory and on Dask, so a fit gives the same bits on both.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from .arrays import Array, Pixels, is_lazy
from .layout import Layout
from .team import Team

T = TypeVar("T")
State = TypeVar("State")

# Frames are read until they hold so many pixels. It bounds memory and shapes no result.
_BATCH_PIXELS = 1 << 24


def frame_shape(image: Pixels, layout: Layout) -> tuple[int, ...]:
    """Return the lengths of the independent axes."""
    return tuple(image.shape[axis] for axis in layout.independent)


def _batches(image: Pixels, layout: Layout, numbers: Sequence[int]) -> Iterator[list[Array]]:
    lengths = frame_shape(image, layout)
    size = max(1, _BATCH_PIXELS * math.prod(lengths) // max(1, image.size))
    places = (np.unravel_index(number, lengths) if lengths else () for number in numbers)
    while batch := list(itertools.islice(places, min(size, 256))):
        box, parts = [slice(None)] * image.ndim, []
        for place in batch:
            for axis, index in zip(layout.independent, place, strict=True):
                box[axis] = slice(int(index), int(index) + 1)
            parts.append(image[tuple(box)])
        if is_lazy(image):
            import dask

            # Computed together, frames that share a chunk read it once.
            parts = list(dask.compute(*parts))
        views = [layout.view(np.asarray(part)) for part in parts]
        yield [view.reshape(view.shape[-4:]) for view in views]


def _measured(
    image: Pixels,
    layout: Layout,
    team: Team,
    measure: Callable[[Array, int], T],
    numbers: Sequence[int] | None = None,
) -> Iterator[T]:
    numbers = range(math.prod(frame_shape(image, layout))) if numbers is None else numbers
    count, done = len(numbers), 0
    found: dict[int, T] = {}

    def take(task: tuple[int, Array]) -> None:
        with np.errstate(all="ignore"):
            found[task[0]] = measure(task[1], task[0])
        team.tick(1 / count)

    for batch in _batches(image, layout, numbers):
        team.map(take, list(enumerate(batch, done)))
        yield from (found.pop(number) for number in range(done, done + len(batch)))
        done += len(batch)


def map_frames(
    image: Pixels,
    layout: Layout,
    team: Team,
    measure: Callable[[Array, int], T],
    numbers: Sequence[int] | None = None,
) -> list[T]:
    """Return `measure(frame, number)` for some or all frames, counted in C order."""
    return list(_measured(image, layout, team, measure, numbers))


def reduce_frames(
    image: Pixels,
    layout: Layout,
    team: Team,
    measure: Callable[[Array, int], T],
    combine: Callable[[State, T], State],
    start: State,
) -> State:
    """Measure frames on all threads, and fold the answers into one state in their order."""
    for answer in _measured(image, layout, team, measure):
        start = combine(start, answer)
    return start
