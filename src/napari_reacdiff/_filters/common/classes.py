"""Finding a scene's classes of intensity, and the smoothing and the ground under which they show.

Each width of Gaussian and each window for the ground gives some splits of the histogram. Those
that noise could not have made compete, and the winner is smoothed on while that helps it. The
constants were chosen on the images and scenes of benchmarks/reaction.py.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._noise.model import NoiseModel
from ..._picture.arrays import Array
from .histogram import TINY, Split, best_split, stable_splits
from .local_levels import GROUND_CELLS, CellGrid, above_ground
from .masks import dilated
from .scale_space import WIDTHS, ScaleSpace, noise_share

# In deviations of the noise, a class lies so far beyond what noise alone gives one of its size.
_CLEAR = 2.2
# So many deviations apart, classes need no further proof.
_PLAIN = 8
# Below this share a class is taken to consist of separate objects.
_MINORITY = 0.2
# The ground's own spread is taken so many times larger, as its tail may be long.
_SKEWED = 1.15
# Classes that overlap count if the image has so many times the detail of its noise, and if they
# lie so many deviations apart even where that noise is correlated.
_TEXTURED, _APART = 2.5, 7
# They are uneven light if the widest window leaves less than this share of their contrast.
_LIGHT = 0.3
# Smoothing goes on until the classes lie so many deviations apart, as long as each half octave
# widens that distance by the first factor, and leaves the second share of the contrast.
_ENOUGH, _GAIN, _KEPT = 20, 1.1, 0.85
# Objects are taken to be dark below this skewness. Where it is near zero, either choice works.
_DARK = -0.6
# They also need room below the ground: this share of the range.
_ROOM = 0.05
# A window is at least so many pixels, and so many widths of the Gaussian.
_LEAST_WINDOW, _WIDTHS_A_WINDOW = 16, 10
# Classes that lie more than so many spreads apart score no better for it.
_CLEAREST = 60
# Rounding errs at random once a grey value is no more than so many deviations of the noise.
_DITHER = 3
# A quiet ground may have steps of so many grey values, as JPEG leaves at a quality of 50. A grey
# value above this share of the range is a count or a label, and no error.
_JPEG_STEP, _COARSEST = 2, 1 / 32
# A narrow window has more freedom, so it must score this much better for each halving.
_LOCAL_MARGIN = 1.15
# Objects are uneven if their levels spread by the first share of the contrast, or if their own
# variance is the second share of that between the classes, as where a few outshine the rest.
_UNEVEN, _OUTSHINING = 0.25, 0.7
# A window is then taken if it scores this share of the best.
_NEARLY = 0.8
# A dimmer kind of object covers at least this share of the ground, and its levels spread by less
# than the second share of its height. A rim rises by the third share of the contrast.
_FEW, _DIM_UNEVEN, _RIM = 0.002, 0.35, 0.02
# A window that spans the sample would leave about this share of the light's unevenness behind, and
# a narrower one less with its area.
_LEFT_BEHIND = 0.3


@dataclass(frozen=True)
class Classes:
    """What was found, in the image's units and from the darkest class to the brightest."""

    levels: list[float]
    thresholds: list[float]
    shares: list[float]
    # The width of the Gaussian, and that of the window or zero, in pixels.
    width: float
    window: float
    # Whether the ground is the brightest class.
    is_dark: bool
    # The least distance between two levels, in deviations of the noise or the ground's spread.
    separation: float
    # The height of a dimmer kind of object, as a share of the contrast, if there is one.
    dimmest: float | None = None


