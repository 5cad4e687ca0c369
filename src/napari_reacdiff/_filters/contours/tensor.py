"""Diffusion steered by a tensor, in divergence and in trace form."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ..._catalog import references
from ..._catalog.forms import FOR_NOISE, SMOOTHING, Form
from ..._catalog.job import Axes, Intensity, Spacing, Times
from ..._catalog.parameters import AUTOMATIC_TIME, DT, Parameter, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.evolution import evolution
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import ImageLike, Pixels, float_type
from ..._vector.padded import Padded, whole_vectors
from ..common.levels import shared_contrast
from ..common.stopping import with_best_time
from . import geometry
from .geometry import ROW_AXES, Geometry, Steered, Tensor, place_channels

# In scales of neighbour differences. Set by hand, and checked on benchmarks/line_integrals.py.
_CONTRAST_SCALES = 0.32
# Derived: half of the largest stable step.
_AUTOMATIC_DT = 0.5
# The least and the most automatic time, which bound the search.
_TIMES = 0.5, 50.0
# The share of the diagonal terms that is taken between pixels, in a plane and in a volume. Each is
# the least, to 0.05, at which no checkerboard is left of noise.
_DAMPING = {False: 0.15, True: 0.3}

PARAMETERS = (
    AUTOMATIC_TIME,
    DT,
    *geometry.PARAMETERS,
    Parameter(
        "form",
        "divergence is div(T grad I), which conserves the mean; trace is trace(T Hessian(I)).",
        "choice",
        choices=("divergence", "trace"),
    ),
)


@dataclass(frozen=True)
class TensorFlow(Steered):
    time: float | list[float] | None
    dt: float | None
    form: str


def _resolve(settings: TensorFlow, sampler: Sampler) -> TensorFlow:
    limit = 1 / Geometry.of(settings, sampler.layout).largest_weight
    if settings.dt is None:
        settings = replace(settings, dt=_AUTOMATIC_DT * 2 ** math.floor(math.log2(limit) + 1e-9))
    elif settings.dt > limit:
        raise ValueError(f"dt={settings.dt:g} is unstable; it must be at most {limit:g}")
    if is_open := settings.contrast is None:
        settings = replace(settings, contrast=shared_contrast(sampler, _CONTRAST_SCALES))
    if settings.time is None:
        return with_best_time(settings, sampler, _plan, _TIMES, is_open)
    return settings


def _plan(settings: TensorFlow, layout: Layout, dtype: np.dtype) -> Plan:
    steering = Geometry.of(settings, layout)

    def make_round(steps: tuple[float, ...], is_output: bool) -> Stage:
        return Stage(
            partial(_step, steering, settings.form, sum(steps)),
            layout.each_axis(len(steps) * (steering.reach + 1)),
            float_type(dtype),
            tile_pixels=1 << 19 if layout.rank == 3 else 1 << 17,
        )

    return evolution(
        resolved(settings.time), resolved(settings.dt), 1, make_round, joint_channels=True
    )


def _step(steering: Geometry, form: str, dt: float, block: Block) -> None:
    from .kernels import tensor_flow as kernels

    if not dt:
        block.emit(block.pixels)
        return
    layout, dtype = steering.layout, block.out.dtype
    grid = Padded(block.pixels.shape, layout.each_axis(steering.margin))
    channels = place_channels(block.pixels, grid, dtype)
    tensor = steering.field(block, grid, channels)
    # Cells along the first faces start in the margin before the first pixel.
    span = (grid.start - whole_vectors(grid.strides.sum()), grid.start, grid.stop)
    for row, (a, b) in zip(tensor, ROW_AXES, strict=False):
        scale = dt / (2 * layout.weights.sum() * layout.ratios[a] * layout.ratios[b])
        if form == "trace":
            row *= dtype.type(scale)
        else:
            kernels.to_cells(row, span[::2], grid.strides, scale)
    volume = layout.rank == 3
    constants = np.array([1, _DAMPING[volume]], dtype)
    work = grid.empty(dtype) if form == "trace" else grid.zeros(dtype, 4 + 2 * volume)
    for index, u in enumerate(channels):
        if form == "trace":
            kernels.trace_stepper(volume)(u, tensor, work, span, grid.strides)
        else:
            kernels.divergence_stepper(volume)(u, tensor, work, span, grid.strides, constants)
        result = work if form == "trace" else u
        block.out[:, index] = grid.inside(result)[(..., *block.core)]
        block.tick()


@define(
    PARAMETERS,
    TensorFlow,
    _plan,
    _resolve,
    references=(references.WEICKERT, references.TSCHUMPERLE),
    form=Form(
        "Tensor diffusion",
        ("time", "contrast"),
        joins_channels=True,
        job=SMOOTHING,
        tuned=("time", 0.1, 50.0),
        compared="offered",
        tasks=(FOR_NOISE,),
    ),
)
def tensor_diffusion(
    image: ImageLike,
    time: Times | None = 8.0,
    *,
    contrast: Intensity = None,
    form: Literal["divergence", "trace"] = "divergence",
    tensor: Tensor = "eigenvalues",
    presmooth: float = 0.0,
    rho: float = 1.0,
    epsilon: float = 1.0,
    p_along: float = 0.5,
    p_across: float = 2.0,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Smooth along edges and filaments, and not across them.

    Evolves ``div(T grad I)`` (Weickert) or ``trace(T Hessian(I))`` (Tschumperlé
    2005). The tensor ``T`` comes from the structure tensor of all channels, anew
    at each step. A result can overshoot the image's range slightly at sharp edges.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    contrast : float or sequence of float, optional
        Differences well above this are edges and stay; those below it are noise and go.
        Higher is smoother. Automatic: from the noise. In the image's own units. Takes a
        finite number above 0.
    form : {'divergence', 'trace'}, optional
        divergence is div(T grad I), which conserves the mean; trace is trace(T
        Hessian(I)).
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
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0.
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
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Weickert J (1998). Anisotropic diffusion in image processing. Teubner.

    Tschumperlé D (2005). Régularisation d'images multi-valuées par convolutions de
    lignes intégrales. TAIMA, 8.

    Examples
    --------
    >>> tensor_diffusion([0, 1, 0, 100, 101, 100], 1, contrast=0.1).round(-1).tolist()
    [0.0, 0.0, 0.0, 100.0, 100.0, 100.0]
    """
    return call(tensor_diffusion, locals())
