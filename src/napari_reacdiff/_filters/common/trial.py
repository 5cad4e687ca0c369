"""Trying a step on the sample that `suggest` examines."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ..._catalog.parameters import Values
from ..._catalog.recipe import Recipe
from ..._catalog.registry import find_filter
from ..._catalog.runner import run_steps
from ..._catalog.step import StepResult
from ..._engine.sampler import Sampler
from ..._engine.sampling import crop
from ..._picture.arrays import Array

# The channels and planes of a middle part, which bound the time.
_MOST_PLANES = 3


def middle(planes: Array, side: int) -> Array:
    """Return a square of a few of (channels, planes, y, x), with a mosaic's colours in place."""
    few = planes[:: -(-len(planes) // _MOST_PLANES), [planes.shape[1] // 2]]
    return few[crop(few.shape, (*few.shape[:2], side, side), 2)]


def tried(
    name: str, params: Values, planes: Array, sampler: Sampler, outputs: Collection[str] = ()
) -> StepResult:
    """Run a step plane by plane on (channels, planes, y, x). Its cautions are not raised."""
    recipe = Recipe(name, params, channel_axis=-4)
    if sampler.layout.mosaic and (flag := find_filter(name).parameter_for("mosaic")):
        recipe = replace(recipe, params=params | {flag: True}, channel_axis=None)
    return next(run_steps([recipe], planes, outputs=outputs, workers=sampler.threads.size))
