"""Reducing a movie to one frame, a strip of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._picture.arrays import Array, Pixels, is_lazy
from .layout import Layout
from .thread_pool import ThreadPool

# A strip of all frames holds about so many pixels. It bounds memory and shapes no result.
_STRIP_PIXELS = 1 << 22


@dataclass(frozen=True)
class Strip:
    """What one channel's frames hold for some rows of the result."""

    # For the image and then each companion, a (z, y, x) of each frame.
    parts: tuple[Sequence[Array], ...]
    # The row at which each frame's part starts.
    starts: Array
    rows: slice


@dataclass(frozen=True)
class Reduction:
    # Takes a strip and its channel, and returns (z, y, x).
    apply: Callable[[Strip, int, ThreadPool], Array]
    # Takes rows of the result, and returns (frames, 2): where those that each frame gives begin
    # and end.
    rows_for: Callable[[slice], Array]
    # How many of its own rows away a result may depend on. Strips start at even rows if it is even.
    halo: int
    dtype: np.dtype

    def __call__(
        self,
        parts: list[list[Array]],
        layout: Layout,
        starts: Array,
        rows: slice,
        kept: slice,
        threads: ThreadPool | None = None,
    ) -> Array:
        """Return the kept rows of a strip's result, whose time axis has length one."""
        shape = list(parts[0][0].shape)
        if layout.rank > 1:
            shape[layout.axes[-2]] = rows.stop - rows.start
        result = np.empty(shape, self.dtype)
        views = [[layout.view(np.asarray(frame)) for frame in part] for part in parts]
        out = layout.view(result)
        for index in np.ndindex(*out.shape[:-3]):
            strip = Strip(tuple([frame[index] for frame in part] for part in views), starts, rows)
            with np.errstate(all="ignore"):
                out[index] = self.apply(strip, index[-1], threads or ThreadPool(1))
        return result[_box(layout, slice(None), kept)]


def _box(layout: Layout, frames: slice, rows: slice) -> tuple[slice, ...]:
    box = [frames if axis == layout.time_axis else slice(None) for axis in range(layout.ndim)]
    if layout.rank > 1:
        box[layout.axes[-2]] = rows
    return tuple(box)


def reduce_time(
    reduction: Reduction,
    layout: Layout,
    image: Pixels,
    companions: Sequence[Pixels],
    threads: ThreadPool,
) -> Pixels:
    assert layout.time_axis is not None
    halo, length = reduction.halo, layout.triple(image.shape)[1]
    if not image.size:
        return np.full(np.delete(image.shape, layout.time_axis), np.nan, reduction.dtype)
    pitch = max(4 * halo, _STRIP_PIXELS * length // image.size // 2 * 2)
    # Strips of one height keep all threads busy to the end.
    pitch = -(-length // -(-length // pitch) // 2) * 2
    done: dict[int, Any] = {}

    def take(start: int) -> None:
        stop = min(length, start + pitch)
        rows = slice(max(0, start - halo), min(length, stop + halo))
        spans = reduction.rows_for(rows)
        boxes = [_box(layout, slice(t, t + 1), slice(*span)) for t, span in enumerate(spans)]
        parts = [[array[box] for box in boxes] for array in (image, *companions)]
        kept = slice(start - rows.start, stop - rows.start)
        work = partial(reduction, layout=layout, starts=spans[:, 0], rows=rows, kept=kept)
        if is_lazy(image):
            import dask.array

            shape = image[_box(layout, slice(1), slice(start, stop))].shape
            done[start] = dask.array.from_delayed(dask.delayed(work)(parts), shape, reduction.dtype)
        else:
            done[start] = work(parts, threads=threads)
        threads.tick((stop - start) / length)

    threads.map(take, range(0, length, pitch))
    axis = layout.axes[-min(2, layout.rank)]
    return np.concatenate([done[start] for start in sorted(done)], axis).squeeze(layout.time_axis)
