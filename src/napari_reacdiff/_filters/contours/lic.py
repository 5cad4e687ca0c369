"""Tschumperlé's smoothing by line integral convolution, and LIC along a given field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Companion, Purpose, Settings
from ..._catalog.forms import FOR_LINES, SMOOTHING, Form
from ..._catalog.job import Axes, Intensity, Spacing
from ..._catalog.parameters import NUM_ITER, Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import ImageLike, Pixels, as_image, float_type
from ..._vector.padded import Padded
from ..common.levels import shared_contrast
from . import geometry
from .geometry import Geometry, Steered, Tensor, place_channels
from .lines import Lines

# In scales of neighbour differences. Set by hand, and checked on benchmarks/line_integrals.py.
_CONTRAST_SCALES = 0.5

PARAMETERS = (
    *geometry.PARAMETERS,
    NUM_ITER,
    Parameter(
        "length",
        "Width of the Gaussian along a line, where nothing slows it; longer is smoother.",
        unit="pixels",
        maximum=200,
    ),
    Parameter(
        "angle_step",
        "Angle between the directions that are followed. Smaller is finer and slower.",
        unit="degrees",
        minimum=2,
        maximum=180,
    ),
    Parameter(
        "step",
        "Distance between samples along a line. Smaller is finer and slower.",
        unit="pixels",
        minimum=0.05,
        maximum=5,
        coarse="same",
    ),
)


@dataclass(frozen=True)
class Smoothing(Steered):
    length: float
    step: float
    angle_step: float
    num_iter: int


@dataclass(frozen=True)
class Following(Settings):
    length: float
    step: float


def _resolve(settings: Smoothing, sampler: Sampler) -> Smoothing:
    if settings.contrast is None:
        return replace(settings, contrast=shared_contrast(sampler, _CONTRAST_SCALES))
    return settings


def _emit(block: Block, grid: Padded, channels: list[np.ndarray]) -> None:
    for index, u in enumerate(channels):
        block.out[:, index] = grid.inside(u)[(..., *block.core)]


def _plan_smooth(settings: Smoothing, layout: Layout, dtype: np.dtype) -> Plan:
    steering = Geometry.of(settings, layout)
    lines = Lines(layout, settings.length, settings.step)
    stage = Stage(
        partial(_smooth, steering, lines, settings.angle_step),
        layout.each_axis(steering.reach + lines.reach(steering.largest_weight)),
        float_type(dtype),
        core_halos=4 if layout.rank == 3 else 8,
    )
    return Plan.of(stage, settings.num_iter, joint_channels=True)


def _smooth(steering: Geometry, lines: Lines, angle_step: float, block: Block) -> None:
    margin = lines.layout.each_axis(np.maximum(steering.margin, lines.margin))
    grid = Padded(block.pixels.shape, margin)
    channels = place_channels(block.pixels, grid, block.out.dtype)
    lines.smooth(block, grid, channels, steering, angle_step, grid.vectors(block.core))
    _emit(block, grid, channels)


def _field_components(field: Any, layout: Layout) -> list[Any]:
    if field is None:
        raise ValueError("field is missing; give one component for each filtered axis")
    field = as_image(field, "field")
    if len(field) != layout.rank:
        raise ValueError(
            f"field of shape {field.shape} must have {layout.rank} components on its "
            "first axis, one for each filtered axis"
        )
    return [field[index] for index in range(layout.rank)]


FIELD = Companion(
    "field",
    "One component for each filtered axis, in the image's order, on its first axis. "
    "The rest broadcasts against the image without its channel axis. Only the "
    "direction counts; lines end where the field is zero or not finite.",
    _field_components,
)


def _plan_field(settings: Following, layout: Layout, dtype: np.dtype) -> Plan:
    lines = Lines(layout, settings.length, settings.step)
    stage = Stage(partial(_follow, lines), layout.each_axis(lines.reach()), float_type(dtype))
    return Plan.of(stage, joint_channels=True)


def _follow(lines: Lines, block: Block) -> None:
    dtype = block.out.dtype
    grid = Padded(block.pixels.shape, lines.layout.each_axis(lines.margin))
    channels = place_channels(block.pixels, grid, dtype)
    parts = np.array([part[:, 0] for part in block.companions[::-1]], np.float64)
    parts = np.nan_to_num(parts / np.hypot.reduce(np.abs(parts)), posinf=0, neginf=0)
    field = lines.new_field(grid, dtype)
    grid.inside(field.T)[: len(parts)] = parts
    lines.average(block, grid, channels, [field], grid.vectors(block.core))
    _emit(block, grid, channels)


@define(
    PARAMETERS,
    Smoothing,
    _plan_smooth,
    _resolve,
    references=(references.TSCHUMPERLE,),
    form=Form(
        "LIC smoothing",
        ("length", "contrast"),
        joins_channels=True,
        job=SMOOTHING,
        tuned=("length", 0.4, 10.0),
        compared="offered",
        tasks=(FOR_LINES,),
    ),
)
def lic_smooth(
    image: ImageLike,
    length: float = 4.5,
    *,
    contrast: Intensity = None,
    num_iter: int = 1,
    angle_step: float = 30.0,
    step: float = 1.0,
    tensor: Tensor = "contour",
    presmooth: float = 0.7,
    rho: float = 1.2,
    epsilon: float = 1.0,
    p_along: float = 0.5,
    p_across: float = 2.0,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Smooth along curved contours, by line integral convolution.

    For each direction ``U``, the image is averaged along the streamline of
    ``T U`` with a Gaussian of width ``length * |T U|`` (Tschumperlé 2005). All
    channels share the tensor ``T``.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    length : float, optional
        Width of the Gaussian along a line, where nothing slows it; longer is smoother.
        In pixels. Takes a finite number of at least 0 and at most 200.
    contrast : float or sequence of float, optional
        Differences well above this are edges and stay; those below it are noise and go.
        Higher is smoother. Automatic: from the noise. In the image's own units. Takes a
        finite number above 0.
    num_iter : int, optional
        Number of passes; more is smoother. Takes a whole number of at least 1 and at
        most 1,000.
    angle_step : float, optional
        Angle between the directions that are followed. Smaller is finer and slower. In
        degrees. Takes a finite number of at least 2 and at most 180.
    step : float, optional
        Distance between samples along a line. Smaller is finer and slower. In pixels.
        Takes a finite number of at least 0.05 and at most 5.
    tensor : {'contour', 'eigenvalues'}, optional
        contour smooths along the strongest contour; eigenvalues weighs each direction
        by its own gradient, which also suits filaments.
    presmooth : float, optional
        Width of a Gaussian that smooths the copy on which edges are found, so that
        strong noise is not taken for edges. In pixels. Takes a finite number of at
        least 0 and at most 50.
    rho : float, optional
        Width of the Gaussian over which directions are averaged. Larger follows longer,
        straighter structures. In pixels. Takes a finite number of at least 0 and at
        most 50.
    epsilon : float, optional
        For the contour tensor: 1 gives flat regions the weight 1, and less gives them
        more, up to 4. Takes a finite number of at least 1e-12 and at most 1,000,000.
    p_along : float, optional
        For the contour tensor: how fast smoothing along an edge falls with its
        strength. Takes a finite number of at least 0 and at most 50.
    p_across : float, optional
        For the contour tensor: how fast smoothing across an edge falls with its
        strength. Takes a finite number of at least 0 and at most 50.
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
    Tschumperlé D (2005). Régularisation d'images multi-valuées par convolutions de
    lignes intégrales. TAIMA, 8.

    Examples
    --------
    >>> stripes = np.tile([0.0, 0.0, 0.0, 9.0, 9.0, 9.0], (8, 1))
    >>> lic_smooth(stripes, contrast=0.01)[4].round().tolist()
    [0.0, 0.0, 0.0, 9.0, 9.0, 9.0]
    """
    return call(lic_smooth, locals())


