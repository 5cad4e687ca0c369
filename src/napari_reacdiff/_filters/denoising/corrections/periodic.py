"""Lattices and gratings. Noise has a smooth spectrum, so a sharp peak that was removed is scene."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ...._engine.arrays import Array
from ...common.frames import ramp

# Windows start at every tile of the network, so that tiles agree, and overlap by half.
_HOP, _SIDE = 32, 64
# Between these multiples of the power around it, a frequency is put back. Derived: noise passes
# the first at about one frequency in a thousand.
_PEAK = (6, 12)
# A sample has peaks if one passes this multiple, which noise does not.
_SURE_PEAK = 25
_TAPER = np.sin(np.pi * (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE)


def _ground(power: Array) -> Array:
    """Return the power around each frequency, past the width of a peak.

    The spectrum of stripes or of an edge is a ridge, so the highest of four directions counts.
    """
    padded = np.pad(power, [(0, 0)] * (power.ndim - 2) + [(5, 5), (0, 0)], "wrap")
    padded = np.pad(padded, [(0, 0)] * (power.ndim - 1) + [(5, 5)], "reflect")
    height, width = power.shape[-2:]
    lines = np.array(
        [
            sum(
                padded[..., 5 + k * dy : 5 + k * dy + height, 5 + k * dx : 5 + k * dx + width]
                for k in (-5, -4, -3, 3, 4, 5)
            )
            for dy, dx in ((0, 1), (1, 0), (1, 1), (1, -1))
        ]
    )
    ground = lines.max(axis=0) / 6 + 1e-30
    # The slowest waves are shading.
    ground[..., :3, :3] = ground[..., -2:, :3] = np.inf
    return ground


def has_peaks(planes: Array) -> bool:
    """Whether any of a sample's (patches, y, x) has a sharp peak in its spectrum."""
    if min(planes.shape[1:]) < _HOP:
        return False
    known = np.isfinite(planes)
    means = np.sum(planes, (1, 2), where=known, keepdims=True) / known.sum(
        (1, 2), keepdims=True
    ).clip(1)
    centred = np.where(known, planes - means, 0)
    window = np.outer(*(np.hanning(n + 2)[1:-1] for n in planes.shape[1:]))
    scaled = (centred * window / (np.abs(centred).max() or 1)).astype(np.float32)
    power = np.square(np.abs(fft.rfft2(scaled)))
    return bool((power > _SURE_PEAK * _ground(power)).any())


def periodic_part(plane: Array) -> Array:
    """Return the part of a plane, whose sides are whole tiles, at its sharp spectral peaks."""
    taper, total = np.outer(_TAPER, _TAPER), np.zeros(np.add(plane.shape, 2 * _HOP), np.float32)
    windows = sliding_window_view(np.pad(plane, _HOP), (_SIDE, _SIDE))[::_HOP, ::_HOP]
    for row, strip in enumerate(windows):
        spectra = fft.rfft2(strip * taper)
        power = np.square(np.abs(spectra))
        ratio = power / _ground(power)
        share = ramp(ratio, *_PEAK)
        # The window spreads a peak over the next frequencies.
        share = ndimage.maximum_filter(share, (1, 3, 3), mode=("nearest", "wrap", "nearest"))
        share *= 1 - 1 / np.maximum(ratio, 1)
        for column, part in enumerate(fft.irfft2(spectra * share) * taper):
            total[row * _HOP : row * _HOP + _SIDE, column * _HOP : column * _HOP + _SIDE] += part
    return total[_HOP:-_HOP, _HOP:-_HOP]
