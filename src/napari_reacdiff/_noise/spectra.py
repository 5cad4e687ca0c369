"""Small blocks of a sample, and their energy in bands of frequency."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._picture.arrays import Array


@cache
def dct_matrix(size: int) -> Array:
    """Return the orthonormal cosine basis, one mode a row."""
    modes = np.cos(np.outer(np.arange(size), np.arange(size) + 0.5) * np.pi / size)
    return modes / np.linalg.norm(modes, axis=1, keepdims=True)


def cut_blocks(patches: Array, side: int = 8, enough: int = 2000) -> Array:
    """Cut (..., patches, z, y, x) into (..., blocks, height, width).

    They overlap where there would not be `enough` otherwise.
    """
    lead = patches.shape[:-4]
    if min(patches.shape[-2:]) < min(side, patches.shape[-3]):
        patches = np.moveaxis(patches, -1 if patches.shape[-1] < patches.shape[-2] else -2, -3)
    planes = patches.reshape(*lead, -1, *patches.shape[-2:])
    height = min(planes.shape[-2], side)
    width = min(planes.shape[-1], side * side // height)
    height = min(planes.shape[-2], side * side // width)
    plenty = np.prod(planes.shape[-3:]) >= enough * height * width
    down, across = (n if plenty else max(1, n // 2) for n in (height, width))
    windows = sliding_window_view(planes, (height, width), (-2, -1))
    return windows[..., ::down, ::across, :, :].reshape(*lead, -1, height, width)


@dataclass(frozen=True)
class Spectra:
    """Cosine coefficients (..., blocks, modes), and each mode's frequency from 0 to 1."""

    coefficients: Array
    frequency: Array

    @classmethod
    def of(cls, blocks: Array) -> Spectra:
        height, width = blocks.shape[-2:]
        down, across = (dct_matrix(n).astype(blocks.dtype) for n in (height, width))
        # Two small products stay below the size at which BLAS starts its own threads.
        modes = down @ (blocks @ across.T)
        rank = np.add.outer(np.arange(height) / height, np.arange(width) / width).ravel()
        return cls(modes.reshape(*blocks.shape[:-2], -1), rank / max(rank[-1], 1e-9))

    def band(self, low: float, high: float) -> Array:
        """Return the coefficients above one frequency and up to another."""
        return self.coefficients[..., (self.frequency > low) & (self.frequency <= high)]

    def energy(self, low: float, high: float) -> Array:
        band = self.band(low, high)
        return np.einsum("...m,...m->...", band, band) / max(1, band.shape[-1])
