"""Periodic pick-up: a narrow peak in the rows' spectra, whose phase may change with each row."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._noise.robust import robust_std
from ..._picture.arrays import Array
from .bands import TINY, Plane
from .lattices import SHARPEST, calms

# Set by hand: the most peaks that are tried, the fewest cycles and columns that show one, and the
# rows on which it is judged. Tune on test_stripes.py.
_MOST_PEAKS, _FEWEST_CYCLES, _NARROWEST, _SAMPLED_ROWS = 6, 6, 48, 128
# In deviations of the spectrum about its own running median. Set by hand on sound photographs. Tune
# on benchmarks/harm.py.
_SURE = 14
# In standard errors: how far the noise must follow a wave for that to be light. Derived: chance
# passes it once in 30,000.
_FOLLOWS = 4


def remove_ripple(plane: Plane, insist: bool, tick: Callable[[], None]) -> bool:
    """Return whether a wave was left because it may be a grating.

    Unless `insist`, a wave that is stronger in some parts than in others is left as real.
    """
    height, width = plane.pixels.shape
    if width < _NARROWEST or height < 8:
        return False
    sampled = plane.rows(np.s_[:: 1 + height // (2 * _SAMPLED_ROWS)])
    few = sampled.scaled()
    passed: list[float] = []
    while len(passed) < _MOST_PEAKS and (frequency := _peak(few, passed)) is not None:
        tick()
        passed.append(frequency)
        amplitudes, _, even = _fitted(few, frequency)
        if not (insist or even):
            continue
        ripple = (amplitudes[:, None] * _waves(width, frequency)).real
        if not insist and frequency < SHARPEST and _may_be_a_grating(few, ripple):
            return True
        _subtract(plane, frequency, tick)
        few = sampled.scaled()
    return False


def _may_be_a_grating(plane: Array, wave: Array) -> bool:
    """Light brings its photon noise with it, and pick-up is seldom most of an image."""
    rest = plane - wave
    noise = np.abs(np.diff(rest, 2))
    known = ~np.isnan(noise)
    limit = 3 * robust_std(noise)
    noise, crest = np.minimum(noise[known], limit), wave[:, 1:-1][known]
    product = (noise - noise.mean()) * (crest - crest.mean())
    # Neighbouring second differences share two of their three pixels.
    follows = product.mean() > _FOLLOWS * product.std() * np.sqrt(2 / max(1, product.size))
    return bool(follows or wave.std() > 2 * np.nanstd(rest))


def _subtract(plane: Plane, frequency: float, tick: Callable[[], None]) -> None:
    """Fit the wave to every row, a few rows at a time, and take it off if that calms them."""
    height, width = plane.pixels.shape
    parts = [np.s_[top : top + _SAMPLED_ROWS] for top in range(0, height, _SAMPLED_ROWS)]
    beside = [_waves(width, frequency + bins / width) for bins in (-5, -4, -3, 3, 4, 5)]
    found, others, waves = [], [], _waves(width, frequency)
    for rows in parts:
        amplitudes, rest, _ = _fitted(plane.rows(rows).scaled(), frequency)
        found.append(amplitudes)
        others.append([_amplitudes(rest, each) for each in beside])
        tick()
    amplitudes = _cleaned(np.concatenate(found), np.concatenate(others, axis=1))[:, None]
    sampled = np.s_[:: 1 + height // (2 * _SAMPLED_ROWS)]
    steps = np.diff(plane.rows(sampled).scaled())
    if calms(steps, np.diff((amplitudes[sampled] * waves).real)):
        for rows in parts:
            plane.pixels[rows] -= (plane.span * amplitudes[rows] * waves).real


def _fitted(plane: Array, frequency: float) -> tuple[Array, Array, bool]:
    """Return each row's amplitude, the steps that are left, and whether the wave is even."""
    steps, waves = _steps(plane), _waves(plane.shape[1], frequency)
    # Edges have power at every frequency, and would swamp the wave's.
    amplitudes = _amplitudes(steps, waves)
    for _ in range(2):
        fitted = np.diff((amplitudes[:, None] * waves).real)
        rest = np.where(steps == 0, 0, steps - fitted)
        limit = 3 * np.mean(np.abs(rest[::4]))
        rest = rest.clip(-limit, limit)
        amplitudes += _amplitudes(rest, waves)
    return amplitudes, rest, _is_even(rest + fitted * (steps != 0), steps != 0, fitted)


def _steps(plane: Array) -> Array:
    # A wild pixel would have more power than any wave. The plane spans about one.
    return np.nan_to_num(np.diff(plane)).clip(-3, 3)


def _waves(width: int, frequency: float) -> Array:
    return np.exp(2j * np.pi * frequency * np.arange(width))


def _amplitudes(steps: Array, waves: Array) -> Array:
    """Return each row's complex amplitude, from the steps along it."""
    basis = np.array([np.diff(waves).real, -np.diff(waves).imag])
    real, imaginary = np.linalg.pinv(basis @ basis.T, 1e-3) @ (basis @ steps.T)
    return real + 1j * imaginary


def _peak(plane: Array, passed: list[float]) -> float | None:
    from scipy import fft, ndimage

    steps = _steps(plane)
    width = steps.shape[1]
    steps = ((steps - steps.mean(axis=1, keepdims=True)) * np.hanning(width)).astype(np.float32)
    size = fft.next_fast_len(width, real=True)
    power = np.square(np.abs(fft.rfft(steps, size))).mean(axis=0) + TINY**2
    ratio = power / ndimage.median_filter(power, 21, mode="mirror")
    scatter = robust_std(ratio - 1)
    frequencies = np.arange(len(ratio)) / size
    for closed, bins in ((0, _FEWEST_CYCLES), *((f, 2) for f in passed)):
        ratio[np.abs(frequencies - closed) * width < bins] = 0
    best = int(np.argmax(ratio))
    if ratio[best] < 1 + max(1, _SURE * scatter):
        return None
    near = ((best + np.linspace(-0.6, 0.6, 61)) / size).clip(0, 0.5)
    probes = np.exp(2j * np.pi * np.outer(np.arange(width), near)).astype(np.complex64)
    return float(near[np.argmax(np.square(np.abs(steps @ probes)).sum(axis=0))])


def _is_even(steps: Array, known: Array, fitted: Array) -> bool:
    def in_parts(values: Array) -> Array:
        # A few edges in step with the wave leave some of its cycles empty.
        for axis, count in enumerate((3, _FEWEST_CYCLES)):
            values = np.add.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)
        return values

    full = in_parts(known * 1.0) > known.size / (6 * _FEWEST_CYCLES)
    strengths = (in_parts(steps * fitted) / in_parts(known * 1.0))[full]
    return bool(len(strengths) and strengths.min() > 0.4 * strengths.max())


def _cleaned(amplitudes: Array, others: Array) -> Array:
    """Take the scene's share out of the rows' amplitudes. `others` show it nearby."""
    from scipy import fft, ndimage

    count, finer = len(amplitudes), 64 * len(amplitudes)
    steady = _waves(count, int(np.argmax(np.abs(fft.fft(amplitudes, finer)))) / finer)
    steady *= np.vdot(steady, amplitudes) / count
    rest = fft.fft(amplitudes - steady)
    power, ground = (
        ndimage.uniform_filter1d(each, 9, mode="wrap")
        for each in (np.square(np.abs(rest)), np.square(np.abs(fft.fft(others))).mean(axis=0))
    )
    share = (1 - ground / (power + TINY**2)).clip(0) * (power > 2.5 * ground)
    return steady + fft.ifft(rest * share)
