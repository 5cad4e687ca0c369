"""The plan of Morfu's filters: perhaps local levels, and then rounds of steps."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._catalog.parameters import of_channel, resolved
from ..._engine.evolution import evolution
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._picture.arrays import Array, float_type
from ..._vector.caches import rows_in_cache
from ..._vector.padded import Padded, aligned, whole_vectors
from ..common.gaussian import Gaussian
from .levelling import levelling_stage
from .settings import Diffusion

# Contrasts up to this far from one can be squared in float32 with room to spare.
_SQUARABLE = 1e9
# With a guide, a round reaches about so far, and a band has so many rows, through which the
# guide's ring stays in cache. Tuned on benchmarks/diffusion.py.
_GUIDED_REACH, _GUIDED_BAND = 60, 32


def plan(settings: Diffusion, layout: Layout, dtype: np.dtype) -> Plan:
    gaussian = Gaussian(resolved(settings.presmooth), layout, truncate=4)
    radius = int(gaussian.radius.max())

    def make_round(steps: tuple[float, ...], is_output: bool) -> Stage:
        return Stage(
            partial(_diffuse, settings, layout, gaussian, steps),
            layout.each_axis(len(steps) * (1 + gaussian.radius)),
            float_type(dtype),
            tile_pixels=1 << 21 if layout.rank == 3 else 1 << 19,
            core_halos=8,
        )

    if layout.rank == 2 and radius:
        per_round = min(max(1, _GUIDED_REACH // (1 + radius)), 24)
    else:
        per_round = 1 if radius else 12 if layout.rank == 3 else 24
    steps = evolution(resolved(settings.time), resolved(settings.dt), per_round, make_round)
    if first := levelling_stage(settings, layout, float_type(dtype)):
        return replace(steps, stages=(first, *steps.stages))
    return steps


def _diffuse(
    settings: Diffusion, layout: Layout, gaussian: Gaussian, steps: tuple[float, ...], block: Block
) -> None:
    if not steps:
        block.emit(block.pixels)
        return
    from .kernels.morfu import LEAST_RADIUS

    margin = np.maximum(1, gaussian.radius)
    if layout.rank == 2 and gaussian.radius.any():
        margin = np.maximum(margin, LEAST_RADIUS) + np.array([0, 3, 0])
    grid = Padded(block.pixels.shape, layout.each_axis(margin))
    u = grid.place(block.pixels[:, 0], block.out.dtype)
    for dt, equal in itertools.groupby(steps):
        _take_steps(settings, layout, block.channel, grid, u, gaussian, dt, len(list(equal)))
    block.emit(grid.inside(u))


def _take_steps(
    settings: Diffusion,
    layout: Layout,
    channel: int,
    grid: Padded,
    u: Array,
    gaussian: Gaussian,
    dt: float,
    count: int,
) -> None:
    from .kernels import morfu as kernels

    weights, beta = layout.weights, of_channel(settings.beta, channel)
    pooled, speed = settings.scheme == "divergence", dt * of_channel(settings.diffusivity, channel)
    conductance = getattr(kernels, settings.conductance.upper())
    contrast = of_channel(settings.contrast, channel)
    if conductance == kernels.LORENTZ and not pooled and 1 / _SQUARABLE < contrast < _SQUARABLE:
        conductance, speed = kernels.PLAIN_LORENTZ, speed * contrast**2
    deeper, down, _ = grid.strides.tolist()
    planes = (grid.stop - grid.start) // deeper if deeper else 1
    rows = (grid.stop - grid.start) // (planes * grid.row)
    band = rows_in_cache(grid.row, u.itemsize)
    starts, patterns = (
        np.zeros(planes * rows + n, np.int64) for n in (0, 2 * deeper // grid.row + 4)
    )
    rates = (grid.empty(u.dtype), starts, patterns)
    if pooled:
        rates[0][: grid.row] = speed / (2 * weights.sum())
    else:
        geometry = (grid.start, grid.row, grid.shape[3])
        kernels.neighbour_rates(u, rates, geometry, grid.strides, weights, speed)
    is_whole = not pooled and patterns.max() <= 1
    constants = _constants(settings, channel, layout, dt, u.dtype)
    reaction = kernels.FINITE_REACTION if is_whole and dt * beta <= 0.5 else kernels.ANY_REACTION
    reaction = kernels.MULTISTABLE if len(constants) > 8 else reaction
    guided, guide, blur = kernels.NO_GUIDE, u, (u, u, u, starts, 0)
    if gaussian.radius.any() and layout.rank != 2:
        guided, guide = kernels.GIVEN_GUIDE, gaussian.smoothed(grid, u)
    elif gaussian.radius.any():
        is_wide = gaussian.radius.max() > kernels.LEAST_RADIUS
        guided = kernels.WIDE_GUIDE if is_wide else kernels.RUNNING_GUIDE
        guide, blur = _running_guide(gaussian, grid, u, count)
        band = _GUIDED_BAND
    inflow = aligned(count * (planes + band) * grid.row, u.dtype)
    inflow.fill(0)
    reaction = reaction if beta else kernels.NO_REACTION
    kernels.stepper(conductance, pooled, reaction, guided, deeper > 0)(
        u,
        guide,
        blur,
        rates,
        inflow,
        (grid.start, planes, rows, grid.row, down, deeper, count, band),
        constants,
    )


def _running_guide(gaussian: Gaussian, grid: Padded, u: Array, steps: int) -> tuple[Array, Any]:
    """Return the kernel's `guide` and `blur`."""
    from .kernels.morfu import LEAST_RADIUS

    down, across = (
        np.concatenate([taps, np.zeros(max(0, LEAST_RADIUS + 1 - len(taps)))]).astype(u.dtype)
        for taps in map(gaussian.taps_along, (1, 2))
    )
    planes, _, height, width = grid.shape
    known, radius = np.isfinite(grid.inside(u)), len(down) - 1
    # The kernel starts in the margin, and works on the guide's row two below its own.
    rows = np.arange(-radius - 1, planes * grid.outer[2] + 2)
    is_inside = (rows >= 0) & (rows < planes * grid.outer[2]) & (rows % grid.outer[2] < height)
    if known.all():
        # Rows away from the border then have the same weights, and a few stand for all.
        known, y = known[:1, :, : 2 * radius + 1], rows % grid.outer[2]
        rows = np.maximum(np.minimum(y, radius), y - (height - known.shape[2]))
    few = Padded(known.shape, (0, grid.outer[2] - height, grid.row - width))
    weight = few.place(known, u.dtype, 0)
    is_known = weight > 0
    gaussian.blur(few, weight, few.empty(u.dtype))
    weight[:] = np.where(is_known, 1 / weight, np.nan)
    starts = few.start + np.where(is_inside, rows, -1) * grid.row
    pitch = grid.row + whole_vectors(len(across))
    room = aligned(steps * (5 * pitch + 2 * radius * grid.row), u.dtype)
    room.fill(0)
    return room, (down, across, weight, starts, pitch)


def _constants(
    settings: Diffusion, channel: int, layout: Layout, dt: float, dtype: np.dtype
) -> Array:
    """Return four numbers for the diffusion, and four for each interval between two levels."""
    levels, thresholds = settings.stable_states(channel)
    beta = dt * of_channel(settings.beta, channel)
    constants = [1 / of_channel(settings.contrast, channel), *1 / layout.ratios**2]
    for (low, high), threshold in zip(itertools.pairwise(levels), thresholds, strict=True):
        constants += [1 / (high - low), low / (high - low), beta, beta * threshold]
    largest = np.finfo(dtype).max
    return np.clip(constants, -largest, largest).astype(dtype)
