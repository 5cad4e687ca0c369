"""Following a whole movie, batch by batch, and choosing among the motions that it shows."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...._engine.thread_pool import ThreadPool
from ...._noise.robust import robust_std
from ...._picture.arrays import Array
from ..poses import Grid, composed, inverted, relative_to, wrapped
from .features import Pyramid, placed, without_sign
from .refinement import WIDESPREAD, Fit, known_sum, refine, sharpness
from .search import Spectra, search

# The numbers in this module are set by hand; tune them on benchmarks/nuisances.py.
# A batch has so many new frames, and up to twice as many in a long movie. The last few before it
# link it to the past, and some older ones show a slow drift against what is fixed to the camera.
_BATCH, _RECENT, _OLDER = 64, 6, 6
# Within a batch the scene moves by at most this share of the field.
_TRAVEL = 0.5
# Where frames correlate by less than this on the coarse grid, the fine one is searched too.
_FAINT = 0.25
# The most rounds, and the step in pixels at which they end, on the coarse and on the fine grid.
_COARSE, _FINE = (5, 0.1), (6, 0.03)
# Without its best place a widespread motion keeps this share of its gain. That is so many times
# its scatter, which smoothing has lowered to about a third.
_REST, _SURE = 0.3, 3.5
# Any motion gains so many times what noise scatters by, where a fit to noise gains three. That is
# asked of one that exceeds so many pixels.
_REAL, _SLIGHT = 3.5, 0.15
# It replaces another if it gains so many times as much.
_CLEARER = 1.3
# No other is looked for if under this share of the frames lie in any one place.
_HELD = 0.5
# Edges are followed too, without their sign, if one frame matches by under this share of the best.
# They are believed if they then match by this factor better.
_CHANGING, _CLEARLY = 0.7, 1.1
# A movie is still unless its poses scatter by so many standard errors, and by so many pixels.
# Noise alone gives up to 1.5 of the first. The second is below what interpolation spoils.
_MOVING, _LEAST = 2.5, 0.02

# Among frames of noise a few match by chance, so half must be found, or so many.
_MANY = 8
# A turn counts from so many standard errors on. One that moves the corners by so many pixels must
# also lower the mismatch by this share, since a round scene matches itself at any angle.
_TURNING, _WIDE_TURN, _BETTER = 5, 3, 0.03

# The fine and the coarse features of a frame.
Features = tuple[Array, Array]


@dataclass(frozen=True)
class Motion:
    # Relative to the first frame, and their standard errors.
    poses: Array
    errors: Array
    # False for frames in which the scene was not found. Their poses are interpolated.
    found: Array
    # How far the aligned frames fall short of a correlation of one.
    mismatch: float


@dataclass(frozen=True)
class _Evidence:
    """What a motion does to the mean of the frames, cell by cell."""

    power: Array
    # Its power above that which the opposite motion gives. What is fixed to the camera is blurred
    # alike by both, so this is the scene's alone.
    gain: Array

    @classmethod
    def of(cls, grid: Grid, frames: Array, poses: Array) -> _Evidence:
        centred = relative_to(poses, poses.mean(axis=0))
        power = sharpness(grid, frames, centred)
        # Half a turn is its own opposite, and is held against no motion.
        opposite = inverted(centred) * (np.ptp(poses[:, 3]) < np.pi / 2)
        return cls(power, power - sharpness(grid, frames, opposite))

    @property
    def smooth(self) -> Array:
        """The edge of a fixed thing gains in one cell what it loses in the next."""
        from scipy import ndimage

        return ndimage.gaussian_filter(self.gain, 1)

    @property
    def is_real(self) -> bool:
        """Whether it gains more than a motion that was fitted to noise."""
        # Derived: smoothing leaves this much of independent noise. It leaves less of an edge's.
        left = 0.53 ** sum(n > 1 for n in self.gain.shape)
        own, smooth = (robust_std(each - np.median(each)) for each in (self.gain, self.smooth))
        scatter = min(own, smooth / left) * np.sqrt(self.gain.size)
        return bool(self.gain.sum() > _REAL * scatter)

    @property
    def is_widespread(self) -> bool:
        """Whether it still gains without the one place where it gains most."""
        gain = self.smooth
        best = np.unravel_index(np.argmax(gain), gain.shape)
        distances = np.square(np.indices(gain.shape).T - best).T.sum(axis=0)
        rest = gain[distances > np.quantile(distances, WIDESPREAD)]
        scatter = np.linalg.norm(rest - rest.mean()) if len(rest) else 0
        return self.is_real and bool(rest.sum() > max(_REST * gain.sum(), _SURE * scatter))

    def covers_more_than(self, rival: Array) -> bool:
        """Whether it sharpens twice the area that it blurs, which chance does not."""
        # What is everywhere alike is noise, or the camera's own pattern.
        floors = [np.quantile(each, 0.25) for each in (self.power, rival)]
        ours, theirs = (self.power - floors[0]).clip(0), (rival - floors[1]).clip(0)
        votes = (ours - theirs) / (ours + theirs + 2 * max(floors) + 1e-30)
        return bool(np.square(votes.clip(0)).sum() > 2 * np.square(votes.clip(max=0)).sum())


def _scene_motion(threads: ThreadPool, spectra: Spectra, frames: Array, rotation: bool) -> Fit:
    """Return the scene's motion on one grid.

    What is fixed to the camera matches at a shift of zero. It is absent from the frames less
    their mean, so those are followed too. A motion must then show in much of the field.
    """
    grid, still = spectra.grid, np.zeros((len(frames), 4))
    plain = search(threads, spectra, frames, rotation)
    fit = refine(threads, spectra, frames, plain.poses, rotation, *_COARSE)
    evidence = _Evidence.of(grid, frames, fit.poses)
    lags = fit.poses[:, :3] / grid.size
    # The camera holds many frames in one place, if it holds any.
    together = (np.abs(lags - lags[:, None]).max(axis=2) < 0.25).mean(axis=1).max()
    if together < _HELD and evidence.is_widespread:
        return fit
    total, count = known_sum(frames, np.ones(len(frames), bool))
    moving = search(threads, spectra, frames, fixed=total / count.clip(1))
    apart = (moving.poses[:, :3] / grid.size - lags)[moving.found]
    if moving.found.mean() > 0.5 and np.ptp(apart, axis=0).max() > 1.5:
        other = refine(threads, spectra, frames, moving.poses, rotation, *_COARSE)
        rival = _Evidence.of(grid, frames, other.poses)
        if rival.gain.sum() > _CLEARER * evidence.gain.sum() and (
            rival.is_widespread or rival.covers_more_than(evidence.power)
        ):
            fit, evidence = other, rival
    if np.ptp(fit.poses[:, :3] / grid.size, axis=0).max() < 0.5 or evidence.is_widespread:
        return fit
    if evidence.is_real and evidence.covers_more_than(sharpness(grid, frames, still)):
        return fit
    return refine(threads, spectra, frames, still, rotation, *_COARSE)


def _batch(threads: ThreadPool, pyramid: Pyramid, batch: list[Features], rotation: bool) -> Fit:
    fine, coarse = (np.array(each) for each in zip(*batch, strict=True))
    on_fine, on_coarse = Spectra(pyramid.fine), Spectra(pyramid.coarse)
    rough = _scene_motion(threads, on_coarse, coarse, rotation)
    if rough.likeness.min() < _CHANGING * rough.likeness.max():
        edges = np.array(threads.results(*(partial(without_sign, each) for each in coarse)))
        other = _scene_motion(threads, on_coarse, edges, rotation)
        signed = refine(threads, on_coarse, edges, rough.poses, rotation, 1, 0)
        if (
            other.likeness.mean() > _CLEARLY * max(signed.likeness.mean(), 0)
            and other.found.mean() > 0.5
        ):
            rough = other
            fine = np.array(threads.results(*(partial(without_sign, each) for each in fine)))
    if rough.found.mean() < 0.9 or rough.likeness.mean() < _FAINT:
        # A few small sources drown on the coarse grid, where every place has the same vote.
        other = _scene_motion(threads, on_fine, fine, rotation)
        is_clearer = other.likeness.mean() > 1.5 * rough.likeness.mean()
        rough = other if other.found.sum() + is_clearer > rough.found.sum() else rough
    fit = refine(threads, on_fine, fine, rough.poses, rotation, *_FINE, rough.found)
    # Detail may be all noise where the coarse shapes are clear.
    is_finer = (fit.found | ~rough.found)[:, None]
    poses, errors = (
        np.where(is_finer, *pair) for pair in [(fit.poses, rough.poses), (fit.errors, rough.errors)]
    )
    reach = np.append(1 / pyramid.fine.size, pyramid.fine.radius / pyramid.fine.size[2])
    is_unsure = np.median(errors * reach, axis=0).max() > _SLIGHT / 5
    if is_unsure and (np.ptp(poses, axis=0) * reach).max() > _SLIGHT:
        # Frames that hold next to nothing, such as darks, would wander from one chance to the next.
        poses *= _Evidence.of(pyramid.fine, fine, poses).is_real
    return replace(fit, poses=poses, errors=errors, found=fit.found | rough.found)


def follow(
    threads: ThreadPool, pyramid: Pyramid, features: Iterable[Features], rotation: bool
) -> Motion:
    """Follow the features of a movie's frames. Only a batch of them is held at a time."""
    frames, grid = iter(features), pyramid.fine
    followed = Spectra(pyramid.coarse).followed
    rotation = rotation and {1, 2} <= set(followed)
    poses, errors, found = np.zeros((0, 4)), np.zeros((0, 4)), np.zeros(0, bool)
    mismatches: list[float] = []
    earlier: dict[int, Features] = {}
    waiting: list[Features] = []
    most = 2 * _BATCH
    while True:
        size = min(_BATCH + len(poses) // 8, most)
        waiting += itertools.islice(frames, max(size - len(waiting), 0))
        if not (new := waiting[:size]):
            break
        held, first = len(earlier), len(poses)
        if followed and held + len(new) > 1:
            fit = _batch(threads, pyramid, [*earlier.values(), *new], rotation)
        else:
            fit = Fit(*np.zeros((2, held + len(new), 4)), *np.zeros((2, held + len(new)), bool))
        # Frames that are compared must overlap, so a fast scan is taken in shorter batches.
        travel = (np.ptp(fit.poses[held:, :3], axis=0) / (grid.size * grid.shape)).max() / _TRAVEL
        if travel > 1 and len(new) > _RECENT:
            most = max(_RECENT, int(len(new) / travel / 1.5))
            continue
        most = min(most + most // 4 * (travel < 0.5), 2 * _BATCH)
        del waiting[:size]
        mismatches += (1 - fit.likeness[held:]).tolist()
        links = np.flatnonzero(fit.found[:held])[-_RECENT:]
        if len(links):
            offsets = composed(inverted(fit.poses[links]), poses[np.array([*earlier])[links]])
            offsets[:, 3] = offsets[0, 3] + wrapped(offsets[:, 3] - offsets[0, 3])
            offset = np.median(offsets, axis=0)
        else:
            last = poses[found][-1] if found.any() else np.zeros(4)
            offset = composed(inverted(fit.poses[held + np.argmax(fit.found[held:])]), last)
        poses = np.concatenate([poses, composed(fit.poses[held:], offset)])
        errors, found = np.concatenate([errors, fit.errors[held:]]), np.r_[found, fit.found[held:]]
        earlier |= {t: each for t, each in enumerate(new, first) if found[t]}
        kept = _worth_keeping([*earlier], poses, grid.size * grid.shape)
        earlier = {t: earlier[t] for t in kept}
    return _completed(Motion(poses, errors, found, float(np.mean(mismatches or 1))), grid.radius)


def _worth_keeping(numbers: list[int], poses: Array, field: Array) -> list[int]:
    """Return the last frames, and some that are spread over the past and show the same place."""
    older = np.array(numbers[:-_RECENT], int)
    if len(older):
        older = older[(np.abs(poses[older] - poses[numbers[-1]])[:, :3] < field / 4).all(axis=1)]
    if len(older):
        wanted = np.linspace(older[0], older[-1], _OLDER)
        older = np.unique(older[np.abs(older - wanted[:, None]).argmin(axis=1)])
    return [*older.tolist(), *numbers[-_RECENT:]]


def _completed(motion: Motion, radius: float) -> Motion:
    """Leave out a motion that is within its error, and fill in the frames that were not found."""
    poses, errors, found = motion.poses, motion.errors, motion.found
    if np.count_nonzero(found) < max(2, min(len(found) / 2, _MANY)):
        return replace(motion, poses=np.zeros_like(poses), found=np.zeros_like(found))
    known = relative_to(poses[found], poses[found][0])
    known[:, 3] = np.unwrap(known[:, 3])
    error = np.quantile(errors[found], 0.75, axis=0)
    # A single jerk hardly adds to the scatter, so the furthest frame counts too.
    furthest = np.abs(known - np.median(known, axis=0)) / np.maximum(errors[found], error + 1e-9)
    is_clear = (known.std(axis=0) > _MOVING * error) | (furthest.max(axis=0) > 3 * _MOVING)
    is_clear &= np.ptp(known, axis=0) * [1, 1, 1, radius] > 4 * _LEAST
    # Along parallel lines nothing holds a frame, however clear its motion across them.
    known[:, :3] *= is_clear.any() & (is_clear | (error < 1))[:3]
    known[:, 3] *= is_clear[3]
    frames = np.arange(len(poses))
    filled = [np.interp(frames, frames[found], each) for each in known.T]
    return replace(motion, poses=np.transpose(filled))


def turn_of(threads: ThreadPool, pyramid: Pyramid, features: list[Features], poses: Array) -> float:
    """Return the largest clear angle among a few frames, whose shifts are known."""
    spectra, frames = Spectra(pyramid.coarse), np.array([coarse for _, coarse in features])
    if len(frames) < 2 or not {1, 2} <= set(spectra.followed):
        return 0.0
    rough = search(threads, spectra, frames, rotation=True)
    reach = spectra.grid.radius / spectra.grid.size[2] / _WIDE_TURN
    # For a slight turn the known shifts are the better start, since all frames went into them.
    start = rough.poses if np.ptp(rough.poses[:, 3]) * reach > 1 else poses
    fit = refine(threads, spectra, frames, start, True, *_COARSE)
    if fit.found.sum() < max(2, len(frames) - 1) or fit.likeness.min() < fit.likeness.max() / 2:
        # A turn that leaves frames unmatched, or reversed, is not what is wrong with them.
        return 0.0
    angles, errors = fit.poses[fit.found, 3], fit.errors[fit.found, 3]
    angles = np.abs(wrapped(angles - angles[0]))
    angle = float(angles[angles > _TURNING * np.hypot(errors, errors[0])].max(initial=0))
    if not angle:
        return 0.0
    starts = poses, fit.poses * [1, 1, 1, 0]
    plain = [refine(threads, spectra, frames, start, False, 1, 0) for start in starts]
    mismatch, before = 1 - fit.likeness.mean(), 1 - max(each.likeness.mean() for each in plain)
    return angle if is_worth_turning(spectra.grid, angle, mismatch, before) else 0.0


def is_worth_turning(grid: Grid, angle: float, mismatch: float, without: float) -> bool:
    wide = min(angle * grid.radius / grid.size[2] / _WIDE_TURN, 1)
    return angle > 0 and mismatch < (1 - _BETTER * wide**2) * without


def likeness_over_time(
    pyramid: Pyramid, features: list[Features], motion: Motion
) -> tuple[float, float]:
    """Return how well aligned frames correlate: with the next, and with those furthest away."""
    maps = pyramid.fine.maps(motion.poses)
    aligned = [placed(features[t][0], maps[t]) for t in np.flatnonzero(motion.found)]
    near, far = (
        np.median([np.nanmean(a * b) for a, b in zip(aligned, aligned[lag:], strict=False)])
        for lag in (1, max(1, 2 * len(aligned) // 3))
    )
    return float(near), float(far)
