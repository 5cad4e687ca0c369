"""Activator-inhibitor systems: one solver and three kinetics (Morfu, equation 1)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _kernels
from .._engine.arrays import Array, float_type
from .._engine.evolution import evolution
from .._engine.layout import Layout
from .._engine.plan import Block, Plan, Stage
from .._engine.survey import Survey
from .._engine.team import Progress
from .job import Axes, Range, Spacing, Times, call
from .levels import two_levels
from .padded import Padded
from .parameters import DT, INTENSITY, TIME, Parameter, of_channel
from .registry import Values, define

# No model's concentrations come near this unless they are blowing up.
_BLOWN_UP = 1e8


def _constant(name: str, help: str, maximum: float = 1e6, **limits: Any) -> Parameter:
    return Parameter(name, help, maximum=maximum, **limits)


SHARED = (
    replace(TIME, help="How long the system evolves. Several times give one snapshot each."),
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
class _Model:
    kernel: str
    constants: tuple[str, ...]
    # Gives (u, v, w) from the image, scaled to 0..1.
    start: Callable[[Values, Array, Block], tuple[Any, Any, Any]]
    # Bounds how fast the kinetics can change, which limits the step.
    stiffness: Callable[[Values], float]
    result: Callable[[Array, Array], Array]

    def resolve(self, values: Values, survey: Survey) -> Values:
        spread = max(values["diffusivity_u"], values["diffusivity_v"])
        rate = 4 * survey.layout.weights.sum() * spread + self.stiffness(values)
        found = {}
        if values["dt"] is None:
            found["dt"] = float(f"{1.2 / rate:.2g}")
        elif values["dt"] > 2 / rate:
            raise ValueError(
                f"dt={values['dt']:g} is unstable with these constants; "
                f"it must be at most {2 / rate:.3g}"
            )
        if values["value_range"] is None:
            found["value_range"] = survey.per_channel(two_levels)
        return found

    def plan(self, values: Values, layout: Layout, dtype: np.dtype) -> Plan:
        real = float_type(dtype)
        state = np.dtype([(name, real) for name in "uvw"])

        def make_round(steps: tuple[float, ...], is_output: bool) -> Stage:
            return Stage(
                partial(self._advance, values, layout, real, steps),
                layout.each_axis(len(steps)),
                real if is_output else state,
                tile_pixels=1 << 20,
            )

        return evolution(values["time"], values["dt"], 4 if layout.rank == 3 else 40, make_round)

    def _advance(
        self, values: Values, layout: Layout, real: np.dtype, steps: Any, block: Block
    ) -> None:
        pixels = block.pixels[:, 0]
        if pixels.dtype.names:
            fields = [pixels[name] for name in "uvw"]
            before = pixels["w"]
        else:
            low, high = of_channel(values["value_range"], block.channel)
            before, missing = pixels, ~np.isfinite(pixels)
            unit = (pixels.astype(np.float64) - low) / (high - low)
            u, v, w = self.start(values, unit, block)
            # w carries a missing pixel's own value through to the result.
            fields = [np.where(missing, np.nan, u), np.where(missing, np.nan, v)]
            fields.append(np.where(missing, pixels, w))
        grid = Padded(pixels.shape, layout.each_axis(1))
        w, state = grid.place(fields[2], real), grid.empty(real, 4)
        grid.fill_margins(state, np.nan)
        grid.inside(state)[0], grid.inside(state)[1] = fields[:2]
        own = [values[name] for name in self.constants]
        spread = np.outer([values["diffusivity_u"], values["diffusivity_v"]], layout.weights)
        constants = np.array([*spread.ravel(), *own, 0, 0], real)
        kernels = _kernels.two_species
        kernels.stepper(getattr(kernels, self.kernel), layout.rank == 3)(
            state, w, (grid.start, grid.stop), grid.strides, constants, np.array(steps, real)
        )
        state = state[2:] if len(steps) % 2 else state[:2]
        core = (..., *block.core)
        (u, v), w = grid.inside(state)[core], grid.inside(w)[core]
        calm = np.abs(u) < _BLOWN_UP
        if not calm.all() and np.isfinite(before[core][~calm]).any():
            named = ", ".join(f"{name}={values[name]:g}" for name in (*self.constants, "dt"))
            raise ValueError(
                f"the system blows up with {named}; choose a smaller dt, or constants "
                "nearer the defaults"
            )
        out = block.out[:, 0]
        if out.dtype.names:
            out["u"], out["v"], out["w"] = u, v, w
        else:
            out[...] = np.where(calm, self.result(u, w), w)


def _start_fitzhugh_nagumo(values: Values, unit: Array, block: Block) -> Any:
    return 0.2 * unit.clip(-0.5, 1.5), 0, 0


def _start_brusselator(values: Values, unit: Array, block: Block) -> Any:
    b = values["b"] * (1 + values["steering"] * (unit.clip(0, 1) - 0.5))
    noise = _noise(values["seed"], block.origin, unit.shape[1:])
    return values["a"] * (1 + 0.05 * noise), b / values["a"], b


def _start_oregonator(values: Values, unit: Array, block: Block) -> Any:
    f, q = values["f"], values["q"]
    rest = (1 - f - q + math.sqrt((1 - f - q) ** 2 + 4 * q * (1 + f))) / 2
    u = np.where(unit > 0.5, 0.9, rest)
    return u, rest, u


def _noise(seed: int, origin: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """Return numbers in -1..1 that depend on the seed and the pixel's place alone."""
    # It grows by broadcasting, so only the last axis is mixed in at full size.
    bits = np.full((1,) * len(shape), seed, np.uint64)
    for start, index in zip(origin, np.indices(shape, np.uint64, sparse=True), strict=True):
        for addend in (index + np.uint64(start + 1), np.uint64(0)):
            bits = (bits + addend) * np.uint64(0x9E3779B97F4A7C15)
            bits ^= bits >> np.uint64(31)
    return bits / 2.0**63 - 1


