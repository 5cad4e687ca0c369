"""The faintest spot that keeps its flux, found by adding spots to the user's own image."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._catalog.job import Job
from ..._catalog.recipe import job_for, recipe_of
from ..._engine.layout import Layout
from ..._engine.run import run
from ..._engine.sampling import computed, crop
from ..._engine.thread_pool import ThreadPool
from ..._noise.estimate import noise_of
from ..._picture.arrays import Array, float_type
from .examiner import noise_at

KEPT = 0.8
WIDEST = 32
# The crop's side, its slices or frames, and the values that it may hold. They bound the time.
_SIDE, _DEPTH, _VALUES = 256, 16, 1 << 20
# The search starts at this multiple of the noise, and moves by this factor. It ends when the limit
# is bracketed within the next, or after so many runs. All are set by hand; tune on
# benchmarks/evidence.py.
_START, _STRIDE, _CLOSE, _RUNS = 2, 3, 1.1, 8
# Below this share of the noise a filter treats all heights alike, so a limit there would be the
# scatter of the trials. Set by hand; tune on test_a_limit_far_below_the_noise_is_given_as_none.
_LINEAR = 0.05
# Spots lie so many widths apart, and at least so many pixels. Set by hand, so that they are sparse.
# Guarded by test_spots_at_the_limit_keep_four_fifths.
_APART, _NEAREST = 6, 24


@dataclass(frozen=True)
class Crop:
    """A part of the image, with the restoring steps fitted to it."""

    pixels: Array
    jobs: list[Job]
    result: Array
    # Each channel's noise.
    std: Array

    @classmethod
    def of(cls, jobs: Sequence[Job], noisiest: bool, threads: ThreadPool) -> Crop:
        """Take the steps from the first that restores on, less those that only correct."""
        jobs = [job for job in jobs if job.filter.purpose.restores]
        box = _box(jobs[0], max((job.layout for job in jobs), key=_reach), noisiest)
        pixels = state = computed([jobs[0].image[box]])[0].astype(float_type(jobs[0].image.dtype))
        fitted = []
        for job in jobs:
            same = job.image.shape == jobs[0].image.shape
            known = {
                name: np.asarray(a[box])
                for name, a in job.sampler.companions.items()
                if same and name == "variance"
            }
            fitted.append(
                job_for(recipe_of(job, alpha=False), state, known, threads=threads.helper())
            )
            state = _applied(fitted[-1:], state, threads)
        channels = noise_of(fitted[0].sampler).channels
        stds = [noise_at(c.model, np.asarray(c.level)) for c in channels]
        std = np.array([np.mean(stds)] if jobs[0].layout.mosaic else stds)
        return cls(
            pixels,
            fitted,
            state,
            np.where(std > 0, std, 1e-3 * (np.nanstd(np.nan_to_num(pixels)) or 1)),
        )

    def limits(self, width: float, threads: ThreadPool) -> Array:
        """Return each channel's least height; zero if all keep their flux, infinity if none do."""
        low, high = np.zeros_like(self.std), np.full_like(self.std, np.inf)
        heights, tried = _START * self.std, []
        # The search first brackets the limit, and then halves the bracket.
        for run_number in range(_RUNS):
            shares = self._shares(width, heights, run_number, threads)
            tried.append((heights, shares))
            low, high = np.where(shares >= KEPT, (low, heights), (heights, high))
            bracketed = (low > 0) & np.isfinite(high)
            if np.all(bracketed & (high < _CLOSE * low)):
                break
            beyond = heights * np.where(shares >= KEPT, 1 / _STRIDE, _STRIDE)
            with np.errstate(invalid="ignore"):
                heights = np.where(bracketed, np.sqrt(low) * np.sqrt(high), beyond)
        fitted = np.array([_fitted_height(*each) for each in np.transpose(tried, (2, 1, 0))])
        fitted[fitted < _LINEAR * self.std] = 0
        return np.where(bracketed, fitted, np.where(low > 0, np.inf, 0))

    def _shares(self, width: float, heights: Array, seed: int, threads: ThreadPool) -> Array:
        """Return the share of their flux that each channel's spots keep.

        All have one height, as a denoiser believes a faint spot more among bright ones.
        """
        layout = max((job.layout for job in self.jobs), key=_reach)
        unit, spots = _spots(layout, self.pixels.shape, width, seed), np.zeros_like(self.pixels)
        added = layout.view(spots)
        added[...] = heights[:, None, None, None] * np.abs(unit)
        change = layout.view(_applied(self.jobs, self.pixels + spots, threads) - self.result)
        inside = (unit > 0) & np.isfinite(change)
        others = tuple(axis for axis in range(change.ndim) if axis != change.ndim - 4)
        kept, whole = (np.sum(each, others, float, where=inside) for each in (change, added))
        # A gain counts as a loss of the same size.
        return 1 - np.abs(1 - kept / np.where(whole > 0, whole, np.inf))


