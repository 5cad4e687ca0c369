"""Shading, background, bleaching, drift and combining, on random scenes and with defaults.

BaSiCPy needs an older SciPy than this package, so it runs in the Python that the environment
variable BASICPY_PYTHON names, and is left out without one.
"""

import os
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import ccdproc
import numpy as np
import sep
from astropy.nddata import CCDData
from pystackreg import StackReg
from scipy import ndimage
from skimage.registration import phase_cross_correlation
from skimage.restoration import rolling_ball

import napari_reacdiff as rd

from . import acquisitions as made
from . import nuisances, scenes
from .harness import duration, goal, race, races, seconds, table

_DRAWS = 8
_BASIC = """
import sys, time, numpy as np
from basicpy import BaSiC
found, times = [], []
for stack in np.load(sys.argv[1]):
    started = time.perf_counter()
    (model := BaSiC(get_darkfield=False)).fit(stack)
    times.append(time.perf_counter() - started)
    found.append(model.flatfield / model.flatfield.mean())
np.savez(sys.argv[2], found=found, seconds=min(times))
"""


def _draws(seed):
    return [np.random.default_rng([seed, number]) for number in range(_DRAWS)]


def _rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def _row(name, ours, most, peer="", theirs=(), untouched=()):
    target = goal(np.max(ours), most=most)
    other = f"{peer}: {np.mean(theirs):.3f}" if len(theirs) else ""
    clean = f"{np.max(untouched):.3f}" if len(untouched) else ""
    return [name, f"{np.mean(ours):.3f}", f"{np.max(ours):.3f}", target, other, clean]


def _basic(stacks):
    if not (python := os.environ.get("BASICPY_PYTHON")):
        return [], np.nan
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.npy"), Path(folder, "found.npz")
        np.save(given, stacks)
        subprocess.run([python, "-c", _BASIC, given, found], check=True, capture_output=True)
        with np.load(found) as result:
            return result["found"], float(result["seconds"])


def shading():
    flats = [made.flat_field(rng, 256, dust=n % 2 * 3) for n, rng in enumerate(_draws(1))]
    stacks = list(map(made.fields, _draws(2), flats))
    theirs, their_time = _basic(stacks)
    errors = [
        [100 * _rms(found / flat - 1) for found, flat in zip(each, flats, strict=False)]
        for each in (map(rd.estimate_shading, stacks), theirs)
    ]
    even = [
        100 * _rms(rd.estimate_shading(made.fields(r, np.ones((256, 256)))) - 1) for r in _draws(3)
    ]
    own = seconds(lambda: rd.estimate_shading(stacks[0]))
    speed = ["`estimate_shading`, 24 x 256²", duration(own), "BaSiCPy", duration(their_time)]
    speed += [f"{their_time / own:.3g}", goal(their_time / own, 10)]
    return _row("Flat field from 24 fields, %", errors[0], 0.6, "BaSiCPy", errors[1], even), speed


def background():
    ours, theirs, even, fluxes = [], [], [], []
    for rng in _draws(4):
        sky, noise = made.sky(rng, 512), rng.normal(size=(512, 512))
        stars = 3000 * scenes.stars(rng, 512, density=10 ** rng.uniform(-3.5, -2.7), fwhm=3)
        image = sky + stars + noise
        ours.append(_rms(image - rd.subtract_background(image) - sky))
        theirs.append(_rms(sep.Background(image).back() - sky))
        even.append(_rms(stars + noise - rd.subtract_background(stars + noise)))
        cells = rng.choice([-30, 30, 10]) * made.discs(rng, 512, rng.uniform(0.05, 0.4))
        kept = (rd.subtract_background(sky + cells + noise) - noise)[np.abs(cells) > 1]
        fluxes.append(100 * abs(kept.sum() / cells[np.abs(cells) > 1].sum() - 1))
    yield _row("Background under stars, over the noise", ours, 0.1, "sep", theirs, even)
    yield _row("Flux of cells on it, bright or dark, %", fluxes, 2)


def _by_phase(movie):
    options = {"upsample_factor": 50, "normalization": None}
    return -np.array([phase_cross_correlation(movie[0], f, **options)[0] for f in movie])


def _by_stackreg(movie):
    return StackReg(StackReg.TRANSLATION).register_stack(movie, reference="first")[:, 1::-1, 2]


