"""Shading where the ground holds no light, so that only the objects show it."""

from __future__ import annotations

import numpy as np

from ..._noise.robust import (
    FIRST_DIFFERENCE,
    GEMAN_MCCLURE,
    robust_std,
    robust_weights,
)
from ..._picture.arrays import Array
from ..common.binning import binned, grid_of
from ..common.masks import swept
from .shared_surface import FEWEST_FIELDS, SAME, Quadratic, common_part, quantile
from .splines import Splines

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# A cell is lit from so many deviations of the noise on. A ground is black if this share of the
# cells is not, and a cell is then inside an object if it has this share of its neighbours' light.
_LIT, _BLACK, _INSIDE = 4, 0.25, 0.8
# Dim frames are binned down to so many cells.
_FEWEST_CELLS = 1 << 10


def _noise(frames: Array) -> float:
    """Return the noise of the darker half of the cells."""
    rows = frames.reshape(-1, frames.shape[-1])[:: 1 + frames.size // 100_000]
    levels, steps = rows[:, 1:] + rows[:, :-1], np.diff(rows)
    known = np.isfinite(levels)
    return (
        robust_std(steps[levels <= np.median(levels[known])], FIRST_DIFFERENCE)
        if known.any()
        else 0
    )


def is_lit(frames: Array) -> Array:
    return frames > _LIT * _noise(frames)


def with_light(frames: Array) -> tuple[Array, Array | None]:
    """Return the frames, on larger cells if they are dim, and on a black ground their objects."""
    while True:
        lit = is_lit(frames)
        # What no frame lights is outside the field, if there are frames enough to tell.
        inside = lit.any(axis=0) if len(frames) >= FEWEST_FIELDS else True
        known = np.isfinite(frames) & inside
        if np.count_nonzero(lit) >= (1 - _BLACK) * np.count_nonzero(known) and lit.mean() > 0.1:
            return frames, None
        is_bright = frames > 3 * _LIT * _noise(frames)
        if np.count_nonzero(is_bright) > 0.3 * np.count_nonzero(lit) > 0:
            # The rims of objects hold only a part of their light.
            tops = swept(np.nan_to_num(frames), np.array([0, 0, 1, 1]), np.maximum)
            return frames, is_bright & (frames > _INSIDE * tops)
        if frames[0].size < _FEWEST_CELLS:
            return frames, None
        grid = grid_of(frames.shape[1:], frames[0].size // 3)
        frames = np.array([binned(frame, grid)[0] for frame in frames])


def from_objects(logs: Array, objects: Array, rungs: dict[int, Splines]) -> Array | None:
    """Fit the brightness of objects, unless the frames are few or have them in the same places."""
    has_some = objects.reshape(len(objects), -1).sum(axis=1) > 8
    logs, objects = np.where(objects, logs, np.nan)[has_some], objects[has_some]
    if len(logs) < FEWEST_FIELDS:
        return None
    cover = [half.mean(axis=0) for half in np.array_split(objects, 2)]
    if np.cov(np.reshape(cover, (2, -1)))[0, 1] > SAME * objects.var():
        return None
    models: list[Splines | Quadratic] = [Quadratic(), *list(rungs.values())[1:]]
    surface = np.zeros(logs.shape[1:])
    for _ in range(3):
        rest = logs - surface.astype(np.float32)
        rest -= quantile(rest.reshape(len(rest), -1).T, 0.5)[:, None, None, None]
        scale = 3 * robust_std(rest[:, :, ::3, ::3]) + 1e-6
        weights = robust_weights(objects, (rest := np.nan_to_num(rest)) / scale, GEMAN_MCCLURE)
        sums, counts = (
            np.array([half.sum(axis=0) for half in np.array_split(each, 2)], float)
            for each in (weights * rest, weights)
        )
        surface = common_part(surface + sums / counts, counts, models, np.zeros(surface.shape))
    return surface
