"""The level of a movie that does not fade: the camera's offset, and any steady haze."""

from __future__ import annotations

import numpy as np

from ..._noise.robust import SECOND_DIFFERENCE, robust_std
from ..._picture.arrays import Array
from ..common.binning import binned, grid_of
from ..common.frames import blurred
from .shared_surface import Quadratic

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# A frame is cut into at most so many cells, and needs so many. These shares of them are its ground
# and its brightest part.
_CELLS, _FEWEST, _GROUND, _BRIGHTEST = 4096, 16, 0.3, 0.02
# The haze is fitted so many times, ever less to objects.
_ROUNDS = 4
# A difference counts from so many standard errors on.
_SURE = 3
# The dark is known if its error is below this share of the light.
_ROUGH = 0.2


def levels_of(volume: Array) -> Array:
    """Return the mean of a (z, y, x), and those of its ground and its brightest part.

    The even rows choose the cells that the odd ones measure, and the other way round. So a
    frame's noise makes its ground seem no darker than it is.
    """
    axis = 1 if volume.shape[1] > 1 else 2
    halves = [volume[(*[slice(None)] * axis, np.s_[first::2])] for first in (0, 1)]
    grid = grid_of(volume.shape, min(_CELLS, max(volume.size // 8, 1)))
    grid = np.minimum(grid, halves[1].shape).clip(1).tolist()
    means, counts = np.swapaxes([binned(h if h.size else volume, grid) for h in halves], 0, 1)
    mean = np.nansum(means * counts) / counts.sum()
    known = (counts > 0).all(axis=0)
    if (count := np.count_nonzero(known)) < _FEWEST:
        return np.array([mean, np.nan, np.nan])
    # A haze that is uneven must count with its mean, and not with its dimmest part.
    both, chosen = np.where(known, means.mean(axis=0) - mean, 0), known
    for _ in range(_ROUNDS):
        haze = Quadratic().on(Quadratic().fit(both, chosen * 1.0), grid)
        # The dimmest cells show the noise, and all that lie within it are ground.
        low, high = np.quantile((both - haze)[known], [_GROUND / 10, _GROUND])
        chosen = known & (both - haze <= high + 2 * (high - low))
    means = means - haze + haze[known].mean()
    # Blurring the choice keeps the ground away from the objects' faint rims.
    scores = np.where(known, means[::-1] - mean, 0) / (np.abs(both).max() or 1)
    order = np.argsort(blurred(scores.astype(np.float32), 1)[:, known], axis=1)
    ranked = np.take_along_axis(means[:, known], order, 1)
    ground, brightest = int(_GROUND * count), 1 + int(_BRIGHTEST * count)
    return np.array([mean, ranked[:, :ground].mean(), ranked[:, -brightest:].mean()])


def _noise(values: Array) -> float:
    return robust_std(np.diff(values, 2), SECOND_DIFFERENCE)


def _at_no_contrast(level: Array, contrast: Array, third: int) -> tuple[float, float, float]:
    """Follow a level from the first frames past the last, to where no contrast would be left.

    Return it there, its error, and the slope.
    """
    loss = np.median(contrast[:third] - contrast[-third:])
    if not loss > _SURE * _noise(contrast) * np.sqrt(2 / third):
        return np.nan, np.inf, np.nan
    slope = np.median(level[:third] - level[-third:]) / loss
    rest = level - slope * contrast
    dark = float(np.median(rest))
    lever = 1 + np.sqrt(6) * abs(np.median(contrast)) / loss
    return dark, 1.25 * robust_std(rest - dark) / np.sqrt(len(rest)) * lever, float(slope)


def dark_and_light(levels: Array, flicker: bool) -> tuple[float | None, Array]:
    """Return the dark if (frames, 3) of `levels_of` show it, and each frame's light above it."""
    known = levels[np.isfinite(levels).all(axis=1)]
    if len(known) < 2:
        return None, levels[:, 0]
    mean, ground, brightest = (known[np.argsort(-known[:, 0])] if flicker else known).T
    third = max(1, len(known) // 3)
    # A ground that keeps its level is the dark. One that fades does so along with the rest.
    dark, error = float(np.median(ground)), 1.25 * _noise(ground) / np.sqrt(len(ground))
    is_fading = abs(np.median(ground[:third] - ground[-third:])) > _SURE * np.sqrt(6) * error
    if is_fading:
        dark, error, _ = _at_no_contrast(ground, mean - ground, third)
    # Where objects are few, the brightest of them show the light far better than the mean does.
    finer, own, slope = _at_no_contrast(mean, brightest - ground, third)
    light = levels[:, 0] - dark
    if np.isfinite(own) and (
        not np.isfinite(error) or abs(finer - dark) < _SURE * np.hypot(error, own)
    ):
        steadier = slope * (levels[:, 2] - levels[:, 1])
        if robust_std(levels[:, 0] - finer - steadier) < 1.5 * _noise(mean) and not flicker:
            light = np.where(np.isfinite(steadier), steadier, levels[:, 0] - finer)
            dark, error = (finer, own) if own < error else (dark, error)
        elif not np.isfinite(error):
            dark, error, light = finer, own, levels[:, 0] - finer
    if not error < _ROUGH * (np.median(mean) - dark):
        return None, levels[:, 0]
    return (dark, light) if dark < mean.min() else (None, levels[:, 0])
