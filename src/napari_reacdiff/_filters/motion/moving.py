"""Moving a frame by fractions of a pixel, with Lanczos's kernel."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._picture.arrays import Array
from ..common.missing import fill_from_nearest

# The lobes of Lanczos's kernel. Four keep white noise nearly white.
LOBES = 4
_CENTRED = np.arange(-LOBES, LOBES + 1)


def lanczos(shift: float, offsets: Array = _CENTRED) -> Array:
    """Return the taps at these offsets that sample a line this far past each pixel."""
    taps = np.sinc(offsets - shift) * np.sinc((offsets - shift) / (len(offsets) / 2))
    return taps / taps.sum()


def shifted(frame: Array, fractions: Array) -> Array:
    """Sample the last axes of a finite float frame at each pixel plus a fraction of one."""
    from scipy import ndimage

    from ..common.frames import correlated

    taps = [None] * (frame.ndim - len(fractions)) + [lanczos(f) if f else None for f in fractions]
    if frame.dtype == np.float32 and fractions.any():
        return correlated(frame, taps, "edge")
    for axis, each in enumerate(taps):
        frame = frame if each is None else ndimage.correlate1d(frame, each, axis, mode="nearest")
    return frame


def moved_back(volume: Array, shift: Array) -> Array:
    """Return ``volume[p + shift]`` for a float (z, y, x), with NaN for what it never saw.

    Missing pixels move with the rest.
    """
    whole = np.rint(shift).astype(int)
    if (fractions := shift - whole).any():
        smooth = shifted(fill_from_nearest(volume), fractions)
        volume = np.where(np.isfinite(volume), smooth, volume)
    result = np.full_like(volume, np.nan)
    lengths = (np.array(volume.shape) - np.abs(whole)).clip(0)
    source: Any = tuple(slice(s, s + n) for s, n in zip(whole.clip(0), lengths, strict=True))
    result[*(slice(s, s + n) for s, n in zip((-whole).clip(0), lengths, strict=True))] = volume[
        source
    ]
    return result
