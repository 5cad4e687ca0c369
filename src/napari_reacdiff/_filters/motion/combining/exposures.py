"""How the frames of one channel differ: in their noise, their transparency and their sky."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...._engine.sampler import Sampler
from ...._noise.model import NoiseModel
from ...._noise.robust import robust_std
from ...._picture.arrays import Array, Pixels
from ..poses import Grid
from .rejection import median_of

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# Frames are compared on a grid of at most so many cells, each of at least so many pixels. It has at
# least so many cells a side.
_CELLS, _CELL_PIXELS, _FEWEST = 2400, 16, 12
# So many frames are fitted at a time, in the cache.
_AT_ONCE = 64
# Those cells are blurred over about so many pixels, so that the seeing hardly shows in them.
_BLUR = 5
# A frame must reach so many of those from its centre, or a trail in it would pass for its sky.
_SMALLEST = 8
# A source may still differ there by this share of its light.
_LEEWAY = 0.05
# A transparency is believed if it differs from the expected one by so many standard errors.
_SURE = 4
# The usual frame's error must be below this.
_MEASURABLE = 0.1
# A frame with less than this share of the usual transparency does not show the scene.
_OPAQUE = 0.15
# Tukey's usual bound on a residual, in deviations, and the rounds of reweighting.
_TUKEY, _ROUNDS = 4.7, 4


def sky_and_noise(volume: Array) -> tuple[float, float]:
    """Return a frame's usual level, and its noise from second differences."""
    rows = volume.reshape(-1, volume.shape[-1])[:: 1 + volume.size // 50_000].astype(float)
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
class Thumbnail:
    """What is measured of one channel of a frame."""

    sky: float
    std: float
    # Above the sky, and in the unit.
    cells: Array
    unit: float
    grid: Grid

    @classmethod
    def of(cls, volume: Array, grid: Grid) -> Thumbnail:
        from ..registration.features import blurred, calm_copy, halved, halvings

        steps, grid = halvings(grid, min(_CELLS, volume.size // _CELL_PIXELS), _FEWEST)
        cells, known, level, unit = calm_copy(volume)
        width = max(1, _BLUR * grid.shape[2] / volume.shape[2])
        for axes in steps:
            cells, known = halved(cells, axes), None if known is None else halved(known, axes)
        cells = blurred(cells, width)
        if known is not None:
            known = blurred(known, width)
            cells = np.where(known > 0.8, cells / known, np.float32("nan"))
        sky, std = sky_and_noise(volume)
        return cls(
            sky, std, np.ascontiguousarray(cells + np.float32((level - sky) / unit)), unit, grid
        )


def places_of(grid: Grid, rows: slice = slice(None)) -> tuple[Array, Array]:
    """Return y and x from the frame's centre, each to broadcast against (z, y, x)."""
    _, y, x = np.ix_(*((np.arange(n) - at) for n, at in zip(grid.shape, grid.centre, strict=True)))
    return y[:, rows] * grid.size[1], x * grid.size[2]


def sky_terms(grid: Grid) -> list[Array]:
    y, x = places_of(grid)
    return [x**0, x, x * x, y, x * y, y * y]


def _regressed(
    frames: Array, scene: Array, terms: Array, gains: Array | None
) -> tuple[Array, Array]:
    """Fit (frames, cells) as a gain times the scene plus the terms, unless the gains are given.

    Return the coefficients with the gain first, and its standard error.
    """
    if len(frames) > _AT_ONCE:
        spans = [np.s_[n : n + _AT_ONCE] for n in range(0, len(frames), _AT_ONCE)]
        parts = [
            _regressed(frames[s], scene, terms, gains if gains is None else gains[s]) for s in spans
        ]
        found, errors = map(np.concatenate, zip(*parts, strict=True))
        return found, errors
    design = np.vstack([scene * (gains is None), terms])
    wanted = frames - scene * (1 if gains is None else gains[:, None])
    known = np.isfinite(wanted)
    wanted, pairs = np.where(known, wanted, 0), (design[:, None] * design).reshape(-1, len(scene))
    # Least squares would start too near a bright hit to shed it.
    sizes = np.where(known, np.abs(wanted), np.inf)
    usual = np.take_along_axis(np.sort(sizes), known.sum(1, keepdims=True) // 3 % len(scene), 1)
    weights = known / (1 + np.square(sizes / (_TUKEY * usual + np.abs(scene) + 1e-150)))
    for _ in range(_ROUNDS):
        normal = (weights @ pairs.T).reshape(len(frames), len(design), -1)
        scale = np.sqrt(normal.diagonal(0, 1, 2)).clip(1e-150)
        scale = scale[:, None] * scale[..., None]
        inverse = np.linalg.pinv(normal / scale, 1e-10, hermitian=True) / scale
        found = np.einsum("tij,tj->ti", inverse, (weights * wanted) @ design.T)
        rest = wanted - found @ design
        sizes = np.sort(np.where(known, np.abs(rest), np.inf), axis=1)
        std = 1.48 * np.take_along_axis(
            sizes, known.sum(axis=1, keepdims=True) // 2 % len(scene), 1
        )
        gain = np.abs(1 + found[:, :1] if gains is None else gains[:, None])
        spread = np.square(std) + np.square(_LEEWAY * gain * scene) + 1e-300
        last, weights = weights, known * np.square((1 - rest**2 / spread / _TUKEY**2).clip(0))
        weights *= spread.min(axis=1, keepdims=True) / spread
    pulls = (inverse[:, 0] @ design) * last * rest
    found[:, 0] = 1 + found[:, 0] if gains is None else gains
    # Blurring leaves about a dozen cells with the same noise.
    return np.nan_to_num(found), np.sqrt(12 * np.square(pulls).sum(axis=1))


def _compared(thumbnails: list[Thumbnail], poses: Array, expected: Array) -> tuple[Array, Array]:
    """Return each frame's gain and the terms of its sky, against the median of all."""
    from ..registration.features import placed

    grid, count = thumbnails[0].grid, len(thumbnails)
    cells = np.array(
        [
            placed(each.cells, matrix) if pose.any() else each.cells
            for each, pose, matrix in zip(thumbnails, poses, grid.maps(poses), strict=True)
        ],
        float,
    ).reshape(count, -1)
    units = np.array([each.unit for each in thumbnails])
    cells *= units[:, None] / (unit := np.median(units))
    terms = np.array([np.broadcast_to(term, grid.shape).ravel() for term in sky_terms(grid)])
    seen = np.isfinite(cells).sum(axis=0) >= min(count, 2)
    gains, skies = expected, np.zeros((count, len(terms)))
    if seen.sum() < _FEWEST * len(terms) or grid.radius < _SMALLEST * _BLUR:
        return gains, skies
    cells, terms = cells[:, seen], terms[:, seen]
    for _ in range(2):
        shown = gains > _OPAQUE * np.median(gains / expected) * expected
        alike = ((cells - skies @ terms) / gains[:, None])[shown]
        # Of two middles the lower is taken, as hits only add.
        scene = np.nan_to_num(median_of(alike)[0])
        found, error = _regressed(cells, scene, terms, None)
        ratios = found[:, 0] / expected
        # Without a scene that most frames measure well, one frame's streak would pass for a cloud.
        is_shown = np.sort(error / expected)[count // 2] < _MEASURABLE * np.median(ratios)
        usual = np.median(ratios) if is_shown else 1
        is_sure = (np.abs(ratios - usual) * expected > _SURE * error) & is_shown
        gains = (np.where(is_sure, ratios / usual, 1) * expected).clip(1e-6 * expected)
        skies = _regressed(cells, scene, terms, gains * usual)[0][:, 1:]
        if not is_sure.any():
            break
    return gains, skies * unit


@dataclass(frozen=True)
class Exposures:
    """A frame is its gain times the result above `sky`, plus a quadratic of its own."""

    gains: Array
    skies: Array
    # Each frame's variance on the sky, over that of the noise model. Infinite if it is left out.
    variances: Array
    sky: float
    noise: NoiseModel
    # Of a known variance: its usual value in each frame, and its growth with the signal.
    stated: Array | None = None
    growth: float = 0.0

    @classmethod
    def of(
        cls, thumbnails: list[Thumbnail], poses: Array, times: Array, noise: NoiseModel
    ) -> Exposures:
        """`times` are relative to the first frame's, whose exposure the result has."""
        levels, stds = np.array([(each.sky, each.std) for each in thumbnails]).T
        count = len(stds)
        # A frame without noise is blank, unless all are so.
        usable = stds > 0 if (stds > 0).any() else np.isfinite(levels)
        gains, skies = np.ones(count), np.zeros((count, len(sky_terms(thumbnails[0].grid))))
        if not usable.any():
            return cls(gains, skies, np.ones(count), 0.0, noise)
        chosen = [each for each, ok in zip(thumbnails, usable, strict=True) if ok]
        gains[usable], skies[usable] = _compared(chosen, poses[usable], times[usable])
        skies[:, 0] += np.where(usable, levels, 0)
        # Pixels that are rates, as a pipeline leaves them, do not grow with the time.
        clearness, as_rates = (np.log(gains[usable] / each) for each in (times[usable], 1))
        if robust_std(as_rates) + as_rates.std() < robust_std(clearness) + clearness.std():
            times = np.ones(count)
        usable &= gains / times > _OPAQUE * np.median((gains / times)[usable])
        is_first = usable & (times == times[np.argmax(usable)])
        variances = np.square(stds / np.median(stds[is_first])) if stds[usable].all() else 1.0
        variances = np.where(usable, variances, np.inf)
        # The result has the mean transparency and the mean sky, as a weighted mean would.
        shares = gains / variances
        scale = shares @ gains / (shares @ times)
        gains = gains / scale
        own = np.average(skies, 0, shares * is_first)
        level = float(np.average(levels[is_first], weights=shares[is_first]))
        own[0] -= level
        gains_first = np.average(gains, weights=shares * is_first)
        return cls(gains, skies - np.outer(gains / gains_first, own), variances, level, noise)


def with_stated(
    channels: list[Exposures],
    sampler: Sampler,
    variance: Pixels,
    axis: int,
    parts: Callable[[Array], list[Array]],
) -> list[Exposures]:
    """Add what a known variance says of each frame. `parts` takes a frame apart into channels."""

    def few(frame: Array) -> list[Array]:
        return [each.ravel()[:: each.size // _CELLS | 1].astype(float) for each in parts(frame)]

    with sampler.threads.phase(0.1):
        values, stated = (
            list(
                zip(
                    *Sampler(each, sampler.layout, threads=sampler.threads.helper()).along(
                        axis, few
                    ),
                    strict=True,
                )
            )
            for each in (sampler.image, variance)
        )
    found = []
    for known, light, noise in zip(channels, values, stated, strict=True):
        own = np.ma.masked_invalid(np.where(np.array(noise) > 0, noise, np.nan))
        above = np.ma.masked_invalid(light)
        usual, above = np.ma.median(own, axis=1), above - np.ma.median(above, axis=1)[:, None]
        if not usual.count():
            found.append(known)
            continue
        is_bright = (above > _SURE * np.ma.sqrt(usual)[:, None]).filled(False)
        slopes = ((own - usual[:, None]) / above)[is_bright].compressed()
        growth = max(float(np.median(slopes)), 0) if len(slopes) else 0.0
        found.append(replace(known, stated=usual.filled(np.ma.median(usual)), growth=growth))
    return found
