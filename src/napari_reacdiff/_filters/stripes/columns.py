"""Offsets and gains of columns, from the steps between neighbours.

Stripes agree between the upper and the lower half of a plane, and most structure does not. A
stripe also steps up and at once down again, which an edge does not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.arrays import Array
from .bands import TINY, common_step, halves, weights_of

# In standard errors: the agreement that shows stripes.
_SURE = 4
# How much of a step comes back at once. Independent columns give a half.
_RETURN = 0.2
_ROUNDS, _PARTS = 3, 4
# The scene's profile is a median over so many columns. It counts where it rises, over a span of
# them, by between so many deviations of the stripes. Derived: stripes alone give under one.
_MEDIAN, _SPAN, _EDGE = 5, 7, (3, 6)


@dataclass(frozen=True)
class Evidence:
    # The variance of the columns' offsets.
    variance: float
    # No stripe makes a larger step: that is structure.
    largest: float
    # The correlation between the halves.
    likeness: float


def evidence_of(bands: Array) -> Evidence | None:
    if len(bands) < 2 or bands.shape[1] < 16:
        return None
    both = np.array(halves(np.diff(bands)))
    largest = np.quantile(np.abs(both).min(axis=0), 0.99)
    upper, lower = both.clip(-largest, largest)
    bends = np.diff(upper), np.diff(lower)
    agreement = bends[0] * bends[1]
    # One bend spans three columns, so neighbouring products are not independent.
    error = np.sqrt(np.square(np.convolve(agreement, np.ones(2))).sum() / 2)
    if not agreement.sum() > _SURE * error:
        return None
    scene = _scene_steps((upper + lower) / 2, agreement.mean() / 6)
    upper, lower = upper - scene, lower - scene
    back = -(upper[1:] @ lower[:-1] + upper[:-1] @ lower[1:]) / 2
    shared = (upper - upper.mean()) @ (lower - lower.mean())
    if not back > _RETURN * shared:
        return None
    likeness = agreement.sum() / np.sqrt((bends[0] @ bends[0]) * (bends[1] @ bends[1]))
    return Evidence(agreement.mean() / 6, 2 * largest, likeness)


def fit_columns(bands: Array, evidence: Evidence, with_gains: bool) -> tuple[Array, Array]:
    """Return the most probable offsets and gains, so that bands = (1 + gain) * x + offset."""
    steps = np.diff(bands)
    common = common_step(steps)
    # What is too large for a stripe starts as structure, and so keeps a low weight.
    fitted = common * (np.abs(common) <= evidence.largest)
    level = np.nan_to_num(bands[:, 1:] + bands[:, :-1]) / 2
    count, prior = 1 + with_gains, np.diag([1, 0.3][: 1 + with_gains]) * evidence.variance
    tails = np.ones(bands.shape[1])
    for _ in range(_ROUNDS):
        weights = weights_of(steps - fitted)
        # Nearly noiseless dark parts must not hide the range of the levels.
        capped = np.minimum(weights, np.median(weights) + TINY)
        middle = np.average(level, weights=capped)
        spread = np.sqrt(np.average(np.square(level - middle), weights=capped)) + TINY
        basis = np.array([np.ones_like(level), (level - middle) / spread][:count])
        summary = _summary(np.nan_to_num(steps), weights, basis, evidence, prior)
        knowledge, pull, fine, slow = summary
        if with_gains:
            prior = _learned(prior, knowledge / fine, pull / fine)
        inverse = np.linalg.inv(prior + 1e-4 * evidence.variance * np.eye(count))
        doubt = np.sqrt(fine * slow)
        found = _solve(knowledge / doubt, pull / doubt, inverse / tails[:, None, None])
        # Student's prior, as a few columns are often far worse than the rest.
        tails = (4 + np.einsum("ja,ab,jb->j", found, inverse, found)) / (4 + count)
        tails = np.maximum(tails, 1)
        fitted = np.einsum("abj,ja->bj", basis, np.diff(found, axis=0))
        found = _without_scene(found, np.median(knowledge[:, 0, 0]) / doubt * prior[0, 0])
        gains = (found[:, -1] * with_gains / spread).clip(-0.8, 4)
        offsets = found[:, 0] - gains * middle
        clean = (bands - offsets) / (1 + gains)
        level = np.nan_to_num(clean[:, 1:] + clean[:, :-1]) / 2
    return offsets, gains


def _without_scene(found: Array, sureness: float) -> Array:
    """Stripes have a flat spectrum. What rises above it toward slow waves is the scene's."""
    from scipy import fft, optimize

    waves = fft.dct(found, axis=0, norm="ortho")
    seen = sureness * np.square(2 * np.sin(np.pi / 2 * np.arange(1, len(found)) / len(found)))
    # The prior has already kept this share of each wave.
    kept = (seen + TINY) / (seen + 1)
    own = np.mean(np.square(waves[len(waves) // 8 :, 0]))
    total = optimize.isotonic_regression(np.square(waves[1:, 0] / kept), increasing=False).x
    waves[1:] *= np.minimum(1.3 * own / (total * kept + TINY**2), 1)[:, None]
    return fft.idct(waves, axis=0, norm="ortho")


def _scene_steps(steps: Array, variance: float) -> Array:
    """Return the steps that add up to more than stripes can, as along a rod in a sinogram.

    A running median of their sum keeps such edges, and little of the stripes (Vo et al. 2018).
    """
    from scipy import ndimage

    from ..common.frames import ramp

    profile = ndimage.median_filter(np.r_[0, steps.cumsum()], _MEDIAN, mode="nearest")
    smooth = ndimage.gaussian_filter1d(profile, 1, mode="nearest")
    rise = ndimage.uniform_filter1d(np.diff(profile), _SPAN) * _SPAN
    return np.diff(smooth) * ramp(np.abs(rise) / np.sqrt(variance), *_EDGE)


def _summary(
    steps: Array, weights: Array, basis: Array, evidence: Evidence, prior: Array
) -> tuple[Array, Array, float, float]:
    """Return each step's normal equations, and how far they overrate fine and slow detail."""
    from scipy import ndimage

    weighted = basis * weights
    knowledge = np.einsum("abj,cbj->jac", weighted, basis)
    pull = np.einsum("abj,bj->ja", weighted, steps)
    total = knowledge[:, 0, 0] + TINY
    if len(basis) > 1:
        # What a gain explains is no disagreement between the parts of a column.
        doubt = _inverses(knowledge + np.linalg.inv(2 * prior + 1e-6 * prior.trace() * np.eye(2)))
        steps = steps - basis[1] * np.einsum("ja,ja->j", doubt[:, 1], pull)
    mean = (weights * steps).sum(axis=0) / total
    scene = _scene_steps(mean, evidence.variance)
    pull -= knowledge[:, :, 0] * scene[:, None]
    steps, mean = steps - scene, mean - scene
    # A slope across the plane is no stripe. The taper keeps the border's stripes out of it.
    taper = np.minimum(total, np.median(total)) * np.hanning(len(total) + 2)[1:-1] + TINY
    slope = np.average(mean, weights=taper)
    pull -= knowledge[:, :, 0] * slope
    # Structure is correlated down a column, so the weights promise more than its parts keep.
    edges = np.unique(np.arange(_PARTS) * len(steps) // _PARTS)
    shares, sums = (np.add.reduceat(each, edges) for each in (weights, weights * steps))
    seen = np.count_nonzero(shares > 1e-6 * total, axis=0) > 1
    if not seen.any():
        return knowledge, pull, 1.0, 1.0
    misses = (np.square(sums - shares * mean) / (shares + TINY)).sum(axis=0) / (len(edges) - 1)
    fine = max(1.0, 1.27 * np.median(misses[seen]))
    # Along a real edge they keep even less.
    doubt = np.maximum(2 * ndimage.uniform_filter1d(misses, 3) / fine, 1)
    knowledge, pull = knowledge / doubt[:, None, None], pull / doubt[:, None]
    # It is also correlated across columns, and that part the solution would add up.
    width = 4
    smooth = ndimage.gaussian_filter1d((mean - slope) * np.sqrt(total), width)
    own = evidence.variance * np.median(total) / (4 * np.sqrt(np.pi) * width**3)
    excess = (np.median(np.square(smooth[seen])) / 0.455 - own) * 2 * np.sqrt(np.pi) * width
    return knowledge, pull, fine, max(fine, excess)


def _learned(prior: Array, knowledge: Array, pull: Array) -> Array:
    """Refit the covariance of offset and gain, by expectation and maximisation."""
    for _ in range(8):
        ridge = 1e-6 * np.trace(prior) * np.eye(2)
        doubt = _inverses(knowledge + np.linalg.inv(2 * prior + ridge))
        found = np.einsum("jab,jb->ja", doubt, pull)
        prior = (found.T @ found + doubt.sum(axis=0)) / (2 * len(found))
    return prior


def _inverses(matrices: Array) -> Array:
    a, b, _, d = matrices.reshape(-1, 4).T
    return (np.array([d, -b, -b, a]) / (a * d - b * b)).T.reshape(-1, 2, 2)


def _solve(knowledge: Array, pull: Array, precision: Array) -> Array:
    """Return the columns' values, from what is known of their differences and their prior."""
    from scipy import linalg

    count, ends = pull.shape[1], [(1, 1), (0, 0), (0, 0)]
    padded = np.pad(knowledge, ends)
    own = precision + padded[1:] + padded[:-1]
    banded = np.zeros((2 * count, len(own), count))
    for a, b in np.ndindex(count, count):
        if a >= b:
            banded[a - b, :, b] = own[:, a, b]
        banded[count + a - b, :-1, b] = -knowledge[:, a, b]
    wanted = -np.diff(np.pad(pull, ends[:2]), axis=0)
    found = linalg.solveh_banded(banded.reshape(2 * count, -1), wanted.ravel(), lower=True)
    return found.reshape(-1, count)
