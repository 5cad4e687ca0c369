"""Keeping faint objects of a known size: what was removed is blurred a little, and put back."""

from __future__ import annotations

import math

import numpy as np

from ...._engine.arrays import Array
from ...._engine.layout import Layout
from ...common.frames import correlated

# The promise is 80 %. The rest allows for objects that do not sit on the grid as the model does.
_KEPT = 0.84
# A wider blur would reach past a tile's margin. Protecting this width protects all above it too.
_WIDEST = 64

Taps = tuple[Array, Array]


def _taps(sigma: float) -> Array:
    x = np.arange(-math.ceil(3 * sigma), math.ceil(3 * sigma) + 1)
    taps = np.exp(-0.5 * np.square(x / sigma))
    return taps / taps.sum()


def protecting_blur(width: float, layout: Layout) -> Taps:
    """Return the widest Gaussian in the plane that leaves a disc, or a ball, its contrast."""
    from scipy import ndimage

    order = [layout.across, *(axis for axis in range(3) if axis != layout.across)]
    ratios = layout.ratios[order]
    radii = layout.present[order] * min(width, _WIDEST) / (4 if layout.mosaic else 2) / ratios
    grid = np.ogrid[tuple(slice(-int(r), int(r) + 1) for r in radii)]
    ball = sum(np.square(axis / max(r, 0.5)) for axis, r in zip(grid, radii, strict=True)) <= 1
    low, high = 0.1, max(0.5, width / 4)
    for _ in range(12):
        sigma = (low + high) / 2
        sigmas = (0, *(sigma * layout.present[order][1:] / ratios[1:]))
        blurred = ndimage.gaussian_filter(1.0 * ball, sigmas, mode="constant", truncate=3.5)
        low, high = (sigma, high) if blurred[ball].mean() > _KEPT else (low, sigma)
    return _taps(low / ratios[1]) if layout.rank > 1 else np.ones(1), _taps(low / ratios[2])


def protected(change: Array, has_noise: Array, taps: Taps) -> Array:
    """Return a plane's change less its own blur. That is linear, so it holds for any contrast."""
    weight = has_noise.astype(np.float32)
    total, share = (
        correlated(each, list(taps), "constant")
        for each in (np.where(has_noise, change, 0), weight)
    )
    return np.where(has_noise, change - total / np.maximum(share, 1e-6), change)
