"""Lattices and gratings. Noise has a smooth spectrum, so a sharp peak is no noise."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..._engine.sampling import crop
from ..._picture.arrays import Array
from .frames import ramp

# Windows start at every tile of the network, so that tiles agree, and overlap by half.
_HOP, _SIDE = 32, 64
# Between these multiples of the power around it, a frequency is put back. Derived: noise passes
# the first at about one frequency in a thousand.
_PEAK = (6, 12)
# A sample has peaks if one passes this multiple, which noise does not.
_SURE_PEAK = 25
# A lone one passes this multiple of all around it. Derived: on a ridge that gives six draws, noise
# does so at one frequency in 75,000.
_LONE_PEAK = 16
# A lattice is sought in so many pixels a side. Its directions differ by an angle with at least this
# sine, which the width of one peak does not reach. Both are set by hand, and guarded by
# test_scene_is_no_defect.py and test_stripes.py.
_MIDDLE, _ACROSS = 256, 0.5
# In cycles a pixel: so fine a pattern alternates with the detector's own lines. Set by hand; tune
# on benchmarks/evidence.py.
_READOUT = 0.47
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


def _is_optical(shape: tuple[int, ...]) -> Array:
    down, across = np.abs(np.fft.fftfreq(shape[1])), np.linspace(0, 0.5, shape[2])
    return np.maximum.outer(down, across) < _READOUT


def _spectra(planes: Array, lone: bool = False) -> tuple[Array, Array]:
    """Return the power spectra of (patches, y, x), and a mask of their sharp peaks.

    A `lone` peak is no part of a bent ridge either, such as the rim of an inverse filter's noise,
    nor the trace of a colour mosaic.
    """
    if min(planes.shape[1:]) < _HOP:
        return np.zeros((len(planes), 1, 1)), np.zeros((len(planes), 1, 1), bool)
    known = np.isfinite(planes)
    counts = known.sum((1, 2), keepdims=True).clip(1)
    centred = np.where(
        known, planes - np.sum(planes, (1, 2), where=known, keepdims=True) / counts, 0
    )
    window = np.outer(*(np.hanning(n + 2)[1:-1] for n in planes.shape[1:]))
    scaled = (centred * window / (np.abs(centred).max() or 1)).astype(np.float32)
    power = np.square(np.abs(fft.rfft2(scaled)))
    peaks = power > _SURE_PEAK * _ground(power)
    if lone and peaks.any():
        ring = np.abs(np.hypot(*np.mgrid[-4:5, -4:5]) - 3.7) < 0.65
        wide = np.pad(power, [(0, 0), (4, 4), (0, 0)], "wrap")
        around = ndimage.maximum_filter(wide, footprint=ring[None], mode="mirror")[:, 4:-4]
        peaks &= (power > _LONE_PEAK * around) & _is_optical(power.shape)
    return power, peaks


def has_peaks(planes: Array, lone: bool = False) -> bool:
    return bool(_spectra(planes, lone)[1].any())


def is_lattice(plane: Array) -> bool:
    """Whether a plane's middle repeats along two directions. Ripple does along one."""
    middle = plane[crop(plane.shape, _MIDDLE)]
    y, x = np.nonzero(_spectra(middle[None])[1][0])
    angles = np.arctan2(np.fft.fftfreq(len(middle))[y], x / middle.shape[1])
    return bool(len(angles) and np.abs(np.sin(angles - angles[0])).max() > _ACROSS)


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


def peak_share(plane: Array, lone: bool = False) -> float:
    """Return the share of a plane's power that lies in sharp peaks that optics can pass."""
    power, peaks = _spectra(plane[None], lone)
    peaks &= _is_optical(power.shape)
    return float(power[ndimage.binary_dilation(peaks)].sum() / max(power.sum(), 1e-30))
