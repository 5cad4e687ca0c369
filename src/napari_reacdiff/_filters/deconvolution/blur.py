"""A blur and its transpose, on a field that reaches as far beyond the image as light comes from."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..._vector.padded import VECTOR, whole_vectors
from ..common.kernels.slide import slide
from .fft_convolver import FFTConvolver, half_row

_PIECE = 1 << 17
# With more taps than this over all axes, Fourier transforms are quicker. Neither number
# shapes a result.
_MOST_TAPS = 200


class Blur:
    """Its arrays are flat, of whole vectors, and views of something wider that holds zeros."""

    def __init__(self, threads: ThreadPool, psf: Array, shape: tuple[int, ...]) -> None:
        self.threads = threads
        # Light from further away than the image is wide tells nothing more.
        reach = [min(k // 2, n - 1) for k, n in zip(psf.shape, shape, strict=True)]
        psf = psf[
            tuple(slice(k // 2 - r, k // 2 + r + 1) for k, r in zip(psf.shape, reach, strict=True))
        ]
        psf = psf / psf.sum() if psf.sum() > 0 else np.ones(psf.shape) / psf.size
        self.inside = tuple(slice(r, r + n) for r, n in zip(reach, shape, strict=True))
        self.shape = tuple(n + 2 * r for r, n in zip(reach, shape, strict=True))
        self._taps, self._reach = _factors(psf), reach[2]
        self._guard = whole_vectors(int(np.ravel_multi_index(reach, self.shape))) + VECTOR
        if not self._taps:
            self.shape = (*self.shape[:2], 2 * half_row(self.shape[2]))
            self._guard = whole_vectors(reach[2]) + VECTOR
            self._convolver = FFTConvolver(threads, psf, self.shape, self.inside)
        self.size = whole_vectors(math.prod(self.shape))
        self._spare = [self.zeros(), self.zeros()] if self._taps else []

    def zeros(self) -> Array:
        return np.zeros(self.size + 2 * self._guard, np.float32)[self._guard :][: self.size]

    def view(self, flat: Array) -> Array:
        return flat[: math.prod(self.shape)].reshape(self.shape)

    def placed(self, pixels: Array) -> Array:
        flat = self.zeros()
        margins = [(s.start, n - s.stop) for s, n in zip(self.inside, self.shape, strict=True)]
        self.view(flat)[...] = np.pad(pixels, margins)
        return flat

    def in_pieces(self, work: Callable[[slice], Any]) -> list[Any]:
        """The pieces do not depend on the threads, so neither do sums over them."""
        starts = range(0, self.size, _PIECE)
        answers = [None] * len(starts)

        def take(start: int) -> None:
            answers[start // _PIECE] = work(slice(start, min(start + _PIECE, self.size)))

        self.threads.map(take, starts)
        return answers

    def forward(self, source: Array, out: Array) -> None:
        """Only the image's part of `out` means anything afterwards."""
        if self._taps:
            self._slide(source, out, -1)
        else:
            self._convolver.forward(self._earlier(source, self._reach), out)

    def backward(self, source: Array, out: Array) -> None:
        """Apply the transpose to what is zero outside the image."""
        if self._taps:
            self._slide(source, out, 1)
        else:
            self._convolver.backward(self._earlier(source, self._reach), out)

    def _earlier(self, flat: Array, count: int) -> Array:
        assert flat.base is not None
        return flat.base[self._guard - count :]

    def _slide(self, source: Array, out: Array, way: int) -> None:
        for number, (axis, taps) in enumerate(self._taps):
            target = out if number == len(self._taps) - 1 else self._spare[number % 2]
            stride = math.prod(self.shape[axis + 1 :])
            wide = self._earlier(source, len(taps) // 2 * stride)
            self.in_pieces(
                functools.partial(_slide_piece, wide, taps[::way].copy(), stride, target)
            )
            source = target


def _slide_piece(wide: Array, taps: Array, stride: int, out: Array, part: slice) -> None:
    slide(wide[part.start :], taps, stride, part.stop - part.start, out[part])


def _factors(psf: Array) -> list[tuple[int, Array]]:
    """Return each axis's taps, if the PSF is their product and they are few."""
    lines = [psf.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    product = functools.reduce(np.multiply.outer, lines)
    if sum(psf.shape) > _MOST_TAPS or np.abs(product - psf).sum() > 1e-4:
        return []
    return [(a, line.astype(np.float32)) for a, line in enumerate(lines) if len(line) > 1 or a == 2]
