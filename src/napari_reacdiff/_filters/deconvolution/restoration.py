"""Deconvolving one volume (z, y, x), and finding when to stop.

The blur is linear, so the best estimate of the scene is the deconvolved best estimate of the
blurred image. The learned method therefore denoises once, and then iterates. It can invent nothing
that the denoiser has not.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._noise.robust import SECOND_DIFFERENCE, robust_std
from ..._picture.arrays import Array
from ..denoising.tiles import Denoiser
from .blur import Blur
from .floor import smooth_floor
from .solver import TINY, Solver
from .unobserved import weights

# The iteration ends when its misfit is below this share of the noise, which is about the error of
# the denoised image. It adds so many deviations of the noise to both sides of the ratio.
_EXPLAINED, _SHIFT = 0.03, 2
# It also ends when a step lowers the misfit by less than the first share. The sharper the estimate,
# the more an error of the PSF matters, so the share grows with its variance, up to the
# second. All four are tuned on benchmarks/scenes.py, with widths that are off by up to a tenth.
_STALLED = (0.03, 0.08)
# Momentum needs two steps to build up. The most is set by hand, and bounds the time. Tune on
# benchmarks/harm.py.
_FEWEST, _MOST = 3, 200
# No PSF is known better than this share of the image's contrast, so no noise counts as less. This
# and the share of the light that may leave across the borders are set by hand; tune on
# benchmarks/harm.py.
_LEAST_NOISE, _SLACK = 2e-3, 0.005


def darkest(volume: Array, known: Array) -> float:
    """Return the darkest pixel if the image rests on it. A mere dip may truly be deeper."""
    lowest, thin = float(volume.min(where=known, initial=np.inf)), 1 + volume.size // 100_000
    rows, good = (a.reshape(-1, a.shape[-1])[::thin] for a in (volume, known))
    rows = np.where(good, rows.astype(float), np.nan)
    dim = np.quantile(np.append(rows[good], lowest), 0.1)
    bends = np.diff(rows, 2)[np.fmin(rows[:, :-2], rows[:, 2:]) <= dim]
    noise = robust_std(np.append(bends, 0), SECOND_DIFFERENCE)
    floor = lowest - 4 * max(0.0, float(dim - lowest - 5 * noise))
    return floor if lowest < 0 else max(floor, 0.0)


@dataclass(frozen=True)
class Iteration:
    """A solver on what lies above a floor, in a unit that makes it about one."""

    solver: Solver
    data: Array
    weight: Array
    floor: Array | float
    unit: float
    # The noise in that unit. Only the learned method knows it.
    std: Array | float

    @property
    def scene(self) -> Array:
        result = self.solver.result.astype(self.data.dtype)
        # Light that was traced to beyond the borders stays, as an even background.
        lost = np.mean(self.data - result, where=self.weight != 0, dtype=float)
        result += max(0.0, lost - _SLACK)
        return result * self.unit + self.floor

    def misfit(self) -> float:
        """Return how far the blurred estimate lies from the data, in deviations of the noise."""
        errors = (self.solver.reblurred() - self.data) / self.std
        return float(np.sqrt(np.mean(np.square(errors), where=self.weight > 0, dtype=float)))


@dataclass(frozen=True)
class Restorer:
    """What is done to one channel. Without a denoiser it is Richardson and Lucy's method."""

    psf: Array
    background: float | None
    denoiser: Denoiser | None = None
    # The axis along which the denoiser takes slices.
    across: int = 0

    def start(self, threads: ThreadPool, volume: Array, variance: Array | None) -> Iteration | None:
        """Return None if there is nothing to sharpen."""
        weight = weights(volume)
        if not (known := weight != 0).any() or not (weight > 0).any():
            return None
        level = darkest(volume, known) if self.background is None else self.background
        floor: Array | float = level
        std: Array | float = 0.0
        data = np.where(known, volume - level, 0)
        if not (unit := float(np.abs(data).mean(dtype=float) / known.mean())) > 0:
            return None
        if self.denoiser is not None:
            clean, std = self._denoised(
                self.denoiser, threads, np.where(known, volume, np.nan), variance
            )
            data = np.where(known, (clean - level) / unit, 0).astype(volume.dtype)
            least = max(_LEAST_NOISE * float(data.std(where=known)), TINY)
            std = np.fmax(std / unit, least)
            above = smooth_floor(data.astype(np.float32), known, self.psf).clip(0)
            data, floor = (
                np.where(known, data - above, 0),
                level + unit * above.astype(volume.dtype),
            )
            shift = _SHIFT * float(np.median(np.ravel(std)[:: 1 + data.size // 10_000 * 2]))
        else:
            data, shift = (data / unit).clip(0), TINY
        solver = Solver(Blur(threads, self.psf, volume.shape), data, weight, shift)
        return Iteration(solver, data, weight, floor, unit, std)

    def _denoised(
        self, denoiser: Denoiser, threads: ThreadPool, volume: Array, variance: Array | None
    ) -> tuple[Array, Array]:
        def sliced(array: Array) -> Array:
            return np.moveaxis(array, self.across, 0)[None]

        both = denoiser.whole(
            threads, sliced(volume), None if variance is None else sliced(variance)
        )
        clean, std = (np.moveaxis(each[0], 0, self.across) for each in both)
        return clean, std

    def restored(
        self,
        threads: ThreadPool,
        volume: Array,
        variance: Array | None,
        count: int,
        tick: Callable[[float], None],
    ) -> Array:
        if (iteration := self.start(threads, volume, variance)) is None:
            return volume
        for done in range(count):
            iteration.solver.iterate()
            tick(1 / (count - done + 1))
        return np.where(iteration.weight != 0, iteration.scene, volume)

    def count(
        self, threads: ThreadPool, patch: Array, variance: Array | None, classical: bool
    ) -> int:
        """Return how many steps suit a patch.

        The classical method stops where it comes closest to the learned result. Held-out pixels
        would not do: correlated noise predicts them too.
        """
        if (learned := self.start(threads, patch, variance)) is None:
            return 1
        last, count, variation = np.inf, 0, learned.data.var() + TINY
        while count < _MOST:
            threads.tick()
            learned.solver.iterate()
            misfit, count = learned.misfit(), count + 1
            least = min(_STALLED[0] * learned.solver.result.var() / variation, _STALLED[1])
            if count >= _FEWEST and (misfit < _EXPLAINED or last - misfit < least * misfit):
                break
            last = misfit
        if not classical or not (plain := replace(self, denoiser=None).start(threads, patch, None)):
            return count
        goal, distances = learned.scene, list[float]()
        while len(distances) < _MOST and (
            not distances or len(distances) - np.argmin(distances) <= _FEWEST
        ):
            threads.tick()
            plain.solver.iterate()
            errors = np.square((plain.scene - goal) / plain.unit)
            distances.append(float(np.mean(errors, where=plain.weight > 0, dtype=float)))
        return int(np.argmin(distances)) + 1
