"""Speckle-reducing anisotropic diffusion (Yu and Acton 2002)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Settings
from ..._catalog.forms import FOR_SPECKLE, SMOOTHING, Form
from ..._catalog.job import Axes, Intensity, Spacing, Times
from ..._catalog.parameters import (
    AUTOMATIC_TIME,
    DT,
    INTENSITY,
    Each,
    Parameter,
    given_for,
    of_channel,
    resolved,
)
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.evolution import in_cycles
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._vector.padded import Padded
from ..common.stopping import Trial, rising

# Derived: half of the largest stable step.
_AUTOMATIC_DT = 0.5
# Steps that a tile takes at once, and the most of a run.
_ROUND, _MOST_STEPS = 8, 20_000
# The least and the most automatic time, which bound the search.
_TIMES = 0.5, 50.0
# The denoiser leaves some of real speckle. On each OCT pair of benchmarks/enhancing.py, the best
# time is at least so many times that which comes nearest to it.
_LONGER = 1.4
# The speckle's scale is this quantile of the coefficient of variation. Tuned on
# benchmarks/enhancing.py.
_USUAL = 0.9
# An offset counts if it explains this share of the dim parts' noise, and is at most so many times
# the range. Both are set by hand; tune on benchmarks/enhancing.py.
_ADDITIVE, _LARGEST_OFFSET = 0.3, 10
PARAMETERS = (
    replace(AUTOMATIC_TIME, help=f"{AUTOMATIC_TIME.help} The paper's t."),
    Parameter(
        "speckle_scale",
        "The coefficient of variation of pure speckle at the start; it then falls as the image's "
        "does. Higher is smoother. Automatic: the image's usual one. The paper's q0.",
        above_minimum=True,
        maximum=1e3,
        automatic=True,
        by_channel=True,
    ),
    Parameter(
        "offset",
        "Added to the image, so that its noise is proportional to its intensity, and taken off "
        "again. Zero gives the paper's filter. Automatic: from the noise of dim and bright parts.",
        unit=INTENSITY,
        minimum=-np.inf,
        automatic=True,
    ),
    replace(DT, maximum=1),
)


@dataclass(frozen=True)
class Despeckling(Settings):
    time: float | list[float] | None
    speckle_scale: Each[float] | None
    offset: Each[float] | None
    dt: float | None
    # The speckle's scale in each channel, before each step.
    scales: tuple[Array, ...] = field(default=(), kw_only=True, compare=False)


class _Evolving:
    """Volumes of (planes, z, y, x) on their way."""

    def __init__(self, pixels: Array, layout: Layout, dtype: np.dtype) -> None:
        self.grid = grid = Padded(pixels.shape, layout.each_axis(1))
        self.u, self._next = grid.place(pixels, dtype), np.full(grid.size, np.nan, dtype)
        self._work, self._span = grid.zeros(dtype), (grid.start, grid.stop)
        self._strides = grid.strides[layout.present]
        self._weights = (layout.weights / (2 * layout.weights.sum()))[layout.present].astype(dtype)

    def squared_variation(self) -> Array:
        from .kernels import speckle as kernels

        kernels.variation(self.u, self._work, self._span, self._strides, self._weights)
        return self.grid.inside(self._work)

    def step(self, scale: float, dt: float) -> None:
        """Take a step, once `squared_variation` has been called."""
        from .kernels import speckle as kernels

        dtype = self.u.dtype
        kernels.to_diffusivity(self._work, self._span, np.array([scale * scale], dtype))
        kernels.advance(
            self.u,
            self._work,
            self._next,
            self._span,
            self._strides,
            self._weights * dtype.type(dt),
        )
        self.u, self._next = self._next, self.u


def _offset(patches: Array) -> float:
    """Return how far below zero the noise would vanish, as in a log-compressed display."""
    from scipy import ndimage

    levels = ndimage.correlate1d(patches, np.ones(9) / 9)[..., 1:-1]
    sizes = np.abs(patches[..., 2:] - patches[..., :-2])
    known = np.isfinite(levels) & (sizes > 0)
    if np.count_nonzero(known) < 100:
        return 0.0
    levels, sizes = levels[known], sizes[known]
    dim, *_, bright = np.array_split(np.argsort(levels, kind="stable"), 4)
    (x0, y0), (x1, y1) = ((levels[part].mean(), np.median(sizes[part])) for part in (dim, bright))
    slope = max((y1 - y0) / (x1 - x0 or np.inf), y0 / (_LARGEST_OFFSET * (x1 - x0 + y0)))
    offset = y0 / slope - x0
    return float(f"{offset:.9g}") if abs(offset) * slope > _ADDITIVE * y0 else 0.0


def _evolution(
    patches: Array, sampler: Sampler, given: float | None, dt: float
) -> Iterator[tuple[float, Array]]:
    """Yield each step's scale of the speckle in a sample, and the sample after it."""
    state, is_first = _Evolving(patches, sampler.layout, patches.dtype), True
    varied, factor = state.squared_variation()[..., ::2] > 0, 1.0
    while True:
        sampler.threads.tick()
        squares = state.squared_variation()[..., ::2][varied]
        squares = squares[np.isfinite(squares)]
        usual = math.sqrt(max(np.quantile(squares, _USUAL), 0)) if len(squares) else 0
        factor = given / usual if given and usual and is_first else factor
        scale, is_first = max(factor * usual if usual or not is_first else given or 0, 1e-9), False
        state.step(scale, dt)
        yield scale, state.grid.inside(state.u)


