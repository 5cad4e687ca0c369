"""The periodic part of a scene, which must not pass for stripes."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .bands import TINY, halves, thinned

# A peak has so many times the median power of these frequencies beside it, which lie past the
# window's own width. Set by hand: stripes alone pass it at about one frequency in 100,000.
_PEAK, _BESIDE = 60, np.r_[-9:-2, 3:10]
# In cycles a pixel. Optics pass little above this, and a detector's readout patterns do.
SHARPEST = 0.3
# Of Papoulis and Gerchberg's extrapolation. Set by hand; more change little.
_ITERATIONS = 8
# Derived: midway between chance and full agreement.
_AGREEING = 0.75


def periodic_scene(bands: Array) -> Array | None:
    """Return the part of the bands that lies in sharp spectral peaks, if they have any."""
    from scipy import fft

    if len(bands) < 8 or bands.shape[1] < 64:
        return None
    known = ~np.isnan(bands)
    centred = np.where(known, bands - np.nansum(bands) / max(1, known.sum()), 0).astype(np.float32)
    window = np.outer(*(np.hanning(n + 2)[1:-1].astype(np.float32) for n in bands.shape))
    power = np.square(np.abs(fft.rfft2(centred * window)))
    # Only each frequency's strongest row of the spectrum can start a peak, which saves time.
    y, x = power.argmax(axis=0), np.arange(power.shape[1])
    columns = np.abs(x[:, None] + _BESIDE).clip(max=x[-1])
    beside = power[y[:, None], columns]
    # Shading makes a slope toward the slowest waves, so the higher side counts.
    ground = np.maximum(*(np.median(side, axis=1) for side in np.split(beside, 2, axis=1)))
    ground = np.maximum(ground, np.median(power.mean(axis=0)[columns], axis=1))
    strength = power[y, x] * (power[y, x] > _PEAK * ground + TINY) * (x > _BESIDE[-1])
    if not strength[x > SHARPEST * bands.shape[1]].sum() < 0.2 * strength.sum():
        return None
    # A lattice has weaker harmonics too. Stripes and gains fill whole rows of the spectrum.
    usual = np.maximum(np.median(power, axis=0), np.median(power, axis=1, keepdims=True))
    kept = power > _PEAK / 5 * usual
    # On a finer grid the waves need not fit the plane a whole number of times.
    shape = [fft.next_fast_len(n + n // 2, real=True) for n in bands.shape]
    rows = np.rint(fft.fftfreq(shape[0]) * len(bands)).astype(int)
    columns = np.rint(fft.rfftfreq(shape[1]) * bands.shape[1]).astype(int).clip(max=x[-1])
    kept, scene = kept[np.ix_(rows, columns)], np.zeros_like(centred)
    for _ in range(_ITERATIONS):
        spectrum = fft.rfft2((centred - scene) * known, shape) * kept
        scene += fft.irfft2(spectrum, shape)[: len(bands), : bands.shape[1]]
    return scene if calms(np.diff(bands), np.diff(scene)) else None


def is_broadband(steps: Array) -> bool:
    """Return whether the halves of the rows agree at most frequencies, as stripes do.

    What a fit leaves of a lattice also runs all the way down, but lies near its peaks.
    """
    from scipy import fft

    upper, lower = (fft.dct(half * np.hanning(len(half))) for half in halves(steps))
    return bool(np.mean(upper * lower > 0) > _AGREEING)


def calms(steps: Array, periodic: Array) -> bool:
    """Return whether steps are smaller without a periodic part.

    Objects in a row also make peaks, but taking those away ruffles the ground between them.
    """
    steps, periodic = thinned(steps.T), thinned(periodic.T)
    steps, periodic = steps[steps == steps], periodic[steps == steps]
    scale = 2 * np.median(np.abs(steps)) + periodic.std() / 2 + TINY
    before, after = (np.log1p(np.square(each / scale)).sum() for each in (steps, steps - periodic))
    return bool(after < before)
