"""Periodic pick-up: a narrow peak in the rows' spectra, whose phase may change with each row."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .bands import TINY

_MOST_PEAKS, _FEWEST_CYCLES, _NARROWEST, _SAMPLED_ROWS = 6, 6, 48, 256
# In deviations of the spectrum about its own running median.
_SURE = 14


def remove_ripple(plane: Array, insist: bool) -> None:
    """Unless `insist`, a wave that is stronger in some parts than in others is left as real."""
    if plane.shape[1] < _NARROWEST or len(plane) < 8:
        return
    passed: list[float] = []
    for _ in range(_MOST_PEAKS):
        if (frequency := _peak(plane, passed)) is None:
            return
        passed.append(frequency)
        # Most peaks are the scene's own, which a sample shows as well as the whole.
        few = plane[:: 1 + len(plane) // _SAMPLED_ROWS]
        if len(few) < len(plane) and not insist and not _fitted(few, frequency)[2]:
            continue
        amplitudes, rest, even = _fitted(plane, frequency)
        if insist or even:
            beside = [frequency + bins / plane.shape[1] for bins in (-5, -4, -3, 3, 4, 5)]
            others = [_amplitudes(rest, _waves(plane.shape[1], f)) for f in beside]
            waves = _waves(plane.shape[1], frequency)
            ripple = (_cleaned(amplitudes, np.array(others))[:, None] * waves).real
            if _calms(_steps(plane), np.diff(ripple) * ~np.isnan(np.diff(plane))):
                plane -= ripple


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


def _calms(steps: Array, ripple: Array) -> bool:
    """Objects in a row also make a peak, but taking their wave away ruffles the ground between."""
    scale = 2 * np.median(np.abs(steps[::4])) + ripple.std() / 2 + TINY
    before, after = (np.log1p(np.square(each / scale)).sum() for each in (steps, steps - ripple))
    return bool(after < before)


def _steps(plane: Array) -> Array:
    return np.nan_to_num(np.diff(plane))


def _waves(width: int, frequency: float) -> Array:
    return np.exp(2j * np.pi * frequency * np.arange(width))


def _amplitudes(steps: Array, waves: Array) -> Array:
    """Return each row's complex amplitude, from the steps along it."""
    basis = np.array([np.diff(waves).real, -np.diff(waves).imag])
    real, imaginary = np.linalg.pinv(basis @ basis.T, 1e-3) @ (basis @ steps.T)
    return real + 1j * imaginary


def _peak(plane: Array, passed: list[float]) -> float | None:
    from scipy import fft, ndimage

    steps = _steps(plane[:: 1 + len(plane) // _SAMPLED_ROWS])
    width = steps.shape[1]
    steps = ((steps - steps.mean(axis=1, keepdims=True)) * np.hanning(width)).astype(np.float32)
    size = fft.next_fast_len(width, real=True)
    power = np.square(np.abs(fft.rfft(steps, size))).mean(axis=0) + TINY**2
    ratio = power / ndimage.median_filter(power, 21, mode="mirror")
    scatter = 1.48 * np.median(np.abs(ratio - 1))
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
        for axis in (0, 1):
            values = np.add.reduceat(values, np.arange(3) * values.shape[axis] // 3, axis)
        return values

    full = in_parts(known * 1.0) > known.size / 18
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
