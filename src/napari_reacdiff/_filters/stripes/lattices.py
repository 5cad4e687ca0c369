"""The periodic part of a scene, which must not pass for stripes."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .bands import TINY, halves, thinned

# A peak has so many times the median power of its row and its column, and of these frequencies
# beside it, which lie past the window's own width; a harmonic needs the second factor. Both are set
# by hand: at 20 stripes alone sometimes pass for a lattice, and at 60 they hide one. Tune on
# test_stripes.py.
_PEAK, _HARMONIC, _BESIDE = 40, 12, np.r_[-9:-2, 3:10]
# In cycles a pixel. Optics pass little above this, and a detector's readout patterns do.
SHARPEST = 0.3
# Of conjugate gradients. Set by hand: with half as many, the fit's border passes for stripes. Tune
# on benchmarks/harm.py.
_ITERATIONS = 20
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
    # Stripes and gains fill whole rows of the spectrum, and an edge may fill a column.
    usual = np.maximum(np.median(power, axis=0), np.median(power, axis=1, keepdims=True)) + TINY
    # Only two rows at each frequency can start a peak, which saves time.
    x = np.arange(power.shape[1])
    strength = np.maximum(*(_peaks(power, usual, e.argmax(axis=0)) for e in (power, power / usual)))
    if not strength[x > SHARPEST * bands.shape[1]].sum() < 0.2 * strength.sum():
        return None
    # A lattice has weaker harmonics too.
    scene = _fitted_waves(centred, known, power > _HARMONIC * usual)
    return scene if calms(np.diff(bands), np.diff(scene)) else None


def _peaks(power: Array, usual: Array, y: Array) -> Array:
    """Return the power at one row `y` of each frequency, or zero where that is no sharp peak."""
    x = np.arange(power.shape[1])
    columns = np.abs(x[:, None] + _BESIDE).clip(max=x[-1])
    beside = power[y[:, None], columns], power[(y[:, None] + _BESIDE) % len(power), x[:, None]]
    # Shading makes a slope toward slow waves, and a line a ridge, so the highest side counts.
    sides = np.median(np.reshape(beside, (2, len(x), 2, -1)), axis=3)
    ground = np.maximum(sides.max(axis=(0, 2)), usual[y, x])
    return power[y, x] * (power[y, x] > _PEAK * ground) * (x > _BESIDE[-1])


def _fitted_waves(values: Array, known: Array, kept: Array) -> Array:
    """Return the least-squares fit of the kept frequencies to the known values."""
    from scipy import fft

    # On a finer grid the waves need not fit the plane a whole number of times.
    height, width = values.shape
    shape = [fft.next_fast_len(n + n // 2, real=True) for n in values.shape]
    rows = np.rint(fft.fftfreq(shape[0]) * height).astype(int)
    columns = np.rint(fft.rfftfreq(shape[1]) * width).astype(int).clip(max=kept.shape[1] - 1)
    kept = kept[np.ix_(rows, columns)]
    used = kept.any(axis=0)
    spectrum = np.zeros((height, len(used)), np.complex64)

    def passed(plane: Array) -> Array:
        # Most frequencies hold no peak, and need no transform down the columns.
        waves = fft.fft(fft.rfft(plane, shape[1])[:, used], shape[0], axis=0)
        spectrum[:, used] = fft.ifft(waves * kept[:, used], axis=0)[:height]
        return fft.irfft(spectrum, shape[1])[:, :width]

    scene, direction, size = np.zeros_like(values), np.zeros_like(values), np.inf
    for _ in range(_ITERATIONS):
        rest = (values - scene) * known
        gradient = passed(rest)
        size, before = float(np.sum(gradient * rest)), size
        direction = gradient + size / (before + TINY) * direction
        scene += size / (float(np.sum(direction * direction * known)) + TINY) * direction
    return scene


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
