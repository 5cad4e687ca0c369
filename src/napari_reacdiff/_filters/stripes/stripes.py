"""Stripes along columns and rows, dead lines and periodic ripple."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Caution, Detector, Method, Settings
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.arrays import Array, float_type
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.team import Progress
from ..common.plateaus import plateaus
from .curtains import remove_curtains
from .detection import find_stripes
from .ripple import remove_ripple
from .vertical import remove_stripes

# Whether the plane is transposed, for each pass.
_TURNS = {"vertical": (False,), "horizontal": (True,), "both": (False, True)}
_LATTICE = (
    "the image repeats along two directions, as a lattice does, so only stripes that run all the "
    "way are removed; if that pattern is ripple, turn on the option periodic"
)
PARAMETERS = (
    Parameter(
        "direction",
        "The way the stripes run. Naming it also removes fainter curtains. "
        "Automatic: whichever way they are found.",
        "choice",
        choices=tuple(_TURNS),
        automatic=True,
    ),
    Parameter(
        "length",
        "The shortest stripe that is removed. Automatic: whatever is found, down to 32.",
        "whole",
        unit="pixels",
        minimum=1,
        maximum=1e9,
        automatic=True,
    ),
    Parameter(
        "periodic",
        "Whether ripple is removed. Automatic: only if it is equally strong everywhere.",
        "flag",
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Destriping(Settings):
    direction: str | None
    length: int | None
    periodic: bool | None


def _destriped(volume: Array, settings: Destriping, block: Block) -> Array:
    """Slices share their detector's stripes, so those are first fitted to all of them at once."""
    from ..common.periodic import is_lattice

    finite = np.isfinite(volume)
    low, high = (
        float(f(volume, where=finite, initial=volume.flat[np.argmax(finite)]))
        for f in (np.min, np.max)
    )
    if not low < high:
        return volume
    # Padding and saturation have no stripes, and say nothing of them.
    free = finite.copy()
    for plane, mask in zip(volume, free, strict=True):
        if (flat := plateaus(plane)) is not None:
            mask &= ~(flat & ((plane == low) | (plane == high)))
    # In a drawing, the few lines on its blank ground would be all that is seen.
    if free.sum() < 0.1 * finite.sum():
        return volume
    before = np.where(free, np.subtract(volume, low, dtype=float) / (high - low), np.nan)
    work, turns = before.copy(), _TURNS[settings.direction or "both"]
    # A lattice's rows of atoms would pass for ripple, for curtains and for short stripes.
    lattices = [is_lattice(plane) for plane in work]
    if any(lattices) and not settings.periodic:
        block.team.notes.append(Caution(_LATTICE))
    for turned in turns:
        planes = np.ascontiguousarray(work.swapaxes(1, 2) if turned else work)
        if len(planes) > 1:
            tall = planes.reshape(-1, planes.shape[2])
            remove_stripes(tall, len(tall))
        for plane, lattice in zip(planes, lattices, strict=True):
            fading = remove_stripes(plane, len(plane) if lattice else settings.length)
            block.tick()
            if not lattice:
                remove_curtains(plane, settings.length, fading or settings.direction is not None)
            block.tick(0.3 / len(planes))
        work = planes.swapaxes(1, 2) if turned else planes
    if settings.periodic is not False:
        for plane, lattice in zip(work, lattices, strict=True):
            if lattice and not settings.periodic:
                continue
            # Stripes that were left in on purpose would pass for ripple.
            for turned in _TURNS["both"] if settings.periodic else turns:
                remove_ripple(plane.T if turned else plane, insist=bool(settings.periodic))
            block.tick(0.3 / len(work))
    # Stripes only widen the range, so a value outside it is an error of the fit.
    change = work.clip(0, 1) - before
    return np.where(np.isnan(change), volume, volume + change * (high - low))


def _destripe(settings: Destriping, across: int, block: Block) -> None:
    pixels, out = (np.moveaxis(a, 2 + across, 2) for a in (block.pixels, block.out))
    core = (block.core[across], *(span for a, span in enumerate(block.core) if a != across))
    for index in np.ndindex(pixels.shape[:2]):
        with np.errstate(all="ignore"):
            out[index] = _destriped(pixels[index].astype(out.dtype), settings, block)[core]


def _plan(settings: Destriping, layout: Layout, dtype: np.dtype) -> Plan:
    across = layout.across
    return Plan.of(Stage(partial(_destripe, settings, across), None, float_type(dtype)))


_METHOD = Method(
    "Stripes and periodic ripple were estimated from the steps between neighbouring lines, "
    "and removed"
)


@define(
    PARAMETERS,
    Destriping,
    _plan,
    references=(references.VO,),
    describe=lambda settings: _METHOD,
    detector=Detector(20, find_stripes),
)
def destripe(
    image: Any,
    *,
    direction: Literal["vertical", "horizontal", "both"] | None = None,
    length: int | None = None,
    periodic: bool | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove stripes, dead lines and periodic ripple, with nothing to set.

    Each column and row gets its own offset and gain, if the two halves of the
    image agree that there are stripes. Otherwise the image stays as it is. In 3-D,
    the stripes that the slices share are fitted to all of them.

    Returns
    -------
    A float array in the image's units.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> image = rng.normal(size=(200, 200)) + rng.normal(0, 3, 200)
    >>> bool(destripe(image).std() < 1.1)
    True
    """
    return call(destripe, locals())
