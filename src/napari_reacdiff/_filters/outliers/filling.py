"""Values for the pixels of hits, from their sound neighbours alone."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .plane import REACH, NoisyPlane, quantiles

# Ground is flat while its quartiles lie within so many deviations. Derived: noise gives 1.35.
_FLAT = 2.5
# The least width over which a scene is taken to be smooth, in pixels. Set by hand, and guarded by
# test_a_hit_on_a_slope_gets_the_trend.
_SMOOTHEST = 3.0
_BATCH = 1 << 11


def filled(plane: Array, field: NoisyPlane, mask: Array, fwhm: float, parity: int) -> Array:
    """Return a copy in which hits have their neighbours' median, or on a slope their trend."""
    hits = np.zeros(len(field.u), bool)
    field.unpadded(hits)[...] = mask
    everywhere, result = np.flatnonzero(hits), plane.copy()
    for at in np.split(everywhere, range(_BATCH, len(everywhere), _BATCH)):
        result[field.position(at)] = plane[field.position(_medians(field, hits, at, parity))]
        window = field.square(at, 2)
        values = np.where(hits[window], np.nan, field.u[window])
        least, low, high, most = quantiles(values, 0, 0.25, 0.75, 1)
        uneven = high - low > _FLAT * field.std(high, at)
        at, values, low, high = at[uneven], values[uneven], low[uneven], high[uneven]
        trend = _kriged(values, (field.std(high, at) / (high - low)) ** 2, fwhm)
        # The top of a peak lies above all of its neighbours, but not far.
        trend = trend.clip(least[uneven], most[uneven] + (high - low) / 2)
        if plane.dtype.kind != "f":
            trend = trend.round().clip(max=most[uneven])
        result[field.position(at)] = trend
    return result


def _kriged(values: Array, relative_noise: Array, fwhm: float) -> Array:
    """Return the most probable middle of 5 x 5 windows, for a scene that is blurred so much."""
    y, x = np.indices((5, 5)).reshape(2, -1)
    distances = np.square(y[:, None] - y) + np.square(x[:, None] - x)
    covariance = 0.5 ** (2 * distances / max(fwhm, _SMOOTHEST) ** 2)
    known = ~np.isnan(values)
    mean = np.nansum(values, axis=1) / known.sum(axis=1)
    matrices = covariance * known[:, None] * known[:, :, None]
    matrices[:, range(25), range(25)] = 1 + relative_noise.clip(1e-3)[:, None]
    centred = np.where(known, values - mean[:, None], 0)
    return mean + (np.linalg.solve(matrices, centred[..., None])[..., 0] * covariance[12]).sum(1)


def _medians(field: NoisyPlane, hits: Array, at: Array, parity: int) -> Array:
    """Return for each hit the median of the nearest sound pixels, as its index."""
    found = at.copy()
    waiting = np.arange(len(at))
    for radius, fewest in ((1, 4), (2, 4), (REACH, 1)):
        window = field.square(at[waiting], radius)
        values = np.where(hits[window], np.nan, field.u[window])
        known, rows = np.count_nonzero(values == values, axis=1), np.arange(len(window))
        # Taking the upper and the lower median in turn leaves no bias.
        middle = (known - (np.add(*field.position(at[waiting])) + parity) % 2).clip(0) // 2
        chosen = window[rows, np.argsort(values, axis=1, kind="stable")[rows, middle]]
        found[waiting[known >= fewest]] = chosen[known >= fewest]
        waiting = waiting[known < fewest]
    return found
