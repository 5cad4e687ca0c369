"""Activator-inhibitor systems: one solver and three kinetics (Morfu, equation 1)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..._catalog.declarations import Settings
from ..._catalog.parameters import (
    DT,
    INTENSITY,
    TIME,
    Each,
    Parameter,
    given_for,
    of_channel,
    resolved,
)
from ..._engine.evolution import evolution
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._picture.arrays import Array, float_type
from ..._vector.caches import rows_in_cache
from ..._vector.padded import Padded, aligned
from .blur import blur_stage
from .reaction import quiet_levels

# No model's concentrations come near this unless they are blowing up.
_BLOWN_UP = 1e8


def constant(name: str, help: str, maximum: float = 1e6, **limits: Any) -> Parameter:
    return Parameter(name, help, maximum=maximum, **limits)


SHARED = (
    replace(
        TIME,
        help="How long the system evolves. Several times give one snapshot each.",
        coarse="same",
    ),
    DT,
    constant("diffusivity_u", "Diffusivity of the activator, Du."),
    constant("diffusivity_v", "Diffusivity of the inhibitor, Dv."),
    Parameter(
        "value_range",
        "The intensities that count as dark and as bright. Automatic: from the image's two "
        "classes.",
        "range",
        unit=INTENSITY,
        automatic=True,
    ),
    Parameter(
        "presmooth",
        "Width of a Gaussian that smooths the image first, so that its noise excites nothing. "
        "Automatic: from the noise if the range is automatic, and else 0.",
        unit="pixels",
        maximum=50,
        automatic=True,
        by_channel=True,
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
    presmooth: Each[float] | None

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

    def evolutions(self) -> list[System]:
        """Return the systems that run in turn, each on the result of the one before."""
        return [self]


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
    operation: str

    def constants(self) -> dict[str, float]:
        return {"epsilon": self.epsilon, "f": self.f, "q": self.q}

    def start(self, unit: Array, block: Block) -> tuple[Any, Any, Any]:
        f, q = self.f, self.q
        rest = (1 - f - q + math.sqrt((1 - f - q) ** 2 + 4 * q * (1 + f))) / 2
        u = np.where((unit > 0.5) != (self.operation == "erode"), 0.9, rest)
        return u, rest, u

    def stiffness(self) -> float:
        # The inhibitor peaks near 1 / (4 f) + 0.2, and bites hardest where u is q.
        return 1 + (1 + (0.25 + 0.2 * self.f) / (2 * self.q)) / self.epsilon

    def result(self, u: Array, w: Array) -> Array:
        return 1 - w if self.operation == "erode" else w

    def evolutions(self) -> list[System]:
        if self.operation in ("dilate", "erode"):
            return [self]
        if isinstance(self.time, list):
            raise ValueError(f"operation={self.operation!r} takes one time, and not several")
        first, second = ("erode", "dilate") if self.operation == "open" else ("dilate", "erode")
        return [replace(self, operation=first), replace(self, operation=second, value_range=(0, 1))]


Kinetics = TypeVar("Kinetics", bound=System)


def resolve(settings: Kinetics, sampler: Sampler) -> Kinetics:
    spread = max(settings.diffusivity_u, settings.diffusivity_v)
    rate = 4 * sampler.layout.weights.sum() * spread + settings.stiffness()
    if settings.dt is None:
        settings = replace(settings, dt=float(f"{1.2 / rate:.2g}"))
    elif settings.dt > 2 / rate:
        raise ValueError(
            f"dt={settings.dt:g} is unstable with these constants; "
            f"it must be at most {2 / rate:.3g}"
        )
    if settings.value_range is not None:
        return replace(settings, presmooth=settings.presmooth or 0.0)
    channels = range(sampler.channels)
    found = [quiet_levels(sampler, c, given_for(settings.presmooth, c)) for c in channels]
    return replace(
        settings,
        value_range=sampler.as_parameter([levels for levels, _ in found]),
        presmooth=sampler.as_parameter([width for _, width in found]),
    )


def plan(settings: System, layout: Layout, dtype: np.dtype) -> Plan:
    *earlier, last = (_evolution(each, layout, dtype) for each in settings.evolutions())
    before = [replace(stage, slot=None) for each in earlier for stage in each.stages]
    if np.any(settings.presmooth):
        before.insert(0, blur_stage(resolved(settings.presmooth), layout, dtype))
    return replace(last, stages=(*before, *last.stages))


def _evolution(settings: System, layout: Layout, dtype: np.dtype) -> Plan:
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
