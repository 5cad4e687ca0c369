"""Making sure that a background runs through empty ground. Arrays are cells over (z, y, x).

`fit_ground` takes the ground to be most of the image, and its noise to be even on both sides.
Neither holds under a crowd of objects, or where photons are few.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._noise.robust import SECOND_DIFFERENCE, robust_std
from ..._picture.arrays import Array
from ..common.masks import dilated, swept
from .ground import Ground, blurred_cells, fit_ground, fit_plainly, thinned

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# A cell lies on the ground within so many deviations of the noise, or this share of the contrast.
# Cells are smoothed first, unless their noise is within that share.
_NOISES, _CONTRAST = 2.5, 0.04
# A ground leaves at most this share of the cells beyond it, and each counts against so many on it.
_BEYOND, _AGAINST = 0.04, 15
# It holds at least this share of the cells that lie just off it, where a texture's tail holds half.
_FLOOR = 0.75
# A true one holds about four times as many, and the tops of a crowd under this many times.
_LEVEL = 2
# It gives way to one that is this much better. That has at most so many intervals, unless asked.
_BETTER, _SUPPLEST = 1.1, 4
# A ground that needs no rival is improved if this share of them can be gained.
_MISSED = 0.03
# Objects are more often bright than dark, so a ground below them counts so many times.
_BELOW = 1.5
# Where few photons come, at least this share of the cells is left for the fit.
_LEAST = 0.1
# An envelope rests on the extremes of so many windows a side, and is grown so many times.
_WINDOWS, _GROWTHS = 8, 3
# Photons are few if this share of the cells has none.
_EMPTY = 0.05

Fitter = Callable[..., Ground]


@dataclass(frozen=True)
class _Check:
    """The shares of the cells on a surface, just off it, and on its side without objects."""

    on: float
    off: float
    beyond: float
    is_below: bool

    @property
    def holds(self) -> bool:
        return self.on > _FLOOR * self.off and self.beyond < min(_BEYOND, self.on / 4)

    @property
    def is_plain(self) -> bool:
        """Whether it needs no rival: next to nothing is beyond, and it holds most or is below."""
        return self.holds and self.beyond < _BEYOND / 10 and (self.on > 0.5 or self.is_below)

    @property
    def may_be_a_crowd(self) -> bool:
        """The tops of bright objects look like a ground over dark ones, but are less level."""
        return not self.is_below and self.on < min(0.5, _LEVEL * self.off)

    @property
    def score(self) -> float:
        return self.holds * (self.on - _AGAINST * self.beyond) * (_BELOW if self.is_below else 1)


class _Cells:
    """An image's cells, and how far from a ground those on it may lie."""

    def __init__(self, values: Array, stiff: Ground) -> None:
        self.values, self.known = values, np.isfinite(values)
        rows = values.reshape(-1, values.shape[-1])[:: 1 + values.size // 20_000]
        self._noise = noise = robust_std(np.diff(rows, 2), SECOND_DIFFERENCE)
        contrast = np.ptp(np.quantile(thinned(values - stiff.on(values.shape)), [0.02, 0.98]))
        least = max(_CONTRAST * contrast, 1e-5 * abs(np.median(thinned(values))))
        self._is_noisy = noise > least
        # Derived: a Gaussian of width one leaves this much of white noise along each axis.
        left = 0.53 ** sum(n > 1 for n in values.shape) if self._is_noisy else 1
        self.slack = max(_NOISES * left * noise, least)

    def less(self, ground: Ground) -> Array:
        rest = self.values - ground.on(self.values.shape)
        if not self._is_noisy:
            return rest
        scaled = np.where(self.known, rest / self._noise, 0).astype(np.float32)
        rest = blurred_cells(scaled, 1) * np.float64(self._noise)
        if self.known.all():
            return rest
        return np.where(self.known, rest / blurred_cells(self.known.astype("f4"), 1), np.nan)

    def check(self, ground: Ground) -> _Check:
        few, slack = thinned(self.less(ground)), self.slack
        sign = 1 if np.mean(few > 2 * slack) >= np.mean(few < -2 * slack) else -1
        few = sign * few
        parts = np.abs(few) <= slack, (few > slack) & (few <= 3 * slack), few < -2 * slack
        on, off, beyond = (float(part.mean()) for part in parts)
        return _Check(on, off, beyond, sign > 0)


def _from_envelope(cells: _Cells, start: Ground, sign: float, fit: Fitter) -> Ground:
    """Grow a ground from the lowest cells, or with a negative sign from the highest."""
    reach = np.array([n // (2 * _WINDOWS) for n in cells.values.shape])
    rest, slack = sign * cells.less(start), cells.slack
    low, middle = np.quantile(thinned(rest), [0.02, 0.5])
    # A speck of dirt on this side is no ground.
    rest[~cells.known | dilated(rest < 2 * low - middle - 2 * slack, 3)] = np.inf
    free, ground = rest < swept(rest, reach, np.minimum) + 2 * slack, start
    for number in range(2 * _GROWTHS):
        if np.count_nonzero(free) < 2 * _WINDOWS:
            break
        # A window may lie wholly within the crowd, so the first surfaces are stiff and shed those.
        own = partial(fit, most=2) if number < _GROWTHS else fit
        ground = own(np.where(free, cells.values, np.nan))
        rest = sign * cells.less(ground)
        if number < _GROWTHS - 1:
            free &= rest < 2 * slack
        else:
            free = (rest < slack) & ~dilated(np.abs(rest) > 4 * slack, 1)
            free |= np.abs(rest) < slack / 2
    return ground


def _through_smooth_places(cells: _Cells, ground: Ground, fit: Fitter) -> Ground:
    """A stiff first fit may take a gentle rise for an object. Unlike one, a rise has no edge."""
    rest = np.nan_to_num(cells.less(ground) / cells.slack).astype(np.float32)
    wide = blurred_cells(rest, 3)
    is_smooth = cells.known & ~dilated(np.abs(rest - wide) > 1.5, 3)

    def missed(rest: Array) -> float:
        return float(np.mean(is_smooth & (np.abs(rest) > 1)))

    if (before := missed(wide)) < _MISSED / 2:
        return ground
    other = ground
    for _ in range(_GROWTHS):
        free = is_smooth & (np.abs(cells.less(other)) < 2.5 * cells.slack)
        other = fit(np.where(free, cells.values, np.nan)) if free.any() else other
    # On the flank of a smooth object it would only climb, and leave the rest of that flank.
    rest = np.nan_to_num(cells.less(other) / cells.slack).astype(np.float32)
    return other if missed(blurred_cells(rest, 3)) < before / 10 else ground


def _is_lower_than_objects(cells: _Cells, ground: Ground, risen: Ground) -> bool:
    """A wide rise is ground if taller things stand on it. Alone, it may be the object itself."""
    rise = thinned(risen.on(cells.values.shape) - ground.on(cells.values.shape), cells.known)
    return bool(np.quantile(np.abs(rise), 0.99) < np.quantile(thinned(cells.less(risen)), 0.99))


def _photon_of(values: Array) -> tuple[float, float] | None:
    """Return the level without light and what a photon adds, if many cells have none."""
    few = thinned(values)
    floor, lit = few.min(), few[few > few.min()]
    if not len(lit) or len(lit) > (1 - _EMPTY) * len(few):
        return None
    light = np.nan_to_num(values - floor)
    light = (light / lit.max()).astype(np.float32) if lit.max() > 0 else light.astype(np.float32)
    is_dim = np.isfinite(values) & ((wide := blurred_cells(light, 3)) <= np.median(thinned(wide)))
    pairs = is_dim[..., 1:] & is_dim[..., :-1]
    steps, level = np.diff(values)[pairs], (values[..., 1:][pairs] - floor).sum()
    # Counts have a variance of their mean times the photon's size.
    size = np.square(steps).sum() / (2 * level) if level else 0
    return float(floor), float(max(size, lit.min() - floor))


def _of_few_photons(values: Array, floor: float, photon: float, fit: Fitter) -> Ground:
    """Mask only what chance cannot give, and average the rest: a median would find nothing."""
    counts, rank = ((values - floor) / photon).astype(np.float32), sum(n > 1 for n in values.shape)
    known = np.isfinite(counts)
    filled = np.where(known, counts, np.float32(0))
    smooth = {w: blurred_cells(filled, w) / blurred_cells(known.astype("f4"), w) for w in (1, 3)}
    level = np.full(values.shape, np.quantile(thinned(smooth[3], known), 0.4))
    # More rounds would climb the flanks of a smooth object.
    for _ in range(_GROWTHS):
        objects = np.zeros(values.shape, bool)
        for width, light in smooth.items():
            # A photon's height in a Gaussian, and the variance that it adds there.
            peak, share = (np.sqrt(n * np.pi) * width for n in (2, 4))
            limit = 3 * np.sqrt(level / share**rank) + 2 / peak**rank
            objects |= dilated(np.abs(light - level) > limit, 2)
        is_crowded = np.count_nonzero(known & ~objects) < _LEAST * np.count_nonzero(known)
        ground = fit(
            np.where(
                smooth[3] > np.median(thinned(smooth[3], known)) if is_crowded else objects,
                np.nan,
                values,
            )
        )
        level = ((ground.on(values.shape) - floor) / photon).clip(0)
    return ground


def _better(cells: _Cells, ground: Ground, check: _Check, other: Ground) -> tuple[Ground, _Check]:
    own = check if other is ground else cells.check(other)
    return (other, own) if own.on > check.on + _MISSED and own.holds else (ground, check)


def empty_ground(
    values: Array, shape: tuple[int, ...], ratios: Array, count: int | None = None
) -> tuple[Ground, bool]:
    """Fit a background as `fit_ground` does, and say whether it runs through empty ground."""
    fit = partial(fit_plainly, shape=shape, ratios=ratios, count=count, most=count or _SUPPLEST)
    if values.size > _WINDOWS**2 and (photon := _photon_of(values)):
        return _of_few_photons(values, *photon, fit), True
    ground = fit_ground(values, shape, ratios, count)
    if values.size <= _WINDOWS**2:
        return ground, True
    # That fit may have sunk into a crowd here and there, so the others start from a stiff one.
    stiff = fit_plainly(values, shape, ratios, min(1, 1 if count is None else count))
    if (first := (cells := _Cells(values, stiff)).check(ground)).is_plain:
        if not first.is_below and first.beyond:
            # One bright speck makes `fit_ground` look for bright objects, where they are dark.
            specks = dilated(cells.less(ground) > 4 * cells.slack, 3)
            if specks.any() and (cells.known & ~specks).any():
                other = fit_ground(np.where(specks, np.nan, values), shape, ratios, count)
                ground, first = _better(cells, ground, first, other)
        if first.on < 1 - _MISSED:
            other = _through_smooth_places(cells, ground, fit)
            if other is not ground and (
                first.on > 0.5 or _is_lower_than_objects(cells, ground, other)
            ):
                ground, _ = _better(cells, ground, first, other)
        return ground, True
    best, score = ground, _BETTER * max(first.score, 0)
    for sign in (1, -1):
        other = _from_envelope(cells, stiff, sign, fit)
        # A ground only ever moves away from the objects, or it would climb their smooth flanks.
        gap = sign * np.mean(thinned(ground.on(values.shape) - other.on(values.shape), cells.known))
        # Below a bright ground, a smooth flank is the light's own falloff.
        is_falloff = sign < 0 and not first.is_below and first.holds and first.on < 0.5
        if (gap > cells.slack / 2 or is_falloff) and (own := cells.check(other).score) > score:
            best, score = other, own
    return best, best is not ground or (first.holds and not first.may_be_a_crowd)