def drift():
    errors, still = [], []
    for rng in _draws(5):
        shifts = made.wander(rng, 30)
        movie = rng.poisson(made.drifting(rng, shifts) * made.fading(rng, 30)[:, None, None] ** 0.5)
        errors.append(
            [_rms(f(movie) - shifts) for f in (rd.measure_drift, _by_phase, _by_stackreg)]
        )
        still.append(_rms(rd.measure_drift(rng.poisson(made.drifting(rng, 0 * shifts)))))
    ours, phase, stackreg = np.transpose(errors)
    peer = f"`phase_cross_correlation`: {phase.mean():.3f}; pystackreg"
    return _row("Drift at 30 photons, pixels", ours, 0.05, peer, stackreg, still)


def bleaching():
    left, steady = [], []
    for rng in _draws(6):
        scene, active = 20 + 200 * made.discs(rng, 96, 0.3), np.ones(120)
        for start in rng.integers(5, 110, 3):
            active[start:] += np.exp(-np.arange(120 - start) / 4)
        light = scene * active[:, None, None]
        for found, fade in ((left, made.fading(rng, 120)), (steady, np.ones(120))):
            result = rd.correct_bleaching(100 + rng.poisson(light * fade[:, None, None])) - 100
            found.append(100 * _rms(result.mean(axis=(1, 2)) / light.mean(axis=(1, 2)) - 1))
    return _row("Bleaching that is left, %", left, 1.5, untouched=steady)


def combining():
    losses = []
    for rng in _draws(7):
        truth, count = 100 + 2e4 * scenes.stars(rng, 256, 0.002, 3), rng.integers(5, 13)
        frames = rng.poisson(truth, (count, 256, 256)).astype(np.float32)
        spoilt = frames + 10 ** rng.uniform(2, 4, frames.shape) * (rng.random(frames.shape) < 0.002)
        y, x = np.indices(truth.shape)
        spoilt[1] += ndimage.gaussian_filter(
            np.abs(y - 40 - 0.6 * x) < 1, 1, output=float
        ) * 10 ** rng.uniform(1.5, 3)
        errors = (
            _rms((each - truth) / np.sqrt(truth))
            for each in (rd.combine_frames(spoilt), frames.mean(axis=0))
        )
        losses.append(20 * np.log10(next(errors) / next(errors)))
    return _row("Combined frames, dB below the mean without hits", losses, 1)


def _turning(rng, count, side):
    """Return a movie at 30 photons that turns and drifts, and its angles in degrees."""
    scene = made.drifting(rng, np.zeros((1, 2)), side + 96)[0]
    angles = np.cumsum(rng.normal(0.1, 0.2, count))
    frames = [
        ndimage.shift(ndimage.rotate(scene, angle - angles[0], reshape=False), shift)
        for angle, shift in zip(angles, made.wander(rng, count), strict=True)
    ]
    return rng.poisson(np.clip(frames, 0, None)[:, 48:-48, 48:-48]).astype("f4"), angles - angles[0]


def _angles_by_stackreg(movie):
    found = StackReg(StackReg.RIGID_BODY).register_stack(movie, reference="first")
    return np.degrees(np.arctan2(found[:, 0, 1], found[:, 0, 0]))


def rotation():
    errors = []
    for rng in _draws(9):
        movie, angles = _turning(rng, 20, 256)
        found = rd.measure_drift(movie, rotation=True)[:, 2], _angles_by_stackreg(movie)
        errors.append([_rms(each - angles) for each in found])
    ours, theirs = np.transpose(errors)
    return _row("Rotation at 30 photons, degrees", ours, 0.05, "pystackreg", theirs)


def _drift_error(rng, kind):
    movie, path = nuisances.drifting(rng, kind)
    # A blank frame has no shift to find.
    shown = movie.std(axis=(1, 2)) > 0.7 * np.median(movie.std(axis=(1, 2)))
    shown |= kind != "blank frames"
    return nuisances.drift_error(rd.measure_drift(movie)[shown], path[shown])


def _flux_error(rng, kind):
    frames, *stars = nuisances.exposures(rng, kind)
    return nuisances.flux_error(rd.combine_frames(frames), *stars)


def _flat_error(rng, kind):
    frames, flat = nuisances.fields(rng, kind)
    return nuisances.flat_error(rd.estimate_shading(frames, 100), flat)


def _ground_error(rng, kind):
    image, ground, height = nuisances.on_a_ground(rng, kind)
    return _rms(image - rd.subtract_background(image) - ground) / height


