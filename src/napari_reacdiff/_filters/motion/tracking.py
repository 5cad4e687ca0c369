"""Following denoised frames by cross-correlation, for the denoising of movies.

Each frame is first placed against a running mean of those before it. It is then refined against
the mean of all the others, with the weights of most likelihood (Knapp and Carter 1976).
It is kept apart from `registration`, since a model's name promises the same pixels.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy import fft

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..common.binning import binned, grid_of
from ..common.frames import blurred
from .kernels import cross_with_others, despike, sum_rows, turn

# The numbers in this module are set by hand, and checked on benchmarks/corrections.py.
# An axis with fewer pixels is not followed. Larger frames than the next are binned.
THINNEST, _MOST_PIXELS = 8, 1 << 20
# Of an axis longer than this, the upper half of the frequencies is left out: it is mostly noise.
_HALVED = 96
# The widths of the background that is taken off, and of the taper at the borders, in pixels.
_BACKGROUND, _TAPER = 6, 8
# A peak counts from so many deviations of the correlation on. Derived: noise gives under five.
_CLEAR = 5.5
# The share of the running mean that each frame leaves, and that of the template that each batch
# of so many frames leaves.
_MEMORY, _BATCH_MEMORY, _BATCH = 0.8, 0.3, 64
_ROUNDS, _STEPS, _RINGS = 2, 5, 24


@dataclass(frozen=True)
class Track:
    # How far the scene has moved since the first frame, as (frames, 3), and its standard error.
    shifts: Array
    errors: Array
    # False for frames in which the scene was not found. Their shifts are interpolated.
    found: Array


class _Frequencies:
    """The grid on which frames of one shape are compared."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.cells = shape, grid_of(shape, _MOST_PIXELS)
        self.followed = [axis for axis in range(3) if shape[axis] >= THINNEST]
        self.sizes = [fft.next_fast_len(n, real=True) if n >= THINNEST else n for n in self.cells]
        self.kept = [n // 4 * 2 if n > _HALVED else n for n in self.sizes]
        numbers = [np.rint(fft.fftfreq(n) * n).astype(int) for n in self.kept[:2]]
        self.numbers = [*numbers, np.arange(self.kept[2] // 2 + 1)]
        self.pixels = np.divide(shape, self.cells) * self.sizes
        # In radians a pixel.
        self.waves = [2 * np.pi * k / n for k, n in zip(self.numbers, self.pixels, strict=True)]
        self.powers = [np.vander(w, 3, increasing=True).astype(np.complex64) for w in self.waves]
        radii = np.sqrt(
            sum(np.square(k / n) for k, n in zip(np.ix_(*self.numbers), self.kept, strict=True))
        )
        self.rings = (2 * _RINGS * radii).astype(int).clip(max=_RINGS)
        edges = [np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in self.cells]
        tapers = [np.sin(np.pi / 2 * (e / min(_TAPER, len(e) / 4)).clip(0, 1)) ** 2 for e in edges]
        self.taper = reduce(np.multiply, np.ix_(*tapers)).astype(np.float32)

    def phases(self, shift: Array) -> list[Array]:
        return [
            np.exp(1j * w * d).astype(np.complex64) for w, d in zip(self.waves, shift, strict=True)
        ]

    def moved_back(self, spectrum: Array, shift: Array) -> Array:
        out = np.empty(spectrum.shape, np.complex64)
        turn(np.ascontiguousarray(spectrum, np.complex64), tuple(self.phases(shift)), out)
        return out

    def ring_means(self, power: Array) -> Array:
        rings = self.rings.ravel()
        return np.bincount(rings, power.ravel()) / np.bincount(rings).clip(1)


_frequencies = lru_cache(4)(_Frequencies)


def spectrum_of(frame: Array) -> Array:
    """Return the spectrum of the detail of (channels, z, y, x), with a norm of one or zero."""
    grid = _frequencies(frame.shape[1:])
    total = np.zeros(grid.cells, np.float32)
    for channel in frame:
        cells = channel if channel.shape == grid.cells else binned(channel, grid.cells)[0]
        few = cells.ravel()[:: cells.size // 4096 | 1].astype(float)
        if not len(few := few[np.isfinite(few)]):
            continue
        level = np.median(few)
        values = np.subtract(cells, level, dtype=np.result_type(cells.dtype, np.float32))
        values *= float(1 / (np.abs(few - level).mean() or 1))
        values = np.ascontiguousarray(values, np.float32)
        # A hot pixel stays where it is, and would hold every frame in place.
        if despike(values, calm := np.empty_like(values)):
            known = np.isfinite(calm)
            calm[~known] = 0
            detail = (
                calm
                - blurred(calm, _BACKGROUND) / blurred(known.astype("f4"), _BACKGROUND).clip(1e-6)
            ) * known
        else:
            detail = np.subtract(calm, blurred(calm, _BACKGROUND), out=calm)
        # One very bright thing, which may be a hit, must not decide alone.
        sizes = np.abs(detail.ravel()[:: detail.size // 16384 | 1])
        limit = 2 * np.partition(sizes, rank := int(0.998 * len(sizes)))[rank] or np.inf
        detail.clip(-limit, limit, out=detail)
        detail *= np.float32(1 / (sizes.mean() or 1))
        total += detail
    total *= grid.taper
    spectrum = fft.rfft(total, grid.sizes[2])[..., : len(grid.numbers[2])]
    for axis in (1, 0):
        if grid.sizes[axis] > 1:
            spectrum = fft.fft(spectrum, grid.sizes[axis], axis).take(grid.numbers[axis], axis)
    return _normalised(spectrum)


def _normalised(spectrum: Array) -> Array:
    parts = np.ascontiguousarray(spectrum).view(spectrum.real.dtype)
    return (parts * float(1 / (np.sqrt(np.square(parts).sum()) or 1))).view(spectrum.dtype)


def _power(spectrum: Array) -> Array:
    return np.square(spectrum.real) + np.square(spectrum.imag)


def _peak(grid: _Frequencies, cross: Array) -> Array | None:
    """Return the lag of the highest correlation, if that is clear."""
    axes = [axis for axis in range(3) if grid.kept[axis] > 1] or [2]
    values = fft.irfftn(cross, [grid.kept[a] for a in axes], axes)
    best: Any = np.unravel_index(np.argmax(values), values.shape)
    if not values[best] > _CLEAR * values.std() and not _is_match(values[best] * values.size):
        return None
    place = np.zeros(3)
    for axis in grid.followed:
        n, at = grid.kept[axis], best[axis]
        a, b, c = values[(*best[:axis], np.arange(at - 1, at + 2) % n, *best[axis + 1 :])]
        lag = at + (c - a) / (2 * max(2 * b - a - c, 1e-30))
        place[axis] = ((lag + n / 2) % n - n / 2) * grid.pixels[axis] / n
    return place


def _is_match(score: float) -> bool:
    """A smooth or periodic scene has no sharp peak, but correlates well. The score is doubled."""
    return score / 2 > 0.5


def _moments(grid: _Frequencies, cross: Array, lag: Array) -> Array:
    """Sum a spectrum, moved by a lag, times its waves along (z, y, x) to the powers 0 to 2."""
    z, y, x = (p * phase[:, None] for p, phase in zip(grid.powers, grid.phases(lag), strict=True))
    sums = np.zeros((len(z), 3, len(x)), np.complex64)
    for rows, out in zip(cross, sums, strict=True):
        sum_rows(rows, y, out)
    return np.einsum("zbc,za->abc", sums @ x, z)


def _refined(grid: _Frequencies, cross: Array, with_error: bool) -> tuple[Array, float]:
    """Return the small lag at which a correlation peaks, by Newton's method, and its error."""
    lag, axes = np.zeros(3), grid.followed
    unit = np.eye(3, dtype=int)[axes]
    for _ in range(_STEPS):
        moments = _moments(grid, cross, lag)
        slope = -moments[*unit.T].imag
        curvature = moments[*(unit[:, None] + unit).T].real
        # On the peak's flank Newton's step would lead downhill, so the slope alone is followed.
        is_top = np.linalg.eigvalsh(curvature)[0] > 0
        step = (
            np.linalg.solve(curvature, slope) if is_top else slope / (np.abs(slope).max() or 1) / 2
        )
        lag[axes] += step.clip(-1, 1)
        if np.abs(step).max() < 0.05:
            break
    if not is_top:
        return np.zeros(3), np.inf
    if not with_error:
        return lag, 0.0
    scatter = np.square(grid.moved_back(cross, lag).imag)
    sums = [scatter.sum(tuple({0, 1, 2} - {a})) @ np.square(grid.waves[a]) for a in axes]
    return lag, float(np.max(np.sqrt(sums) / curvature.diagonal()))


def track(threads: ThreadPool, spectra: Iterable[Array], shape: tuple[int, ...]) -> Track:
    """Follow the spectra of frames of this shape. Only a batch of them is held at a time."""
    grid, frames = _frequencies(tuple(shape)), iter(spectra)
    shifts: list[Array] = []
    errors: list[float] = []
    running: Any = None
    earlier: Any = 0
    last = np.zeros(3)
    while batch := list(itertools.islice(frames, _BATCH)):
        placed: dict[int, Array] = {}
        for number, spectrum in enumerate(batch, len(shifts)):
            threads.tick()
            moved, step = grid.moved_back(spectrum, last), None
            if grid.followed and running is not None:
                step = _peak(grid, moved * _normalised(running.conj()))
            # Until two frames have matched, the first may itself be the blank one.
            if step is None and spectrum.any() and np.isfinite(errors).sum() < 2:
                errors = [np.inf] * len(errors)
                running, step, placed = 0, np.zeros(3), {}
            if step is not None:
                last = last + step
                placed[number] = grid.moved_back(moved, step)
                running = _MEMORY * running + placed[number]
            shifts.append(last)
            errors.append(np.inf if step is None else 0.0)
        if len(placed) > 1:
            _keep_common_part(threads, grid, placed, np.array([shifts[n] for n in placed]))
        for left in reversed(range(_ROUNDS if len(placed) > 1 and grid.followed else 0)):
            _refine(threads, grid, placed, earlier, shifts, None if left else errors)
        earlier = _BATCH_MEMORY * earlier + sum(placed.values())
    return _completed(np.reshape(shifts, (-1, 3)), np.array(errors))


def _keep_common_part(
    threads: ThreadPool, grid: _Frequencies, placed: dict[int, Array], shifts: Array
) -> None:
    """Cut aligned frames to what all of them show, since what enters would count as noise."""
    windows = []
    for axis, (low, high) in enumerate(zip(shifts.min(axis=0), shifts.max(axis=0), strict=True)):
        period, length = grid.pixels[axis], grid.shape[axis]
        # Of a fast movie, no more than a third is given up.
        spare = max(0, high - low - length / 3) / 2
        places = (np.arange(grid.kept[axis]) * period / grid.kept[axis] + low + spare) % period
        edge = np.minimum(places, length - (high - low - 2 * spare) - places) / min(
            _TAPER, length / 4
        )
        windows.append(
            np.sin(np.pi / 2 * (edge - 0.5).clip(0, 1)) ** 2
            if high - low > 1
            else np.ones_like(places)
        )
    if np.ptp(shifts, axis=0).max() <= 1:
        return
    window = reduce(np.multiply, np.ix_(*windows)).astype(np.float32)
    axes = [axis for axis in range(3) if grid.kept[axis] > 1]

    def cut(number: int) -> None:
        pixels = fft.irfftn(placed[number], [grid.kept[a] for a in axes], axes)
        placed[number] = fft.rfftn(pixels * window, axes=axes)

    threads.map(cut, list(placed))


def _refine(
    threads: ThreadPool,
    grid: _Frequencies,
    placed: dict[int, Array],
    earlier: Any,
    shifts: list[Array],
    errors: list[float] | None,
) -> None:
    """Move each frame onto the mean of the others, in place."""
    total: Any = sum(placed.values())
    mean, count = total / len(placed), len(placed)
    few = list(placed.values())[:: 1 + count // 8]
    noise = (
        grid.ring_means(np.mean([_power(each - mean) for each in few], axis=0))
        * count
        / (count - 1)
    )
    power = grid.ring_means(_power(mean)) + 1e-30
    # No frequency is believed beyond a signal to noise of 30, as the borders differ too.
    weights = (1 - noise / count / power).clip(0) / (noise + power / 30)
    weights = (weights / (weights.max() or 1)).astype(np.float32)[grid.rings]
    template = total + earlier

    def move(number: int) -> None:
        own = placed[number]
        cross = np.empty(own.shape, own.dtype)
        cross_with_others(own.ravel(), template.ravel(), weights.ravel(), cross.ravel())
        step, error = _refined(grid, cross, errors is not None)
        if errors is not None:
            errors[number] = error
        # Two frames that each moved all the way would only swap places.
        step = step * (count - 1) / count
        shifts[number], placed[number] = shifts[number] + step, grid.moved_back(own, step)

    threads.map(move, list(placed))


def _completed(shifts: Array, errors: Array) -> Track:
    found = np.isfinite(errors)
    if np.count_nonzero(found) < 2:
        return Track(np.zeros_like(shifts), errors, found)
    frames = np.arange(len(shifts))
    shifts = np.transpose([np.interp(frames, frames[found], each[found]) for each in shifts.T])
    return Track(shifts - shifts[0], errors, found)
