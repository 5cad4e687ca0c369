"""Activator-inhibitor systems: one solver and three kinetics (Morfu, equation 1)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Output, Purpose, Run, Settings
from ..._catalog.forms import ENHANCING, Form, preset
from ..._catalog.job import Axes, Range, Spacing, Times
from ..._catalog.parameters import (
    DT,
    INTENSITY,
    TIME,
    Each,
    Parameter,
    of_channel,
    resolved,
)
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.evolution import evolution
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, float_type, is_lazy
from ..._vector.caches import rows_in_cache
from ..._vector.padded import Padded, aligned
from ..common.levels import two_levels

# No model's concentrations come near this unless they are blowing up.
_BLOWN_UP = 1e8


def _constant(name: str, help: str, maximum: float = 1e6, **limits: Any) -> Parameter:
    return Parameter(name, help, maximum=maximum, **limits)


SHARED = (
    replace(
        TIME,
        help="How long the system evolves. Several times give one snapshot each.",
        coarse="same",
    ),
    DT,
    _constant("diffusivity_u", "Diffusivity of the activator, Du."),
    _constant("diffusivity_v", "Diffusivity of the inhibitor, Dv."),
    Parameter(
        "value_range",
        "The intensities that count as dark and as bright. Automatic: the means of "
        "the image's two classes.",
        "range",
        unit=INTENSITY,
        automatic=True,
    ),
)


@dataclass(frozen=True)
class System(Settings, ABC):
    kernel: ClassVar[str]
    time: float | list[float]
    dt: float | None
    diffusivity_u: float
    diffusivity_v: float
    value_range: Each[tuple[float, float]] | None

    @abstractmethod
    def constants(self) -> dict[str, float]:
        """Return what the kinetics take, in the kernel's order."""

    @abstractmethod
    def start(self, unit: Array, block: Block) -> tuple[Any, Any, Any]:
        """Return (u, v, w) for the image, scaled to 0..1."""

    @abstractmethod
    def stiffness(self) -> float:
        """Bound how fast the kinetics can change, which limits the step."""

    def result(self, u: Array, w: Array) -> Array:
        return u


@dataclass(frozen=True)
class FitzHughNagumo(System):
    kernel = "FITZHUGH_NAGUMO"
    a: float
    beta: float
    b: float

    def constants(self) -> dict[str, float]:
        return {"a": self.a, "beta": self.beta, "b": self.b}

    def start(self, unit: Array, block: Block) -> tuple[Any, Any, Any]:
        return 0.2 * unit.clip(-0.5, 1.5), 0, 0

    def stiffness(self) -> float:
        return 1.5 * self.beta + self.b + 2

    def result(self, u: Array, w: Array) -> Array:
        return np.maximum(u, 0)


@dataclass(frozen=True)
class Brusselator(System):
    kernel = "BRUSSELATOR"
    a: float
    b: float
    steering: float
    seed: int

    def constants(self) -> dict[str, float]:
        return {"a": self.a}

    def start(self, unit: Array, block: Block) -> tuple[Any, Any, Any]:
        b = self.b * (1 + self.steering * (unit.clip(0, 1) - 0.5))
        noise = _noise(self.seed, block.origin, unit[0])
        return self.a * (1 + 0.05 * noise), b / self.a, b

    def stiffness(self) -> float:
        b = self.b * (1 + self.steering / 2)
        return 1 + b + (2 * self.a + b / 2) ** 2


@dataclass(frozen=True)
class Oregonator(System):
    kernel = "OREGONATOR"
    epsilon: float
    f: float
    q: float

    def constants(self) -> dict[str, float]:
        return {"epsilon": self.epsilon, "f": self.f, "q": self.q}

    def start(self, unit: Array, block: Block) -> tuple[Any, Any, Any]:
        f, q = self.f, self.q
        rest = (1 - f - q + math.sqrt((1 - f - q) ** 2 + 4 * q * (1 + f))) / 2
        u = np.where(unit > 0.5, 0.9, rest)
        return u, rest, u

    def stiffness(self) -> float:
        # The inhibitor peaks near 1 / (4 f) + 0.2, and bites hardest where u is q.
        return 1 + (1 + (0.25 + 0.2 * self.f) / (2 * self.q)) / self.epsilon

    def result(self, u: Array, w: Array) -> Array:
        return w


