"""The weighted mean of exposures, without what is in one of them alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._noise.model import NoiseModel, tail_variance
from ..._noise.robust import robust_std
from ..._picture.arrays import Array
from .moving import lanczos, moved_back

# In deviations: a pixel is rejected from the first on, or from the second beside a rejected one. A
# faint trail is rejected from the first on after a blur of this width. Set by hand; tune on
# benchmarks/corrections.py.
_FAR, _NEAR, _TRAIL_WIDTH = 4.5, 1.5, 2
# A source may differ between frames by this share of its light, as clouds pass, and by this share
# of its local range, as the seeing changes. Set by hand, and checked on real Spitzer frames. Tune
# on benchmarks/corrections.py.
_TRANSPARENCY, _SEEING = 0.1, 0.25
# How many rows away a rejection depends on.
REACH = 9


def sky_and_noise(volume: Array) -> tuple[float, float]:
    """Return a frame's usual level, and its noise from second differences."""
    rows = volume.reshape(-1, volume.shape[-1])[:: 1 + volume.size // 100_000].astype(float)
    known = rows[np.isfinite(rows)]
    if not len(known):
        return np.nan, np.nan
    bends = np.diff(rows, 2)
    bends = bends[np.isfinite(bends)]
    # A clipped mean square is finer than a median, which jumps on whole numbers.
    limit = 4 * (robust_std(bends) or np.abs(bends).mean() if len(bends) else 0)
    noise = np.sqrt(np.square(bends.clip(-limit, limit)).mean() / 6) if len(bends) else 0.0
    # Sources lie in the upper half.
    return float(np.sort(known)[len(known) // 10 : 1 + 6 * len(known) // 10].mean()), float(noise)


@dataclass(frozen=True)
class Exposures:
    """What is known of one channel's frames."""

    shifts: Array
    # Each frame's sky above that of the result, and its variance over the model's.
    offsets: Array
    variances: Array
    sky: float
    noise: NoiseModel

    @classmethod
    def of(cls, shifts: Array, skies: Array, stds: Array, noise: NoiseModel) -> Exposures:
        usable = stds > 0
        if not usable.any():
            return cls(shifts, np.zeros(len(stds)), np.ones(len(stds)), 0.0, noise)
        # A frame without noise is blank, and gets no weight.
        variances = np.where(usable, np.square(stds / np.median(stds[usable])), np.inf)
        sky = float(np.average(skies[usable], weights=1 / variances[usable]))
        return cls(shifts, np.where(usable, skies - sky, 0), variances, sky, noise)


def _median(frames: Array) -> tuple[Array, Array]:
    """Return the lower middle of the known values, as hits only add, and their number."""
    count = np.count_nonzero(frames == frames, axis=0)
    ordered = np.sort(np.moveaxis(frames, 0, -1).copy())
    low, high = (
        np.take_along_axis(ordered, k[..., None].clip(0), -1)[..., 0]
        for k in ((count - 1) // 2, count // 2)
    )
    return np.where(count > 2, low / 2 + high / 2, low), count


def _rejected(deviation: Array) -> Array:
    from scipy import ndimage

    from ..common.frames import smoothed, unit_gaussian

    deviation = np.nan_to_num(deviation).astype(np.float32)
    far, beside = np.abs(deviation) > _FAR, (1, 3, 3)
    if far.any():
        far |= ndimage.maximum_filter(far, beside) & (np.abs(deviation) > _NEAR)
    trail = smoothed(deviation * ~far, unit_gaussian(_TRAIL_WIDTH)) > _FAR
    return far | ndimage.maximum_filter(trail, (1, 5, 5)) if trail.any() else far


def combined(
    channels: Sequence[Exposures], dtype: np.dtype, pixels: Array, channel: int, threads: ThreadPool
) -> Array:
    """Combine (frames, z, y, x) into one frame, and its variance if `dtype` has that field."""
    from scipy import ndimage

    known, real = channels[channel], dtype[0] if dtype.names else dtype
    frames = np.empty(pixels.shape, real)

    def place(t: int) -> None:
        frame = moved_back(pixels[t].astype(real), known.shifts[t]) - real.type(known.offsets[t])
        frames[t] = np.where(np.isfinite(frame) & np.isfinite(known.variances[t]), frame, np.nan)

    threads.map(place, range(len(frames)))
    scene, count = _median(frames)
    filled = np.where(count > 0, scene, known.sky)
    spread = ndimage.maximum_filter(filled, (1, 3, 3)) - ndimage.minimum_filter(filled, (1, 3, 3))
    std = known.noise.std(filled)
    # Derived: the range of nine medians is about four of their deviations.
    spread = (spread - 4 * std / np.sqrt(count.clip(1))).clip(0)
    leeway = np.hypot(_SEEING * spread, _TRANSPARENCY * (filled - known.sky))
    tail = np.hypot(std, np.sqrt(tail_variance(known.noise.gain)))
    total, weight, variance = np.zeros((3, *scene.shape))
    for frame, own, shift in zip(frames, known.variances, known.shifts, strict=True):
        threads.tick()
        # The median has noise of its own, and of two frames it is one of them.
        scale = np.hypot(tail * np.sqrt(own + np.where(count > 2, 0.5, 2) / count.clip(1)), leeway)
        kept = (frame == frame) & ~(_rejected((frame - scene) / scale) & (count > 1))
        total += np.where(kept, frame - filled, 0) / own
        weight += kept / own
        # Interpolation averages a little of the noise away.
        variance += kept / own * np.prod([np.square(lanczos(s - round(s))).sum() for s in shift])
    mean = np.where(weight > 0, filled + total / weight, scene)
    if not dtype.names:
        return mean
    result = np.empty(mean.shape, dtype)
    shares = np.where(weight > 0, variance / np.square(weight), 1)
    result["image"], result["variance"] = mean, np.square(known.noise.std(mean)) * shares
    return result
