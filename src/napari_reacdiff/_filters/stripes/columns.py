"""Offsets and gains of columns, from the steps between neighbours.

Stripes agree between the upper and the lower half of a plane, and most structure does not. A
stripe also steps up and at once down again, which an edge does not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.arrays import Array
from .bands import TINY, common_step, halves, thinned, weights_of
from .widths import supported_gains, supported_share

# In standard errors: the agreement that shows stripes. Derived: chance passes it once in 30,000.
_SURE = 4
# How much of a step comes back at once. Derived: independent columns give a half, stripes with
# a 1/f spectrum a third, and an edge none.
_RETURN = 0.2
# Derived: second and fourth differences multiply the variance of independent columns by these.
_GAINS = (6, 70)
# The share of its variance that a sharp pattern keeps in the fourth. Set by hand; 0.1 scores alike.
_FLAT = 0.3
# Rounds of reweighting, and the parts of a column that are compared. Set by hand.
_ROUNDS, _PARTS = 3, 4
# The scene's profile is a median over so many columns. It counts where it rises, over a span of
# them, by between so many deviations of the stripes. Derived: stripes alone give under one.
_MEDIAN, _SPAN, _EDGE = 5, 7, (3, 6)
# Derived: the median of chi-squared over its mean, with three degrees of freedom and with one.
_MEDIAN_OF_THREE, _MEDIAN_OF_ONE = 0.789, 0.455


@dataclass(frozen=True)
class Evidence:
    # The variance of the columns' offsets.
    variance: float
    # No stripe makes a larger step: that is structure.
    largest: float


def evidence_of(steps: Array) -> Evidence | None:
    if len(steps) < 2 or steps.shape[1] < 15:
        return None
    both = np.array(halves(steps))
    largest = np.quantile(np.abs(both).min(axis=0), 0.99)
    upper, lower = both.clip(-largest, largest)
    second, fourth = (np.diff(upper, order) * np.diff(lower, order) for order in (1, 3))
    # Optics leave a scene next to nothing at the finest width, and stripes are as strong there.
    # Signs, unlike products, are not swayed by a few sharp edges.
    finest, fine = fourth.mean() / _GAINS[1], second.mean() / _GAINS[0]
    if _is_positive(np.sign(fourth)) and finest > _FLAT * fine > 0:
        return Evidence(min(finest, fine), 2 * largest)
    if not _is_positive(second):
        return None
    scene = _scene_steps((upper + lower) / 2, fine)
    upper, lower = upper - scene, lower - scene
    back = -(upper[1:] @ lower[:-1] + upper[:-1] @ lower[1:]) / 2
    shared = (upper - upper.mean()) @ (lower - lower.mean())
    return Evidence(fine, 2 * largest) if back > _RETURN * shared else None


def _is_positive(products: Array) -> bool:
    # Differences overlap, so neighbouring products are not independent.
    error = np.sqrt(np.square(np.convolve(products, np.ones(2))).sum() / 2)
    return bool(products.sum() > _SURE * error)


def fit_columns(bands: Array, steps: Array, evidence: Evidence) -> tuple[Array, Array]:
    """Return the most probable offsets and gains, so that bands = (1 + gain) * x + offset.

    `steps` are those of the bands, less whatever is known to be scene.
    """
    from .kernels.bands import weighted_moments

    common = common_step(steps)
    # What is too large for a stripe starts as structure, and so keeps a low weight.
    fitted = common * (np.abs(common) <= evidence.largest)
    clean, prior = bands, np.diag([1, 0.3]) * evidence.variance
    tails = np.ones(bands.shape[1])
    for _ in range(_ROUNDS):
        weights = weights_of(steps - fitted)
        level, middle, spread = _standard_levels(clean, weights)
        moments = np.zeros((min(_PARTS, len(steps)), 5, steps.shape[1]))
        weighted_moments(steps, weights, level, moments)
        normal, rhs, fine, slow = _normal_equations(moments, evidence, prior)
        prior = _learned_prior(prior, normal.sum(axis=0) / fine, rhs.sum(axis=0) / fine)
        inverse = np.linalg.inv(prior + 1e-4 * evidence.variance * np.eye(2))
        normal, rhs = normal / np.sqrt(fine * slow), rhs / np.sqrt(fine * slow)
        precision = inverse / tails[:, None, None]
        found = _solve(normal.sum(axis=0), rhs.sum(axis=0), precision)
        # Student's prior, as a few columns are often far worse than the rest.
        tails = np.maximum((4 + np.einsum("ja,ab,jb->j", found, inverse, found)) / 6, 1)
        fitted = np.diff(found[:, 0]) + level * np.diff(found[:, 1])
        upper, lower = [_solve(2 * n, 2 * r, precision) for n, r in zip(normal, rhs, strict=True)]
        found = supported_gains(found, upper, lower, prior[0, 1] / prior[0, 0])
        found = supported_share(
            found, upper, lower, np.median(normal[..., 0, 0].sum(axis=0)) * prior[0, 0]
        )
        gains = (found[:, 1] / spread).clip(-0.8, 4)
        offsets = found[:, 0] - gains * middle
        clean = (bands - offsets) / (1 + gains)
    return offsets, gains


def _standard_levels(bands: Array, weights: Array) -> tuple[Array, float, float]:
    """Return the level at each step, less its weighted mean and over its spread, and those two."""
    level = (bands[:, 1:] + bands[:, :-1]) / 2
    few, values = thinned(weights), np.nan_to_num(thinned(level))
    # Nearly noiseless dark parts must not hide the range of the levels.
    capped = np.minimum(few, np.median(few) + TINY) + TINY**2
    middle = float(np.average(values, weights=capped))
    spread = float(np.sqrt(np.average(np.square(values - middle), weights=capped))) + TINY
    return (level - middle) / spread, middle, spread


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


def _normal_equations(
    moments: Array, evidence: Evidence, prior: Array
) -> tuple[Array, Array, float, float]:
    """Return each half's equations for each step, and how far they overrate fine and slow detail.

    The matrices are (halves, steps, 2, 2), for an offset and a gain.
    """
    from scipy import ndimage

    normal = moments[:, [0, 1, 1, 2]].swapaxes(1, 2).reshape(len(moments), -1, 2, 2)
    rhs = moments[:, 3:].swapaxes(1, 2)
    shares, total = moments[:, 0], moments[:, 0].sum(axis=0) + TINY
    # What a gain explains is no disagreement between the parts of a column.
    gain = _posterior(prior, normal.sum(axis=0), rhs.sum(axis=0))[0][:, 1]
    sums = moments[:, 3] - gain * moments[:, 1]
    mean = sums.sum(axis=0) / total
    misses = (np.square(sums - shares * mean) / (shares + TINY)).sum(axis=0) / (len(shares) - 1)
    scene = _scene_steps(mean, evidence.variance)
    # A slope across the plane is no stripe. The taper keeps the border's stripes out of it.
    taper = np.minimum(total, np.median(total)) * np.hanning(len(total) + 2)[1:-1] + TINY
    scene += np.average(mean - scene, weights=taper)
    rhs = rhs - normal[..., 0] * scene[:, None]
    normal, rhs = (np.add.reduceat(each, [0, len(each) // 2]) for each in (normal, rhs))
    seen = np.count_nonzero(shares > 1e-6 * total, axis=0) > 1
    if not seen.any():
        return normal, rhs, 1.0, 1.0
    # Structure is correlated down a column, so the weights promise more than its parts keep.
    fine = max(1.0, np.median(misses[seen]) / _MEDIAN_OF_THREE)
    # Along a real edge they keep even less.
    inflation = np.maximum(2 * ndimage.uniform_filter1d(misses, 3) / fine, 1)
    # It is also correlated across columns, and that part the solution would add up.
    width = 4
    smooth = ndimage.gaussian_filter1d((mean - scene) * np.sqrt(total), width)
    own = evidence.variance * np.median(total) / (4 * np.sqrt(np.pi) * width**3)
    excess = np.median(np.square(smooth[seen])) / _MEDIAN_OF_ONE - own
    slow = max(fine, excess * 2 * np.sqrt(np.pi) * width)
    return normal / inflation[:, None, None], rhs / inflation[:, None], fine, slow


def _posterior(prior: Array, normal: Array, rhs: Array) -> tuple[Array, Array]:
    """Return the mean and the covariance of each step's offset and gain, taken on its own."""
    precision = normal + np.linalg.inv(2 * prior + 1e-6 * np.trace(prior) * np.eye(2))
    a, b, _, d = precision.reshape(-1, 4).T
    covariance = (np.array([d, -b, -b, a]) / (a * d - b * b)).T.reshape(-1, 2, 2)
    return np.einsum("jab,jb->ja", covariance, rhs), covariance


def _learned_prior(prior: Array, normal: Array, rhs: Array) -> Array:
    """Refit the covariance of offset and gain, by expectation and maximisation."""
    for _ in range(8):
        mean, covariance = _posterior(prior, normal, rhs)
        prior = (np.einsum("ja,jb->ab", mean, mean) + covariance.sum(axis=0)) / (2 * len(mean))
    return prior


def _solve(normal: Array, rhs: Array, precision: Array) -> Array:
    """Return the columns' values, from what is known of their differences and their prior."""
    from scipy import linalg

    ends = [(1, 1), (0, 0), (0, 0)]
    padded = np.pad(normal, ends)
    own = precision + padded[1:] + padded[:-1]
    banded = np.zeros((4, len(own), 2))
    for a, b in np.ndindex(2, 2):
        if a >= b:
            banded[a - b, :, b] = own[:, a, b]
        banded[2 + a - b, :-1, b] = -normal[:, a, b]
    wanted = -np.diff(np.pad(rhs, ends[:2]), axis=0)
    return linalg.solveh_banded(banded.reshape(4, -1), wanted.ravel(), lower=True).reshape(-1, 2)
