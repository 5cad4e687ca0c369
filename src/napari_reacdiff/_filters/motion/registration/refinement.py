"""Moving each frame onto the mean of all, by robust steps of Gauss and Newton.

Frequencies are weighted as Knapp and Carter (1976) do, less those that are fixed to the camera.
Places are weighted by how well they fit, so that what moves by itself has no say.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...._engine.thread_pool import ThreadPool
from ...._picture.arrays import Array
from ...common.frames import ramp
from ..poses import Grid, composed, relative_to, wrapped
from .features import placed
from .kernels import add_known, cell_sums
from .search import Spectra

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# A frame is cut into about so many cells, none narrower than so many pixels.
_CELLS, _NARROWEST = 256, 6
_RINGS = 24
# Weights fade between these shares of the highest frequency, where interpolation errs.
_FINEST = (0.35, 0.85)
# A motion that shows in more than this share of the cells is no single object's.
WIDESPREAD = 0.15
# No frequency is believed beyond this signal to noise, since interpolation and borders err too.
_CLEAREST = 1000
# A ring counts from so many standard errors above the noise.
_SURE = 4
# A frequency has half its weight where the scene has so many times the fixed pattern's power.
_OVER_FIXED = 8
# At least this share of a cell's curvature counts, or steps through noise would have no end.
_LEAST_REAL = 0.1
# A cell has half its weight at so many times the usual misfit.
_MISFIT = 2
# A cell counts for at most so many times its mean brightness.
_BRIGHTEST = 10
# Cells rest if so many times fewer go against the motion. Wandering particles do both as often.
_RESTING = 10
# A frame that lies within so many pixels of the one before is no chance match.
_NEAR = 3
# A frame is found if it correlates with the others by so many deviations, and by this share of
# what the frames around it do. Noise that was fitted to them reaches four.
_SIGNIFICANT, _AS_WELL = 5, 0.35


@dataclass(frozen=True)
class Fit:
    poses: Array
    # The standard error of each value of the poses.
    errors: Array
    found: Array
    # How well each frame correlates with the others.
    likeness: Array


class Cells:
    def __init__(self, grid: Grid) -> None:
        long = [n for n in grid.shape if n > _NARROWEST] or [1]
        side = max(_NARROWEST, round((math.prod(long) / _CELLS) ** (1 / len(long))))
        self.size = np.minimum(side, grid.shape)
        self.starts = [np.arange(0, n, side) for n in grid.shape]
        self.shape = tuple(map(len, self.starts))
        self.pixels = self.sums(np.ones(grid.shape, np.float32))
        places = np.meshgrid(*(start + (side - 1) / 2 for start in self.starts), indexing="ij")
        _, y, x = (np.reshape(places, (3, -1)) - grid.centre[:, None]) * grid.size[:, None]
        # How far each value of a pose moves each cell, in its pixels along (z, y, x).
        self.levers = np.zeros((len(y), 3, 4))
        self.levers[:, :, :3], self.levers[:, 1, 3], self.levers[:, 2, 3] = np.eye(3), -x, y
        self.levers /= grid.size[:, None]

    def sums(self, volume: Array) -> Array:
        for axis in (2, 1, 0):
            if volume.shape[axis] > 1:
                volume = np.add.reduceat(volume, self.starts[axis], axis)
        return volume.ravel().astype(float)


def known_sum(frames: Array, used: Array) -> tuple[Array, Array]:
    """Return the sum of the frames that are used, and how many of them know each pixel."""
    total, count = np.zeros((2, *frames.shape[1:]), np.float32)
    add_known(frames.reshape(len(frames), -1), used, total.ravel(), count.ravel())
    return total, count


def _power(spectrum: Array) -> Array:
    return np.square(spectrum.real) + np.square(spectrum.imag)


def _frequency_weights(
    spectra: Spectra, frames: Array, aligned: Array, poses: Array, used: Array
) -> tuple[Array, float, float]:
    """Return each frequency's weight, the noise's share of the curvature, and its area in pixels.

    Aligning sharpens the scene in the mean, and blurs what is fixed to the camera by as much.
    That tells their powers apart.
    """
    rings, number = (spectra.radii * _RINGS / np.pi).astype(int).clip(max=_RINGS), used.sum()
    # Stripes along rows or columns say nothing of the rest of their rings, and have their own.
    lines = (np.s_[:, 0, :], np.s_[:, :, 0]) if len(spectra.followed) > 1 else ()
    for n, line in enumerate(lines, 1):
        rings[line] = rings[line] % (_RINGS + 1) + n * (_RINGS + 1)
    sizes = np.bincount(rings.ravel(), minlength=3 * (_RINGS + 1)).clip(1)

    def ring_means(values: Array) -> Array:
        return np.bincount(rings.ravel(), values.ravel(), len(sizes)) / sizes

    def power_of(values: Array, cover: Array) -> Array:
        return _power(spectra.forward(values)) / (np.square(cover, dtype="f4").sum() + 1)

    total, count = known_sum(aligned, used)
    moving, resting = power_of(total, count), power_of(*known_sum(frames, used))
    rests = aligned[np.flatnonzero(used)[number // 6 :: 1 + number // 3]] - total / count.clip(1)
    noise = np.mean([ring_means(power_of(rest, rest == rest)) for rest in rests], axis=0)
    noise *= number / (number - 1)
    # The noise that is left in the mean shows in the difference of its two halves.
    half, some = known_sum(aligned, used & (used.cumsum() % 2 == 0))
    apart = (half - some * total / count.clip(1)) * count / np.sqrt(some * (count - some)).clip(1)
    left = ring_means(power_of(apart, count))
    lags = (poses[used, :3] / spectra.grid.size)[:: 1 + number // 32]
    z, y, x = (
        np.exp(1j * np.outer(lag, wave)).astype("c8")
        for lag, wave in zip(lags.T, spectra.waves, strict=True)
    )
    blur = _power(np.einsum("tzy,tx->zyx", z[:, :, None] * y[:, None], x) / len(lags))
    excess, contrast = resting - blur * moving, ring_means(1 - np.square(blur))
    power, blurs = ring_means(moving) + 1e-30, ring_means(blur)
    # Where aligning hardly changes the mean, the two cannot be told apart.
    fixed = (ring_means(excess) - (1 - blurs) * left).clip(0)
    fixed *= contrast / (np.square(contrast) + 0.02)
    # A ring of few frequencies may stand above the noise by chance, and would be fitted to it.
    steady = (power - left) * (power > left * (1 + _SURE * np.sqrt(2 / sizes)))
    # Poses that overshoot make the scene itself look fixed, so some of it always counts.
    scene = np.maximum(steady - blurs * fixed, steady / _OVER_FIXED)
    # The background was taken off on purpose, and dividing by the noise would bring it back.
    rising = np.maximum(noise, np.tile(np.maximum.accumulate(noise[_RINGS::-1])[::-1], 3))
    weights = scene / (power + _OVER_FIXED * fixed) / (rising + power / _CLEAREST)
    weights *= ramp(np.arange(len(weights)) % (_RINGS + 1) / _RINGS, *_FINEST[::-1])
    # Stripes and lattices of the camera stand out of their rings.
    is_moving = (resting < 4 * power[rings]) | (resting < 1.1 * moving)
    for line in lines:
        # A camera's rows and columns have offsets of their own, so these must prove to move.
        is_moving[line] &= moving[line].sum() > 1.1 * resting[line].sum()
    weights = (weights / (weights.max() or 1))[rings] * is_moving
    area = (sizes * noise) @ power * sizes.sum() / ((sizes @ noise) * (sizes @ power) + 1e-300)
    bends = ring_means(weights * np.square(spectra.radii)) * sizes
    chance = bends @ np.minimum(left, power) / (bends @ power + 1e-300)
    return weights.astype(np.float32), float(chance), float(area)


def _weighted_median(values: Array, weights: Array) -> Array:
    order = np.argsort(values, axis=1)
    running = np.take_along_axis(weights, order, 1).cumsum(axis=1)
    middle = np.count_nonzero(running < running[:, -1:] / 2, axis=1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, middle, 1), 1)


def _are_fixed(slopes: Array, bends: Array, path: Array) -> Array:
    """Return the cells that take no part in a motion that many others share, as a rim's do."""
    pulls = np.einsum("tci,ti->tc", slopes, path)
    stiffness = np.einsum("cij,ij->c", bends, path.T @ path).clip(1e-30)
    shares = 1 - pulls.sum(axis=0) / stiffness
    rest = pulls - (1 - shares) * np.einsum("ti,cij,tj->tc", path, bends, path, optimize=True)
    doubt = 2 * np.sqrt(np.square(rest).sum(axis=0)) / stiffness
    fixed, moving = (shares < 0.3) & (shares + doubt < 0.6), shares - doubt > 0.6
    is_resting = fixed.sum() > _RESTING * np.count_nonzero(shares + doubt < -0.3)
    return fixed & is_resting & (moving.sum() > max(fixed.sum() / 2, WIDESPREAD * len(shares)))


