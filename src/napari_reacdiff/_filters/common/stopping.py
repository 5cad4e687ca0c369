"""How much to smooth: until a sample is nearest to what `denoise` makes of it.

Stein's estimate of the error would need no denoiser, but it needs the noise's exact spectrum. On
the real pairs of benchmarks/smoothing.py it fell up to 7 dB short where the noise is correlated.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._catalog.registry import find_filter
from ..._engine.layout import Layout
from ..._engine.plan import Plan
from ..._engine.run import run
from ..._engine.sampler import Sampler
from ..._picture.arrays import Array, float_type

Planner = Callable[[Any, Layout, np.dtype], Plan]

# The constants below were chosen with these models. With `unet3` one real pair loses 2 dB.
_GENERATION = "unet2"
# The sample of each channel, of all, and the least of each; and the side of its patches, by the
# number of filtered axes. All bound the time.
_PIXELS, _VALUES, _LEAST_PIXELS, _SIDES = 1 << 16, 1 << 18, 1 << 14, {1: 128, 2: 128, 3: 48}
# Amounts grow by this factor, and the search ends at so many times the best, which is one step.
_GROWTH, _PATIENCE = math.sqrt(2), 1.3
# An error counts up to this quantile of what the denoiser removes, times the factor. What is
# far beyond the noise, such as a hot pixel, should not decide.
_QUANTILE, _FAR = 0.99, 10
# An automatic contrast suits the calmest parts, and keeps the noise of bright ones. So it is raised
# by these factors, while each leaves under this share of the error. Chosen on those pairs.
_CONTRASTS, _BETTER = (1.0, 2.5, 6.0), 0.995
# A higher contrast reaches its best time at most so many times sooner, as measured there.
_SOONER = 4
# A smaller gain may be rounding, which must decide nothing.
_ROUNDING = 1e-4


def _patches(sampler: Sampler) -> Array:
    pixels = min(_PIXELS, max(_LEAST_PIXELS, _VALUES // max(sampler.channels, 1)))
    return sampler.patches(pixels, _SIDES[sampler.layout.rank])


def _denoised(sampler: Sampler, channel: int, offset: float | None) -> Array:
    layout, threads = sampler.layout, sampler.threads.helper()

    def measure() -> Array:
        noisy, axes = _patches(sampler)[channel], range(-layout.rank, 0)
        seen = _seen(noisy, offset)
        entry, own = find_filter("denoise"), Layout.of(seen.ndim, axes, None, layout.spacing)
        record = entry.record(**entry.defaults, generation=_GENERATION)
        with np.errstate(all="ignore"):
            settings = entry.resolve(record, Sampler(seen, own, None, threads))
        found = run(entry.plan(settings, own, seen.dtype), own, seen, (), threads)
        if offset is not None and (known := np.isfinite(seen)).any():
            # The mean of logarithms lies below the logarithm of the mean, which a diffusion keeps.
            found += np.log(np.exp(seen - found)[known].mean())
        return found

    return sampler.remembered(("denoised patches", channel, offset, layout.spacing), measure)


def _seen(pixels: Array, offset: float | None) -> Array:
    if offset is None:
        return pixels
    return np.log(np.where(pixels + offset > 0, pixels + offset, np.nan))


class Best(NamedTuple):
    # For the contrast; one unless that was open.
    factor: float
    time: float
    error: float


class Trial:
    """One channel of a sample, or all. Its arrays are (patches, channels, z, y, x).

    With an `offset`, the noise is proportional to the intensity plus that, and logarithms count.
    """

    def __init__(
        self, sampler: Sampler, channel: int | None = None, offset: float | None = None
    ) -> None:
        layout, channels = sampler.layout, range(sampler.channels) if channel is None else [channel]
        self.layout = Layout(5, tuple(range(5 - layout.rank, 5)), 1, layout.spacing)
        self.noisy = _patches(sampler)[channels].swapaxes(0, 1)
        self.noisy = self.noisy.astype(float_type(sampler.image.dtype))
        self._threads, self._offset = sampler.threads, offset
        # The rim of a patch evolves as if the image ended there.
        sides = zip(self.noisy.shape[2:], layout.triple(sampler.image.shape), strict=True)
        rims = [n // 12 * (n < full) for n, full in sides]
        self._inner: Any = (..., *(slice(rim, -rim or None) for rim in rims))
        seen = _seen(self.noisy[self._inner], offset)
        self._target, self._missing = np.empty_like(seen), np.count_nonzero(np.isnan(seen))
        # The deviation of what the denoiser takes from each channel, and one over what is far.
        self.noise, self._scales = np.zeros((2, len(channels)))
        for at, own in enumerate(channels):
            self._target[:, at] = _denoised(sampler, own, offset)[self._inner]
            removed = np.abs(seen[:, at] - self._target[:, at]).astype(float)
            if (removed := removed[np.isfinite(removed)]).any():
                far = _FAR * (np.quantile(removed, _QUANTILE) or removed.max())
                self._scales[at] = 1 / far
                self.noise[at] = far * math.sqrt(np.mean(np.minimum(removed / far, 1) ** 2))

    def filtered(self, settings: Any, planner: Planner, state: Array | None = None) -> Array:
        plan = planner(settings, self.layout, self.noisy.dtype)
        state = self.noisy if state is None else state
        return run(plan, self.layout, state, (), self._threads.helper())

    def _error(self, state: Array) -> float:
        found = _seen(state[self._inner], self._offset) - self._target
        found *= self._scales.astype(found.dtype)[:, None, None, None]
        return float(np.fmin(found * found, 1).sum(dtype=float)) - self._missing

    def nearest(self, states: Iterable[tuple[float, Array]]) -> tuple[float, float]:
        """Return the best of some rising amounts, and its error. No noise gets the first."""
        best, least = 0.0, math.inf
        for amount, state in states:
            if (error := self._error(state)) < least * (1 - _ROUNDING):
                best, least = amount, error
            elif amount >= _PATIENCE * best:
                break
        return best, least

    def best_time(
        self, settings: Any, planner: Planner, shortest: float, longest: float
    ) -> tuple[float, float]:
        def states() -> Iterator[tuple[float, Array]]:
            state = self.noisy
            for before, time in itertools.pairwise([0, *rising(shortest, longest)]):
                state = self.filtered(replace(settings, time=time - before), planner, state)
                yield time, state

        return self.nearest(states())

    def best_contrast(
        self, settings: Any, planner: Planner, times: tuple[float, float], is_open: bool
    ) -> Best:
        best = Best(1.0, times[0], math.inf)
        for factor in _CONTRASTS[: None if is_open else 1]:
            tried = with_scaled_contrast(settings, factor)
            shortest = max(times[0], best.time / _SOONER)
            found = Best(factor, *self.best_time(tried, planner, shortest, times[1]))
            if found.error >= _BETTER * best.error:
                break
            best = found
        return best


def with_scaled_contrast(settings: Any, factor: float) -> Any:
    return replace(settings, contrast=np.multiply(settings.contrast, factor).tolist())


def rising(least: float, most: float) -> list[float]:
    found = [least]
    while found[-1] < most:
        found.append(min(most, float(f"{_GROWTH * found[-1]:.2g}")))
    return found


def with_best_time(
    settings: Any, sampler: Sampler, planner: Planner, times: tuple[float, float], is_open: bool
) -> Any:
    """Settle the time that all channels share, and raise their contrasts if those are open."""
    key = "time", repr(settings), is_open, sampler.layout.spacing
    factor, time, _ = sampler.remembered(
        key, lambda: Trial(sampler).best_contrast(settings, planner, times, is_open)
    )
    return replace(with_scaled_contrast(settings, factor), time=time)
