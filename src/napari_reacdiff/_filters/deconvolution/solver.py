"""Richardson and Lucy's iteration: ``x <- x H'(y / H x) / H'1`` over the observed pixels."""

from __future__ import annotations

import numpy as np

from ..._picture.arrays import Array
from . import kernels
from .blur import Blur

# After Bertero and Boccacci (2005), a place that the image hardly sees must not take all the blame
# for a misfit. The least sensitivity is set by hand; the other only keeps 0 / 0 away. Tune on
# benchmarks/harm.py.
_LEAST_SENSITIVITY, _UNSEEN = 0.1, 1e-5
# The least shift, for data of about one: it keeps zero over zero away.
TINY = 1e-7
# Biggs and Andrews keep the momentum below one. The margin is set by hand; tune on
# benchmarks/harm.py.
_MOST_MOMENTUM = 0.97
SATURATED = -1


class Solver:
    """The data have a mean of about one. A pixel's weight is one, zero or `SATURATED`.

    A `shift` is added to both sides of the ratio, as for read noise (Snyder et al. 1993).
    """

    def __init__(self, blur: Blur, data: Array, weight: Array, shift: float = TINY) -> None:
        self.blur, self.shift = blur, float(shift)
        self.data, self.weight = blur.placed(data), blur.placed(weight)
        self.sensitivity, self._misfit, self._correction, self._step, self.estimate = (
            blur.zeros() for _ in range(5)
        )
        blur.backward(blur.placed(np.abs(weight)), self.sensitivity)
        # The start is one plain step from a flat field, which also carries the borders outward.
        blur.backward(blur.placed(np.abs(weight) * data.clip(0)), self.estimate)
        self.estimate[:] = (self.estimate.clip(0) + _UNSEEN) / (self.sensitivity.clip(0) + _UNSEEN)
        np.maximum(self.sensitivity, _LEAST_SENSITIVITY, out=self.sensitivity)
        self._ahead = blur.zeros()
        self._ahead[:] = self.estimate

    @property
    def result(self) -> Array:
        return self.blur.view(self.estimate)[self.blur.inside]

    def reblurred(self) -> Array:
        """Return the image that the estimate would give. The next step writes over it."""
        self.blur.forward(self.estimate, self._misfit)
        return self.blur.view(self._misfit)[self.blur.inside]

    def iterate(self) -> None:
        """Take one step, accelerated after Biggs and Andrews (1997)."""
        blur, misfit = self.blur, self._misfit
        blur.forward(self._ahead, misfit)
        blur.in_pieces(
            lambda p: kernels.compare(self.data[p], self.weight[p], misfit[p], self.shift)
        )
        blur.backward(misfit, self._correction)
        arrays = self._correction, self.sensitivity, self._ahead, self._step
        sums = blur.in_pieces(lambda p: kernels.advance(*(a[p] for a in arrays), self.shift))
        both, last = np.sum(sums, axis=0, dtype=float).tolist()
        momentum = min(max(both / last, 0.0), _MOST_MOMENTUM) if last else 0.0
        blur.in_pieces(lambda p: kernels.extrapolate(self._ahead[p], self.estimate[p], momentum))
