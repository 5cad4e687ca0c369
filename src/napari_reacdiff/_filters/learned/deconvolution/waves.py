"""A blur by any PSF: in Fourier's domain within slabs, and tap by tap across them.

A slab is a row of an image or a slice of a volume, so each transform stays in the cache.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ...._engine.arrays import Array
from ...._engine.team import Team
from ...._vector.padded import VECTOR, aligned, whole_vectors
from .kernels import ROWS, mix

# Numbers in one task of transforms; rows and columns in one task of mixing.
_TRANSFORMED, _MIXED = 1 << 17, (256, 576)


class Waves:
    def __init__(self, team: Team, psf: Array, slabs: int, plane: tuple[int, ...]) -> None:
        """The image has so many slabs, and the field around it has slabs of the shape `plane`."""
        self.team, self.plane, self.reach = team, plane, len(psf) // 2
        self._axes, self._half = tuple(range(1, psf.ndim)), (*plane[:-1], plane[-1] // 2 + 1)
        # An odd number of vectors keeps rows from sharing their places in the cache.
        width = whole_vectors(2 * math.prod(self._half)) | VECTOR
        wide = np.zeros((len(psf), *plane), np.float32)
        wide[tuple(map(slice, psf.shape))] = psf
        centred = np.roll(wide, [-(n // 2) for n in psf.shape[1:]], self._axes)
        transfer = fft.rfftn(centred, axes=self._axes).reshape(len(psf), -1)
        self._taps = [self._spread(each, width) for each in (transfer[::-1], transfer.conj())]
        self._field, self._image = (
            aligned((count + 2 * ROWS) * width, np.float32).reshape(-1, width)
            for count in (slabs + 2 * self.reach, slabs)
        )
        self._field[:] = self._image[:] = 0

    @staticmethod
    def _spread(transfer: Array, width: int) -> Array:
        taps = np.zeros((2, len(transfer), width), np.float32)
        pairs = taps[..., : 2 * transfer.shape[1]]
        pairs[0, :, ::2] = pairs[0, :, 1::2] = transfer.real
        pairs[1, :, ::2], pairs[1, :, 1::2] = transfer.imag, -transfer.imag
        return taps

    def forward(self, field: Array, out: Array) -> None:
        inner = out[self.reach : len(out) - self.reach]
        self._apply(field, self._field, self._taps[0], 0, self._image, inner)

    def backward(self, field: Array, out: Array) -> None:
        inner = field[self.reach : len(field) - self.reach]
        self._apply(inner, self._image, self._taps[1], 2 * self.reach, self._field, out)

    def _apply(
        self, pixels: Array, source: Array, taps: Array, shift: int, target: Array, out: Array
    ) -> None:
        step = max(1, _TRANSFORMED // math.prod(self.plane))
        before, after = (
            each[ROWS:-ROWS, : 2 * math.prod(self._half)]
            .view(np.complex64)
            .reshape(-1, *self._half)
            for each in (source, target)
        )

        def transform(start: int) -> None:
            before[start : start + step] = fft.rfftn(pixels[start : start + step], axes=self._axes)

        def mix_block(corner: tuple[int, int]) -> None:
            ends = np.minimum(np.add(corner, _MIXED), (len(out), source.shape[1])).tolist()
            mix(source, taps, target, shift, *zip(corner, ends, strict=True))

        def come_back(start: int) -> None:
            part = slice(start, start + step)
            out[part] = fft.irfftn(after[part], self.plane, self._axes, overwrite_x=True)

        self.team.map(transform, range(0, len(pixels), step))
        tops, lefts = range(0, len(out), _MIXED[0]), range(0, source.shape[1], _MIXED[1])
        self.team.map(mix_block, [(top, left) for top in tops for left in lefts])
        target[-ROWS:] = 0
        self.team.map(come_back, range(0, len(out), step))
