"""Images in which most pixels hold no photon at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._picture.arrays import Array
from .spectra import cut_blocks

# Photons give every block one variance over its mean, or more where it has structure. Set by hand,
# with room for a detector that saturates. Tune on benchmarks/denoising.py.
_LEAST_DISPERSION = 0.1


@dataclass(frozen=True)
class Counts:
    # The value of a pixel without photons, and the variance over the mean of what lies above it.
    dark: float
    quantum: float


def sparse_counts(patches: Array) -> Counts | None:
    """Recognise single photons on a constant dark, which is then no padding."""
    blocks = cut_blocks(patches, enough=200)
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 0]
    if not len(blocks):
        return None
    dark = blocks.min()
    lit = blocks > dark
    count = np.count_nonzero(lit, axis=(1, 2))
    sparse = count < lit[0].size / 2
    lit, count = lit[sparse], count[sparse]
    # Photons stand alone, where the edge of a mask is one straight step. Derived: scattered at
    # under half the pixels, each makes about 0.9 steps or more along an axis.
    steps = np.minimum(*(np.count_nonzero(np.diff(lit, axis=a), axis=(1, 2)) for a in (1, 2)))
    scattered = blocks[sparse][steps > 0.7 * count] - dark
    if len(scattered) < max(4, 0.1 * len(blocks)):
        return None
    quantum = _dispersion(scattered)
    # Lettering is scattered too, but the rest of the image is far too smooth for such photons.
    if _dispersion(blocks - dark) < _LEAST_DISPERSION * quantum:
        return None
    return Counts(float(dark), quantum)


def _dispersion(blocks: Array) -> float:
    """Return the usual variance over the mean."""
    scale = blocks.max()
    blocks = blocks / scale
    return float(scale * np.median(blocks.var(axis=(1, 2), ddof=1) / blocks.mean(axis=(1, 2))))
