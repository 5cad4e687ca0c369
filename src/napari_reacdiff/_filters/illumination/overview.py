"""A quick look at an image's ground, for `suggest`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.sampler import Sampler
from ..._noise.estimate import noise_of
from ..._picture.arrays import Array
from ..common.binning import binned, centres, grid_of
from ..common.timeline import few_frames
from .flat_field import lit
from .ground import fit_ground

# The cells of a frame, which bound the time.
_CELLS = 1 << 14
# A ground is uneven if it varies so many times as much as it scatters, and if so much of the field
# is lit. Set by hand: a textured scene gives 2 to 6. Tune on test_suggestions.py.
_UNEVEN, _LIT = 12, 0.6


@dataclass(frozen=True)
class Overview:
    """One channel."""

    # The range of the ground, and its level in the middle and along the rim of the field.
    low: float
    high: float
    middle: float
    rim: float
    is_uneven: bool
    noise: float
    # The range of what lies on the ground.
    contrast: float


def overviews(sampler: Sampler) -> list[Overview]:
    return sampler.remembered("overviews", lambda: _measure(sampler))


def _measure(sampler: Sampler) -> list[Overview]:
    shape, found = sampler.layout.triple(sampler.image.shape), []
    if min(shape[1:]) < 32 or not few_frames(sampler):
        return []
    grid = grid_of(shape, _CELLS)

    def cells_of(frame: Array) -> list[Array]:
        return [binned(each[:, :: 1 + shape[1] // 1024], grid)[0] for each in frame]

    frames = np.median([cells_of(frame) for frame in few_frames(sampler)[::2]], axis=0)
    for cells, channel in zip(frames, noise_of(sampler).channels, strict=False):
        if np.isfinite(cells := lit(cells)).mean() < _LIT:
            continue
        ground = fit_ground(cells, shape, sampler.layout.ratios)
        surface = np.where(np.isfinite(cells), ground.on(grid), np.nan)
        low, high = np.nanquantile(surface, [0.01, 0.99])
        radii = np.hypot(*np.ix_(centres(grid[1]) - 0.5, centres(grid[2]) - 0.5))
        parts = (surface[:, part].ravel() for part in (radii < 0.2, radii > 0.42))
        middle, rim = (np.median(p[p == p]) if (p == p).any() else high for p in parts)
        contrast = np.ptp(np.nanquantile(cells - surface, [0.005, 0.995]))
        is_uneven = high - low > _UNEVEN * ground.scatter
        found.append(Overview(low, high, middle, rim, is_uneven, channel.model.std(high), contrast))
    return found
