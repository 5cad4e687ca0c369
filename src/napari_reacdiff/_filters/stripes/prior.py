"""How much the columns' offsets and gains vary, as far as the halves of the rows agree on it.

The peak of a star looks like a gain of its column, but only in one half. So the covariance comes
from products of one half's estimates with the other's, to which the scene adds nothing on average.
"""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from .bands import TINY
from .differences import FINEST, amplification, sum_error

# In standard errors: what a gain must exceed to count at all, since it is multiplied by the
# brightest pixels. Set by hand; 1.5 scores alike. Guarded by
# test_errors_of_gain_go_from_fibres_on_a_dark_ground.
_SIGNIFICANT = 2.5
# The offset's variance, the covariance and the gain's variance, as matrices.
_BASIS = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], float)


def shrunk(covariance: Array, normal: Array, rhs: Array) -> tuple[Array, Array]:
    """Return normal equations, weakened by the covariance of what they measure."""
    (a, b), (c, d) = np.moveaxis(np.eye(2) + normal @ covariance, (-2, -1), (0, 1))
    both = np.concatenate([normal, rhs[..., None]], axis=-1)
    solved = np.stack([d, -b, -c, a], axis=-1).reshape(normal.shape) @ both
    solved /= (a * d - b * c)[..., None, None]
    return solved[..., :2], solved[..., 2]


def shared_prior(prior: Array, normal: Array, rhs: Array) -> Array:
    """Refit the covariance of offset and gain to each half's equations of the finest order."""
    scale = amplification(FINEST)
    for _ in range(2):
        (above, below), (upper, lower) = shrunk(scale * prior, normal, rhs)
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


def factors_of(prior: Array) -> Array:
    """Return the Cholesky factor, also of a prior whose gains follow wholly from its offsets."""
    offset = np.sqrt(prior[0, 0])
    tied = prior[0, 1] / offset
    return np.array([[offset, 0], [tied, np.sqrt(max(prior[1, 1] - tied**2, 0))]])
