"""Placing each frame roughly, by its correlation with a running mean of those before it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import fft

from ...._engine.thread_pool import ThreadPool
from ...._picture.arrays import Array
from ..poses import Grid, turned, wrapped
from .features import followed_axes, placed

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# In pixels: the width by which correlations are smoothed, and how far off a frame has "stayed".
_SMOOTHING, _NEAR = 0.7, 2
# In deviations of the correlation. A peak counts from the first on if it is near. One that is far
# needs the second, and must beat the near ones by the third. Noise alone gives under five.
_CLEAR_NEAR, _CLEAR_FAR, _MARGIN = 3, 5.5, 1.5
# A lattice matches itself at every period, so a peak loses up to this share for its distance.
_DISTANT = 0.3
# The share of the running mean that each frame leaves.
_MEMORY = 0.8
# Angles are tried in steps that move the corners by so many pixels, and at most so many steps.
_TURN_STEP, _CLIMBS = 1.5, 6
# Other angles are looked for if a frame matches by less than this share of the last ones.
_AS_WELL = 0.8
_ANGLES, _CANDIDATES = 180, 2


class Spectra:
    """Fourier transforms on one grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.followed = grid, followed_axes(grid.shape)
        self.axes = [axis for axis in range(2) if grid.shape[axis] > 1] + [2]
        self.sizes = [
            fft.next_fast_len(n, real=True) if axis in self.followed else n
            for axis, n in enumerate(grid.shape)
        ]
        self._lengths = [self.sizes[axis] for axis in self.axes]
        cycles = [*map(fft.fftfreq, self.sizes[:2]), fft.rfftfreq(self.sizes[2])]
        # In radians a pixel, each along its own axis.
        self.waves = np.ix_(*(2 * np.pi * each for each in cycles))
        self.radii = np.sqrt(sum(np.square(wave) for wave in self.waves))

    def forward(self, volume: Array) -> Array:
        return fft.rfftn(np.where(volume == volume, volume, 0), self._lengths, self.axes)

    def backward(self, spectrum: Array) -> Array:
        return fft.irfftn(spectrum, self._lengths, self.axes)

    def phases(self, lag: Array) -> Array:
        """Return what takes a spectrum back by a lag."""
        each = (np.exp(1j * w * d).astype("c8") for w, d in zip(self.waves, lag, strict=True))
        return reduce(np.multiply, each)

    @cached_property
    def smoothing(self) -> Array:
        return np.exp(-0.5 * np.square(_SMOOTHING * self.radii)).astype(np.float32)

    @cached_property
    def _lags(self) -> tuple[Array, Array]:
        """The factor by which each lag is discounted, and the flat indices of the near ones."""
        lags = np.ix_(*(np.abs(fft.fftfreq(n) * n) for n in self.sizes))
        share = np.sqrt(
            sum(np.square(2 * lag / n) for lag, n in zip(lags, self.sizes, strict=True))
        )
        factor = (1 - _DISTANT * np.sqrt(share.clip(max=1))).astype(np.float32)
        for axis in {0, 1, 2} - set(self.followed):
            factor *= lags[axis] == 0
        return factor, np.flatnonzero((reduce(np.maximum, lags) <= _NEAR) & (factor > 0))

    def peak(self, cross: Array) -> tuple[Array | None, float]:
        """Return a correlation's best lag if it is clear, and its height."""
        values, (factor, near) = self.backward(cross * self.smoothing), self._lags
        flat = values.ravel()
        std = float(np.sqrt(np.square(flat).mean()))
        best, stay = np.argmax(values * factor), near[np.argmax(flat[near])]
        # A smooth or periodic scene has no sharp peak, but correlates well.
        is_clear = flat[best] > min(_CLEAR_FAR * std, 0.6 / flat.size)
        if not (is_clear and flat[best] > flat[stay] + _MARGIN * std):
            best = best if is_clear and flat[stay] < _CLEAR_NEAR * std else stay
            if not flat[best] > min(_CLEAR_NEAR * std, 0.6 / flat.size):
                return None, 0.0
        index: Any = np.unravel_index(best, values.shape)
        lag = np.zeros(3)
        for axis in self.followed:
            n, at = self.sizes[axis], index[axis]
            three = values[(*index[:axis], np.arange(at - 1, at + 2) % n, *index[axis + 1 :])]
            lag[axis] = (at + _vertex(*three.tolist()) + n / 2) % n - n / 2
        return lag, float(flat[best])

    @cached_property
    def _polar(self) -> Array:
        """Where the rings of a spectrum lie, as (2, radii, angles)."""
        angles = np.pi * (np.arange(_ANGLES) / _ANGLES - 0.5)
        radii = np.linspace(0.06, 0.35, 32)[:, None] / self.grid.size[1:].max()
        scale = (self.grid.size * self.sizes)[1:, None, None]
        return np.array([-radii * np.sin(angles), radii * np.cos(angles)]) * scale

    def turns(self, spectrum: Array, template: Array) -> list[float]:
        """Return likely angles between two spectra, whose sizes no shift changes."""
        from scipy import ndimage

        rings = []
        for each in (spectrum, template):
            size = np.abs(each).sum(axis=0)
            polar = ndimage.map_coordinates(size, self._polar, order=1, mode="grid-wrap")
            rings.append(fft.rfft(polar / (polar.mean(axis=1, keepdims=True) + 1e-30)))
        scores = fft.irfft((rings[0] * rings[1].conj()).sum(axis=0))
        tops = np.flatnonzero((scores > np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
        tops = tops[np.argsort(-scores[tops])[:_CANDIDATES]]
        return [np.pi * top / _ANGLES for top in tops]


def _vertex(before: float, middle: float, after: float) -> float:
    bend = 2 * middle - before - after
    return min(max((after - before) / (2 * bend), -1), 1) if bend > 0 else 0.0


def _unit(spectrum: Array) -> Array:
    norm = float(np.sqrt(np.square(spectrum.ravel().view(np.float32)).sum()))
    return spectrum * np.float32(1 / (norm or 1))


@dataclass(frozen=True)
class _Match:
    # Of the frame turned back by the angle, and shifted as the frame before it was.
    spectrum: Array
    angle: float
    lag: Array | None
    height: float


@dataclass(frozen=True)
class Rough:
    poses: Array
    found: Array


def _turned_back(spectra: Spectra, frame: Array, angle: float) -> Array:
    if angle:
        frame = placed(frame, spectra.grid.maps(np.array([0, 0, 0, angle])))
    return _unit(spectra.forward(frame))


def _match(spectra: Spectra, frame: Array, angle: float, wanted: Array) -> _Match:
    spectrum = _turned_back(spectra, frame, angle)
    return _Match(spectrum, angle, *spectra.peak(spectrum * wanted))


def _climbed(spectra: Spectra, frame: Array, start: _Match, wanted: Array) -> _Match:
    """Turn a frame to the angle nearby at which it matches best."""
    if start.lag is None:
        return start
    step = _TURN_STEP * spectra.grid.size[2] / spectra.grid.radius
    at_lag = wanted * spectra.phases(start.lag) * spectra.smoothing
    scores = {0: float((start.spectrum * at_lag).real.sum())}
    best = 0
    for _ in range(_CLIMBS):
        for n in {best - 1, best + 1} - scores.keys():
            scores[n] = (_turned_back(spectra, frame, start.angle + n * step) * at_lag).real.sum()
        if best == (best := max(scores, key=scores.__getitem__)):
            offset = best + _vertex(*(scores[best + n] for n in (-1, 0, 1)))
            return _match(spectra, frame, start.angle + offset * step, wanted)
    return _match(spectra, frame, start.angle + best * step, wanted)


def _at_any_angle(
    spectra: Spectra, frame: Array, angle: float, wanted: Array, usual: float
) -> _Match:
    first = _climbed(spectra, frame, _match(spectra, frame, angle, wanted), wanted)
    if first.height > _AS_WELL * usual:
        return first
    turns = [first.angle + turn for turn in spectra.turns(first.spectrum, wanted)]
    angles = [angle + np.pi, *turns, *(turn + np.pi for turn in turns)]
    best = max((_match(spectra, frame, each, wanted) for each in angles), key=lambda m: m.height)
    best = _climbed(spectra, frame, best, wanted)
    return best if _AS_WELL * best.height > first.height else first


def search(
    threads: ThreadPool,
    spectra: Spectra,
    frames: Array,
    rotation: bool = False,
    fixed: Array | None = None,
) -> Rough:
    """Follow frames in their order. With `fixed`, they are matched with what differs from it.

    A frame that is not found stays where the last one was, and still joins the mean. So the mean
    recovers from a blank first frame, and from a change of scene.
    """
    poses, found = np.zeros((len(frames), 4)), np.zeros(len(frames), bool)
    lag, angle, usual = np.zeros(3), 0.0, np.inf
    back = running = np.zeros(spectra.radii.shape, np.complex64)
    for t, frame in enumerate(frames):
        threads.tick()
        wanted = _unit(running).conj() * back
        if rotation and t:
            match = _at_any_angle(spectra, frame, angle, wanted, usual)
        else:
            match = _match(spectra, frame, angle, wanted)
        if match.lag is not None:
            lag, angle, found[t] = lag + match.lag, match.angle, True
            usual = match.height if usual == np.inf else max(_MEMORY * usual, match.height)
        back = spectra.phases(lag)
        own = match.spectrum if fixed is None else _unit(spectra.forward(frame - fixed))
        running = np.float32(_MEMORY) * running + own * back
        poses[t] = *lag, angle
    poses[:, :3] = turned(poses[:, :3] * spectra.grid.size, poses[:, 3])
    poses[:, 3], found[0] = wrapped(poses[:, 3]), found[1:2].any()
    return Rough(poses, found)
