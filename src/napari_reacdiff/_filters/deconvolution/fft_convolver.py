"""A blur by any PSF: in Fourier's domain along z and y, and tap by tap along x.

The PSF is real, so the left and the right half of each row travel as one complex row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..._vector.padded import aligned, whole_vectors
from .fourier import butterflies, give, mix, take

# A task takes about so many numbers through as many passes as it can, while they are in the cache.
_TASK = 1 << 16


@dataclass(frozen=True)
class _Passes:
    """The butterflies among some of the rows, in order. Those of the way back are the reverse."""

    rows: Array
    steps: tuple[Array, Array]
    factors: tuple[Array, Array]

    def run(self, spectrum: Array, length: int, back: int = 0) -> None:
        butterflies(back)(spectrum, self.steps[back], self.factors[back], length)


class FFTConvolver:
    """Works on flat fields of `shape`, whose rows have an even number of whole vectors."""

    def __init__(
        self, threads: ThreadPool, psf: Array, shape: tuple[int, ...], inside: tuple[slice, ...]
    ) -> None:
        """`inside` is the image's part of the field."""
        self.threads, self._length = threads, shape[2] // 2
        self._inner = half_row(inside[2].stop - inside[2].start)
        self._skip = min(inside[2].start, shape[2] - 2 * self._inner)
        sizes = [_quick_length(n) for n in shape[:2]]
        count, half = math.prod(sizes), self._length + whole_vectors(psf.shape[2] - 1)
        self._spectrum = aligned(2 * count * half, np.float32).reshape(count, 2, half)
        self._wide, self._near = _tasks(sizes, max(1, _TASK // (2 * half)))
        places = np.full((2, *sizes), -1)
        starts = np.arange(0, math.prod(shape), shape[2]).reshape(shape[:2])
        places[0][: shape[0], : shape[1]], places[1][inside[:2]] = starts, starts[inside[:2]]
        self._field, self._image = places.reshape(2, count)
        transfer = self._transformed(psf, sizes)
        conjugate = transfer * np.array([[1], [-1]], np.float32)
        self._taps = transfer[..., ::-1].copy(), conjugate

    def _transformed(self, psf: Array, sizes: list[int]) -> Array:
        """The same passes leave the PSF's frequencies in the same order as the field's."""
        rows = np.zeros((*sizes, 2, whole_vectors(psf.shape[2])), np.float32)
        z, y = (np.arange(n) - n // 2 for n in psf.shape[:2])
        rows[z[:, None], y, 0, : psf.shape[2]] = psf / math.prod(sizes)
        rows = rows.reshape(-1, *rows.shape[2:])
        for passes in (*self._wide, *self._near):
            passes.run(rows, rows.shape[2])
        return rows[..., : psf.shape[2]]

    def forward(self, field: Array, out: Array) -> None:
        """`field` starts half the PSF's width early, and has room after its end."""
        field, out = field[self._skip :], out[self._skip :]
        self._apply(field, self._field, self._taps[0], self._image, out, self._inner)

    def backward(self, field: Array, out: Array) -> None:
        self._apply(field, self._image, self._taps[1], self._field, out, self._length)

    def _apply(
        self, field: Array, read: Array, taps: Array, written: Array, out: Array, length: int
    ) -> None:
        spectrum, wider = self._spectrum, length + whole_vectors(taps.shape[2] - 1)

        def begin(passes: _Passes) -> None:
            take(field, read, passes.rows, length, wider, spectrum)
            passes.run(spectrum, wider)

        def blur(passes: _Passes) -> None:
            rows = slice(passes.rows[0], passes.rows[-1] + 1)
            passes.run(spectrum, wider)
            mix(spectrum[rows], taps[rows], length)
            passes.run(spectrum, length, back=1)

        def end(passes: _Passes) -> None:
            passes.run(spectrum, length, back=1)
            give(spectrum, written, passes.rows, length, out)

        self.threads.map(begin, self._wide)
        self.threads.map(blur, self._near)
        self.threads.map(end, self._wide)


def half_row(width: int) -> int:
    return whole_vectors(-(-width // 2))


def _quick_length(least: int) -> int:
    """Return the first length that has no factor but two and three."""
    thirds = (3**power for power in range(least.bit_length()))
    return min(n << (-(-least // n) - 1).bit_length() for n in thirds)


def _all_steps(sizes: list[int]) -> tuple[Array, Array]:
    """Return the butterflies of Gentleman and Sande (1966) over (z, y), and their factors."""
    rows, steps, angles = np.arange(math.prod(sizes)), [np.empty((0, 3), int)], [np.empty(0)]
    for left, stride in zip(sizes, (sizes[1], 1), strict=True):
        while left > 1:
            radix = next(r for r in (4, 3, 2) if left % r == 0)
            left //= radix
            first = rows[rows // (left * stride) % radix == 0]
            steps.append(np.stack(np.broadcast_arrays(radix, first, left * stride), axis=1))
            angles.append(first // stride % left / (left * radix))
    factors = np.exp(-2j * np.pi * np.outer(np.concatenate(angles), (1, 2, 3)))
    return np.concatenate(steps), factors.astype(np.complex64).view(np.float32)


def _tasks(sizes: list[int], most_rows: int) -> tuple[list[_Passes], list[_Passes]]:
    """Cut the passes in two: those among rows far apart, and those within runs of rows."""
    steps, factors = _all_steps(sizes)
    rows, (_, firsts, jumps) = np.arange(math.prod(sizes)), steps.T
    runs = np.unique(np.append(jumps, len(rows)))
    run = int(runs[np.argmin(np.maximum(runs, len(rows) // runs))])

    def grouped(owner: Array, chosen: Array) -> list[_Passes]:
        count = owner.max() + 1
        members = _by_owner(rows, owner, count)
        shares = _by_owner(chosen, owner[firsts[chosen]], count)
        return [
            _Passes(own, *((each[share], each[share[::-1]]) for each in (steps, factors)))
            for own, share in zip(members, shares, strict=True)
        ]

    return (
        grouped(rows % run // max(1, most_rows * run // len(rows)), np.flatnonzero(jumps >= run)),
        grouped(rows // run // max(1, most_rows // run), np.flatnonzero(jumps < run)),
    )


def _by_owner(items: Array, owner: Array, count: int) -> list[Array]:
    ends = np.bincount(owner, minlength=count).cumsum()
    return np.split(items[np.argsort(owner, kind="stable")], ends[:-1])