def _solved(
    cells: Cells, curvature: Array, chance: float, sums: Array, free: list[int], poses: Array
) -> tuple[Array, Array]:
    """Return each frame's step for a gain of one, and its error from the cells' scatter."""
    from scipy import ndimage

    levers = cells.levers[..., free]
    slopes = np.einsum("tca,cai->tci", sums[..., :3], levers)
    # Noise gives every cell some curvature, which holds no frame.
    whole = np.einsum("caa->c", curvature).clip(1e-30)
    real = 1 - chance * whole.sum() * cells.pixels / cells.pixels.sum() / whole
    # An empty cell adds only noise. A faint scene that is everywhere has its say in all of them.
    trust = real.clip(0) + max(real.clip(-1).mean(), 0) + _LEAST_REAL / 10
    real = real.clip(max(_LEAST_REAL, real.clip(-1).mean()))
    bends = np.einsum("c,cai,cab,cbj->cij", real, levers, curvature, levers, optimize=True)
    strength = whole * real * (whole > 1e-30)
    cover, misfit = sums[..., 7] / cells.pixels, sums[..., 3] / sums[..., 7].clip(1)
    # What blinks or flashes pulls as hard as it is bright just now, and is no misfit for that.
    cross, others = sums[..., 5], sums[..., 6]
    overall = cross.sum(axis=1, keepdims=True) / (others.sum(axis=1, keepdims=True) + 1e-30)
    local = (cross / (others * overall.clip(1e-30) + 1e-30)).clip(0, _BRIGHTEST)
    local = 1 + (local - 1) * real
    cover, misfit = cover * local, misfit / local.clip(1)
    usual = _weighted_median(misfit, cover * trust * np.sqrt(strength))
    weights = 1 / (1 + np.square(misfit / (_MISFIT * usual + 1e-12)))
    fixed = _are_fixed(slopes, bends, (poses - poses.mean(axis=0))[:, free])
    # Weighting the frequencies spreads a strong edge into the cells beside it.
    fixed = ndimage.binary_dilation(fixed.reshape(cells.shape)).ravel() if fixed.any() else fixed
    weights *= trust * (~fixed & (strength > 0))
    normal = np.einsum("tc,cij->tij", weights * cover, bends)
    # Along parallel lines nothing holds a frame, and it had better stay.
    scale = np.square(levers).sum(axis=1).mean(axis=0)
    inverse = np.linalg.pinv(normal + np.diag(scale) * (1e-3 * trust @ strength + 1e-30))
    steps = -np.einsum("tij,tj->ti", inverse, np.einsum("tc,tci->ti", weights, slopes))
    rest = weights[..., None] * (slopes + cover[..., None] * np.einsum("cij,tj->tci", bends, steps))
    return steps, np.sqrt(np.square(np.einsum("tij,tcj->tci", inverse, rest)).sum(axis=1))


