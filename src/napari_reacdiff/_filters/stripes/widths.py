"""How much of a fitted pattern the evidence supports, at each width.

Small errors in the steps between columns add up to wide false bands. So a width keeps no more
than the two halves of the rows agree on, and no more power than the finest stripes predict.
"""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .bands import TINY, thinned

# The stripes' spectrum is measured on the waves above this share of the highest frequency, where
# optics leave little of a scene. Set by hand, and guarded by
# test_stripes_with_a_red_spectrum_lose_the_octaves_above_the_slowest.
_FINE = 1 / 8
# Its exponent counts only beyond so many standard errors, and up to that of 1/f noise. Derived:
# chance passes the first once in 30,000.
_STANDARD_ERRORS, _STEEPEST = 4, 1
# A width may hold this many times the predicted power. Set by hand, for the scatter of both. Tune
# on test_stripes.py.
_MARGIN = 1.3
# In median absolute values. Derived: two deviations of normal noise.
_USUAL = 3


def running_mean(power: Array, share: float, least: int) -> Array:
    """Average along the last axis over a share of each frequency, and over `least` either side."""
    at = np.arange(power.shape[-1])
    reach = np.maximum((share * at).astype(int), least)
    start, stop = (at - reach).clip(0), (at + reach + 1).clip(max=len(at))
    sums = np.cumsum(np.pad(power, [(0, 0)] * (power.ndim - 1) + [(1, 0)]), -1, dtype=float)
    return (sums[..., stop] - sums[..., start]) / (stop - start)


def _predicted_power(power: Array) -> Array:
    """Extend the finest waves' power to all frequencies, as a power of the frequency."""
    logs, fine = np.log(np.arange(1, len(power) + 1)), np.s_[int(_FINE * len(power)) :]
    centred = logs[fine] - logs[fine].mean()
    spread = np.square(centred).sum()
    # Derived: the logarithm of a squared normal number has a variance of half of pi squared.
    error = np.pi / np.sqrt(2 * spread)
    slope = -(centred * np.log(power[fine] + TINY**2)).sum() / spread
    exponent = min(slope, _STEEPEST) if slope > _STANDARD_ERRORS * error else 0
    shape = np.exp(-exponent * logs)
    return shape * np.mean(power[fine] / shape[fine])


def supported_share(found: Array, upper: Array, lower: Array, sureness: dict[int, float]) -> Array:
    """Return what is borne out of a fit, given the same fit to each half of the rows.

    `sureness` is the variance of the prior over that of one difference, by its order.
    """
    from scipy import fft, optimize

    waves, upper, lower = (fft.dct(each, norm="ortho") for each in (found, upper, lower))
    step = np.square(2 * np.sin(np.pi / 2 * np.arange(1, len(found)) / len(found)))
    seen = sum(sure * step**order for order, sure in sureness.items())
    # The prior has already kept this share of each wave.
    kept = (seen + TINY) / (seen + 1)
    power = np.square(waves[1:] / kept)
    total = optimize.isotonic_regression(power, increasing=False).x + TINY**2
    predicted = _predicted_power(power * kept)
    upper, lower = upper[1:] / kept, lower[1:] / kept
    agreed, whole = (running_mean(p, 0.5, 4) for p in (upper * lower, (upper + lower) ** 2 / 4))
    # A red spectrum deserves more than the white prior has left of its slow waves.
    redness = predicted / (predicted[int(_FINE * len(power)) :].mean() + TINY**2)
    most = np.maximum(kept, seen * redness / (seen * redness + 1))
    share = np.minimum(_MARGIN * predicted / total, most)
    share = np.minimum(share, (agreed / (whole + TINY**2)).clip(0))
    waves[1:] *= share / kept
    return fft.idct(waves, norm="ortho")


def held_share(offsets: Array, steps: Array) -> Array:
    """Keep of each octave of (bands, columns) what the unweighted steps hold around each place.

    Uneven weights may fit one flank of a stripe and not the other, which leaves a false edge.
    """
    from scipy import ndimage

    def smooth(values: Array, width: int) -> Array:
        return ndimage.uniform_filter1d(ndimage.uniform_filter1d(values, width), width)

    both = np.array([offsets, np.pad(steps, [(0, 0), (1, 0)]).cumsum(axis=1)], np.float32)
    kept, width = np.zeros_like(offsets), 3
    while width < 2 * offsets.shape[1]:
        wider = smooth(both, width)
        (fitted, seen), both = both - wider, wider
        width = 2 * width - 1
        # Stars must not decide, so a miss counts only up to the fit itself and its usual error.
        limit = _USUAL * np.median(np.abs(thinned(seen - fitted))) + np.abs(fitted)
        left = (seen - fitted).clip(-limit, limit)
        more, own = (smooth((fitted * each).sum(axis=0), width) for each in (left, fitted))
        kept += fitted * (1 + more / (own + TINY**2)).clip(0, 1)
    return kept
