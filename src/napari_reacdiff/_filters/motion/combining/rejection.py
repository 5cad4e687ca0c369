"""Finding what is in one exposure alone.

A hit or a trail adds light. Seeing and interpolation only move it, within a source, so what they
add to one pixel is missing from another nearby.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._picture.arrays import Array
from ...common.frames import blurred, smoothed, unit_gaussian
from ...common.masks import dilated, swept
from .kernels import mark_outliers, middles

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# In deviations: a pixel is rejected from the first on, or from the second beside a rejected one. A
# faint trail is rejected from the first on after a blur of this width.
_FAR, _NEAR, _TRAIL_WIDTH = 4.5, 1.5, 2
# A source may differ between frames by this share of its light, as thin cloud passes.
_TRANSPARENCY = 0.07
# Sources are what an opening with the first reach takes away, and broad ones outlast the second.
_GROUND, _BROAD = 10, 3
# Seeing may add to a pixel these shares of all sources, blurred by these widths, and that share of
# the broad ones, blurred by that width.
_SPREADS, _BROAD_SPREAD = ((3, 0), (1.5, 1.5), (1, 2.4)), (0.5, 6)
# Moved light counts from so many deviations on, and from so many pixels away. Derived: a Gaussian
# that narrows gains at its peak 7 times what it loses on its flank, and 10 times if it halves.
_MOVED, _MOVED_REACH, _PEAK_TO_FLANK = 2, 20, 14.0
# So many pixels of all frames are sorted at a time, in the cache.
_RUN = 128
# How many rows away a rejection depends on: the opening, the widest blur, and then a trail's.
REACH = 2 * _GROUND + 15 + 7 + 1


def median_of(frames: Array) -> tuple[Array, Array, Array]:
    """Return the lower and the upper middle of the known values, and their number."""
    low, high = np.empty((2, *frames.shape[1:]), frames.dtype)
    count, work = np.zeros(low.shape, np.int32), np.zeros((len(frames), _RUN), frames.dtype)
    middles(frames.reshape(len(frames), -1), work, low.ravel(), high.ravel(), count.ravel())
    return low, high, count


def _in_plane(reach: int) -> Array:
    return np.array([0, reach, reach])


@dataclass(frozen=True)
class Reference:
    """What the frames are held against. All is float32, above the sky and in a common unit."""

    # As (z, 5, y, x): the scene, its variance, and what seeing may add to it. Then the level
    # against which moved light is measured, and the factor that makes up for its share in that.
    planes: Array
    scene: Array
    # Where fewer than two frames show the scene, nothing can be rejected.
    is_alone: Array | None

    @classmethod
    def of(cls, low: Array, high: Array, count: Array, variance: Array) -> Reference:
        planes = np.empty((len(low), 5, *low.shape[1:]), np.float32)
        scene, doubt, envelope, middle, factor = planes.swapaxes(0, 1)
        is_few = count <= 2
        middle[...] = scene[...] = low / 2 + high / 2
        # The median has noise of its own.
        own, factor[...] = variance * np.float32(0.5) / count.astype(np.float32), 1
        if is_few.any():
            # Of two frames it is the lower, as hits only add.
            scene[is_few], own[is_few], factor[is_few] = (
                np.nan_to_num(low[is_few]),
                variance[is_few],
                2,
            )
        doubt[...] = own + np.square(_TRANSPARENCY * scene)
        # The lowest noise of a window lies three deviations down, and the highest as far up.
        inner = swept(scene, _in_plane(_BROAD), np.minimum)
        outer = swept(inner, _in_plane(_GROUND - _BROAD), np.minimum)
        ground = swept(outer, _in_plane(_GROUND), np.maximum) + 7 * np.sqrt(own)
        sources = (scene - ground).clip(0)
        broad = (swept(inner, _in_plane(_BROAD), np.maximum) - ground).clip(0)
        envelope[...] = _BROAD_SPREAD[0] * blurred(broad, _BROAD_SPREAD[1]) if broad.any() else 0
        for share, width in _SPREADS:
            np.maximum(
                envelope, share * (blurred(sources, width) if width else sources), out=envelope
            )
        # The lower of two frames of other seeing holds as little as half of a source.
        envelope *= factor
        return cls(planes, scene.copy(), count < 2 if (count < 2).any() else None)

    def rejects(self, frame: Array, source: Array, noise: Array) -> Array:
        """Return the pixels of an aligned frame that are left out. See `mark_outliers`."""
        far, faint = np.zeros(frame.shape, bool), np.empty(frame.shape, np.float32)
        terms, limits = (
            tuple(np.array(each, np.float32))
            for each in (noise, (_FAR, _NEAR, _MOVED, _PEAK_TO_FLANK))
        )
        for z, plane in enumerate(frame):
            mark_outliers(
                plane, self.planes[z], source[z], terms, limits, _MOVED_REACH, faint[z], far[z]
            )
        trail = smoothed(faint, unit_gaussian(_TRAIL_WIDTH)) > _FAR
        if trail.any():
            far |= dilated(trail, _in_plane(2))
        return far if self.is_alone is None else far & ~self.is_alone
