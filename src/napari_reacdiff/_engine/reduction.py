"""Reducing a movie to one frame, a strip of rows at a time."""

from __future__ import annotations

from collections.abc import Callable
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
class Reduction:
    # Takes (frames, z, y, x) and their channel, and returns (z, y, x).
    apply: Callable[[Array, int, ThreadPool], Array]
    # How many rows away a result may depend on.
    halo: int
    dtype: np.dtype

    def __call__(
        self, pixels: Array, layout: Layout, rows: slice, threads: ThreadPool | None = None
    ) -> Array:
        """Return some rows of a strip's result, whose time axis has length one."""
        shape = [1 if axis == layout.time_axis else n for axis, n in enumerate(pixels.shape)]
        result = np.empty(shape, self.dtype)
        frames, out = layout.view(np.asarray(pixels)), layout.view(result)
        for *outer, channel in np.ndindex(*frames.shape[:-5], frames.shape[-4]):
            with np.errstate(all="ignore"):
                out[*outer, 0, channel] = self.apply(
                    frames[*outer, :, channel], channel, threads or ThreadPool(1)
                )
        return result[(slice(None),) * _row_axis(layout) + (rows,)]


def _row_axis(layout: Layout) -> int:
    return layout.axes[-min(2, layout.rank)]


def reduce_time(reduction: Reduction, layout: Layout, image: Pixels, threads: ThreadPool) -> Pixels:
    assert layout.time_axis is not None
    axis, halo = _row_axis(layout), reduction.halo
    length = image.shape[axis]
    if not image.size:
        return np.full(np.delete(image.shape, layout.time_axis), np.nan, reduction.dtype)
    pitch = max(4 * halo, _STRIP_PIXELS * length // image.size, 1)
    parts: dict[int, Any] = {}

    def take(start: int) -> None:
        first, stop = max(0, start - halo), min(length, start + pitch)
        strip = image[(slice(None),) * axis + (slice(first, stop + halo),)]
        rows = slice(start - first, stop - first)
        if is_lazy(image):
            import dask.array

            shape = list(image.shape)
            shape[axis], shape[layout.time_axis or 0] = stop - start, 1
            task = dask.delayed(partial(reduction, layout=layout, rows=rows))(strip)
            parts[start] = dask.array.from_delayed(task, shape, reduction.dtype)
        else:
            parts[start] = reduction(np.asarray(strip), layout, rows, threads)
        threads.tick((stop - start) / length)

    threads.map(take, range(0, length, pitch))
    return np.concatenate([parts[start] for start in sorted(parts)], axis).squeeze(layout.time_axis)