def _edge_strength(u: Array, w: Array) -> Array:
    return np.maximum(u, 0)


def _activator(u: Array, w: Array) -> Array:
    return u


def _swept(u: Array, w: Array) -> Array:
    return w


def _fitzhugh_nagumo_stiffness(values: Values) -> float:
    return 1.5 * values["beta"] + values["b"] + 2


def _brusselator_stiffness(values: Values) -> float:
    b = values["b"] * (1 + values["steering"] / 2)
    return 1 + b + (2 * values["a"] + b / 2) ** 2


def _oregonator_stiffness(values: Values) -> float:
    # The inhibitor peaks near 1 / (4 f) + 0.2, and bites hardest where u is q.
    return 1 + (1 + (0.25 + 0.2 * values["f"]) / (2 * values["q"])) / values["epsilon"]


_FITZHUGH_NAGUMO = _Model(
    "FITZHUGH_NAGUMO",
    ("a", "beta", "b"),
    _start_fitzhugh_nagumo,
    _fitzhugh_nagumo_stiffness,
    _edge_strength,
)
_BRUSSELATOR = _Model("BRUSSELATOR", ("a",), _start_brusselator, _brusselator_stiffness, _activator)
_OREGONATOR = _Model(
    "OREGONATOR", ("epsilon", "f", "q"), _start_oregonator, _oregonator_stiffness, _swept
)


@define(
    (
        *SHARED,
        _constant("a", "The level that is traced: 0 is dark and 0.2 bright.", maximum=1),
        _constant("beta", "Speed of the activator's reaction."),
        _constant("b", "Decay of the inhibitor."),
    ),
    _FITZHUGH_NAGUMO.plan,
    _FITZHUGH_NAGUMO.resolve,
)
def fitzhugh_nagumo(
    image: Any,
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
) -> Any:
    """Trace the contours between dark and bright, in noise.

    The kinetics are ``F = beta u (u - a) (1 - u) - v`` and ``G = u - b v``. Bright
    regions fire and then fall silent, except along their borders.

    Returns
    -------
    An edge strength from 0 to about 1. Threshold it at a quarter of its maximum.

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
    _BRUSSELATOR.plan,
    _BRUSSELATOR.resolve,
)
def brusselator(
    image: Any,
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
) -> Any:
    """Grow a texture of spots or stripes where the image is bright.

    The kinetics are ``F = A - (B + 1) u + u^2 v`` and ``G = B u - u^2 v``, with
    ``B`` raised in bright regions and lowered in dark ones. Every slice starts
    from the same seeded noise.

    Returns
    -------
    The activator, which varies about `a`.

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
    _OREGONATOR.plan,
    _OREGONATOR.resolve,
)
def oregonator(
    image: Any,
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
) -> Any:
    """Grow bright objects by a wave of excitation.

    The kinetics are ``F = (u - u^2 - f v (u - q) / (u + q)) / epsilon`` and
    ``G = u - v``. Fronts leave the objects at a constant speed, so the region
    that they sweep is a dilation.

    Returns
    -------
    The highest activator level so far: above 0.4 where the wave has passed.

    Examples
    --------
    >>> int((oregonator([1] * 5 + [0] * 95) > 0.4).sum())
    23
    """
    return call(oregonator, locals())
