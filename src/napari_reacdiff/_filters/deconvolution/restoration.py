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
from .floor import smooth_floor, without_pits
from .iteration import Iteration
from .solver import TINY, Solver
from .stopping import FEWEST, MOST, run_until_sharp
from .unobserved import weights

# So many deviations of the noise are added to both sides of the ratio. Tuned on
# benchmarks/scenes.py.
_SHIFT = 2
# No PSF is known better than this share of the image's contrast, so no noise counts as less. Set
# by hand; tune on benchmarks/harm.py.
_LEAST_NOISE = 2e-3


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
class Restorer:
    """What is done to one channel. Without a denoiser it is Richardson and Lucy's method."""

    psf: Array
    background: float | None
    denoiser: Denoiser | None = None
    # The axis along which the denoiser takes slices.
    across: int = 0
    levels_rings: bool = False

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
            envelope = data.astype(np.float32)
            if self.levels_rings:
                envelope = without_pits(envelope, self.psf)
            above = smooth_floor(envelope, known, self.psf).clip(0)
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
        scene = iteration.scene_without_rings(self.psf) if self.levels_rings else iteration.scene
        return np.where(iteration.weight != 0, scene, volume)

    def count(
        self,
        threads: ThreadPool,
        patch: Array,
        variance: Array | None,
        classical: bool,
        is_rough: bool,
    ) -> int:
        """Return how many steps suit a patch.

        The classical method stops where it comes closest to the learned result.
        """
        if (learned := self.start(threads, patch, variance)) is None:
            return 1
        count = run_until_sharp(learned, self.psf, is_rough, threads.tick)
        if not classical or not (plain := replace(self, denoiser=None).start(threads, patch, None)):
            return count
        goal, distances = learned.scene, list[float]()
        while len(distances) < MOST and (
            not distances or len(distances) - np.argmin(distances) <= FEWEST
        ):
            threads.tick()
            plain.solver.iterate()
            errors = np.square((plain.scene - goal) / plain.unit)
            distances.append(float(np.mean(errors, where=plain.weight > 0, dtype=float)))
        return int(np.argmin(distances)) + 1