@dataclass(frozen=True)
class _Candidate:
    """A split of the smoothed sample less its ground, with the objects turned bright."""

    split: Split
    width: float
    window: float
    noise: float
    # How many halvings of the sample the window is.
    freedom: float
    # The error of rounding to grey values, where there is too little noise to average it away.
    rounding: float

    @property
    def ground_spread(self) -> float:
        spreads = self.split.spreads
        return float(spreads[0] if len(spreads) == 2 else np.median(spreads))

    @property
    def separation(self) -> float:
        return self.split.contrast / max(self.ground_spread, self.noise, self.rounding)

    @property
    def unevenness(self) -> float:
        return float(self.split.spreads[1:].min() / (self.split.contrast + TINY))

    def stands_out(self, deviation: float) -> bool:
        """Whether the classes lie further apart than such noise would put the rarest by chance."""
        split, rarest = self.split, self.split.shares.argmin()
        # Much of a small object is its blurred rim, so its upper quartile counts.
        rise = 0.674 * split.spreads[rarest] * (split.shares[rarest] < _MINORITY)
        chance = math.sqrt(-2 * math.log(split.shares[rarest]))
        return bool(split.contrast + rise > (chance + _CLEAR) * deviation)

    @property
    def merit(self) -> float:
        """Grows with the share of objects, with how well both classes hold, and with detail."""
        spread = max(self.ground_spread, self.rounding)
        clarity = math.log1p(min(self.split.contrast / spread, _CLEAREST) / 2)
        evenness = math.exp(-2 * self.unevenness)
        width = max(self.width, WIDTHS[0])
        return math.sqrt(self.split.entropy) * clarity * evenness / width**0.75

    @property
    def score(self) -> float:
        return self.merit / _LOCAL_MARGIN**self.freedom


def has_dark_objects(space: ScaleSpace) -> bool:
    return space.skewness < _DARK and bool(np.nanmedian(space.smooth(WIDTHS[0])) > _ROOM)


def _tighter_than_global(candidates: list[_Candidate]) -> list[_Candidate]:
    """Drop the windows that explain no more than global levels. They take a class for light."""

    def misfit(candidate: _Candidate) -> float:
        return float(candidate.split.shares @ candidate.split.spreads)

    most = {each.width: misfit(each) for each in candidates if not each.window}
    return [
        each
        for each in candidates
        if not each.window or misfit(each) < _NEARLY * most.get(each.width, math.inf)
    ]


