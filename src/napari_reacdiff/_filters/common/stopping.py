"""How long a diffusion should run: until a sample is nearest to what `denoise` makes of it.

Stein's estimate of the error would need no denoiser, but it needs the noise's exact spectrum. On
the real pairs of benchmarks/reaction.py it fell up to 7 dB short where the noise is correlated.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._catalog.job import prepare
from ..._engine.sampler import Sampler
from ..._picture.arrays import Array

# The sample of each channel, and the side of its patches, by the number of filtered axes.
_PIXELS, _SIDES = 1 << 16, {1: 128, 2: 128, 3: 48}
# Times grow by this factor, and the search ends once the error has risen twice.
_GROWTH, _PATIENCE = math.sqrt(2), 2
# An error counts up to this quantile of what the denoiser removes, times the factor. What is
# far beyond the noise, such as a hot pixel, should not decide.
_QUANTILE, _FAR = 0.99, 10

# Takes (patches, z, y, x) and a time, and returns what they have become by then.
Evolve = Callable[[Array, float], Array]


def _sample(sampler: Sampler, channel: int) -> tuple[Array, Array]:
    """Return a channel's patches, and the same denoised."""
    layout = sampler.layout

    def measure() -> tuple[Array, Array]:
        noisy, threads = (
            sampler.patches(_PIXELS, _SIDES[layout.rank])[channel],
            sampler.threads.helper(),
        )
        axes = range(-layout.rank, 0)
        job = prepare("denoise", noisy, {}, axes=axes, spacing=layout.spacing, threads=threads)
        return noisy, np.asarray(job.run(threads))

    return sampler.remembered(("denoised patches", channel, layout.spacing), measure)


def best_time(
    sampler: Sampler, channel: int, evolve: Evolve, shortest: float, longest: float
) -> float:
    """Return the time with the least error. An image without noise gets the shortest."""
    state, target = _sample(sampler, channel)
    # The rim of a patch evolves as if the image ended there.
    whole = sampler.layout.triple(sampler.image.shape)
    rims = [n // 12 * (n < full) for n, full in zip(state.shape[1:], whole, strict=True)]
    counted = np.zeros(state.shape, bool)
    counted[(slice(None), *(slice(rim, -rim or None) for rim in rims))] = True
    counted &= np.isfinite(state)
    removed = np.abs(state - target)[counted]
    if not removed.any():
        return shortest
    far, target = _FAR * (np.quantile(removed, _QUANTILE) or removed.max()), target[counted]
    times, errors = [0.0], [np.inf]
    while times[-1] < longest and len(errors) - np.argmin(errors) <= _PATIENCE:
        times.append(min(longest, float(f"{max(shortest, _GROWTH * times[-1]):.2g}")))
        state = evolve(state, times[-1] - times[-2])
        errors.append(np.sum(np.square(((state[counted] - target) / far).clip(-1, 1))))
    return times[int(np.argmin(errors))]
