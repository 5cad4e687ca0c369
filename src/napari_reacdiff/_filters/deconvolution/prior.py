"""Deconvolution with the denoiser as its prior, by half-quadratic splitting (Zhang et al. 2021)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from ..._engine.arrays import Array
from ..._engine.team import Team
from ..._noise.model import NoiseModel
from ..._noise.spectra import dct_matrix
from ..._noise.stabilise import Stabiliser
from ..denoising.diagnosis import DEPTH
from ..networks.models import WHITE
from .solver import Solver

_ROUNDS, _STEPS = 6, 25
# The denoiser's level, in units of the noise: it starts at the image's contrast, within limits.
_FIRST_LEVELS, _LAST_LEVEL = (12, 60), 2.0
# With any less, the data step would leave some waves with more noise than the denoiser is told of.
_TRUST = 0.25
# So many pixels beyond the borders are denoised with the image.
_BEYOND = 6
# The last round is repeated this much more strongly. Where that leaves less contrast than the
# next two, in units of the noise, whatever else shows was only a peak of the noise.
_STERN, _FLAT = 2.0, (0.1, 0.25)


def restore(solver: Solver, tick: Callable[[float], None]) -> None:
    """Alternate steps toward the data with denoising, at a level that falls to the noise's own."""
    blur, (gain, offset) = solver.blur, solver.variance
    noise, data = NoiseModel(gain, offset, offset), blur.view(solver.data)[blur.inside]
    contrast = Stabiliser(noise, 1, data).forward(data).std()
    levels = np.geomspace(np.clip(contrast, *_FIRST_LEVELS), _LAST_LEVEL, _ROUNDS).tolist()
    near = tuple(slice(max(0, s.start - _BEYOND), s.stop + _BEYOND) for s in blur.inside)
    solver.prior, solver.grip = solver.estimate.copy(), blur.zeros() + 1
    for number, level in enumerate(levels):
        trust = _TRUST / level**2
        for _ in range(_STEPS):
            solver.iterate(trust)
        # A PSF that passes every wave well needs no amplifying.
        passed = max(blur.weakest, trust**0.5)
        level = passed / (passed**2 + trust)
        denoised = partial(
            _denoised, blur.team, blur.view(solver.estimate)[near], noise, turn=number
        )
        clean = denoised(level).clip(0)
        if number == _ROUNDS - 1:
            stern = denoised(_STERN * level).clip(0)
            clean = stern + _busy(stern, noise) * (clean - stern)
        solver.prior, evenness = solver.estimate.copy(), blur.zeros() + 1
        blur.view(solver.prior)[near] = clean
        blur.view(evenness)[near] = _evenness(gain * clean + offset)
        solver.grip = evenness**1.5
        solver.restart(solver.prior)
        tick(1 / (_ROUNDS + 0.5 - number))
    # At last the points alone are let go, to get back their height.
    solver.grip /= 1.03 - evenness
    for _ in range(_STEPS):
        solver.iterate(_TRUST)


def _busy(volume: Array, noise: NoiseModel) -> Array:
    mean = ndimage.uniform_filter(volume, 7)
    contrast = np.sqrt(ndimage.uniform_filter(np.square(volume - mean), 7).clip(0)) / noise.std(
        mean
    )
    return ((contrast - _FLAT[0]) / (_FLAT[1] - _FLAT[0])).clip(0, 1)


def _evenness(variance: Array) -> Array:
    """Return one where the light is spread, and less around points, which denoising flattens."""
    variance = variance.astype(float)
    mean, square = (ndimage.uniform_filter(each, 7) for each in (variance, np.square(variance)))
    # The dark around a point stays held, or its noise would grow into specks.
    return np.fmax(np.square(mean) / square, 1 - 3 * variance / mean).clip(0.01, 1)


def _denoised(team: Team, volume: Array, noise: NoiseModel, level: float, turn: int) -> Array:
    """Slices go in groups along the shortest axis, whose borders move with each turn."""
    order = np.argsort(volume.shape, kind="stable")
    order = np.array([order[0], *sorted(order[1:])])
    volume = volume.transpose(order)
    stabiliser, (depth, height, width) = Stabiliser(noise, level, volume), volume.shape
    padding = [(0, 0), *((0, -n % WHITE.alignment) for n in (height, width))]
    planes = np.pad(stabiliser.forward(volume), padding, "symmetric")
    first = (3 * turn) % DEPTH if depth > DEPTH else 0
    groups = [g for g in np.split(planes, range(first, depth, DEPTH)) if len(g)]
    for group in groups:
        group[...] = np.einsum("ab,byx->ayx", dct_matrix(len(group)).astype(np.float32), group)
    box = slice(0, planes.shape[1]), slice(0, planes.shape[2])

    def denoise(plane: Array) -> None:
        plane -= WHITE.predict(team, plane, box)[0]

    team.map(denoise, list(planes))
    for group in groups:
        group[...] = np.einsum("ba,byx->ayx", dct_matrix(len(group)).astype(np.float32), group)
    result = stabiliser.origin + stabiliser.std * stabiliser.level(planes[:, :height, :width])
    return result.transpose(np.argsort(order))
