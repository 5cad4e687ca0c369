"""Small pictures of what each proposed step would do."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._catalog.recipe import Recipe, layout_of, time_axis_of
from .._catalog.registry import find_filter
from .._catalog.runner import run_steps
from .._engine.sampling import crop
from .._engine.thread_pool import Progress
from .._picture.arrays import Array, Pixels

# In pixels: the sides of the parts that are tried until a step changes one, and of the piece
# that is shown. They suit frames of a few hundred pixels a side, or more.
_TRIED, SHOWN = (256, 1024), 28
# So many frames, slices or channels are taken along, which bounds the time.
_MOST = 8
# The grey scale spans at most so many times the change, so that a bright edge cannot hide it.
_SPAN = 10


def thumbnail(
    image: Pixels, earlier: Sequence[Recipe], step: Recipe, progress: Progress | None = None
) -> tuple[Array, Array] | None:
    """Return what the earlier steps leave and what a step makes of it, from 0 for black to 1.

    A correction of light is shown on the whole field, and any other step where it changes most.
    None means that the step cannot run on so little.
    """
    entry = find_filter(step.filter)
    is_correction = entry.purpose.removes == "correction"
    whole = is_correction and not entry.purpose.moves
    for side in _TRIED:
        before, flat = _small(image, [*earlier, step], side, whole)
        for each in earlier:
            # What needs the whole frame, such as a measured flat field, is left out.
            with contextlib.suppress(ValueError):
                if (made := _applied(each, before, progress)).shape == before.shape:
                    before = made
        try:
            after = _applied(step, before, progress)
        except ValueError:
            return None
        if after.shape != before.shape or entry.purpose.labels:
            return None
        if entry.needs_time and (time := time_axis_of(step)) is not None:
            # The mean of the frames shows what drifts, and the last one what fades.
            before, after = (
                np.nan_to_num(each).mean(axis=time, keepdims=True)
                if entry.purpose.moves
                else np.take(each, [-1], time)
                for each in (before, after)
            )
        before, after = _most_changed_plane(before, after, flat)
        if whole or max(image.shape[a] for a in flat) <= side or (before != after).any():
            break
    if not whole:
        before, after = _most_changed(before, after)
    if not entry.form.comparable:
        return _stretched(before), _stretched(after)
    pair = np.array([before, after])
    before, after = _stretched(pair) if is_correction else _about_the_change(pair)
    return before, after


def _applied(step: Recipe, part: Array, progress: Progress | None) -> Array:
    channels = part.shape[layout_of(step, part.ndim).channel_axis or 0]
    recipe = replace(step, alpha=step.alpha and channels > 1)
    return np.asarray(next(run_steps([recipe], part, progress=progress)).image)


def _small(
    image: Pixels, steps: Sequence[Recipe], side: int, whole: bool
) -> tuple[Array, list[int]]:
    """Return a small part of an image for the last of some steps, and the two axes to show."""
    step = steps[-1]
    layout, index = layout_of(step, image.ndim), list[slice]()
    flat = [axis for k, axis in enumerate(layout.axes, 3 - layout.rank) if k != layout.across]
    time = next(filter(None, map(time_axis_of, reversed(steps))), None)
    for axis, length in enumerate(image.shape):
        is_time = time is not None and axis == time % image.ndim
        if axis in flat and whole:
            index.append(slice(None, None, -(-max(image.shape[a] for a in flat) // side)))
        elif is_time and find_filter(step.filter).needs_time:
            index.append(slice(None, None, max(1, length // (2 * _MOST))))
        else:
            is_used = axis in (*layout.axes, layout.channel_axis) or is_time
            size = side // (layout.rank - 1 or 1) if axis in flat else _MOST if is_used else 1
            index += crop([length], size, 2)
    return np.asarray(image[tuple(index)]), flat


def _most_changed_plane(before: Array, after: Array, flat: list[int]) -> tuple[Array, Array]:
    """Missing pixels count as unchanged, and get the plane's median."""
    ends = range(-len(flat), 0)
    shape = (1, *(before.shape[axis] for axis in flat))[-2:]
    pair = np.array([np.moveaxis(x, flat, ends).reshape(-1, *shape) for x in (before, after)], "f8")
    known = np.isfinite(pair).all(axis=0)
    pair = np.where(known, pair, np.median(pair[0][known]) if known.any() else 0)
    first, second = pair[:, np.square(pair[0] - pair[1]).sum(axis=(1, 2)).argmax()]
    return first, second


def _most_changed(before: Array, after: Array) -> tuple[Array, Array]:
    from scipy import ndimage

    change = ndimage.gaussian_filter(np.square(before - after), SHOWN / 8, mode="constant")
    centre = np.unravel_index(change.argmax(), change.shape)
    starts = (
        max(0, min(int(at) - SHOWN // 2, n - SHOWN))
        for at, n in zip(centre, before.shape, strict=True)
    )
    box = tuple(slice(start, start + SHOWN) for start in starts)
    return before[box], after[box]


def _stretched(values: Array) -> Array:
    low, high = np.quantile(values, [0.005, 0.995])
    return ((values - low) / (high - low or 1)).clip(0, 1)


def _about_the_change(pair: Array) -> Array:
    """Set the grey scale about the level at which the two differ."""
    weights = np.square(pair[0] - pair[1])
    if not weights.any():
        return _stretched(pair)
    change = np.sqrt(np.average(weights, weights=weights))
    level = np.average(pair.mean(axis=0), weights=weights)
    low, high = np.clip([pair.min(), pair.max()], *(level + _SPAN / 2 * change * np.array([-1, 1])))
    return ((pair - low) / (high - low or 1)).clip(0, 1)
