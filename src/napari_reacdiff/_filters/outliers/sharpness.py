"""How sharp an image's real detail is, from its peaks."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from ..._noise.model import NoiseModel
from .plane import REACH, NoisyPlane, quantiles

# A sample may miss the sharpest source, so no image is taken to be blurrier than the last.
_SHARPEST, _USUAL, _BLURRIEST = 1.0, 1.4, 1.75
_WELL_SAMPLED = 2.2
_FEWEST, _BRIGHT, _MARGIN = 6, 20, 0.92


def sharpest_width(patches: Array, noise: NoiseModel) -> float:
    """Return a full width at half maximum that is safely below that of the round peaks."""
    planes = patches.reshape(-1, *patches.shape[-2:])
    apart = np.pad(planes, [(0, 0), (0, REACH), (0, 0)], constant_values=np.nan)
    field = NoisyPlane(apart.reshape(-1, planes.shape[-1]), noise)
    u, width = field.u, field.width
    centre = u[width:-width]
    peak = (centre > u[: -2 * width]) & (centre > u[2 * width :])
    peak &= (centre > u[width - 1 : -width - 1]) & (centre > u[width + 1 : 1 - width])
    at = np.flatnonzero(peak) + width
    at = at[field.significance(u[at], np.fmin(u[at - 2], u[at + 2])) > _BRIGHT / 2]
    (ground,) = quantiles(u[field.square(at, REACH)], 0.25)
    sides = u[at + np.multiply.outer([-1, 1], field.steps[:2])[..., None]] - ground
    shares = np.sqrt(sides.clip(0).prod(axis=0)) / (u[at] - ground)
    # A hit leaves a neighbour dark, or is longer than wide.
    real = (field.significance(u[at], ground) > _BRIGHT) & (
        shares.min(axis=0) > 0.7 * shares.max(axis=0)
    )
    real &= (sides > 3 * field.std(ground)).all(axis=(0, 1)) & (shares < 1).all(axis=0)
    if np.count_nonzero(real) < _FEWEST:
        return _USUAL
    # Noise scatters the widths of the fainter half.
    real &= u[at] >= np.sort(u[at][real])[-max(_FEWEST, int(real.sum()) // 2)]
    low, high = np.quantile(2 / np.sqrt(-np.log2(shares[:, real].min(axis=0))), [0.08, 0.5])
    # Among peaks that are mostly wide, the few sharp ones are hits.
    least = _SHARPEST if high < _WELL_SAMPLED else _USUAL
    return round(float(np.clip(_MARGIN * low, least, _BLURRIEST)), 2)
