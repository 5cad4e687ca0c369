"""Whether a plane has stripes that run all the way down.

Stripes agree between the upper and the lower half of a plane, and most structure does not. A
stripe also steps up and at once down again, which an edge does not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._picture.arrays import Array
from .bands import TINY, halves, thinned
from .differences import FINEST, amplification, moments_of, scene_steps, sum_error

# In standard errors: the agreement that shows stripes. Derived: chance passes it once in 30,000.
_SURE = 4
# How much of a step comes back at once. Derived: independent columns give a half, stripes with
# a 1/f spectrum a third, and an edge none.
_RETURN = 0.2
# The same for a third difference. Derived: independent columns give three quarters, and lines
# 1.6 pixels wide under a half.
_ALTERNATION = 0.5
# The share of its variance that a sharp pattern keeps in the fourth difference, compared with the
# second. Set by hand; 0.1 scores alike. Tune on benchmarks/artifacts.py.
_FLAT = 0.3
# The quantile of a plane that stands for no light. Set by hand; tune on benchmarks/artifacts.py.
_DARK = 0.02


@dataclass(frozen=True)
class Evidence:
    # The variance of the columns' errors.
    variance: float
    # No stripe makes a larger step: that is structure.
    largest: float


def evidence_of(bands: Array, plain: Array) -> Evidence | None:
    """`plain` is the bands, less whatever is known to be scene."""
    if len(plain) < 2 or plain.shape[1] < 16:
        return None
    both = np.array(halves(np.diff(plain)))
    largest = np.quantile(np.abs(both).min(axis=0), 0.99)
    variance = _of_offsets(*both.clip(-largest, largest)) or _of_gains(bands, plain)
    return Evidence(variance, 2 * largest) if variance else None


def _of_offsets(upper: Array, lower: Array) -> float:
    """Return the variance that the halves' usual steps share, or zero if it is no stripes'."""
    second, fourth = (np.diff(upper, order) * np.diff(lower, order) for order in (1, 3))
    # Optics leave a scene next to nothing at the finest width, and stripes are as strong there.
    # Signs, unlike products, are not swayed by a few sharp edges.
    finest, fine = fourth.mean() / amplification(4), second.mean() / amplification(2)
    if _is_positive(np.sign(fourth)) and finest > _FLAT * fine > 0:
        return min(finest, fine)
    if not _is_positive(second):
        return 0
    scene = scene_steps((upper + lower) / 2, fine)
    upper, lower = upper - scene, lower - scene
    upper_rest, lower_rest = upper - upper.mean(), lower - lower.mean()
    return fine if _returning(upper, lower) > _RETURN * (upper_rest @ lower_rest) else 0


def _of_gains(bands: Array, plain: Array) -> float:
    """Do the same for errors of gain, which the usual step misses where most of it is dark."""
    sample = thinned(bands)
    if not len(sample := sample[sample == sample]):
        return 0
    dark = np.quantile(sample, _DARK)
    _, _, weight, _, total = moments_of(plain, bands - dark, FINEST, parts=2).swapaxes(0, 1)
    # Each column counts for one at most, so that a few real lines decide nothing.
    upper, lower = np.tanh(total / np.sqrt(weight + TINY) / 2)
    alternates = _returning(upper, lower) >= _ALTERNATION * (upper @ lower)
    if not (alternates and _is_positive(upper * lower, FINEST)):
        return 0
    gains = np.abs(total.prod(axis=0)).sum() / weight.prod(axis=0).sum() / amplification(FINEST)
    return float(gains * np.square(sample - dark).mean())


def _returning(upper: Array, lower: Array) -> float:
    return float(-(upper[1:] @ lower[:-1] + upper[:-1] @ lower[1:]) / 2)


def _is_positive(products: Array, overlap: int = 2) -> bool:
    return bool(products.sum() > _SURE * sum_error(products, overlap))