def _best_time(
    sampler: Sampler, channel: int, offset: float, given: float | None, dt: float
) -> float:
    trial = Trial(sampler, channel, offset)
    steps = _evolution(trial.noisy[:, 0].astype(float) + offset, sampler, given, dt)
    counts = sorted({min(max(1, round(t / dt)), _MOST_STEPS) for t in rising(*_TIMES)})
    time, _ = trial.nearest(
        (count * dt, state[:, None] - offset)
        for count, (_, state) in zip(range(1, counts[-1] + 1), steps, strict=False)
        if count in counts
    )
    return dt * min(round(_LONGER * time / dt), _MOST_STEPS)


def _resolve(settings: Despeckling, sampler: Sampler) -> Despeckling:
    dt, sample = settings.dt or _AUTOMATIC_DT, sampler.patches(1 << 15, 64)
    given = [given_for(settings.speckle_scale, channel) for channel in range(len(sample))]
    stated = [given_for(settings.offset, channel) for channel in range(len(sample))]
    offsets = [_offset(p) if own is None else own for p, own in zip(sample, stated, strict=True)]
    if settings.time is None:
        times = (
            sampler.remembered(
                ("time of speckle", channel, offset, own, dt, sampler.layout.spacing),
                partial(_best_time, sampler, channel, offset, own, dt),
            )
            for channel, (offset, own) in enumerate(zip(offsets, given, strict=True))
        )
        settings = replace(settings, time=min(times, default=dt))
    if (time := float(np.max(resolved(settings.time)))) > _MOST_STEPS * dt:
        raise ValueError(
            f"time={time:g} takes {time / dt:.3g} steps of dt={dt:g}; the limit is {_MOST_STEPS:,}"
        )
    # The scale is followed on the sample, so that every tile takes the same steps.
    scales = tuple(
        np.fromiter(
            (s for s, _ in _evolution(p + o, sampler, own, dt)), float, math.ceil(time / dt) + 1
        )
        for p, o, own in zip(sample, offsets, given, strict=True)
    )
    first = [own or float(each[0]) for own, each in zip(given, scales, strict=True)]
    return replace(
        settings,
        dt=dt,
        speckle_scale=sampler.as_parameter(first),
        scales=scales,
        offset=sampler.as_parameter(offsets),
    )


def _steps(
    layout: Layout,
    offsets: Each[float] | None,
    scales: Sequence[Array],
    sizes: Sequence[float],
    block: Block,
) -> None:
    offset = block.out.dtype.type(of_channel(offsets, block.channel))
    state = _Evolving(block.pixels[:, 0].astype(offset.dtype) + offset, layout, offset.dtype)
    for scale, dt in zip(scales[block.channel], sizes, strict=False):
        state.squared_variation()
        state.step(scale, dt)
        block.tick()
    block.emit(state.grid.inside(state.u) - offset)


def _plan(settings: Despeckling, layout: Layout, dtype: np.dtype) -> Plan:
    dt = settings.dt or _AUTOMATIC_DT

    def make_round(now: float, time: float) -> Stage:
        whole = math.floor(time / dt + 1e-9)
        sizes = [dt] * whole + ([rest] if (rest := time - whole * dt) > 1e-9 * dt else [])
        scales = [each[round(now / dt) :][: len(sizes)] for each in settings.scales]
        halo = layout.each_axis(2 * len(sizes))
        return Stage(
            partial(_steps, layout, settings.offset, scales, sizes), halo, float_type(dtype)
        )

    # In a volume a long round would be mostly halo.
    length = dt * (2 if layout.rank == 3 else _ROUND)
    return in_cycles(resolved(settings.time), lambda now: length, make_round)


_METHOD = Method(
    "Speckle was reduced by anisotropic diffusion (Yu and Acton 2002)", (references.YU_ACTON,)
)


@define(
    PARAMETERS,
    Despeckling,
    _plan,
    _resolve,
    references=_METHOD.references,
    describe=lambda settings: _METHOD,
    form=Form(
        "Speckle diffusion",
        ("time", "speckle_scale"),
        job=SMOOTHING,
        tuned=("time", 0.5, 200.0),
        compared="offered",
        tasks=(FOR_SPECKLE,),
    ),
)
def speckle_diffusion(
    image: ImageLike,
    time: Times | None = None,
    *,
    speckle_scale: float | Sequence[float] | None = None,
    offset: Intensity = None,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Smooth the speckle of ultrasound, OCT and radar, and keep edges at any brightness.

    Evolves ``div(c grad I) / 4`` with ``c = 1 / (1 + (q² - q0²) / (q0² (1 + q0²)))``, at
    most one. Here ``q`` is the local coefficient of variation, and ``q0`` that of speckle,
    measured anew at each step. An `offset` adapts it to compressed
    displays, whose noise is nearly additive. The mean is conserved.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. The paper's
        t. Takes a finite number of at least 0, or a sequence of up to 1000 of them.
    speckle_scale : float or sequence of float, optional
        The coefficient of variation of pure speckle at the start; it then falls as the
        image's does. Higher is smoother. Automatic: the image's usual one. The paper's
        q0. Takes a finite number above 0 and at most 1,000.
    offset : float or sequence of float, optional
        Added to the image, so that its noise is proportional to its intensity, and
        taken off again. Zero gives the paper's filter. Automatic: from the noise of dim
        and bright parts. In the image's own units. Takes a finite number.
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0 and at most 1.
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
    Yu Y, Acton ST (2002). Speckle reducing anisotropic diffusion. IEEE Trans. Image
    Process. 11.

    Examples
    --------
    >>> image = 100 * np.random.default_rng(0).gamma(8, 1 / 8, (64, 64))
    >>> bool(speckle_diffusion(image).std() < image.std() / 4)
    True
    """
    return call(speckle_diffusion, locals())
