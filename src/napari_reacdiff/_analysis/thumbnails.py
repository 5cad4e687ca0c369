"""Small pictures of what each proposed step would do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._catalog.recipe import Recipe, layout_of, time_axis_of
from .._catalog.registry import find_filter
from .._catalog.runner import run_steps
from .._engine.sampling import crop
from .._engine.thread_pool import Progress
from .._picture.arrays import Array, Pixels

# In pixels: the part that is filtered, and the piece of it that is shown. Set by hand. Nothing
# guards them; they suit frames of a few hundred pixels a side, or more.
_TRIED, SHOWN = 256, 40
# So many frames, slices or channels are taken along, which bounds the time.
_MOST = 8


def thumbnails(
    image: Pixels, steps: Sequence[Recipe], progress: Progress | None = None
) -> Iterator[tuple[Array, Array] | None]:
    """Yield a grey plane before and after each step, or None if it cannot run on so little.

    Each step is tried alone. A correction is shown on the whole field, and any other step where
    it changes most.
    """
    for step in steps:
        entry = find_filter(step.filter)
        whole = entry.purpose.removes == "correction"
        try:
            before, recipe, flat = _small(image, step, whole, entry.needs_time)
            after = np.asarray(next(run_steps([recipe], before, progress=progress)).image)
        except ValueError:
            yield None
            continue
        pair = (
            _plane(each, flat, time_axis_of(step) if whole else None) for each in (before, after)
        )
        yield (next(pair), next(pair)) if whole else _most_changed(*pair)


def _small(
    image: Pixels, step: Recipe, whole: bool, needs_time: bool
) -> tuple[Array, Recipe, list[int]]:
    """Return a small part of an image, the step for it, and the two axes that are shown."""
    layout, index = layout_of(step, image.ndim), list[slice]()
    flat = [axis for k, axis in enumerate(layout.axes, 3 - layout.rank) if k != layout.across]
    time = time_axis_of(step)
    for axis, length in enumerate(image.shape):
        if axis in flat and whole:
            index.append(slice(None, None, -(-max(image.shape[a] for a in flat) // _TRIED)))
        elif needs_time and time is not None and axis == time % image.ndim:
            index.append(slice(None, None, max(1, length // (2 * _MOST))))
        else:
            is_used = axis in (*layout.axes, layout.channel_axis) or axis - image.ndim == time
            size = _TRIED if axis in flat else _MOST if is_used else 1
            index += crop([length], size, 2)
    part = np.asarray(image[tuple(index)])
    if layout.rank == 3:
        part = part[
            tuple(slice(_TRIED // 2) if a in flat else slice(None) for a in range(part.ndim))
        ]
    return part, replace(step, alpha=step.alpha and part.shape[layout.channel_axis or 0] > 1), flat


def _plane(part: Array, flat: list[int], time: int | None) -> Array:
    """Return the middle plane. The mean of the frames shows what drifts or fades."""
    if time is not None:
        part = np.nan_to_num(part).mean(axis=time, keepdims=True)
    index = tuple(slice(None) if a in flat else n // 2 for a, n in enumerate(part.shape))
    return np.atleast_2d(part[index]).astype(np.float32)


def _most_changed(before: Array, after: Array) -> tuple[Array, Array]:
    from scipy import ndimage

    change = ndimage.gaussian_filter(np.square(np.nan_to_num(before - after)), SHOWN / 8)
    centre = np.unravel_index(change.argmax(), change.shape)
    starts = (
        max(0, min(int(at) - SHOWN // 2, n - SHOWN))
        for at, n in zip(centre, before.shape, strict=True)
    )
    box = tuple(slice(start, start + SHOWN) for start in starts)
    return before[box], after[box]
