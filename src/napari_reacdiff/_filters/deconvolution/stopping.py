"""When to stop the iteration on a denoised image.

Held-out pixels would not tell. Correlated noise predicts them too, and a sharp scene goes on
gaining long after its blurred image has stopped changing.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._picture.arrays import Array
from .iteration import Iteration
from .solver import TINY

# The image is explained when the misfit is below this share of the noise, which is about the error
# of the denoised image.
_EXPLAINED = 0.03
# It also is when a step lowers the misfit by less than the first share. The sharper the estimate,
# the more an error of the PSF matters, so the share grows with its variance, up to the second. All
# three are tuned on benchmarks/scenes.py, with widths that are off by up to a tenth.
_STALLED = (0.03, 0.08)
# Light is still gathering while the estimate's variance grows faster than this power of the count.
# By the last step noise adds up to the second number, since what is left of it gathers too. The
# growth is taken since the third share of the count. Tuned on benchmarks/blurs.py.
_GATHERING, _NOISY, _SINCE = (0.22, 0.35), 1.0, 0.7
# Objects are narrowed by at most this factor. Derived: if the PSF is a tenth too wide, a point that
# is narrowed much further ends worse than it began. Of each pair, a rough PSF takes the second.
_NARROWING = (3.0, 2.5)
# Momentum needs two steps to build up. The most is set by hand, and bounds the time. Tune on
# benchmarks/harm.py.
FEWEST, MOST = 3, 200


def _gain_of_a_point(psf: Array, narrowing: float) -> float:
    """Return how a point's variance grows if it loses its haze, and its core is narrowed."""
    lines = [psf.max(axis=tuple({0, 1, 2} - {axis})) / psf.max() for axis in range(3)]
    # Derived: a Gaussian whose profile sums to w has a sum of squares of 1 / (w * sqrt(2)).
    widths = [np.square(line).sum() * math.sqrt(2) for line in lines if len(line) > 1]
    return math.prod(narrowing / (w * math.sqrt(2)) for w in widths) / float(np.square(psf).sum())


def run_until_sharp(
    iteration: Iteration, psf: Array, is_rough: bool, tick: Callable[[], None]
) -> int:
    """Iterate until the image is explained, and then for as long as light gathers into objects.

    A PSF `is_rough` if it is only a width, or the mean of the image's own stars.
    """
    least_growth, sharpest = _GATHERING[is_rough], _gain_of_a_point(psf, _NARROWING[is_rough])
    variation, seen = float(iteration.data.var()) + TINY, iteration.weight > 0
    noise = float(np.mean(np.square(iteration.std), where=seen, dtype=float))
    doubt = _NOISY * math.sqrt(noise / (noise + variation))
    last, is_explained, gains = math.inf, False, list[float]()
    while len(gains) < MOST:
        tick()
        iteration.solver.iterate()
        gains.append(float(iteration.solver.result.var()) / variation + TINY)
        count = len(gains)
        if not is_explained:
            misfit, least = iteration.misfit(), min(_STALLED[0] * gains[-1], _STALLED[1])
            is_explained = count >= FEWEST and (
                misfit < _EXPLAINED or last - misfit < least * misfit
            )
            last = misfit
        if is_explained:
            earlier = int(_SINCE * count)
            growth = math.log(gains[-1] / gains[earlier - 1]) / math.log(count / earlier)
            if growth < least_growth + doubt * count / MOST or gains[-1] > sharpest:
                break
    return len(gains)
