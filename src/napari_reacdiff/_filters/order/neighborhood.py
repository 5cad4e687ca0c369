"""Filters over a disk: the median, the Yaroslavsky family and SUSAN."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Settings
from ..._catalog.forms import DESPECKLING, FOR_REGIONS, FOR_SPECKLE, FOR_SPECKS, SMOOTHING, Form
from ..._catalog.job import Axes, Intensity, Spacing
from ..._catalog.parameters import (
    CONTRAST,
    INTENSITY,
    NUM_ITER,
    Each,
    Parameter,
    of_channel,
    resolved,
)
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, float_type, native_type
from ..._vector.padded import VECTOR, Padded, aligned, whole_vectors
from ..common.levels import Levels
from .keys import MISSING, Keys
from .window import MAX_WINDOW, Disk

# In scales of neighbour differences: wide enough to take in nearly all of the noise.
_VALUE_SCALES = 2.0
# Pairs of pixels in one call of the kernel.
_SUSAN_WORK = 1 << 24
_LOG2_E = math.log2(math.e)
# SUSAN's weights have vanished when they sum to less than this.
_VANISHED = 1e-6

RADIUS = Parameter(
    "radius",
    "Radius of the disk: 1 is the cross and 1.5 the 3 x 3 square. Larger is smoother.",
    unit="pixels",
    maximum=MAX_WINDOW,
)
YAROSLAVSKY = (
    RADIUS,
    Parameter(
        "neighborhood",
        "Which pixels of the disk count: those near in value, or those near in rank.",
        "choice",
        choices=("value", "rank"),
    ),
    Parameter(
        "operator",
        "What is taken of the pixels that count.",
        "choice",
        choices=("mean", "median", "min", "max"),
    ),
    *(
        Parameter(
            side,
            f"By value: how much {shade} a pixel may be and still count. Automatic: "
            "from the noise.",
            unit=INTENSITY,
            automatic=True,
        )
        for side, shade in (("below", "darker"), ("above", "brighter"))
    ),
    *(
        Parameter(
            f"num_{side}",
            f"By rank: how many pixels may lie from the centre's value to a {shade} "
            "one that counts. Automatic: half of the disk.",
            "whole",
            maximum=1e9,
            automatic=True,
        )
        for side, shade in (("below", "darker"), ("above", "brighter"))
    ),
)
SUSAN = (
    Parameter(
        "sigma",
        "Width of the Gaussian over distance; larger is smoother.",
        unit="pixels",
        above_minimum=True,
        maximum=MAX_WINDOW,
    ),
    CONTRAST,
    replace(RADIUS, help="Radius of the disk. Automatic: 3 sigma.", automatic=True),
    Parameter(
        "exclude_center",
        "Leave each pixel out of its own mean, which also removes impulses.",
        "flag",
    ),
)


@dataclass(frozen=True)
class Median(Settings):
    radius: float
    num_iter: int


@dataclass(frozen=True)
class Yaroslavsky(Settings):
    radius: float
    neighborhood: str
    operator: str
    below: Each[float] | None
    above: Each[float] | None
    num_below: int | None
    num_above: int | None


@dataclass(frozen=True)
class Susan(Settings):
    sigma: float
    contrast: Each[float] | None
    radius: float | None
    exclude_center: bool


def _grid(block: Block, layout: Layout, disk: Disk) -> Padded:
    return Padded(block.pixels.shape, layout.each_axis(np.maximum(disk.reach, 1)))


def _emit_keys(block: Block, grid: Padded, coded: Keys, keys: Array) -> None:
    box = (slice(None), *block.core)
    block.out[:, 0] = coded.decode(grid.inside(keys)[box], box)


def _plan_median(settings: Median, layout: Layout, dtype: np.dtype) -> Plan:
    disk = Disk.of(settings.radius, layout)
    apply = partial(_median, layout, disk)
    stage = Stage(apply, layout.each_axis(disk.reach), native_type(dtype))
    return Plan.of(stage, settings.num_iter)


def _median(layout: Layout, disk: Disk, block: Block) -> None:
    grid, coded = _grid(block, layout, disk), Keys(block.pixels[:, 0])
    keys = grid.place(coded.keys, np.int32, MISSING)
    _emit_keys(block, grid, coded, disk.order_statistic(block, grid, keys, box=block.core))


def _noise_band(sampler: Sampler) -> Each[float]:
    return sampler.per_channel(
        lambda patches: _VALUE_SCALES * Levels(patches).difference_scale(sampler.layout)
    )


def _resolve_yaroslavsky(settings: Yaroslavsky, sampler: Sampler) -> Yaroslavsky:
    kind = settings.neighborhood
    used: dict[str, object] = {"below": settings.below, "above": settings.above}
    unused: dict[str, object] = {"num_below": settings.num_below, "num_above": settings.num_above}
    if kind == "rank":
        used, unused = unused, used
    for name, value in unused.items():
        if value is not None:
            raise ValueError(
                f"{name}={value!r} does not apply to neighborhood={kind!r}, "
                f"which takes {' and '.join(used)}"
            )
    if kind == "rank":
        half = (len(Disk.of(settings.radius, sampler.layout).steps) + 1) // 2
        fewer, more = (half if n is None else n for n in (settings.num_below, settings.num_above))
        return replace(settings, num_below=fewer, num_above=more)
    low, high = (_noise_band(sampler) if x is None else x for x in (settings.below, settings.above))
    return replace(settings, below=low, above=high)


def _selects(settings: Yaroslavsky) -> bool:
    return settings.operator != "mean"


def _plan_yaroslavsky(settings: Yaroslavsky, layout: Layout, dtype: np.dtype) -> Plan:
    disk = Disk.of(settings.radius, layout)
    result = native_type(dtype) if _selects(settings) else float_type(dtype)
    apply = partial(_yaroslavsky, settings, layout, disk)
    return Plan.of(Stage(apply, layout.each_axis(disk.reach), result))


def _yaroslavsky(settings: Yaroslavsky, layout: Layout, disk: Disk, block: Block) -> None:
    from .kernels import windows as kernels

    grid, coded = _grid(block, layout, disk), Keys(block.pixels[:, 0])
    keys, offsets = grid.place(coded.keys, np.int32, MISSING), disk.offsets(grid)
    if settings.neighborhood == "rank":
        lows, highs = grid.empty(np.int32, 2)
        counts = (settings.num_below, settings.num_above)
        disk.sweep(
            block,
            grid,
            block.core,
            lambda at: kernels.rank_bounds(keys, lows, highs, at, offsets, counts),
        )
    else:
        below, above = (
            of_channel(each, block.channel) for each in (settings.below, settings.above)
        )
        lows = np.minimum(grid.place(coded.bound(-below), np.int32, 0), keys)
        highs = np.maximum(grid.place(coded.bound(above), np.int32, 0), keys)
    if _selects(settings):
        found = disk.order_statistic(
            block, grid, keys, settings.operator, (lows, highs), block.core
        )
        _emit_keys(block, grid, coded, found)
        return
    u, out = grid.place(coded.pixels, block.out.dtype), grid.empty(block.out.dtype)
    disk.sweep(
        block,
        grid,
        block.core,
        lambda at: kernels.bounded_mean(keys, lows, highs, u, out, at, offsets),
    )
    block.emit(grid.inside(out))


def _resolve_susan(settings: Susan, sampler: Sampler) -> Susan:
    if settings.radius is None:
        settings = replace(settings, radius=max(1.0, 3 * settings.sigma))
        Disk.of(resolved(settings.radius), sampler.layout, "sigma")
    if settings.contrast is None:
        settings = replace(settings, contrast=_noise_band(sampler))
    return settings


def _plan_susan(settings: Susan, layout: Layout, dtype: np.dtype) -> Plan:
    disk = Disk.of(resolved(settings.radius), layout)
    halo = layout.each_axis(np.maximum(disk.reach, 1))
    if settings.exclude_center:
        disk = Disk(disk.steps[disk.squared > 0], disk.squared[disk.squared > 0])
    apply = partial(_susan, settings, layout, disk, halo)
    return Plan.of(Stage(apply, halo, float_type(dtype)))


def _susan(settings: Susan, layout: Layout, disk: Disk, halo: Any, block: Block) -> None:
    from .kernels import windows as kernels

    dtype, grid = block.out.dtype, Padded(block.pixels.shape, halo)
    u, sums = grid.place(block.pixels[:, 0], dtype), grid.empty(dtype, 2)
    offsets, largest = disk.offsets(grid), float(np.finfo(dtype).max)
    nearness = (-0.5 * _LOG2_E * disk.squared / settings.sigma / settings.sigma).astype(dtype)
    sharpness = math.sqrt(_LOG2_E) / of_channel(settings.contrast, block.channel)
    sharpness = np.clip(sharpness, 100 / largest, largest)
    window = offsets[offsets > 0], nearness[offsets > 0]
    values, own_sums = grid.empty(dtype), aligned(2 * kernels.RUN, dtype)
    kernels.start_susan(u, values, sums, largest / 2)
    piece = whole_vectors(_SUSAN_WORK // len(offsets) + 1) if len(offsets) else grid.size
    # Offsets point forward, so no pair that starts after the core reaches it.
    stop = int(grid.vectors(block.core)[-1]) + VECTOR
    for start in range(grid.start, stop, piece):
        span = (start, min(start + piece, stop))
        kernels.susan(values, sums, span, window, float(sharpness), own_sums)
        block.tick(piece / grid.size / 2)
    box = (slice(None), *block.core)
    kernels.finish_susan(u, sums, float(not settings.exclude_center))
    own, (mean, weight) = grid.inside(u)[box], grid.inside(sums)[(slice(None), *box)]
    block.out[:, 0] = mean
    if settings.exclude_center and (lost := (weight < _VANISHED) & np.isfinite(own)).any():
        np.copyto(block.out[:, 0], _nearest_median(block, layout, grid, u), where=lost)


def _nearest_median(block: Block, layout: Layout, grid: Padded, u: Array) -> Array:
    """Return the lower median of each core pixel's nearest neighbours."""
    cube = Disk.of(math.sqrt(layout.rank), replace(layout, spacing=None))
    ring = Disk(cube.steps[cube.squared > 0], cube.squared[cube.squared > 0])
    coded, box = Keys(grid.inside(u)), (slice(None), *block.core)
    keys = grid.place(coded.keys, np.int32, MISSING)
    found = ring.order_statistic(block, grid, keys, box=block.core)
    # A pixel with no neighbour at all stays as it is.
    found = np.where(found > MISSING + 1, found, keys)
    return coded.decode(grid.inside(found)[box], box)


