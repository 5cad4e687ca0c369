"""Signals and very thin images, which no network has seen."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array

# An image narrower than this is a signal.
THIN = 4
# A time of 4, set by hand. No test or benchmark scores it; it is for line profiles and spectra.
_STEPS, _DT = 16, 0.25


def denoise_signal(plane: Array) -> Array:
    """Run Perona-Malik on noise of unit variance, with edges found on a smoothed copy."""
    from scipy import ndimage

    def smooth(values: Array) -> Array:
        return ndimage.gaussian_filter(values, 1, mode="constant")

    def around(links: list[Array], sign: int) -> Array:
        """Sum, for each pixel, what lies on its links to the next pixels and from the previous."""
        down, across = np.pad(links[0], [(1, 1), (0, 0)]), np.pad(links[1], [(0, 0), (1, 1)])
        return down[1:] + sign * down[:-1] + across[:, 1:] + sign * across[:, :-1]

    u, weight = plane.astype(float), smooth(np.ones(plane.shape))
    neighbours = np.maximum(around([np.ones_like(u[1:]), np.ones_like(u[:, 1:])], 1), 1)
    for _ in range(_STEPS):
        guide = smooth(u) / weight
        fluxes = [np.diff(u, axis=a) / (1 + np.diff(guide, axis=a) ** 2) for a in range(2)]
        u += _DT * around(fluxes, -1) / neighbours
    return u.astype(plane.dtype)