def _found_and_likeness(sums: Array, area: float, lags: Array) -> tuple[Array, Array]:
    from scipy import ndimage

    power, cross, others, count = np.moveaxis(sums[..., 4:], -1, 0)
    chance = np.sqrt(area * (power * others / count.clip(1)).sum(axis=1))
    likeness = cross.sum(axis=1) / (np.sqrt(power.sum(axis=1) * others.sum(axis=1)) + 1e-30)
    around = ndimage.median_filter(likeness, 7, mode="reflect")
    is_clear = (cross.sum(axis=1) > _SIGNIFICANT * chance) | (likeness > 0.8)
    # One small source fills few cells, and so hardly beats chance in them. An unbroken path does.
    anywhere = np.sqrt(area * power.sum(axis=1) * others.sum(axis=1) / count.sum(axis=1).clip(1))
    is_near = np.abs(np.diff(lags, axis=0)).max(axis=1) < _NEAR
    is_clear |= (cross.sum(axis=1) > _SIGNIFICANT * anywhere) & (is_near.mean() > 0.7)
    return is_clear & (likeness > _AS_WELL * around), likeness


def refine(
    threads: ThreadPool,
    spectra: Spectra,
    frames: Array,
    poses: Array,
    rotation: bool,
    rounds: int,
    tolerance: float,
    used: Array | None = None,
) -> Fit:
    """Improve poses until their steps are below a tolerance in pixels, or for so many rounds.

    The mean is that of the frames that are `used`.
    """
    grid, count = spectra.grid, len(frames)
    cells, free = Cells(grid), spectra.followed + [3] * rotation
    used = np.ones(count, bool) if used is None or used.sum() < 2 else used
    # The scene is laid where most frames see it.
    offsets = np.abs(poses[:, :3] - np.median(poses[used, :3], axis=0)).sum(axis=1)
    middle = poses[np.argmin(np.where(used, offsets, np.inf))]
    poses, gains, errors = relative_to(poses, middle), np.ones(count), np.zeros((count, 4))
    aligned, scene = np.empty_like(frames), np.zeros((*grid.shape, 5), np.float32)
    box, reach = tuple(map(slice, grid.shape)), np.append(1 / grid.size, grid.radius / grid.size[2])

    def gradients(spectrum: Array) -> list[Array]:
        waves = (1j * spectra.waves[axis].astype(np.float32) for axis in spectra.followed)
        return [spectra.backward(spectrum * wave)[box] for wave in waves]

    def place(t: int) -> None:
        placed(frames[t], maps[t], aligned[t])

    def compare(t: int) -> None:
        cell_sums(aligned[t], scene, gains[t], float(used[t]), cells.size, each_cell[t])

    for number in range(rounds):
        maps = grid.maps(poses)
        threads.map(place, range(count))
        if number % 2 == 0:
            weights, chance, area = _frequency_weights(spectra, frames, aligned, poses, used)
        total, known = known_sum(aligned, used)
        spectrum = spectra.forward(total / np.float32(used.sum()))
        probes, slopes = gradients(spectrum * weights), gradients(spectrum)
        scene[..., 0], scene[..., 1] = total, total / known.clip(1)
        curvature, thinly = np.zeros((len(cells.pixels), 3, 3)), used.sum() / known.clip(1)
        for a, probe in zip(spectra.followed, probes, strict=True):
            scene[..., 2 + a] = probe
            for b, slope in zip(spectra.followed, slopes, strict=True):
                curvature[:, a, b] = cells.sums(probe * slope * thinly * (known > 0))
        each_cell = np.zeros((count, *cells.shape, 8))
        threads.map(compare, range(count))
        sums = each_cell.reshape(count, -1, 8)
        gains = sums[..., 5].sum(axis=1) / (sums[..., 6].sum(axis=1) + 1e-30)
        gains = (gains / max(gains[used].mean(), 1e-30)).clip(0.2, 5)
        steps = np.zeros((count, 4))
        solved = _solved(cells, curvature, chance, sums, free, poses)
        steps[:, free], errors[:, free] = (each / gains[:, None] for each in solved)
        errors[:, free] += 0 if weights.any() else grid.radius
        steps = steps.clip(-1 / reach, 1 / reach)
        poses = composed(poses, steps)
        if np.quantile(np.abs(steps[used] * reach).max(axis=1), 0.9) < tolerance:
            break
    poses = composed(poses, middle)
    poses[:, 3] = wrapped(poses[:, 3])
    return Fit(poses, errors, *_found_and_likeness(sums, area, poses[:, :3] / grid.size))


def sharpness(grid: Grid, frames: Array, poses: Array) -> Array:
    """Return the power in each cell of the mean of frames that are moved back by these poses."""
    aligned, cells = np.empty_like(frames), Cells(grid)
    for frame, matrix, out in zip(frames, grid.maps(poses), aligned, strict=True):
        placed(frame, matrix, out)
    total, _ = known_sum(aligned, np.ones(len(frames), bool))
    return (cells.sums(np.square(total / len(frames))) / cells.pixels).reshape(cells.shape)
