"""Where each frame lies on a canvas that holds them all."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..common.frames import blurred
from ..common.missing import fill_from_nearest
from .moving import shifted
from .tracking import THINNEST, spectrum_of, track

# The numbers in this module are set by hand, and checked on benchmarks/movies.py.
# In pixels, over a window.
_LARGEST_TRAVEL = 256
# In deviations of the noise: a misfit beyond this is a change, and counts little.
_CAUCHY_SCALE = 0.5


class Canvas:
    """Frame t shows the canvas from `offsets[t]` on, along (z, y, x)."""

    def __init__(self, offsets: Array, shape: tuple[int, ...]) -> None:
        whole = offsets.round().astype(int)
        self.offsets, self.fractions, starts = offsets, offsets - whole, whole - whole.min(axis=0)
        self.boxes: list[Any] = [tuple(map(slice, start, start + shape)) for start in starts]
        self.shape = tuple(starts.max(axis=0) + shape)

    def mean(self, frames: Array, known: Array | None = None) -> tuple[Array, Array]:
        """Return the mean of frames that are shifted into place, and how many it rests on."""
        total, count = np.zeros((2, *frames.shape[1:-3], *self.shape), np.float32)
        for t, box in enumerate(self.boxes):
            weight = 1 if known is None else known[t]
            total[..., *box] += weight * shifted(frames[t], -self.fractions[t])
            count[..., *box] += weight
        return total / count, count

    def view(self, picture: Array, t: int) -> Array:
        return shifted(picture[..., *self.boxes[t]], self.fractions[t])


def find_motion(threads: ThreadPool, guides: Array) -> Canvas:
    """Follow denoised (t, z, y, x), given in units of the noise, if that explains them better."""
    shape = guides.shape[1:]
    still = Canvas(np.zeros((len(guides), 3)), shape)
    if max(shape) < THINNEST:
        return still
    details = np.empty_like(guides)
    threads.map(lambda t: np.copyto(details[t], _detail(guides[t])), range(len(guides)))
    offsets = track(threads, (spectrum_of(guide[None]) for guide in guides), shape).shifts
    limit = np.minimum(_LARGEST_TRAVEL / 2, shape)
    canvas = Canvas(
        -(offsets - (offsets.max(axis=0) + offsets.min(axis=0)) / 2).clip(-limit, limit), shape
    )
    at_rest, misfit = (_misfit(threads, details, each) for each in (still, canvas))
    # Even noise fits somewhere, and would then add up to structure.
    return canvas if at_rest - misfit > 0.02 * at_rest + 30 * len(guides) else still


def _detail(guide: Array) -> Array:
    return blurred(guide, 0.8) - blurred(guide, 6)


def _misfit(threads: ThreadPool, details: Array, canvas: Canvas) -> float:
    mean, misfits = fill_from_nearest(canvas.mean(details)[0]), np.zeros(len(details))

    def measure(t: int) -> None:
        misfits[t] = np.log1p(np.square((details[t] - canvas.view(mean, t)) / _CAUCHY_SCALE)).sum()

    threads.map(measure, range(len(details)))
    return _CAUCHY_SCALE**2 * float(misfits.sum())
