"""The weighted mean of a strip of aligned exposures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._engine.mosaic import SITES
from ...._engine.reduction import Strip
from ...._engine.thread_pool import ThreadPool
from ...._noise.model import tail_variance
from ...._picture.arrays import Array
from ..moving import LOBES
from ..poses import Grid
from . import rejection
from .exposures import Exposures, places_of
from .kernels import add_weighted, less_sky, weigh
from .resampling import at_nearest, noise_left, without_pits, without_ringing

_REACH = rejection.REACH + 2 * LOBES + 1
# Frames are summed in so many groups for any number of threads, so the sum is always the same.
_GROUPS = 2


@dataclass(frozen=True)
class Averaging:
    grid: Grid
    poses: Array
    # One for each channel, or for each site of a mosaic.
    channels: Sequence[Exposures]
    is_mosaic: bool
    # Its fields, if it has any, are among image, variance and count.
    dtype: np.dtype

    @property
    def halo(self) -> int:
        return _REACH * (1 + self.is_mosaic)

    def rows_for(self, rows: slice) -> Array:
        """Return where the rows begin and end that each frame gives for some of the result's."""
        _, height, width = self.grid.shape
        corners = [(0, y, x, 1) for y in (rows.start, rows.stop) for x in (0, width)]
        ends = self.grid.maps(self.poses)[:, 1] @ np.transpose(corners)
        # A missing pixel's stand-in comes from as far again as the taps reach, and a spike's
        # ground from further still.
        margin = (2 * LOBES + 7) * (1 + self.is_mosaic)
        spans = np.transpose([ends.min(axis=1) - margin, ends.max(axis=1) + margin])
        return (spans.clip(0, height + 1) // 2 * 2).astype(int).clip(max=height)

    def __call__(self, strip: Strip, channel: int, threads: ThreadPool) -> Array:
        if not self.is_mosaic:
            return self._mean(strip, self.grid, self.channels[channel], threads)
        result = np.empty((1, strip.rows.stop - strip.rows.start, self.grid.shape[2]), self.dtype)
        for (y, x), known in zip(SITES, self.channels, strict=True):
            frames, *beside = ([f[:, y::2, x::2] for f in part] for part in strip.parts)
            rows = slice(strip.rows.start // 2, (strip.rows.stop + 1 - y) // 2)
            site = Strip((frames, *beside), strip.starts // 2, rows)
            result[:, y::2, x::2] = self._mean(site, self.grid.site((y, x)), known, threads)
        return result

    def _mean(self, strip: Strip, grid: Grid, known: Exposures, threads: ThreadPool) -> Array:
        real = self.dtype[0] if self.dtype.names else self.dtype
        shape = (grid.shape[0], strip.rows.stop - strip.rows.start, grid.shape[2])
        maps = grid.maps(self.poses)
        maps[..., 3] += maps[..., 1] * strip.rows.start
        maps[:, 1, 3] -= strip.starts
        usable = np.flatnonzero(np.isfinite(known.variances))
        # In this unit the squares of values stay within float32.
        unit = float(known.noise.std(np.array(known.sky))) or abs(known.sky) * 1e-6 or 1.0
        is_moved = bool((maps != maps.round()).any())
        frames = np.empty((len(usable), *shape), real)
        nearest = np.empty_like(frames) if is_moved else frames
        y, x = (each.ravel() for each in places_of(grid, strip.rows))

        def place(n: int) -> None:
            t = usable[n]
            pixels = np.asarray(strip.parts[0][t], real)
            c, factor = known.skies[t], np.array([1 / (known.gains[t] * unit)], real)
            rows = np.array([c[0] + y * (c[3] + c[5] * y), c[4] * y], real)
            columns = np.array([x * (c[1] + c[2] * x), x], real)
            std = unit * np.sqrt(known.variances[t])
            versions = [(without_ringing(pixels, maps[t], shape, std), frames)]
            versions += [(at_nearest(pixels, maps[t], shape), nearest)] if is_moved else []
            for volume, out in versions:
                for plane, result in zip(volume, out[n], strict=True):
                    less_sky(plane, rows, columns, factor, result)

        threads.map(place, range(len(usable)))
        low, high, count = rejection.median_of(frames)
        above = _source_variance(known, low, unit)
        tail = tail_variance(known.noise.gain) / unit**2
        typical = float(np.median(known.variances[usable] / np.square(known.gains[usable])))
        reference = rejection.Reference.of(
            low, high, count, (above + typical).clip(typical / 10) + tail
        )
        needs_variance = is_moved or "variance" in (self.dtype.names or ())
        # The weighted sums of the values and the nearest ones, the weights, the variances on the
        # sky and per unit of the sources' variance, and the number of frames.
        sums = np.zeros((min(_GROUPS, len(usable)), 6, *shape), np.float32)

        def add(group: int) -> None:
            total, plain, weight, on_sky, source, number = sums[group]
            weights = np.empty(shape, np.float32)
            for n in range(group, len(usable), _GROUPS):
                threads.tick()
                t, frame = usable[n], frames[n]
                gain = float(known.gains[t])
                own: Any = float(known.variances[t]) / gain**2
                if known.stated is None:
                    noise = np.array([own + tail, 1 / gain, own / 10 + tail])
                    rejected = reference.rejects(frame, above, noise)
                    weigh(frame.ravel(), rejected.ravel(), np.float32(1 / own), weights.ravel())
                else:
                    stated = at_nearest(np.asarray(strip.parts[1][t], real), maps[t], shape)
                    own, shares = _as_stated(known, t, stated, nearest[n], unit)
                    rejected = reference.rejects(frame, own, np.array([tail, 1, 0]))
                    weigh(frame.ravel(), rejected.ravel(), np.float32(1), weights.ravel())
                    weights *= shares
                for values, out in [(frame, total), (nearest[n], plain)][: 1 + is_moved]:
                    add_weighted(values.ravel(), centre.ravel(), weights.ravel(), out.ravel())
                weight += weights
                if "count" in (self.dtype.names or ()):
                    number += weights > 0
                if needs_variance:
                    squares = np.square(weights) * noise_left(maps[t])
                    on_sky += squares * own
                    source += squares * ((known.stated is None) / gain)

        # Deviations from the median are summed, which float32 holds well enough.
        centre = np.where(count > 0, low, 0)
        threads.map(add, range(len(sums)))
        total, plain, weight, on_sky, source, number = sum(sums[1:], sums[0])
        has_any = weight > 0
        mean = np.where(has_any, centre + total / weight, low)
        fields = {"count": number}
        if needs_variance:
            above = _source_variance(known, mean, unit)
            variance = np.where(has_any, (on_sky + source * above) / weight**2, above + typical)
            variance = np.where(count > 0, variance.clip(0), np.nan)
            fields["variance"] = variance.astype(real) * unit**2
            if is_moved:
                plain = np.where(has_any, centre + plain / weight, np.inf)
                mean = without_pits(mean, plain, variance)
        fields["image"] = mean * unit + known.sky
        result = np.empty(shape, self.dtype)
        for name in self.dtype.names or ():
            result[name] = fields[name]
        return result if self.dtype.names else fields["image"]


def _source_variance(known: Exposures, light: Array, unit: float) -> Array:
    """Return what light above the sky adds to the variance. Both are in the common unit."""
    # The model is a straight line, above a floor.
    model: Any = known.noise
    floor, sky = model.floor / unit**2, np.square(model.std(known.sky) / unit)
    start = (model.gain * known.sky + model.offset) / unit**2
    line = light.astype(np.float32, copy=False) * float(model.gain / unit)
    return np.fmax(line + np.float32(start - sky), np.float32(floor - sky))


def _as_stated(
    known: Exposures, t: int, stated: Array, frame: Array, unit: float
) -> tuple[Array, Array]:
    """Return a frame's known variance in the common unit, and its weights.

    The part that the pixel's own light explains must not count, or sharp frames would lose their
    stars' peaks, and every pixel would lean to the frames in which it happened to be low.
    """
    assert known.stated is not None
    usual, scale = known.stated[t], known.gains[t] * unit
    explained = np.maximum(usual + known.growth * scale * np.nan_to_num(frame), usual / 4)
    stated = np.where(np.isfinite(stated) & (stated > 0), stated, explained)
    variance, weights = stated / scale**2, explained / stated * (scale**2 / usual)
    return variance.astype(np.float32), weights.astype(np.float32)