def _reach(layout: Layout) -> tuple[int, bool]:
    return layout.rank, layout.time_axis is not None


def _applied(jobs: Sequence[Job], pixels: Array, threads: ThreadPool) -> Array:
    for job in jobs:
        beside = tuple(map(np.asarray, job.companions))
        pixels = run(job.plan, job.layout, pixels, beside, threads.helper())
        pixels = pixels[-1] if job.plan.snapshots else pixels
    return pixels


def _fitted_height(heights: Array, shares: Array) -> float:
    """Return where a line through the last few trials meets the share that is asked for."""
    logs = np.log(heights)
    near = np.abs(logs - logs[-1]) < np.log(_STRIDE) * 0.6
    slope, intercept = np.polyfit(logs[near], shares[near], 1) if np.ptp(logs[near]) else (0, 0)
    found = (KEPT - intercept) / slope if slope > 0 else logs[-1]
    return float(np.exp(np.clip(found, logs[-1] - 0.2, logs[-1] + 0.2)))


def _box(job: Job, layout: Layout, noisiest: bool) -> tuple[slice, ...]:
    """Return a crop where the image is typical, or noisiest, of nine that are tried."""
    shape = job.image.shape
    deep = [
        a
        for a in (layout.time_axis, *layout.axes[layout.across :][: layout.rank == 3])
        if a is not None
    ]
    sizes = [
        n if axis == layout.channel_axis else min(n, _DEPTH if axis in deep else 1)
        for axis, n in enumerate(shape)
    ]
    flat = [axis for axis in layout.axes if axis not in deep]
    side = min(
        _SIDE ** (2 // len(flat)), max(64, int((_VALUES / math.prod(sizes)) ** (1 / len(flat))))
    )
    for axis in flat:
        sizes[axis] = min(shape[axis], side)
    boxes, at = [], np.full(len(shape), 0.5)
    for shares in itertools.product((0.5, 0.15, 0.85), repeat=len(flat)):
        at[flat] = shares
        boxes.append(crop(shape, sizes, 2, at))
    noises = []
    for part in computed([job.image[box] for box in boxes]):
        steps = np.abs(np.diff(part.astype(np.float32), axis=flat[-1]))
        noises.append(np.median(steps[steps > 0]) if (steps > 0).any() else -1)
    ranked = [n for n in np.argsort(noises, kind="stable") if noises[n] > 0] or [0]
    return boxes[ranked[-1] if noisiest else ranked[len(ranked) // 2]]


def _spots(layout: Layout, shape: tuple[int, ...], width: float, seed: int) -> Array:
    """Return spots of height one over (z, y, x), negative outside their apertures."""
    rng, lengths = np.random.default_rng(seed), layout.triple(shape)
    pitch = np.maximum(_APART * width, _NEAREST) / layout.ratios
    counts = np.maximum(lengths // pitch, 1).astype(int)
    cells = [np.arange(n) * count // n for n, count in zip(lengths, counts, strict=True)]
    owner = np.ravel_multi_index(np.meshgrid(*cells, indexing="ij"), counts)
    squares = np.zeros(lengths)
    for axis in np.flatnonzero(np.array(lengths) > 1):
        offsets = (
            np.arange(lengths[axis]) + 0.5 - (cells[axis] + 0.5) * lengths[axis] / counts[axis]
        )
        offsets = np.expand_dims(offsets, tuple({0, 1, 2} - {axis}))
        jitter = rng.uniform(-1, 1, counts.prod())[owner] * min(pitch[axis], lengths[axis]) / 6
        squares += np.square((offsets + jitter) * layout.ratios[axis] / width)
    # Flux is summed within one width of the middle, which holds 94 % of it in a plane.
    return 0.5 ** (4 * squares) * np.where(squares <= max(1, 1.5 / width) ** 2, 1, -1)