@define(
    (RADIUS, NUM_ITER),
    Median,
    _plan_median,
    keeps_dtype=lambda settings: True,
    references=(references.MASNOU_MOREL,),
    form=Form(
        "Disk median",
        ("radius", "num_iter"),
        job=DESPECKLING,
        compared="offered",
        tasks=(FOR_SPECKS, FOR_SPECKLE),
    ),
)
def disk_median(
    image: ImageLike,
    radius: float = 1.5,
    *,
    num_iter: int = 1,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Take the median over a disk.

    This is the lower median of the pixels that lie within `radius` and inside
    the image, so every result is a value of the image.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    radius : float, optional
        Radius of the disk: 1 is the cross and 1.5 the 3 x 3 square. Larger is smoother.
        In pixels. Takes a finite number of at least 0 and at most 100,000.
    num_iter : int, optional
        Number of passes; more is smoother. Takes a whole number of at least 1 and at
        most 1,000.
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
    filtered : ndarray or dask.array.Array
        An array of the image's dtype. It is lazy if the image is.

    References
    ----------
    Masnou S, Morel JM. Restauration d'images et filtres de Yaroslavsky.

    Examples
    --------
    >>> disk_median([1, 1, 9, 1, 5, 5, 5], 1).tolist()
    [1, 1, 1, 5, 5, 5, 5]
    """
    return call(disk_median, locals())


@define(
    YAROSLAVSKY,
    Yaroslavsky,
    _plan_yaroslavsky,
    _resolve_yaroslavsky,
    keeps_dtype=_selects,
    references=(references.MASNOU_MOREL,),
    form=Form(
        "Yaroslavsky",
        ("radius", "neighborhood", "operator"),
        needs=dict.fromkeys(("below", "above"), ("neighborhood", "value"))
        | dict.fromkeys(("num_below", "num_above"), ("neighborhood", "rank")),
        job=SMOOTHING,
        compared="offered",
        tasks=(FOR_REGIONS,),
    ),
)
def yaroslavsky(
    image: ImageLike,
    radius: float = 3.0,
    *,
    neighborhood: Literal["value", "rank"] = "value",
    below: Intensity = None,
    above: Intensity = None,
    num_below: int | None = None,
    num_above: int | None = None,
    operator: Literal["mean", "median", "min", "max"] = "mean",
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Average those pixels of a disk that resemble its centre.

    The family of Yaroslavsky, as Masnou and Morel describe it. Pixels equal to
    the centre always count. By rank, and with any operator but the mean, the
    filter commutes with increasing changes of contrast.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    radius : float, optional
        Radius of the disk: 1 is the cross and 1.5 the 3 x 3 square. Larger is smoother.
        In pixels. Takes a finite number of at least 0 and at most 100,000.
    neighborhood : {'value', 'rank'}, optional
        Which pixels of the disk count: those near in value, or those near in rank.
    below : float or sequence of float, optional
        By value: how much darker a pixel may be and still count. Automatic: from the
        noise. In the image's own units. Takes a finite number of at least 0.
    above : float or sequence of float, optional
        By value: how much brighter a pixel may be and still count. Automatic: from the
        noise. In the image's own units. Takes a finite number of at least 0.
    num_below : int, optional
        By rank: how many pixels may lie from the centre's value to a darker one that
        counts. Automatic: half of the disk. Takes a whole number of at least 0 and at
        most 1,000,000,000.
    num_above : int, optional
        By rank: how many pixels may lie from the centre's value to a brighter one that
        counts. Automatic: half of the disk. Takes a whole number of at least 0 and at
        most 1,000,000,000.
    operator : {'mean', 'median', 'min', 'max'}, optional
        What is taken of the pixels that count.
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
    filtered : ndarray or dask.array.Array
        A float array for the mean, else an array of the image's dtype. It is lazy if
        the image is.

    References
    ----------
    Masnou S, Morel JM. Restauration d'images et filtres de Yaroslavsky.

    Examples
    --------
    >>> yaroslavsky([0, 2, 0, 50, 52], 1, below=5, above=5).round(1).tolist()
    [1.0, 0.7, 1.0, 51.0, 51.0]
    """
    return call(yaroslavsky, locals())


@define(
    SUSAN,
    Susan,
    _plan_susan,
    _resolve_susan,
    references=(references.SMITH_BRADY, references.MASNOU_MOREL),
    form=Form(
        "SUSAN",
        ("sigma", "contrast"),
        job=SMOOTHING,
        tuned=("sigma", 0.3, 5.0),
        compared="offered",
        tasks=(FOR_REGIONS,),
    ),
)
def susan(
    image: ImageLike,
    sigma: float = 1.5,
    *,
    contrast: Intensity = None,
    radius: float | None = None,
    exclude_center: bool = False,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Average over a disk, weighted by nearness and by likeness.

    A pixel at distance ``r`` that differs by ``d`` has the weight
    ``exp(-r^2 / (2 sigma^2) - d^2 / contrast^2)`` (Smith and Brady 1997). With
    `exclude_center`, a pixel whose weights vanish takes the median of its
    nearest neighbours.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    sigma : float, optional
        Width of the Gaussian over distance; larger is smoother. In pixels. Takes a
        finite number above 0 and at most 100,000.
    contrast : float or sequence of float, optional
        Differences well above this are edges and stay; those below it are noise and go.
        Higher is smoother. Automatic: from the noise. In the image's own units. Takes a
        finite number above 0.
    radius : float, optional
        Radius of the disk. Automatic: 3 sigma. In pixels. Takes a finite number of at
        least 0 and at most 100,000.
    exclude_center : bool, optional
        Leave each pixel out of its own mean, which also removes impulses.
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
    filtered : ndarray or dask.array.Array
        A float array in the image's units, within the image's range. It is lazy if the
        image is.

    References
    ----------
    Smith SM, Brady JM (1997). SUSAN: a new approach to low level image processing. Int.
    J. Comput. Vis. 23.

    Masnou S, Morel JM. Restauration d'images et filtres de Yaroslavsky.

    Examples
    --------
    >>> susan([5, 5, 99, 5, 5], 1, contrast=2, exclude_center=True).tolist()
    [5.0, 5.0, 5.0, 5.0, 5.0]
    """
    return call(susan, locals())