Kinetics = TypeVar("Kinetics", bound=System)


def _resolve(settings: Kinetics, sampler: Sampler) -> Kinetics:
    spread = max(settings.diffusivity_u, settings.diffusivity_v)
    rate = 4 * sampler.layout.weights.sum() * spread + settings.stiffness()
    if settings.dt is None:
        settings = replace(settings, dt=float(f"{1.2 / rate:.2g}"))
    elif settings.dt > 2 / rate:
        raise ValueError(
            f"dt={settings.dt:g} is unstable with these constants; "
            f"it must be at most {2 / rate:.3g}"
        )
    if settings.value_range is None:
        settings = replace(settings, value_range=sampler.per_channel(two_levels))
    return settings


def _plan(settings: System, layout: Layout, dtype: np.dtype) -> Plan:
    real = float_type(dtype)
    state = np.dtype([(name, real) for name in "uvw"])

    def make_round(steps: tuple[float, ...], is_output: bool) -> Stage:
        return Stage(
            partial(_advance, settings, layout, real, steps),
            layout.each_axis(len(steps)),
            real if is_output else state,
            tile_pixels=1 << 20,
        )

    return evolution(
        settings.time, resolved(settings.dt), 4 if layout.rank == 3 else 40, make_round
    )


def _begin(settings: System, block: Block, fields: list[Array]) -> None:
    """Store (u, v, w) for the image. At a missing pixel, w carries its own value to the result."""
    pixels, (low, high) = block.pixels[:, 0], of_channel(settings.value_range, block.channel)
    unit = np.subtract(pixels, low, dtype=np.float64)
    unit /= high - low
    starts = settings.start(unit.astype(fields[0].dtype, copy=False), block)
    missing = ~np.isfinite(pixels)
    fillers: tuple[Any, ...] = (np.nan, np.nan, pixels)
    for field, start, otherwise in zip(fields, starts, fillers, strict=True):
        field[...] = start
        np.copyto(field, otherwise, where=missing)


def _advance(settings: System, layout: Layout, real: np.dtype, steps: Any, block: Block) -> None:
    from .kernels import two_species as kernels

    pixels = block.pixels[:, 0]
    # The margin holds the mirrored ends of two rows.
    grid = Padded(pixels.shape, (0, 0, 2))
    flat = aligned(5 * grid.size, real, block.threads.scratch).reshape(5, -1)
    grid.fill_margins(flat, np.nan)
    state, w, fields = flat[:4], flat[4], [grid.inside(flat[row]) for row in (0, 1, 4)]
    if pixels.dtype.names:
        before = pixels["w"]
        for field, name in zip(fields, "uvw", strict=True):
            field[...] = pixels[name]
    else:
        before = pixels
        _begin(settings, block, fields)
    holes = bool(np.isnan(fields[0].min()))
    band = rows_in_cache(grid.row, 2 * real.itemsize)
    own = settings.constants().values()
    spread = np.outer([settings.diffusivity_u, settings.diffusivity_v], layout.weights)
    constants = np.array([*spread.ravel(), *own, 0, 0], real)
    kernels.stepper(getattr(kernels, settings.kernel), layout.rank == 3, holes)(
        state, w, (grid.start, grid.row, *grid.shape, band), constants, np.array(steps, real)
    )
    state = state[2:] if len(steps) % 2 else state[:2]
    core = (..., *block.core)
    (u, v), w = grid.inside(state)[core], grid.inside(w)[core]
    calm = np.abs(u) < _BLOWN_UP
    if not calm.all() and np.isfinite(before[core][~calm]).any():
        named = ", ".join(
            f"{n}={x:g}" for n, x in (settings.constants() | {"dt": resolved(settings.dt)}).items()
        )
        raise ValueError(
            f"the system blows up with {named}; choose a smaller dt, or constants "
            "nearer the defaults"
        )
    out = block.out[:, 0]
    if out.dtype.names:
        out["u"], out["v"], out["w"] = u, v, w
    else:
        out[...] = np.where(calm, settings.result(u, w), w)


def _noise(seed: int, origin: tuple[int, ...], like: Array) -> Array:
    """Return numbers in -1..1 that depend on the seed and the pixel's place alone."""
    from .kernels.two_species import fill_with_noise

    noise = np.empty(like.shape, like.dtype)
    fill_with_noise(noise, np.uint64(seed), origin)
    return noise


