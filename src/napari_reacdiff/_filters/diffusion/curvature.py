"""Mean curvature flow (Alvarez, Lions and Morel 1992)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Settings
from ..._catalog.forms import FOR_REGIONS, SMOOTHING, Form
from ..._catalog.job import Axes, Spacing, Times
from ..._catalog.parameters import AUTOMATIC_TIME, DT, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.evolution import evolution
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._vector.padded import Padded
from ..common.stopping import Trial

# Derived: this share of the largest stable step damps a checkerboard.
_AUTOMATIC_DT = 0.8
# Derived: the cube of 16 times this power of two still fits float32.
_LARGEST_POWER = 36
# The least and the most automatic time, which bound the search.
_TIMES = 0.1, 30.0


@dataclass(frozen=True)
class CurvatureFlow(Settings):
    time: float | list[float] | None
    dt: float | None


def _resolve(settings: CurvatureFlow, sampler: Sampler) -> CurvatureFlow:
    limit = 1 / (2 * float(sampler.layout.weights.sum()))
    if settings.dt is None:
        settings = replace(settings, dt=float(f"{_AUTOMATIC_DT * limit:.2g}"))
    elif settings.dt > limit * (1 + 1e-12):
        raise ValueError(f"dt={settings.dt:g} is unstable; it must be at most {limit:.6g}")
    if settings.time is None:
        key = "time of curvature flow", settings.dt, sampler.layout.spacing
        found = sampler.remembered(key, lambda: Trial(sampler).best_time(settings, _plan, *_TIMES))
        return replace(settings, time=found[0])
    return settings


def _scale(values: Array, dtype: np.dtype) -> float:
    """Return a factor that keeps cubes within float32. As a power of two, it changes no digit."""
    size = max(float(values.max()), -float(values.min()))
    if not np.isfinite(size):
        size = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    return 2.0 ** min(_LARGEST_POWER - math.frexp(size)[1], np.finfo(dtype).maxexp - 28)


def _advance(layout: Layout, steps: tuple[float, ...], block: Block) -> None:
    from .kernels.curvature import stepper

    # A line's levels are points, which have no curvature.
    if not steps or layout.rank == 1:
        block.emit(block.pixels)
        return
    grid, dtype = Padded(block.pixels.shape, layout.each_axis(1)), block.out.dtype
    states = grid.empty(dtype, 2)
    grid.fill_margins(states, np.nan)
    grid.inside(states[0])[...] = block.pixels[:, 0]
    z, y, x = first = np.sqrt(layout.weights)
    scale = _scale(block.pixels, dtype)
    scales = scale * np.r_[first, layout.weights, np.array([y * x, z * x, z * y]) / 4]
    span, sizes = (grid.start, grid.stop), np.divide(steps, scale).astype(dtype)
    stepper(layout.rank == 3)(states, span, grid.strides, scales.astype(dtype), sizes)
    block.emit(grid.inside(states[len(steps) % 2]))


def _plan(settings: CurvatureFlow, layout: Layout, dtype: np.dtype) -> Plan:
    def make_round(steps: tuple[float, ...], is_output: bool) -> Stage:
        return Stage(
            partial(_advance, layout, steps),
            layout.each_axis(len(steps)),
            float_type(dtype),
            tile_pixels=1 << 20 if layout.rank == 3 else 1 << 17,
            core_halos=8,
        )

    per_round = 6 if layout.rank == 3 else 24
    return evolution(resolved(settings.time), resolved(settings.dt), per_round, make_round)


_METHOD = Method(
    "The image was smoothed by mean curvature flow (Alvarez, Lions and Morel 1992)",
    (references.ALVAREZ,),
)


@define(
    (AUTOMATIC_TIME, DT),
    CurvatureFlow,
    _plan,
    _resolve,
    references=_METHOD.references,
    describe=lambda settings: _METHOD,
    form=Form(
        "Curvature flow",
        ("time",),
        job=SMOOTHING,
        tuned=("time", 0.1, 50.0),
        compared="offered",
        tasks=(FOR_REGIONS,),
    ),
)
def curvature_flow(
    image: ImageLike,
    time: Times | None = None,
    *,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Straighten contours and shrink specks, whatever their contrast.

    Evolves ``|grad u| div(grad u / |grad u|)``, so each level line moves by its curvature.
    A disc's squared radius falls by ``2 * time`` and a ball's by ``4 * time``. Straight
    edges stay, and so does a 1-D signal. No value leaves the image's range.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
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
    Alvarez L, Lions PL, Morel JM (1992). Image selective smoothing and edge detection by
    nonlinear diffusion. II. SIAM J. Numer. Anal. 29.

    Examples
    --------
    >>> radii = np.hypot(*np.indices((65, 65)) - 32)
    >>> round(float(curvature_flow(radii, 100)[32, 47]) ** 2 - 15**2, -1)
    200.0
    """
    return call(curvature_flow, locals())
