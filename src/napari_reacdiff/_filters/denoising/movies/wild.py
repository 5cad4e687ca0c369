"""Pixels that say nothing of the other frames: a flash, a hit, a saturated or a dropped frame."""

from __future__ import annotations

import numpy as np

from ...._engine.thread_pool import ThreadPool
from ...._picture.arrays import Array
from ...motion.canvas import Canvas

# In deviations of the usual noise. Set by hand: a single frame shows so strong an event well
# enough, and anything weaker moves the mean of a window by a fraction of the noise. Guarded by
# test_flashes_stay_in_their_frames.
_WILD = 8
# The median over so many frames each way follows steps and ramps, and ignores what is briefer.
_REACH = 2


def within_usual_range(guides: Array) -> Array:
    """Clip (t, ...) to the range that most frames have, so that no wild one steers the tracking."""
    flat = guides.reshape(len(guides), -1)
    return guides.clip(np.median(flat.min(axis=1)), np.median(flat.max(axis=1)))


def _seen_from(canvas: Canvas, frames: Array, t: int, other: int) -> Array:
    """Return another frame, moved by whole pixels onto frame t. Past its border it is frame t."""
    moved, here, there = frames[t].copy(), [], []
    for a, b in zip(canvas.boxes[t], canvas.boxes[other], strict=True):
        start, stop = max(a.start, b.start), max(a.start, b.start, min(a.stop, b.stop))
        here.append(slice(start - a.start, stop - a.start))
        there.append(slice(start - b.start, stop - b.start))
    moved[..., *here] = frames[other][..., *there]
    return moved


def _median_of_five(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))


def tame(threads: ThreadPool, canvas: Canvas, alone: Array, std: Array) -> Array:
    """Mark the wild pixels of denoised (t, channels, z, y, x), and replace them in place.

    A pixel without noise is wild too where it usually has some, however long that lasts.
    """
    from scipy import ndimage

    count, wild = len(alone), np.zeros(alone.shape, bool)
    picked = np.unique(np.linspace(0, count - 1, 2 * _REACH + 1).round().astype(int))
    repairs: dict[int, tuple[Array, Array]] = {}

    def median_of(frames: Array, t: int, others: list[int]) -> Array:
        seen = [_seen_from(canvas, frames, t, other) for other in others]
        return _median_of_five(*seen) if len(seen) == 5 else np.median(seen, axis=0)

    def examine(t: int) -> None:
        first = min(max(t - _REACH, 0), max(count - 2 * _REACH - 1, 0))
        near = list(range(first, min(first + 2 * _REACH + 1, count)))
        usual = median_of(std, t, picked.tolist())
        level = median_of(alone, t, near)
        limit = _WILD * usual
        stuck = (std[t] == 0) & (usual > 0)
        found = ((np.abs(alone[t] - level) > limit) & (usual > 0)) | stuck
        if found.any():
            # An edge that moves by part of a pixel stays within its own surroundings.
            around = (1, 1, 3, 3)
            low, high = ndimage.minimum_filter(level, around), ndimage.maximum_filter(level, around)
            found &= (alone[t] > high + limit) | (alone[t] < low - limit) | stuck
        if found.any():
            # Denoising has spread it a little.
            wild[t] = ndimage.maximum_filter(found, (1, 1, 3, 3))
            if stuck.any():
                level = np.where(stuck, median_of(alone, t, picked.tolist()), level)
            repairs[t] = level[wild[t]], usual[wild[t]]

    threads.map(examine, range(count))
    for t, (level, usual) in repairs.items():
        alone[t][wild[t]], std[t][wild[t]] = level, usual
    return wild
