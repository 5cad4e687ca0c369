"""Enlarging an image and straightening its contours (Tschumperlé 2005)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Purpose, Settings
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Each, Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._vector.padded import Padded
from ..common.levels import Levels
from ..common.missing import fill_from_nearest
from .geometry import Geometry, place_channels
from .lines import Lines

# A tile's work and memory grow with the number of output pixels to each input pixel.
MAX_GROWTH = 1024
# These are set by hand, and checked on benchmarks/line_integrals.py.
# As a share of the image's range.
_CONTRAST = 0.01
# In input pixels.
_LENGTH, _STEP, _PRESMOOTH, _RHO = 1.0, 0.5, 0.3, 0.7
_TAPS = np.arange(-2, 4)

FACTOR = Parameter(
    "factor",
    "How many times larger each filtered axis becomes.",
    minimum=1,
    maximum=32,
    role="factor",
)


@dataclass(frozen=True)
class Upscaling(Settings):
    factor: float
    contrast: Each[float] | None = None


def _resolve(settings: Upscaling, sampler: Sampler) -> Upscaling:
    rank = sampler.layout.rank
    if settings.factor**rank > MAX_GROWTH:
        raise ValueError(
            f"factor={settings.factor:g} must be at most {int(MAX_GROWTH ** (1 / rank))} "
            f"for {rank} filtered axes"
        )
    scale = _CONTRAST / settings.factor
    contrast = sampler.per_channel(lambda p: scale * np.ptp(Levels(p).robust_range()))
    return replace(settings, contrast=contrast)


def _plan(settings: Upscaling, layout: Layout, dtype: np.dtype) -> Plan:
    factor = settings.factor
    steering = Geometry(
        layout,
        settings.contrast,
        presmooth=_PRESMOOTH * factor,
        rho=_RHO * factor,
        p_across=10,
        unit_trace=True,
    )
    lines = Lines(layout, _LENGTH * factor, _STEP * factor)
    # Interpolating reaches three pixels; it is done before the lines and after them.
    halo = layout.each_axis((steering.reach + lines.reach()) / factor + 8)
    stage = Stage(
        _Enlarger(factor, steering, lines),
        halo,
        float_type(dtype),
        tile_pixels=int((1 << 21) / factor**layout.rank),
        core_halos=1 if layout.rank == 3 else 3,
    )
    return Plan.of(stage, joint_channels=True, factor=factor)


def _cubic(distance: Array) -> Array:
    """The six-point interpolating cubic that is exact for cubic polynomials."""
    s = np.abs(distance)
    pieces = [(16, -28, 0, 12), (-7, 36, -59, 30), (1, -8, 21, -18)]
    return np.select([s < 1, s < 2, s < 3], [np.polyval(p, s) / 12 for p in pieces])


def _resample(array: Array, positions: list[Array]) -> Array:
    """Interpolate along the last axes, with the border pixels repeated."""
    for axis, places in zip(range(-len(positions), 0), positions, strict=True):
        first = np.floor(places).astype(int)
        # Adding differences to one sample keeps flat regions exactly flat.
        base = array.take(first, axis, mode="clip")
        total = base.copy()
        for tap in _TAPS[_TAPS != 0]:
            weight = _cubic(first + tap - places).astype(array.dtype)
            weight = weight.reshape(-1, *[1] * (-1 - axis))
            total += weight * (array.take(first + tap, axis, mode="clip") - base)
        array = total
    return array


@dataclass(frozen=True)
class _Enlarger:
    factor: float
    steering: Geometry
    lines: Lines

    def __call__(self, block: Block) -> None:
        from scipy import ndimage

        layout, factor = self.lines.layout, self.factor
        given = block.pixels.astype(block.out.dtype)
        filled = fill_from_nearest(given)
        # Where fine pixels lie among the given ones, the reverse, and the fine core.
        fine, coarse = [], []
        core: list[Any] = []
        for axis in np.flatnonzero(layout.present):
            start, size, span = block.origin[axis], given.shape[2 + axis], block.core[axis]
            first = round(start * factor)
            fine.append(np.arange(first, round((start + size) * factor)) / factor - start)
            coarse.append(np.arange(start, start + size) * factor - first)
            core.append(
                slice(*(round((start + i) * factor) - first for i in (span.start, span.stop)))
            )
        u = _resample(filled, fine)
        block.tick(0.1)
        if factor > 1 and layout.rank > 1:
            u = self._along_contours(block, u)
            # Spreading the error at the samples holds them without leaving dimples.
            u += _resample(filled - _resample(u, coarse), fine)
        nearest = [
            np.minimum(places[span] + 0.5, len(known) - 1).astype(int)
            for places, span, known in zip(fine, core, coarse, strict=True)
        ]
        under: Any = (..., *np.ix_(*nearest))
        around = (1, 1, *(1 + 2 * layout.present))
        # Staying within the neighbours' range prevents rings round stars and edges.
        low, high = ndimage.minimum_filter(filled, around), ndimage.maximum_filter(filled, around)
        u = u[(..., *core)].clip(low[under], high[under])
        on_sample = np.ones((), bool)
        for places, span, index in zip(fine, core, nearest, strict=True):
            on_sample = np.logical_and.outer(on_sample, np.abs(places[span] - index) < 1e-9)
        held = given[under]
        block.out[...] = np.where(on_sample | ~np.isfinite(held), held, u)

    def _along_contours(self, block: Block, u: Array) -> Array:
        margin = np.maximum(self.steering.margin, self.lines.margin)
        grid = Padded(u.shape, self.lines.layout.each_axis(margin))
        channels = place_channels(u, grid, u.dtype)
        self.lines.smooth(block, grid, channels, self.steering, 45, grid.vectors())
        return np.stack([grid.inside(channel) for channel in channels], axis=1)


@define(
    (FACTOR,),
    Upscaling,
    _plan,
    _resolve,
    references=(references.TSCHUMPERLE,),
    purpose=Purpose("transform"),
)
def upscale(
    image: ImageLike,
    factor: float = 2,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Enlarge, with straighter slanted edges than cubic interpolation gives.

    The image is interpolated, then smoothed along its contours with the known
    samples held. An axis of ``n`` pixels becomes ``round(n * factor)``, and output
    pixel ``j`` lies at input position ``j / factor``, so for a whole factor
    ``result[::factor, ::factor]`` is the image. It adds no detail.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    factor : float, optional
        How many times larger each filtered axis becomes. Takes a finite number of at
        least 1 and at most 32.
    axes : int or sequence of int, optional
        The one to three axes filtered together. Default: the last two that are not
        channels, so a stack is filtered slice by slice.
    channel_axis : int, optional
        The axis that holds channels, if any. An intensity parameter then takes one
        value, or one for each channel.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter: lengths are in
        pixels of the finest axis.
    workers : int, optional
        Number of threads. Default: every core this process may use. The result does not
        depend on it.
    progress : callable, optional
        Called with (done, total) several times a second. If it raises, the run stops
        and the exception propagates.

    Returns
    -------
    enlarged : ndarray or dask.array.Array
        A larger float array, within the image's range. It is lazy if the image is.

    References
    ----------
    Tschumperlé D (2005). Régularisation d'images multi-valuées par convolutions de
    lignes intégrales. TAIMA, 8.

    Examples
    --------
    >>> upscale([0, 0, 4, 4], 2).tolist()
    [0.0, 0.0, 0.0, 2.0, 4.0, 4.0, 4.0, 4.0]
    """
    return call(upscale, locals())
