"""Settling a recipe's axes and spacing from what a file says."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._catalog.job import Job
from .._catalog.recipe import Recipe
from .._engine.layout import Layout
from .core.picture import FileError, Picture, convert


@dataclass(frozen=True)
class Overrides:
    """What the user says about the axes; it outranks the recipe and the file."""

    volume: bool = False
    axes: tuple[int, ...] | None = None
    channel_axis: int | None = None
    spacing: tuple[float, ...] | None = None


def place(recipe: Recipe, picture: Picture, given: Overrides) -> tuple[Recipe, list[str]]:
    """Return the recipe as it applies to this picture, and what had to be assumed."""
    letters, ndim = picture.axes, picture.data.ndim
    notes: list[str] = []
    channel, alpha = given.channel_axis, picture.alpha
    if channel is None:
        channel = next((letters.index(axis) for axis in "SC" if axis in letters), None)
    axes = given.axes
    if axes is None and not given.volume and _suits(recipe, letters, given):
        axes = recipe.axes
        if given.channel_axis is None and not alpha:
            channel, alpha = recipe.channel_axis, recipe.alpha
    elif axes is None:
        rank = 3 if given.volume else len(recipe.axes or "YX")
        axes = _spatial(letters, rank, channel, notes)
    elif given.channel_axis is None and channel in [axis % ndim for axis in axes]:
        channel = None
    spacing = given.spacing
    if spacing is None and recipe.spacing and len(recipe.spacing) == len(axes or ()):
        spacing = recipe.spacing
    layout = Layout.of(ndim, axes, channel, spacing)
    placed = Recipe(
        recipe.filter,
        recipe.params,
        tuple(axis - ndim for axis in layout.axes),
        None if channel is None else channel % ndim - ndim,
        layout.spacing or _spacing(picture, layout.axes, notes),
        alpha and channel is not None,
    )
    return placed, notes


def _suits(recipe: Recipe, letters: str, given: Overrides) -> bool:
    """Whether the recipe's own axes exist in the file and keep clear of its channels."""
    if recipe.axes is None:
        return False
    used = [*recipe.axes, *filter(None, [recipe.channel_axis])]
    if min(used) < -len(letters) or any(letters[axis] in "SC" for axis in recipe.axes):
        return False
    if given.channel_axis is not None:
        return given.channel_axis % len(letters) - len(letters) not in recipe.axes
    if recipe.channel_axis is None or (set(letters) <= set("QYX") and "Q" in letters):
        return True
    return letters[recipe.channel_axis] not in "YX"


def _spatial(letters: str, rank: int, channel: int | None, notes: list[str]) -> tuple[int, ...]:
    free = [i for i in range(len(letters)) if channel is None or i != channel % len(letters)]
    axes = [i for i in free if letters[i] in "ZYX"]
    unnamed = [i for i in free if letters[i] == "Q"]
    if len(axes) < rank and unnamed:
        axes = sorted(axes + unnamed[len(axes) - rank :])
        if rank == 3:
            notes.append(f"axis {axes[0]} has no name and is taken as Z; override with --axes")
    if rank == 3 and len(axes) < 3:
        raise FileError(f"3-D needs a Z axis and it has the axes {letters}; name three with --axes")
    return tuple(axes[-rank:])


def _spacing(picture: Picture, axes: tuple[int, ...], notes: list[str]) -> tuple[float, ...] | None:
    steps = [picture.steps.get(picture.axes[axis]) for axis in axes]
    sizes = [step and steps[-1] and convert(*step, steps[-1][1]) for step in steps]
    if all(sizes):
        return tuple(size for size in sizes if size)
    if len(axes) == 3:
        notes.append(
            "it gives no comparable size for all three axes, so voxels are taken as "
            "cubes; override with --spacing"
        )
    return None


def describe_result(picture: Picture, job: Job, data: object) -> Picture:
    """Return the source's description, carried over to the result's axes and pixel size."""
    axes, steps, zoom = picture.axes, dict(picture.steps), {}
    if job.plan.factor != 1:
        zoom = {axes[axis]: job.plan.factor for axis in job.layout.axes}
        steps |= {a: (size / zoom[a], unit) for a, (size, unit) in steps.items() if a in zoom}
    if job.plan.snapshots:
        axes = ("Q" if "T" in axes else "T") + axes
    return replace(picture, data=data, axes=axes, steps=steps, zoom=zoom)
