"""Moving a frame, with NaN for what it never saw."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._engine.arrays import Array

# The lobes of Lanczos's kernel. Four keep white noise nearly white.
LOBES = 4


def lanczos(fraction: float) -> Array:
    """Return the taps that sample a line this far past each pixel."""
    x = np.arange(-LOBES, LOBES + 1) - fraction
    taps = np.sinc(x) * np.sinc(x / (LOBES + 0.5))
    return taps / taps.sum()


def moved_back(volume: Array, shift: Array) -> Array:
    """Return ``volume[p + shift]`` for a float (z, y, x). Missing pixels move with the rest."""
    from scipy import ndimage

    from ..common.frames import correlated
    from ..common.missing import fill_from_nearest

    whole = np.rint(shift).astype(int)
    if (fractions := shift - whole).any():
        known, taps = np.isfinite(volume), [lanczos(f) if f else None for f in fractions]
        smooth = fill_from_nearest(volume)
        if volume.dtype == np.float32:
            smooth = correlated(smooth, taps, "edge")
        for axis, each in enumerate(taps) if volume.dtype != np.float32 else ():
            smooth = (
                smooth if each is None else ndimage.correlate1d(smooth, each, axis, mode="nearest")
            )
        volume = np.where(known, smooth, volume)
    result = np.full_like(volume, np.nan)
    lengths = (np.array(volume.shape) - np.abs(whole)).clip(0)
    source: Any = tuple(slice(s, s + n) for s, n in zip(whole.clip(0), lengths, strict=True))
    result[*(slice(s, s + n) for s, n in zip((-whole).clip(0), lengths, strict=True))] = volume[
        source
    ]
    return result
