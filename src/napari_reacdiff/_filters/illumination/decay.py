"""The fading of a movie's light: a smooth curve through its frames."""

from __future__ import annotations

import itertools

import numpy as np

from ..._noise.robust import GEMAN_MCCLURE, robust_fit, robust_std
from ..._picture.arrays import Array

# The lifetimes that are tried, as shares of the movie's length.
_LIFETIMES = np.geomspace(0.02, 20, 19)
# A loss counts from this share of the light on, and from so many deviations of the frames about the
# curve. Set by hand; tune on benchmarks/corrections.py.
_LEAST, _CLEAR = 0.005, 3
# The curve is fitted to at most so many frames, which bounds the time.
_MOST = 400


def fit_decay(light: Array) -> Array:
    """Return a constant plus two exponentials through each frame's light, past any transient."""
    known = np.flatnonzero(np.isfinite(light) & (light > 0))
    if len(known) < 3:
        return np.ones(len(light))
    known = known[:: 1 + len(known) // _MOST]
    values, times = light[known] / light[known].max(), np.arange(len(light)) / (len(light) - 1)
    curves = np.exp(-times / _LIFETIMES[:, None])
    pairs = np.array(list(itertools.combinations_with_replacement(range(len(curves)), 2)))
    # So few frames cannot tell a second exponential from a transient.
    pairs = pairs[pairs[:, 0] == pairs[:, 1]] if len(known) < 12 else pairs
    designs = np.concatenate([curves[pairs], np.ones((len(pairs), 1, len(light)))], axis=1)
    noise = robust_std(np.diff(np.log(values), 2)) / np.sqrt(6) + 3e-4

    def refit(weights: Array, fit: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        curve = _least_squares(designs, known, values, weights / fit[1] ** 2)
        misses = np.log(values / (expected := curve[known].clip(1e-9)))
        return (curve, expected), misses / np.where(misses > 0, 2, 4)

    # The scale shrinks to the noise, so that the curve settles on the frames at rest.
    scales, ones = np.geomspace(max(0.1, noise), noise, 8), np.ones(len(known))
    curve, expected = robust_fit(refit, (light, values), ones, scales, GEMAN_MCCLURE)[0]
    scatter = robust_std(np.log(values / expected))
    loss = 1 - curve[-1] / curve[0] if curve[0] > 0 else 0
    return (
        (curve / curve[0]).clip(1e-6)
        if loss > max(_LEAST, _CLEAR * scatter)
        else np.ones(len(light))
    )


def _least_squares(designs: Array, known: Array, values: Array, weights: Array) -> Array:
    """Return the best of the curves whose three terms are all positive or zero."""
    from scipy import optimize

    roots = np.sqrt(weights)
    fits = [optimize.nnls((design[:, known] * roots).T, values * roots) for design in designs]
    best = int(np.argmin([fit[1] for fit in fits]))
    return fits[best][0] @ designs[best]