def _fading_error(rng, kind):
    movie, *places = nuisances.fading(rng, kind)
    return nuisances.fading_error(rd.correct_bleaching(movie), *places)


# Each step's kinds of nuisance, its error in a draw, and the error from which a draw is wrong.
TRIALS = {
    "Drift, pixels": (nuisances.DRIFT, _drift_error, 0.3),
    "Flux of stacked stars": (nuisances.COMBINING, _flux_error, 0.03),
    "Flat field": (nuisances.SHADING, _flat_error, 0.025),
    "Background, over the objects' height": (nuisances.BACKGROUND, _ground_error, 0.04),
    "Bleaching that is left": (nuisances.BLEACHING, _fading_error, 0.04),
}


def trials():
    for name, (kinds, error, most) in TRIALS.items():
        errors = np.array(
            [[error(r, kind) for r in _draws(100 + n)] for n, kind in enumerate(kinds)]
        )
        is_wrong = ~(errors <= most)
        failing = ", ".join(kind for kind, row in zip(kinds, is_wrong, strict=True) if row.any())
        figures = f"{np.median(errors):.3f}", f"{most:g}", f"{is_wrong.sum()} of {errors.size}"
        yield [name, len(kinds), *figures, failing]


def _by_ccdproc(frames, **options):
    stack = ccdproc.Combiner([CCDData(frame, unit="adu") for frame in frames], dtype=np.float32)
    stack.sigma_clipping(**options)
    return stack.average_combine()


def speeds():
    rng = np.random.default_rng(8)
    image = (made.sky(rng, 1024) + rng.normal(size=(1024, 1024))).astype(np.float32)
    movie = rng.poisson(made.drifting(rng, made.wander(rng, 40), 512)).astype(np.float32)
    turning = _turning(rng, 20, 512)[0]
    frames = rng.poisson(100 + 2e4 * scenes.stars(rng, 1024, 0.001, 3), (10, 1024, 1024))
    frames = frames.astype(np.float32)
    by_median = partial(_by_ccdproc, frames, func="median", dev_func="mad_std")
    path = np.cumsum(rng.normal(0, 0.1, (3000, 2)), axis=0)
    long = rng.poisson(made.drifting(rng, path, 64, 100)).astype(np.float32)
    return [
        race(
            "`subtract_background`, 1024²",
            lambda: rd.subtract_background(image),
            ("`rolling_ball`, radius 50", lambda: rolling_ball(image, radius=50), 50),
            ("sep", lambda: sep.Background(image).back(), 0.5),
        ),
        race(
            "`measure_drift`, 40 x 512²",
            lambda: rd.measure_drift(movie),
            ("`phase_cross_correlation`", lambda: _by_phase(movie), 3),
            ("pystackreg", lambda: _by_stackreg(movie), 3),
        ),
        race(
            "`measure_drift` with rotation, 20 x 512²",
            lambda: rd.measure_drift(turning, rotation=True),
            ("pystackreg, rigid body", lambda: _angles_by_stackreg(turning), 10),
        ),
        race(
            "`combine_frames`, 10 x 1024², without aligning",
            lambda: rd.combine_frames(frames, align=False),
            ("ccdproc, clipped about the mean", partial(_by_ccdproc, frames), 1),
        ),
        race(
            "`combine_frames`, 10 x 1024²",
            lambda: rd.combine_frames(frames),
            ("ccdproc, clipped about the mean", partial(_by_ccdproc, frames)),
            ("ccdproc, clipped about the median", by_median, 1),
        ),
        race(
            "`combine_frames`, 3,000 x 64²",
            lambda: rd.combine_frames(long),
            ("Its first 300 frames", lambda: rd.combine_frames(long[:300]), 0.1),
        ),
    ]


def tables(data):
    with warnings.catch_warnings(action="ignore"):
        flat, speed = shading()
        header = [
            f"Error, {_DRAWS} draws",
            "Mean",
            "Worst",
            "Target",
            "Peer's mean",
            "Worst without the defect",
        ]
        yield table(header, [flat, *background(), drift(), rotation(), bleaching(), combining()])
        header = ["Error under nuisances", "Kinds", "Median", "Wrong from", "Wrong draws", "In"]
        yield table(header, list(trials()))
        yield races(speeds()) + ("" if "nan" in speed[-2] else f"\n| {' | '.join(speed)} |")
