"""One-click denoising: stabilise the noise, run the learned equation, and go back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._catalog.job import Axes, Spacing, call
from ..._catalog.parameters import INTENSITY, Parameter
from ..._catalog.registry import Automatic, Settings, define
from ..._engine.arrays import Array, float_type
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.survey import Survey
from ..._engine.team import Progress
from ..._noise.estimation import HIGH, SAMPLE, certain_noise
from ..._noise.model import NoiseModel, split_channels
from ..._noise.spectra import Spectra, cut_blocks, dct_matrix
from ..._noise.stabilise import Stabiliser
from ..common.missing import fill_from_nearest
from ..diffusion.morfu import perona_malik
from . import reaction

# In 3-D, this many slices are transformed together, in windows that overlap by half.
_DEPTH = 8
# An image narrower than this is a signal, which the learned model has never seen.
_THIN = 4

PARAMETERS = (
    Parameter(
        "strength",
        "Scales the assumed noise: above 1 is smoother, below 1 keeps more grain.",
        maximum=100,
    ),
    Parameter(
        "noise",
        "The noise, as a NoiseModel or a standard deviation. Automatic: measured.",
        "noise",
        unit=INTENSITY,
        maximum=1e150,
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Denoising(Settings):
    strength: float
    noise: Automatic
    models: Automatic = None
    mixing: Automatic = None


def _resolve(settings: Denoising, survey: Survey) -> Denoising:
    noise, cautions = certain_noise(survey) if settings.noise is None else (settings.noise, ())
    count = survey.layout.channels(survey.image.shape)
    models = split_channels(noise, count)
    mixing = _mixing(survey, models) if count > 1 else np.eye(count)
    return replace(settings, noise=noise, models=models, mixing=mixing, cautions=cautions)


def _mixing(survey: Survey, models: list[NoiseModel]) -> Array:
    """Return the matrix that decorrelates the channels and keeps the noise at one."""
    mixing = np.eye(len(models))
    pairs = zip(models, survey.patches(**SAMPLE), strict=True)
    noisy = {
        channel: stabiliser.forward(patches)
        for channel, (model, patches) in enumerate(pairs)
        if not (stabiliser := Stabiliser(model, 1, patches)).silent
    }
    if len(noisy) < 2:
        return mixing
    blocks = cut_blocks(np.array(list(noisy.values())))
    varied = blocks[:, np.all(np.ptp(blocks, axis=(2, 3)) > 0, axis=0)]
    if varied.shape[1] < 16:
        return mixing
    spectra = Spectra.of(varied.astype(float))
    detail = spectra.energy(0, HIGH).mean(axis=0)
    # Each block counts by how much signal it has, but no bright spot rules the rest.
    signal = spectra.band(0, HIGH) / np.sqrt(1 + detail)[:, None]
    axes = np.linalg.eigh(np.einsum("abm,cbm->ac", signal, signal))[1].T
    noise = spectra.band(HIGH, 1)[:, detail <= np.quantile(detail, 0.2)]
    shared = np.corrcoef(noise.reshape(len(noise), -1))
    if np.abs(shared - np.eye(len(shared))).max() > 0.3:
        # Demosaicked or grey pictures share their noise between channels.
        axes /= np.sqrt(np.maximum(np.diag(axes @ shared @ axes.T), 0.01))[:, None]
    mixing[np.ix_(list(noisy), list(noisy))] = axes
    return mixing


def _plan(settings: Denoising, layout: Layout, dtype: np.dtype) -> Plan:
    across = int(np.argmax(layout.ratios)) if layout.rank == 3 else 0
    halo = np.full(3, reaction.HALO)
    halo[across] = _DEPTH
    apply = _Denoiser(settings.models, settings.strength, settings.mixing, across)
    stage = Stage(apply, layout.each_axis(halo), float_type(dtype), 1 << 21, core_halos=8)
    return Plan.of(stage, joint_channels=True, alignment=reaction.ALIGNMENT)


@dataclass(frozen=True)
class _Denoiser:
    models: list[NoiseModel]
    strength: float
    mixing: Array
    # Which of (z, y, x) runs across the slices: the most coarsely sampled.
    across: int

    def __call__(self, block: Block) -> None:
        core = list(block.core)
        core.insert(0, core.pop(self.across))
        for left, (pixels, out) in enumerate(zip(block.pixels, block.out, strict=True)):
            pixels, out = (np.moveaxis(a, 1 + self.across, 1) for a in (pixels, out))
            self._volume(block, pixels, out, core)
            block.tick(1 / (len(block.pixels) - left))

    def _volume(self, block: Block, pixels: Array, out: Array, core: list[slice]) -> None:
        """Denoise (channels, slices, y, x), holding one window of slices at a time."""
        stabilisers = [
            Stabiliser(model, self.strength, channel)
            for model, channel in zip(self.models, pixels, strict=True)
        ]
        count = pixels.shape[1]
        depth = min(_DEPTH, count)
        taper = np.sin(np.pi * (np.arange(depth) + 0.5) / depth).tolist()
        starts = [*range(0, count - depth, _DEPTH // 2), count - depth]
        starts = [s for s in starts if core[0].start < s + depth and s < core[0].stop]
        # For each slice in hand: its stabilised pixels, their change, and its weight.
        held: dict[int, list[Any]] = {}
        for number, start in enumerate(starts):
            window = range(start, start + depth)
            for z in window:
                if z not in held:
                    held[z] = [_forward(stabilisers, pixels[:, z], out.dtype), 0, 0]
            added = self._window(block, np.stack([held[z][0] for z in window], axis=1))
            for k, z in enumerate(window):
                held[z][1] += taper[k] * added[:, k]
                held[z][2] += taper[k]
            for z in range(start, [*starts, start + depth][number + 1]):
                before, total, weight = held.pop(z)
                if core[0].start <= z < core[0].stop:
                    box = (slice(None), *core[1:])
                    target = out[:, z - core[0].start]
                    target[...] = pixels[:, z][box]
                    _add(stabilisers, target, before[box], total[box] / weight)
            block.tick(1 / len(block.pixels) / (len(starts) - number + 1))

    def _window(self, block: Block, stabilised: Array) -> Array:
        """Denoise the planes of a transform across channels and slices."""
        cosines = dct_matrix(stabilised.shape[1])
        planes = _transform(cosines, _transform(self.mixing, stabilised, 0), 1)
        added = np.zeros_like(planes)

        def denoise_plane(index: tuple[int, ...]) -> None:
            plane = planes[index]
            if min(plane.shape) < _THIN:
                added[index] = _denoise_signal(plane) - plane
            elif plane.any():
                added[index] = reaction.evolve(block, plane)

        indices = list(np.ndindex(planes.shape[:2]))
        # Whole rounds of planes share out best; what is left over shares out its rows.
        shared = len(indices) - len(indices) % block.team.size
        block.team.map(denoise_plane, indices[:shared])
        for index in indices[shared:]:
            denoise_plane(index)
        return _transform(np.linalg.inv(self.mixing), _transform(cosines.T, added, 1), 0)


def _denoise_signal(plane: Array) -> Array:
    return perona_malik(plane, 4, contrast=1, presmooth=1, workers=1)


def _transform(matrix: Array, planes: Array, axis: int) -> Array:
    if len(matrix) == 1:
        return planes
    path = "ab,bzyx->azyx" if axis == 0 else "ab,cbyx->cayx"
    return np.einsum(path, matrix.astype(np.float32), planes)


def _forward(stabilisers: list[Stabiliser], channels: Array, dtype: np.dtype) -> Array:
    filled = fill_from_nearest(channels.astype(dtype, copy=False)[:, None])[:, 0]
    return np.array(
        [
            np.zeros(plane.shape, np.float32) if each.silent else each.forward(plane)
            for each, plane in zip(stabilisers, filled, strict=True)
        ]
    )


def _add(stabilisers: list[Stabiliser], out: Array, before: Array, added: Array) -> None:
    for index, each in enumerate(stabilisers):
        if not each.silent:
            out[index] += each.change(before[index], added[index]) * out.dtype.type(each.std)


@define(PARAMETERS, Denoising, _plan, _resolve)
def denoise(
    image: Any,
    *,
    strength: float = 1.0,
    noise: NoiseModel | float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove camera and photon noise, with nothing to set.

    Measures the noise, makes it uniform, and runs a reaction-diffusion whose
    filters and conductances were learned (after Chen and Pock 2017). It keeps
    the flux of spots and the mean intensity. Hot pixels count as structure:
    remove them first with `grain_filter`.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(20, (64, 64))
    >>> bool(denoise(image).std() < image.std() / 5)
    True
    """
    return call(denoise, locals())