@define(
    PARAMETERS,
    Following,
    _plan_field,
    companion=FIELD,
    references=(references.CABRAL_LEEDOM,),
    purpose=Purpose("transform"),
    form=Form("Line integral", ("length",), job=None),
)
def line_integral_convolution(
    image: ImageLike,
    field: ImageLike,
    length: float = 5.0,
    *,
    step: float = 0.8,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Average along the streamlines of a given vector field.

    Weights follow a Gaussian of width `length` in arc length. Applied to white
    noise, this draws the field.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    field : array_like
        One component for each filtered axis, in the image's order, on its first axis.
        The rest broadcasts against the image without its channel axis. Only the
        direction counts; lines end where the field is zero or not finite.
    length : float, optional
        Width of the Gaussian along a line, where nothing slows it; longer is smoother.
        In pixels. Takes a finite number of at least 0 and at most 200.
    step : float, optional
        Distance between samples along a line. Smaller is finer and slower. In pixels.
        Takes a finite number of at least 0.05 and at most 5.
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
    Cabral B, Leedom LC (1993). Imaging vector fields using line integral convolution.
    SIGGRAPH.

    Examples
    --------
    >>> line_integral_convolution([[0, 0], [4, 4]], field=[0, 1]).tolist()
    [[0.0, 0.0], [4.0, 4.0]]
    """
    return call(line_integral_convolution, locals())
