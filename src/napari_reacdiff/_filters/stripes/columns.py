"""Offsets and gains of columns, from the differences between neighbours."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from .bands import TINY, common_step, thinned, weights_of
from .differences import FINEST, ORDERS, amplification, moments_of, scene_steps, solve, sum_error
from .evidence import Evidence
from .lone_columns import steady
from .widths import supported_share

# Rounds of reweighting, and the parts of a column that are compared. Set by hand; tune on
# test_stripes.py.
_ROUNDS, _PARTS = 3, 4
# The range of a gain's error. More light never gives less signal; the top is set by hand; tune on
# benchmarks/artifacts.py.
_GAINS = (-0.99, 9)
# The error of a scene's edge, as a share of its step. Set by hand; 0.3 to 1 score alike. Tune on
# benchmarks/artifacts.py.
_EDGE_ERROR = 0.5
# Derived: the median of chi-squared over its mean, with three degrees of freedom and with one.
_MEDIAN_OF_THREE, _MEDIAN_OF_ONE = 0.789, 0.455
# In standard errors: what a gain must exceed to count at all, since it is multiplied by the
# brightest pixels. Set by hand; 1.5 scores alike. Guarded by
# test_errors_of_gain_go_from_fibres_on_a_dark_ground.
_SIGNIFICANT = 2.5
# The offset's variance, the covariance and the gain's variance, as matrices.
_BASIS = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], float)


def fit_columns(bands: Array, plain: Array, evidence: Evidence) -> tuple[Array, Array]:
    """Return the most probable offsets and gains, so that bands = (1 + gain) * x + offset.

    `plain` is the bands, less whatever is known to be scene.
    """
    fitted = {order: _first_guess(plain, order, evidence) for order in ORDERS}
    middle, spread = _usual_level(bands, weights_of(np.diff(plain) - fitted[1][:, 0]))
    level, prior = (bands - middle) / spread, np.diag([1, 0.3]) * evidence.variance
    tails = np.ones(bands.shape[1])
    for _ in range(_ROUNDS):
        moments = {k: moments_of(plain, level, k, _PARTS, fitted[k]) for k in ORDERS}
        steps = moments[1][:, 3].sum(axis=0) / (moments[1][:, 0].sum(axis=0) + TINY)
        edges = scene_steps(steps, evidence.variance)
        equations = {k: _normal_equations(moments[k], k, evidence, prior, edges) for k in ORDERS}
        prior = _shared_prior(prior, *equations[FINEST])
        found, tails = _most_probable(equations, _factors_of(prior), tails)
        gains = (found[:, 1] / spread).clip(*_GAINS)
        found[:, 1] = gains * spread
        fitted = {order: np.diff(found, order, axis=0) for order in ORDERS}
        level = (bands - (found[:, 0] + middle)) / (spread * (1 + gains))
        steady(level, 1 + gains)
    return found[:, 0] - gains * middle, gains


def _first_guess(plain: Array, order: int, evidence: Evidence) -> Array:
    """What is too large for a stripe starts as structure, and so keeps a low weight."""
    common = common_step(np.diff(plain, order))
    largest = evidence.largest * np.sqrt(amplification(order) / 2)
    return np.outer(common * (np.abs(common) <= largest), [1, 0])


def _usual_level(bands: Array, weights: Array) -> tuple[float, float]:
    """Return the mean and the spread of the levels at which the steps are seen."""
    few, values = thinned(weights), np.nan_to_num(thinned((bands[:, 1:] + bands[:, :-1]) / 2))
    # Nearly noiseless dark parts must not hide the range of the levels.
    capped = np.minimum(few, np.median(few) + TINY) + TINY**2
    middle = float(np.average(values, weights=capped))
    return middle, float(np.sqrt(np.average(np.square(values - middle), weights=capped))) + TINY


def _most_probable(
    equations: dict[int, tuple[Array, Array]], factors: Array, tails: Array
) -> tuple[Array, Array]:
    """Return each column's offset and gain, and how far its variance exceeds the prior's."""
    # The unknowns become two that are independent: the offset, and the gain that it leaves open.
    halved = {k: (factors.T @ n @ factors, r @ factors) for k, (n, r) in equations.items()}
    whole = {k: (n.sum(axis=0), r.sum(axis=0)) for k, (n, r) in halved.items()}
    found = solve(whole, tails)
    upper, lower = (
        solve({k: (2 * n[half], 2 * r[half]) for k, (n, r) in halved.items()}, tails)
        for half in range(2)
    )
    # Student's prior, as a few columns are often far worse than the rest.
    tails = np.maximum((4 + np.square(found).sum(axis=1)) / 6, 1)
    # At the border, such a column cannot be told from an edge of the scene.
    tails[:FINEST] = tails[-FINEST:] = 1
    for a in np.flatnonzero(factors.diagonal()):
        sureness = {k: float(np.median(n[:, a, a])) for k, (n, _) in whole.items()}
        found[:, a] = supported_share(found[:, a], upper[:, a], lower[:, a], sureness)
    return found @ factors.T, tails


def _normal_equations(
    moments: Array, order: int, evidence: Evidence, prior: Array, edges: Array
) -> tuple[Array, Array]:
    """Return each half's equations for the offset and the gain of each difference.

    The matrices are (halves, differences, 2, 2). `edges` are the scene's own steps.
    """
    from scipy import ndimage

    normal = moments[:, [0, 1, 1, 2]].swapaxes(1, 2).reshape(len(moments), -1, 2, 2)
    rhs = moments[:, 3:].swapaxes(1, 2)
    shares, total = moments[:, 0], moments[:, 0].sum(axis=0) + TINY
    # What a gain explains is no disagreement between the parts of a column.
    covariance = amplification(order) * prior
    gain = _shrunk(covariance, normal.sum(axis=0), rhs.sum(axis=0))[1] @ covariance[1]
    sums = moments[:, 3] - gain * moments[:, 1]
    mean = sums.sum(axis=0) / total
    misses = (np.square(sums - shares * mean) / (shares + TINY)).sum(axis=0) / (len(shares) - 1)
    scene = edges + _slope(mean - edges, total) if order == 1 else np.zeros_like(mean)
    rhs = rhs - normal[..., 0] * scene[:, None]
    normal, rhs = (np.add.reduceat(each, [0, len(each) // 2]) for each in (normal, rhs))
    seen = np.count_nonzero(shares > 1e-6 * total, axis=0) > 1
    if not seen.any():
        return normal, rhs
    # Structure is correlated down a column, so the weights promise more than its parts keep.
    fine = max(1.0, np.median(misses[seen]) / _MEDIAN_OF_THREE)
    # Along a real edge they keep even less.
    inflation = np.maximum(2 * ndimage.uniform_filter1d(misses, 3), fine)
    if order == 1:
        # It is also correlated across columns, and that part the solution would add up.
        inflation *= np.sqrt(max(1, _slow_excess(mean - scene, total, seen, evidence) / fine))
    # An edge that runs all the way is never known exactly, and more rows do not average that out.
    doubt = _EDGE_ERROR * ndimage.maximum_filter1d(np.abs(edges), 3)[order // 2 :][: len(mean)]
    covariance = np.multiply.outer(2 * doubt**2, np.diag([1, 0]))
    return _shrunk(covariance, normal / inflation[:, None, None], rhs / inflation[:, None])


def _slope(steps: Array, total: Array) -> float:
    """A slope across the plane is no stripe. The taper keeps the border's stripes out of it."""
    taper = np.minimum(total, np.median(total)) * np.hanning(len(total) + 2)[1:-1] + TINY
    return float(np.average(steps, weights=taper))


