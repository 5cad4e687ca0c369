"""Deconvolution with nothing to tune."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Settings
from ..._catalog.job import Axes, Intensity, Spacing
from ..._catalog.parameters import (
    INTENSITY,
    NOISE,
    Each,
    Noise,
    Parameter,
    Values,
    given_for,
    resolved,
)
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._catalog.stored_array import StoredArray
from ..._engine.arrays import Array, float_type
from ..._engine.cells import Cells
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan
from ..._engine.survey import Survey
from ..._engine.team import Progress
from ..._noise.account import noise_of
from ..._noise.model import NoiseModel, split_channels
from . import psf as psfs
from .beads import average_bead

LEARNED, CLASSICAL = "learned", "richardson_lucy"
# The largest cells of an image and of a volume, unless the PSF asks for more.
_PLANE, _VOLUME = (1, 1024, 1024), (96, 320, 320)
# No PSF is known better than this share of the image's contrast, so no noise counts as less.
_LEAST_NOISE = 2e-3
# The share of the light that may leave across the borders.
_SLACK = 0.005
PARAMETERS = (
    Parameter(
        "psf",
        "The point spread function, with one axis for each filtered one and in the same pixels. "
        "Automatic: a Gaussian if fwhm is given, and else from the image's beads or stars.",
        "psf",
        automatic=True,
        replaces="fwhm",
    ),
    Parameter(
        "fwhm",
        "Full width at half maximum of a Gaussian PSF.",
        "lengths",
        unit="pixels",
        maximum=100,
        automatic=True,
        replaces="psf",
    ),
    Parameter(
        "method",
        "learned has the denoiser as its prior; richardson_lucy is the classical method.",
        "choice",
        choices=(LEARNED, CLASSICAL),
    ),
    Parameter(
        "num_iter",
        "Accelerated iterations of richardson_lucy; more is sharper and noisier. Automatic: as "
        "many as predict held-out pixels best.",
        "whole",
        minimum=1,
        maximum=10_000,
        automatic=True,
    ),
    Parameter(
        "background",
        "The level of no light, below which no result goes. It stays in the result. "
        "Automatic: about the darkest pixel.",
        unit=INTENSITY,
        minimum=-np.inf,
        automatic=True,
    ),
    Parameter(
        "strength",
        "Scales the noise that learned assumes: above 1 is smoother, below 1 is sharper.",
        minimum=0.05,
        maximum=100,
    ),
    NOISE,
)


@dataclass(frozen=True)
class Deconvolving(Settings):
    psf: StoredArray | None
    fwhm: float | list[float] | None
    method: str
    num_iter: int | None
    background: Each[float] | None
    strength: float
    noise: Noise | None
    # The PSF as it is used, along (z, y, x).
    kernel: Array = field(default_factory=lambda: np.ones((1, 1, 1)), kw_only=True)
    shape: tuple[int, ...] = field(default=(), kw_only=True)


def kernel_of(psf: StoredArray | None, fwhm: Any, layout: Layout) -> Array:
    if psf is None:
        if np.size(fwhm) not in (1, layout.rank):
            raise ValueError(
                f"fwhm={fwhm!r} must be one width, or {layout.rank}: one for each axis"
            )
        widths = np.zeros(3)
        widths[layout.present] = fwhm
        return psfs.gaussian(widths / layout.ratios)
    if fwhm is not None:
        raise ValueError(f"psf and fwhm={fwhm!r} both describe the blur; give only one of them")
    if len(psf.shape) != layout.rank:
        advice = (
            "filter in 3-D, as with axes=(0, 1, 2)" if len(psf.shape) == 3 else "choose as many"
        )
        raise ValueError(
            f"psf of shape {psf.shape} has {len(psf.shape)} axes and {layout.rank} are filtered; "
            f"{advice}, or give a psf with {layout.rank}"
        )
    return psfs.prepared(np.asarray(psf, float))[(None,) * (3 - layout.rank)]


def _measured(survey: Survey) -> StoredArray:
    patches, rank = survey.patches(pixels=1 << 22, side=512), survey.layout.rank
    try:
        return StoredArray.of(average_bead(patches.sum(axis=0)[:, *[0] * (3 - rank)]))
    except ValueError as error:
        raise ValueError(f"psf=None must be measured, but {error}; give psf or fwhm") from None


def _floor(volume: Array) -> float:
    """Return the darkest pixel if the image rests on it. A mere dip may truly be deeper."""
    known = np.isfinite(volume)
    if not known.any():
        return 0.0
    lowest, rows = float(volume[known].min()), volume.reshape(-1, volume.shape[-1])
    rows = rows[:: 1 + volume.size // 100_000].astype(float)
    dim = np.quantile(np.append(rows[np.isfinite(rows)], lowest), 0.1)
    bends = np.abs(np.diff(rows, 2)[np.fmin(rows[:, :-2], rows[:, 2:]) <= dim])
    noise = 0.6 * np.median(np.append(bends[np.isfinite(bends)], 0))
    floor = lowest - 4 * max(0.0, float(dim - lowest - 5 * noise))
    return floor if lowest < 0 else max(floor, 0.0)


def _count(settings: Deconvolving, survey: Survey) -> int:
    """The patch of the sample that varies most decides, in whichever channel."""
    from .solver import best_count

    patches = survey.patches(pixels=1 << 19, side=128 if survey.layout.rank == 3 else 256)
    scores = np.nan_to_num(patches - np.fmin.reduce(patches, (2, 3, 4), keepdims=True))
    channel, number = np.unravel_index(scores.std(axis=(2, 3, 4)).argmax(), patches.shape[:2])
    floor = given_for(settings.background, int(channel))
    data = patches[channel, number]
    light = data - (_floor(data) if floor is None else floor)
    return best_count(survey.team.helper(), settings.kernel, light)


def _resolve(settings: Deconvolving, survey: Survey) -> Deconvolving:
    if settings.method == LEARNED and settings.num_iter is not None:
        raise ValueError(
            f"num_iter={settings.num_iter} applies to method={CLASSICAL!r}; "
            "the learned method has no count to choose"
        )
    if settings.psf is None and settings.fwhm is None:
        settings = replace(settings, psf=_measured(survey))
    kernel = kernel_of(settings.psf, settings.fwhm, survey.layout)
    settings = replace(settings, kernel=kernel, shape=survey.image.shape)
    if settings.method == CLASSICAL:
        return replace(settings, num_iter=settings.num_iter or _count(settings, survey))
    noise = noise_of(survey).certain if settings.noise is None else settings.noise
    split_channels(noise, survey.layout.channels(survey.image.shape))
    return replace(settings, noise=noise)


def _restored(
    volume: Array, settings: Deconvolving, channel: int, block: Block, share: float
) -> Array:
    from .blur import Blur
    from .solver import Solver

    known, floor = np.isfinite(volume), given_for(settings.background, channel)
    floor = _floor(volume) if floor is None else floor
    data = np.where(known, volume - floor, 0)
    if not (unit := float(np.abs(data).mean(dtype=float) / known.mean())) > 0:
        return volume
    data /= unit
    blur = Blur(block.team, settings.kernel, volume.shape)
    if settings.method == CLASSICAL:
        solver = Solver(blur, data.clip(0), known)
        for done in range(count := resolved(settings.num_iter)):
            solver.iterate()
            block.tick(share / (count - done + 1))
    else:
        from .prior import restore

        noise = split_channels(settings.noise, block.pixels.shape[1])[channel]
        gain, scale = noise.gain / unit, noise.grain * settings.strength**2  # type: ignore[operator]
        dark = (noise.std(floor) / unit) ** 2 + 0.1 * gain**2
        offset = max(scale * dark, _LEAST_NOISE**2 * float(data.var()), 1e-9)
        solver = Solver(blur, data, known, (scale * gain, offset))
        restore(solver, lambda part: block.tick(share * part))
        solver.keep_flux()
    result = solver.result.astype(volume.dtype)
    # Light that was traced to beyond the borders stays, as an even background.
    lost = np.mean(data - result, where=known, dtype=float)
    result += max(0.0, lost - _SLACK)
    return np.where(known, result * unit + floor, volume)


def _deconvolve(settings: Deconvolving, cells: Cells, block: Block) -> None:
    tasks = list(itertools.product(np.ndindex(block.pixels.shape[:2]), cells.within(block)))
    for done, (index, cell) in enumerate(tasks):
        volume = block.pixels[index][cell.read].astype(block.out.dtype)
        result = _restored(volume, settings, index[1], block, 1 / (len(tasks) - done))
        block.out[index][cell.written] = result[cell.kept]


def _plan(settings: Deconvolving, layout: Layout, dtype: np.dtype) -> Plan:
    core, most = (np.array(psfs.radii(settings.kernel, share)) for share in (0.3, 0.05))
    margin = np.maximum(6 * core, most) + ((8, 24, 24) if layout.rank == 3 else 32)
    largest = np.maximum(_VOLUME if layout.rank == 3 else _PLANE, 4 * margin)
    cells = Cells.of(layout, settings.shape, largest, margin)
    return cells.plan(partial(_deconvolve, settings, cells), float_type(dtype), joint_channels=True)


def _coarsen(settings: Deconvolving, layout: Layout, steps: Array) -> Values:
    """Gather the PSF into the larger pixels."""
    if settings.psf is None:
        return {}
    psf = settings.kernel.reshape(settings.kernel.shape[-layout.rank :])
    for k, axis in enumerate(layout.axes):
        bins = ((np.arange(psf.shape[k]) - psf.shape[k] // 2) / steps[axis]).round()
        psf = np.add.reduceat(psf, np.unique(bins, return_index=True)[1], k)
    return {"psf": StoredArray.of(psf)}


@define(
    PARAMETERS,
    Deconvolving,
    _plan,
    _resolve,
    references=(references.RICHARDSON, references.LUCY, references.BIGGS_ANDREWS),
    coarsen=_coarsen,
)
def deconvolve(
    image: Any,
    psf: Any = None,
    *,
    fwhm: float | list[float] | tuple[float, ...] | None = None,
    method: Literal["learned", "richardson_lucy"] = "learned",
    num_iter: int | None = None,
    background: Intensity = None,
    strength: float = 1.0,
    noise: NoiseModel | float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Undo a known blur, with no iteration count to choose.

    The PSF may have any size, scale and baseline, and need not be centred. What
    lies beyond the borders, and missing pixels, count as unobserved.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> y, x = np.indices((64, 64)) - 32
    >>> image = np.random.default_rng(0).poisson(5 + 400 * 0.5 ** ((y * y + x * x) / 4))
    >>> bool(deconvolve(image, fwhm=4).max() > 3 * image.max())
    True
    """
    return call(deconvolve, locals())
