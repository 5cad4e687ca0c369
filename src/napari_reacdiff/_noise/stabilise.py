"""Making noise of unit variance at every level, and coming back without bias."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from .._picture.arrays import Array
from .model import NoiseModel, tail_variance

# In noise units. Beyond this float32 cannot tell noise, and pixels pass through.
_LARGEST = 1e6
# Cited: from about so many photons on, the transform gives unit variance (Anscombe 1948).
_FEW_PHOTONS = 3
# Derived: the transform of zero photons.
_ROOT_OF_NONE = 2 * math.sqrt(3 / 8)


@cache
def _bias_polynomial() -> Array:
    """Fit the photons that the plain inverse loses, against 1 / the transformed value."""
    counts = np.arange(400)
    means = np.concatenate([np.linspace(1e-6, 4, 80), np.geomspace(4, 200, 40)])[:, None]
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    chances = np.exp(counts * np.log(means) - means - log_factorials)
    roots = chances @ (2 * np.sqrt(counts + 3 / 8))
    return np.polyfit(1 / roots, means[:, 0] - (roots**2 / 4 - 3 / 8), 4)


class Stabiliser:
    """The generalised Anscombe transform, counted from a typical level of the pixels.

    Below the model's floor it goes on as a straight line, so it has an inverse. A `gentle`
    one is straight below a few photons too, and leaves such noise as it is.
    """

    def __init__(
        self, noise: NoiseModel, strength: float, pixels: Array, gentle: bool = False
    ) -> None:
        gain, offset, floor, grain = vars(noise).values()
        self.gentle, floor = gentle, max(floor, gentle * _FEW_PHOTONS * gain * gain)
        few = pixels[tuple(slice(None, None, 1 + n // 16) for n in pixels.shape)]
        few = np.sort(few[np.isfinite(few)].astype(float))
        self.origin = float(few[len(few) // 2]) if len(few) else 0.0
        if gain:
            self.origin = max(self.origin, (floor - offset) / gain)
        self.std = math.sqrt(max(gain * self.origin + offset, floor) + tail_variance(gain))
        # From here on levels are in units of the noise at the origin.
        self.gain = gain / self.std if gain else 0.0
        self.least_std = math.sqrt(floor + tail_variance(gain)) / self.std if gain else 1.0
        self.scale = strength * math.sqrt(grain)
        self.strength = strength

    @property
    def silent(self) -> bool:
        return not self.std * self.scale > 0

    def forward(self, pixels: Array) -> Array:
        x = (pixels - self.origin) / self.std
        x = x.clip(-(_LARGEST**2), _LARGEST**2).astype(np.float32, copy=False)
        if self.gain:
            curved = np.maximum(x, (self.least_std**2 - 1) / self.gain)
            root = np.sqrt(np.maximum(1 + self.gain * curved, 0))
            x = 2 * curved / (1 + root) + (x - curved) / self.least_std
        x /= self.scale
        return x.clip(-_LARGEST, _LARGEST, out=x)

    def level(self, transformed: Array) -> Array:
        """Undo `forward`, but count from the origin and in units of the noise there."""
        x = transformed * self.scale
        if self.gain:
            curved = np.maximum(x, 2 * (self.least_std - 1) / self.gain)
            x = curved * (1 + self.gain * curved / 4) + (x - curved) * self.least_std
        return x

    def relative_std(self, transformed: Array) -> Array:
        """Return the noise at transformed levels, over the noise at the origin."""
        return np.maximum(1 + (self.gain * self.scale / 2) * transformed, self.least_std)

    def change(self, before: Array, added: Array, variance: Array | np.float32) -> Array:
        """Return, in noise at the origin, what adding to transformed pixels does.

        `variance` is that of the transformed noise, from which a gentle inverse takes its bias.
        """
        added = added * self.scale
        if not self.gain:
            return added
        before = before * self.scale
        knee = 2 * (self.least_std - 1) / self.gain
        start = np.maximum(before, knee)
        curved = np.maximum(added + (before - start), knee - start)
        change = curved * (1 + self.gain * (start / 2 + curved / 4))
        change += (added - curved) * self.least_std
        if self.gentle:
            # The plain inverse loses a quarter of a photon, where the noise is on the curve.
            above = (0.5 + 0.4 * (before + added - knee)).clip(0, 1)
            return change + above * variance * (self.gain / 4)
        inverse_root = 1 / np.maximum(start + curved + 2 / self.gain, _ROOT_OF_NONE)
        lost = np.polyval(_bias_polynomial().astype(np.float32), inverse_root)
        # A weak filter leaves the noise in, and with it no bias to mend.
        return change + lost * (self.gain * min(1, self.strength) ** 2)