def _slow_excess(steps: Array, total: Array, seen: Array, evidence: Evidence) -> float:
    """Return how many times more the smoothed steps vary than their weights promise."""
    from scipy import ndimage

    width = 4
    smooth = ndimage.gaussian_filter1d(steps * np.sqrt(total), width)
    own = evidence.variance * np.median(total) / (4 * np.sqrt(np.pi) * width**3)
    excess = np.median(np.square(smooth[seen])) / _MEDIAN_OF_ONE - own
    return float(excess * 2 * np.sqrt(np.pi) * width)


def _shrunk(covariance: Array, normal: Array, rhs: Array) -> tuple[Array, Array]:
    """Return normal equations, weakened by the covariance of what they measure."""
    (a, b), (c, d) = np.moveaxis(np.eye(2) + normal @ covariance, (-2, -1), (0, 1))
    both = np.concatenate([normal, rhs[..., None]], axis=-1)
    solved = np.stack([d, -b, -c, a], axis=-1).reshape(normal.shape) @ both
    solved /= (a * d - b * c)[..., None, None]
    return solved[..., :2], solved[..., 2]


def _shared_prior(prior: Array, normal: Array, rhs: Array) -> Array:
    """Refit the covariance of offset and gain to each half's equations of the finest order.

    The peak of a star looks like a gain of its column, but only in one half. So this takes
    products of one half's estimates with the other's, to which the scene adds nothing on average.
    """
    scale = amplification(FINEST)
    for _ in range(2):
        (above, below), (upper, lower) = _shrunk(scale * prior, normal, rhs)
        seen = (upper[:, :, None] * lower[:, None]).reshape(-1, 4)
        # What each product is expected to be, for each term of the covariance.
        design = scale * np.einsum("jac,jdb->jabcd", above, below).reshape(-1, 4, 4)
        basis = _BASIS.reshape(3, 4)
        inverse = np.linalg.pinv(basis @ design.sum(axis=0) @ basis.T) @ basis
        terms = inverse @ seen.sum(axis=0)
        errors = sum_error((seen - design @ (terms @ basis)) @ inverse.T, FINEST)
        offset = max(terms[0], errors[0], TINY**2)
        doubt = np.square(_SIGNIFICANT * errors) / (terms**2 + TINY**4)
        _, both, gain = terms * (1 - doubt).clip(0)
        prior = np.array([[offset, both], [both, max(gain, both**2 / offset)]])
    return prior


def _factors_of(prior: Array) -> Array:
    """Return the Cholesky factor, also of a prior whose gains follow wholly from its offsets."""
    offset = np.sqrt(prior[0, 0])
    tied = prior[0, 1] / offset
    return np.array([[offset, 0], [tied, np.sqrt(max(prior[1, 1] - tied**2, 0))]])
