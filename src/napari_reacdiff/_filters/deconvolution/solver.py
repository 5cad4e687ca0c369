"""Richardson and Lucy's iteration, for any camera's noise and with a pull toward a prior."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..._engine.arrays import Array
from ..._engine.team import Team
from . import kernels
from .blur import Blur

# A place that the image hardly sees must not take all the blame for a misfit.
_LEAST_SEEN, _UNSEEN = 0.1, 1e-5
# The variance at zero, for data of about one: it keeps zero over zero away.
TINY = 1e-7
_FLUX_REACH = 41
_MOST, _PATIENCE, _HELD_OUT = 300, 6, 0.1


class Solver:
    """The data have a mean of about one. A pixel of weight zero is unobserved."""

    def __init__(
        self, blur: Blur, data: Array, weight: Array, variance: tuple[float, float] = (1, TINY)
    ) -> None:
        self.blur, self.variance = blur, (float(variance[0]), float(variance[1]))
        self.data, self.weight = blur.placed(data), blur.placed(weight)
        self.seen, self.blurred, self._pull, self._step, self.estimate = (
            blur.zeros() for _ in range(5)
        )
        blur.backward(self.weight, self.seen)
        # The start is one plain step from a flat field, which also carries the borders outward.
        blur.backward(blur.placed(weight * data.clip(0)), self.estimate)
        self.estimate[:] = (self.estimate.clip(0) + _UNSEEN) / (self.seen.clip(0) + _UNSEEN)
        np.maximum(self.seen, _LEAST_SEEN, out=self.seen)
        self._ahead = blur.zeros()
        self._ahead[:] = self.estimate
        # What the estimate is pulled toward, and how firmly at each place.
        self.prior = self.grip = self.seen

    def restart(self, estimate: Array) -> None:
        self.estimate[:], self._ahead[:], self._step[:] = estimate, estimate, 0

    @property
    def result(self) -> Array:
        return self.blur.view(self.estimate)[self.blur.inside]

    def iterate(self, trust: float = 0.0) -> None:
        """Take one step, accelerated after Biggs and Andrews (1997)."""
        blur, misfit = self.blur, self.blurred
        blur.forward(self._ahead, misfit)
        blur.in_pieces(
            lambda p: kernels.compare(self.data[p], self.weight[p], misfit[p], *self.variance)
        )
        blur.backward(misfit, self._pull)
        arrays = self._pull, self.seen, self.prior, self.grip, self._ahead, self._step
        sums = blur.in_pieces(
            lambda p: kernels.advance(*(a[p] for a in arrays), *self.variance, trust)
        )
        both, last = np.sum(sums, axis=0, dtype=float).tolist()
        momentum = min(max(both / last, 0.0), 0.97) if last else 0.0
        blur.in_pieces(lambda p: kernels.extrapolate(self._ahead[p], self.estimate[p], momentum))

    def keep_flux(self) -> None:
        """Scale the estimate, smoothly, until its blur holds as much light as the data do."""
        blur = self.blur
        blur.forward(self.estimate, self.blurred)
        given, found = (
            _spread(blur.view(self.weight * each)[blur.inside])
            for each in (self.data, self.blurred)
        )
        self.result[...] *= ((given + TINY) / (np.maximum(found, 0) + TINY)).clip(0, 3)


def _spread(volume: Array) -> Array:
    for _ in range(2):
        volume = ndimage.uniform_filter(volume, _FLUX_REACH, output=float)
    return volume


def best_count(team: Team, psf: Array, data: Array) -> int:
    """Return the iterations after which pixels that were held out are predicted best."""
    known = np.isfinite(data)
    data = np.where(known, data, 0).clip(0)
    held = known & (np.random.default_rng(0).random(data.shape) < _HELD_OUT)
    if not data[held].any():
        return 1
    blur = Blur(team, psf, data.shape)
    solver, predicted = Solver(blur, data / data.mean(), known & ~held), blur.zeros()
    errors: list[float] = []
    wanted = data[held] / data.mean()
    while len(errors) < min(_MOST, _PATIENCE + 1.3 * np.argmin(errors or [0])):
        solver.iterate()
        blur.forward(solver.estimate, predicted)
        errors.append(np.square(blur.view(predicted)[blur.inside][held] - wanted).sum(dtype=float))
    return int(np.argmin(errors)) + 1