def _ground_limit(height: Array) -> float:
    """Return where the ground ends, from the darkest quarter, which few objects reach."""
    ordered = np.sort(height[np.isfinite(height)])
    low, quartile = ordered[len(ordered) // 25], ordered[len(ordered) // 4]
    return max(0.0, float(quartile + 2.3 * (quartile - low)))


def heights(space: ScaleSpace, width: float, window: float, sign: int) -> Array:
    """Return the smoothed sample times a sign, less its ground if there is a window."""
    height = sign * space.smooth(width)
    if not window:
        return height
    grid = CellGrid(space.cell_sides(window / GROUND_CELLS))
    return above_ground(height - np.nanmedian(height), grid, _ground_limit)


class ClassFinder:
    """`noise` gives the image's noise model, and is only asked if the classes overlap."""

    def __init__(
        self,
        space: ScaleSpace,
        threads: ThreadPool,
        noise: Callable[[], NoiseModel],
        count: int = 2,
        is_dark: bool | None = None,
    ) -> None:
        self.space, self._threads, self._noise, self._count = space, threads, cache(noise), count
        self._is_dark = is_dark
        self._heights: dict[tuple[float, float], Array] = {}

    @cached_property
    def sign(self) -> int:
        return (
            -1 if (has_dark_objects(self.space) if self._is_dark is None else self._is_dark) else 1
        )

    def windows(self) -> list[float]:
        """Return the windows that the sample can try, and zero for none."""
        ladder = GROUND_CELLS * self.space.pitch * 2.0 ** np.arange(8)
        return [
            0,
            *ladder[(ladder >= _LEAST_WINDOW) & (ladder <= self.space.extent / 1.9)].tolist(),
        ]

    def height(self, width: float, window: float) -> Array:
        if (width, window) not in self._heights:
            self._heights[width, window] = heights(self.space, width, window, self.sign)
        return self._heights[width, window]

    def _candidates(
        self, width: float, window: float, chosen: Array | bool = True
    ) -> list[_Candidate]:
        self._threads.tick()
        known = np.isfinite(height := self.height(width, window)) & chosen
        values, noise = height[known], np.abs(self.space.noise(width)[known])
        if len(ordered := np.sort(values)) < self._count:
            return []
        splits = stable_splits(ordered) if self._count == 2 else [best_split(ordered, self._count)]
        found, freedom = [], max(1, math.log2(self.space.extent / window)) if window else 0
        for split in filter(None, splits):
            # Photon noise is strongest in the objects, and one photon is no object.
            sides = (noise[values < split.thresholds[0]], noise[values >= split.thresholds[-1]])
            # Derived: three quarters of normal noise lie within 1.15 deviations.
            deviations = [_quantile(side, 0.75) / 1.15 + TINY for side in sides]
            raw = deviations[0] / noise_share(width, self.space.layout)
            rounding = _JPEG_STEP * (min(self.space.step, _COARSEST) - _DITHER * raw)
            deviation = max(deviations)
            found.append(_Candidate(split, width, window, deviation, freedom, rounding))
        return found

    def _is_real(self, candidate: _Candidate) -> bool:
        split, space = candidate.split, self.space
        if self._count > 2:
            # Not every class that was asked for need exist.
            candidate = replace(candidate, split=replace(split, levels=split.levels[[0, -1]]))
        if not candidate.stands_out(candidate.noise):
            return False
        if candidate.window:
            ground = self.height(candidate.width, 0) - self.height(
                candidate.width, candidate.window
            )
            unevenness = np.nanmax(ground) - np.nanmin(ground)
            share = _LEFT_BEHIND * min(candidate.window / space.extent, 0.5) ** 2
            if candidate.split.contrast < share * unevenness:
                return False
        if candidate.stands_out(_SKEWED * candidate.ground_spread):
            return True
        if space.texture < _TEXTURED:
            return False
        if not candidate.window:
            flat = self.height(candidate.width, space.extent / 2)
            flat = flat[np.isfinite(flat)]
            if _quantile(flat, 0.75) - _quantile(flat, 0.25) < _LIGHT * candidate.split.contrast:
                return False
        model, level = self._noise(), space.intensity(np.nanmedian(space.smooth(candidate.width)))
        # The model sees the grain in small blocks only. In simulation its square is near the truth.
        grain = float(np.max(model.grain)) ** 2
        left = model.std(level) * noise_share(candidate.width, space.layout, grain)
        return bool(candidate.split.contrast * space.span > _APART * left)

    def _first_real(self, candidates: list[_Candidate]) -> _Candidate | None:
        return next(filter(self._is_real, sorted(candidates, key=lambda c: -c.score)), None)

    def at_a_glance(self, least_share: float) -> Classes | None:
        """Return global classes if the least smoothing already shows them beyond doubt."""
        for width in self.space.widths[:3:2]:
            for found in sorted(self._candidates(width, 0), key=lambda c: -c.score)[:1]:
                if found.split.shares.min() > least_share and found.separation > _PLAIN:
                    return self._in_units(found)
        return None

    def find(self, windows: Sequence[float], widths: Sequence[float] = ()) -> Classes | None:
        """Return the classes under one of these windows, or None if the image has but one."""
        trials = [
            (width, window)
            for width in widths or self.space.widths[::2]
            for window in windows
            if len(windows) == 1 or not window or window >= _WIDTHS_A_WINDOW * width
        ]
        # What the trials share is worked out first, so that no two threads repeat it.
        self.space.prepare([width for width, _ in trials], self._threads)
        self.height(trials[0][0], 0)
        each = self._threads.results(*(partial(self._candidates, *trial) for trial in trials))
        candidates = [candidate for some in each for candidate in some]
        if self._count > 2:
            candidates = _tighter_than_global(candidates)
        if not (best := self._first_real(candidates)):
            return None
        # These show the same objects nearly as well, with local levels.
        local = [
            each
            for each in candidates
            if each.window
            and each.width == best.width
            and each.merit > _NEARLY * best.merit
            and abs(math.log(each.split.shares[-1] / best.split.shares[-1])) < math.log(2)
        ]
        if dim := self._dim_class(best, widths):
            # The narrower the window, the nearer a dim object may lie to a bright one.
            best = min(local, key=lambda c: (c.window, -c.merit), default=best)
            dimmest = dim.split.contrast / best.split.contrast
            return replace(self._in_units(best), width=dim.width, dimmest=dimmest)
        if not best.window and self._count == 2:
            # Beside a few objects, the ground's least unevenness varies more than they do.
            is_sparse = (
                best.split.shares[1] * best.separation**2 < 1 and best.split.shares[1] < _MINORITY
            )
            rival = max(local, key=lambda c: c.score, default=best)
            if is_sparse or (self._is_uneven(best) and rival.score > _NEARLY * best.score):
                best = rival
        return self._in_units(best if widths else self._smoothed_on(best))

    def _dim_class(self, found: _Candidate, widths: Sequence[float]) -> _Candidate | None:
        """Look in the ground for a class of its own. Clutter and halos have no level."""
        wider = [each for each in widths or self.space.widths[::2] if each >= found.width]
        for width in wider[:2] if self._count == 2 else ():
            bright = self.height(width, found.window) >= found.split.thresholds[0]
            ground = ~np.array([dilated(patch, 1) for patch in bright])
            # A wider Gaussian raises the rim of a bright object that lies between the points.
            rise = self.sign * (self.space.smooth(2 * width) - self.space.smooth(width))
            ground &= rise < max(3 * found.ground_spread, _RIM * found.split.contrast)
            for each in self._candidates(width, found.window, ground):
                is_class = each.unevenness < _DIM_UNEVEN and _FEW < each.split.shares[1] < 0.5
                if is_class and each.separation > _PLAIN:
                    return each
        return None

    def _is_uneven(self, found: _Candidate) -> bool:
        height, split = self.height(found.width, 0), found.split
        variance = np.var(height[height >= split.thresholds[0]], dtype=float) / split.contrast**2
        return bool(found.unevenness > _UNEVEN or variance > _OUTSHINING * split.shares[0])

    def _smoothed_on(self, first: _Candidate) -> _Candidate:
        best, odds = first, np.log(first.split.shares)
        for width in (each for each in self.space.widths if each > first.width):
            wider = self._candidates(width, best.window)
            if best.separation >= _ENOUGH or not wider:
                break
            same = min(wider, key=lambda c: np.abs(np.log(c.split.shares) - odds).sum())
            is_kept = same.split.contrast > _KEPT * first.split.contrast
            is_noisy = best.split.contrast < _ENOUGH * best.noise
            if not is_kept or not (is_noisy or same.separation > _GAIN * best.separation):
                break
            best = same
        return best

    def _in_units(self, found: _Candidate) -> Classes:
        space, split = self.space, found.split
        smooth, height = (
            self.sign * space.smooth(found.width),
            self.height(found.width, found.window),
        )
        # Smoothing takes height from small objects, so their level is read under less of it.
        sharper = self.sign * space.smooth(max(found.width / 3, min(found.width, space.widths[0])))
        sharper = height + (sharper - smooth)
        bounds = [-np.inf, *split.thresholds, np.inf]
        members = [(height >= a) & (height < b) for a, b in itertools.pairwise(bounds)]
        levels = np.array([_quantile(sharper[each], 0.5) for each in members])
        if not (np.all(levels[:-1] < split.thresholds) and np.all(levels[1:] > split.thresholds)):
            levels = split.levels
        thresholds = np.interp(split.thresholds, split.levels, levels)
        ground = _quantile((smooth - height)[members[0]], 0.5)
        levels, thresholds = (
            space.intensity(self.sign * (each + ground))[:: self.sign].tolist()
            for each in (levels, thresholds)
        )
        shares = split.shares[:: self.sign].tolist()
        return Classes(
            levels, thresholds, shares, found.width, found.window, self.sign < 0, found.separation
        )


def _quantile(values: Array, share: float) -> float:
    few = np.sort(values[:: 1 + len(values) // 4096]) if len(values) > 8192 else np.sort(values)
    return float(few[int(share * len(few))]) if len(few) else 0.0
