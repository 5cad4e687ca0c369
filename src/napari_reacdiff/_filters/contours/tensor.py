"""Diffusion steered by a tensor, in divergence and in trace form."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.job import Axes, Intensity, Spacing, Times
from ..._catalog.parameters import DT, TIME, Parameter, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.arrays import float_type
from ..._engine.evolution import evolution
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.survey import Survey
from ..._engine.team import Progress
from ..._vector.padded import Padded, whole_vectors
from ..common.levels import shared_contrast
from . import geometry
from .geometry import ROW_AXES, Geometry, Steered, Tensor, place_channels

# In scales of neighbour differences. Set by hand, and checked on benchmarks/line_integrals.py.
_CONTRAST_SCALES = 0.32
# Derived: half of the largest stable step.
_AUTOMATIC_DT = 0.5
# The share of the diagonal terms that is taken between pixels, in a plane and in a volume. Each is
# the least, to 0.05, at which no checkerboard is left of noise.
_DAMPING = {False: 0.15, True: 0.3}

PARAMETERS = (
    TIME,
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
    time: float | list[float]
    dt: float | None
    form: str


def _resolve(settings: TensorFlow, survey: Survey) -> TensorFlow:
    limit = 1 / Geometry.of(settings, survey.layout).largest_weight
    if settings.dt is None:
        settings = replace(settings, dt=_AUTOMATIC_DT * 2 ** math.floor(math.log2(limit) + 1e-9))
    elif settings.dt > limit:
        raise ValueError(f"dt={settings.dt:g} is unstable; it must be at most {limit:g}")
    if settings.contrast is None:
        settings = replace(settings, contrast=shared_contrast(survey, _CONTRAST_SCALES))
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

    return evolution(settings.time, resolved(settings.dt), 1, make_round, joint_channels=True)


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
)
def tensor_diffusion(
    image: Any,
    time: Times = 8.0,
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
) -> Any:
    """Smooth along edges and filaments, and not across them.

    Evolves ``div(T grad I)`` (Weickert) or ``trace(T Hessian(I))`` (Tschumperlé
    2005). The tensor ``T`` comes from the structure tensor of all channels, anew
    at each step. A result can overshoot the image's range slightly at sharp edges.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> tensor_diffusion([0, 1, 0, 100, 101, 100], 1, contrast=0.1).round(-1).tolist()
    [0.0, 0.0, 0.0, 100.0, 100.0, 100.0]
    """
    return call(tensor_diffusion, locals())