def _edges(run: Run[FitzHughNagumo], threads: ThreadPool) -> Pixels:
    u = run.result
    # A lazy result is not read; its edges, like all others, come near 1.
    top = 1 if is_lazy(u) else np.max(u, where=np.isfinite(u), initial=0.1)
    return (u > top / 4) & np.isfinite(u)


@define(
    (
        *SHARED,
        _constant("a", "The level that is traced: 0 is dark and 0.2 bright.", maximum=1),
        _constant("beta", "Speed of the activator's reaction."),
        _constant("b", "Decay of the inhibitor."),
    ),
    FitzHughNagumo,
    _plan,
    _resolve,
    references=(references.MORFU_SYSTEMS,),
    outputs=(
        Output(
            "edges",
            "labels",
            "the edges",
            "Marks the pixels above a quarter of the strongest edge.",
            _edges,
        ),
    ),
    purpose=Purpose("transform"),
    form=Form(
        "FitzHugh-Nagumo",
        ("time", "a"),
        {"Dim objects": preset(a=0.06), "Bright objects only": preset(a=0.14)},
        limits=lambda values: (0, 1),
        job=ENHANCING,
    ),
)
def fitzhugh_nagumo(
    image: ImageLike,
    time: Times = 32.0,
    *,
    a: float = 0.1,
    beta: float = 31.6,
    b: float = 0.0316,
    diffusivity_u: float = 0.126,
    diffusivity_v: float = 0.632,
    value_range: Range = None,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Trace the contours between dark and bright, in noise.

    The kinetics are ``F = beta u (u - a) (1 - u) - v`` and ``G = u - b v``. Bright
    regions fire and then fall silent, except along their borders.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the system evolves. Several times give one snapshot each. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    a : float, optional
        The level that is traced: 0 is dark and 0.2 bright. Takes a finite number of at
        least 0 and at most 1.
    beta : float, optional
        Speed of the activator's reaction. Takes a finite number of at least 0 and at
        most 1,000,000.
    b : float, optional
        Decay of the inhibitor. Takes a finite number of at least 0 and at most
        1,000,000.
    diffusivity_u : float, optional
        Diffusivity of the activator, Du. Takes a finite number of at least 0 and at
        most 1,000,000.
    diffusivity_v : float, optional
        Diffusivity of the inhibitor, Dv. Takes a finite number of at least 0 and at
        most 1,000,000.
    value_range : sequence of float or sequence of sequence of float, optional
        The intensities that count as dark and as bright. Automatic: the means of the
        image's two classes. In the image's own units. Takes two finite numbers, low
        then high.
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
    edges : ndarray or dask.array.Array
        An edge strength from 0 to about 1. Threshold it at a quarter of its maximum. It
        is lazy if the image is.

    References
    ----------
    Morfu S. Traitement d'images inspiré des processus de réaction-diffusion.

    Examples
    --------
    >>> np.flatnonzero(fitzhugh_nagumo([0] * 9 + [1] * 9) > 0.25).tolist()
    [9]
    """
    return call(fitzhugh_nagumo, locals())


@define(
    (
        *SHARED,
        _constant("a", "Feed of the activator, A.", above_minimum=True),
        _constant("b", "The control constant, B. Patterns form above (1 + A sqrt(Du/Dv))^2."),
        _constant("steering", "How far the image moves B, as a share of it.", maximum=2),
        Parameter("seed", "Picks the pattern.", "whole", maximum=2**32 - 1),
    ),
    Brusselator,
    _plan,
    _resolve,
    references=(references.MORFU_SYSTEMS,),
    purpose=Purpose("transform"),
    form=Form(
        "Brusselator",
        ("time", "b", "steering"),
        {
            "Spots": preset(b=7.1, steering=0.1, time=40.0),
            "Stripes": preset(b=8.6, steering=0.1, time=40.0),
        },
        limits=lambda values: (0, 2 * values["a"]),
        job=ENHANCING,
    ),
)
def brusselator(
    image: ImageLike,
    time: Times = 15.0,
    *,
    a: float = 4.5,
    b: float = 7.8,
    steering: float = 0.4,
    diffusivity_u: float = 2.0,
    diffusivity_v: float = 16.0,
    seed: int = 0,
    value_range: Range = None,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Grow a texture of spots or stripes where the image is bright.

    The kinetics are ``F = A - (B + 1) u + u^2 v`` and ``G = B u - u^2 v``, with
    ``B`` raised in bright regions and lowered in dark ones. Every slice starts
    from the same seeded noise.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the system evolves. Several times give one snapshot each. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    a : float, optional
        Feed of the activator, A. Takes a finite number above 0 and at most 1,000,000.
    b : float, optional
        The control constant, B. Patterns form above (1 + A sqrt(Du/Dv))^2. Takes a
        finite number of at least 0 and at most 1,000,000.
    steering : float, optional
        How far the image moves B, as a share of it. Takes a finite number of at least 0
        and at most 2.
    diffusivity_u : float, optional
        Diffusivity of the activator, Du. Takes a finite number of at least 0 and at
        most 1,000,000.
    diffusivity_v : float, optional
        Diffusivity of the inhibitor, Dv. Takes a finite number of at least 0 and at
        most 1,000,000.
    seed : int, optional
        Picks the pattern. Takes a whole number of at least 0 and at most 4,294,967,295.
    value_range : sequence of float or sequence of sequence of float, optional
        The intensities that count as dark and as bright. Automatic: the means of the
        image's two classes. In the image's own units. Takes two finite numbers, low
        then high.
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
    activator : ndarray or dask.array.Array
        The activator, which varies about `a`. It is lazy if the image is.

    References
    ----------
    Morfu S. Traitement d'images inspiré des processus de réaction-diffusion.

    Examples
    --------
    >>> bool(brusselator(np.ones((32, 32))).std() > 0.5)
    True
    """
    return call(brusselator, locals())


@define(
    (
        *SHARED,
        _constant("epsilon", "The activator's time scale; smaller is faster.", minimum=1e-6),
        _constant("f", "Strength of the inhibition; larger slows the wave."),
        _constant("q", "Sets the resting level.", minimum=1e-6, maximum=0.5),
    ),
    Oregonator,
    _plan,
    _resolve,
    references=(references.MORFU_SYSTEMS,),
    purpose=Purpose("transform"),
    form=Form(
        "Oregonator",
        ("time",),
        {"Short wave": preset(time=0.15), "Long wave": preset(time=1.5)},
        limits=lambda values: (0, 1),
        job=ENHANCING,
    ),
)
def oregonator(
    image: ImageLike,
    time: Times = 0.5,
    *,
    epsilon: float = 0.02,
    f: float = 2.5,
    q: float = 0.01,
    diffusivity_u: float = 20.0,
    diffusivity_v: float = 0.0,
    value_range: Range = None,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Grow bright objects by a wave of excitation.

    The kinetics are ``F = (u - u^2 - f v (u - q) / (u + q)) / epsilon`` and
    ``G = u - v``. Fronts leave the objects at a constant speed, so the region
    that they sweep is a dilation.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the system evolves. Several times give one snapshot each. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    epsilon : float, optional
        The activator's time scale; smaller is faster. Takes a finite number of at least
        1e-06 and at most 1,000,000.
    f : float, optional
        Strength of the inhibition; larger slows the wave. Takes a finite number of at
        least 0 and at most 1,000,000.
    q : float, optional
        Sets the resting level. Takes a finite number of at least 1e-06 and at most 0.5.
    diffusivity_u : float, optional
        Diffusivity of the activator, Du. Takes a finite number of at least 0 and at
        most 1,000,000.
    diffusivity_v : float, optional
        Diffusivity of the inhibitor, Dv. Takes a finite number of at least 0 and at
        most 1,000,000.
    value_range : sequence of float or sequence of sequence of float, optional
        The intensities that count as dark and as bright. Automatic: the means of the
        image's two classes. In the image's own units. Takes two finite numbers, low
        then high.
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
    peak : ndarray or dask.array.Array
        The highest activator level so far: above 0.4 where the wave has passed. It is
        lazy if the image is.

    References
    ----------
    Morfu S. Traitement d'images inspiré des processus de réaction-diffusion.

    Examples
    --------
    >>> int((oregonator([1] * 5 + [0] * 95) > 0.4).sum())
    23
    """
    return call(oregonator, locals())
