"""Settling a recipe's axes and spacing from what a file says."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._catalog.job import Job
from .._catalog.recipe import Recipe, recipe_for, time_axis_of
from .._catalog.registry import find_filter
from .._engine.layout import Layout
from .._picture.units import convert
from .core.checks import FileError
from .core.picture import Picture


@dataclass(frozen=True)
class Overrides:
    """What the user says about the axes; it outranks the recipe and the file."""

    volume: bool = False
    axes: tuple[int, ...] | None = None
    channel_axis: int | None = None
    spacing: tuple[float, ...] | None = None
    bayer: bool | None = None
    time_axis: int | None = None
    # Whether the file's own time axis is used.
    movie: bool = False


def place(recipe: Recipe, picture: Picture, given: Overrides) -> tuple[Picture, Recipe, list[str]]:
    """Return the picture as it is now understood, the recipe for it, and what was assumed."""
    letters, ndim = picture.axes, picture.data.ndim
    notes: list[str] = []
    channel = given.channel_axis
    # Naming the colours as channels says that the last is one too.
    alpha = picture.alpha and channel is None
    if channel is None:
        channel = next((letters.index(axis) for axis in "SC" if axis in letters), None)
    axes, time = given.axes, _time(recipe, letters, given, notes)
    if time is not None and letters[time] == "Q" and "T" not in letters:
        letters = letters[:time] + "T" + letters[time + 1 :]
        picture = replace(picture, axes=letters)
    if axes is None and not given.volume and _suits(recipe, letters, given):
        axes = recipe.axes
        if given.channel_axis is None and not alpha and recipe.channel_axis is not None:
            channel, alpha = recipe.channel_axis, recipe.alpha
    elif axes is None:
        rank = 3 if given.volume else len(recipe.axes or "YX")
        axes = _spatial(letters, rank, channel, notes)
    elif given.channel_axis is None and channel in [axis % ndim for axis in axes]:
        channel = None
    spacing = given.spacing
    if spacing is None and recipe.spacing and len(recipe.spacing) == len(axes or ()):
        spacing = recipe.spacing
    layout = Layout.of(ndim, axes, channel, spacing, time)
    alpha &= channel is not None
    if alpha:
        notes.append(
            "its last colour is opacity, and is not filtered; override with --channel-axis"
        )
    spacing = layout.spacing or _spacing(picture, layout.axes, notes)
    picture = _renamed(replace(picture, alpha=alpha), layout, given)
    if given.spacing:
        picture = _respaced(picture, layout, notes)
    layout = replace(
        layout, spacing=spacing, mosaic=_is_mosaic(recipe, picture, layout, given, notes)
    )
    return picture, recipe_for(recipe.filter, recipe.params, layout, alpha), notes


def _time(recipe: Recipe, letters: str, given: Overrides, notes: list[str]) -> int | None:
    """A file that names its time axis outranks the recipe, but not the user."""
    stored = time_axis_of(recipe)
    if given.time_axis is not None:
        return Layout.of(len(letters), time_axis=given.time_axis).time_axis
    if stored is None and not given.movie:
        return None
    if "T" in letters:
        return letters.index("T")
    if find_filter(recipe.filter).needs_time and not stored:
        if letters[0] in "YXCS":
            raise FileError(
                f"it has the axes {letters}, and {recipe.filter} needs a movie; "
                "name the axis of its frames with --time-axis"
            )
        notes.append("its first axis is taken as time; override with --time-axis")
        return 0
    if stored is not None and stored >= -len(letters) and letters[stored] == "Q":
        return stored % len(letters)
    if "Q" not in letters:
        raise FileError(f"it has the axes {letters}, and none is time; name one with --time-axis")
    axis = letters.index("Q")
    notes.append(f"axis {axis} has no name and is taken as time; override with --time-axis")
    return axis


def _renamed(picture: Picture, layout: Layout, given: Overrides) -> Picture:
    """Name the axes as they are filtered, so that the output says what the user has said."""
    letters, channel = list(picture.axes), layout.channel_axis
    filtered = [letters[axis] for axis in layout.axes]
    moved = channel is not None and letters[channel] in "YX"
    if layout.rank > 1 and (moved or "Q" in filtered) and not set(filtered) & set("TCS"):
        names = "ZYX"[-layout.rank :]
        letters = ["Q" if letter in names else letter for letter in letters]
        for axis, name in zip(layout.axes, names, strict=True):
            letters[axis] = name
    if channel is not None and letters[channel] not in "CS":
        letters = ["Q" if letter == "C" else letter for letter in letters]
        letters[channel] = "C"
    pairs = zip(picture.axes, letters, strict=True)
    steps = {
        new: picture.steps[old] for old, new in pairs if old in picture.steps and new in "TZYX"
    }
    # What the user has overridden is no longer an assumption.
    told = given.axes is not None or given.channel_axis is not None or given.volume
    told |= layout.time_axis is not None
    notes = tuple(note for note in picture.notes if not (told and "--axes" in note))
    return replace(picture, axes="".join(letters), steps=steps, notes=notes)


def _respaced(picture: Picture, layout: Layout, notes: list[str]) -> Picture:
    """Take given sizes to be in the file's unit, or as ratios if the last is 1."""
    names = [picture.axes[axis] for axis in layout.axes]
    size, unit = picture.steps.get(names[-1], (1.0, ""))
    sizes = dict(zip(names, layout.spacing or (), strict=True))
    factor = size if sizes[names[-1]] == 1 else 1
    steps = {name: (factor * sizes[name], unit) for name in names if name in "ZYX"}
    if unit:
        shown = ", ".join(f"{name} {step:g}" for name, (step, _) in steps.items())
        notes.append(f"the output's spacing is {shown} {unit}")
    kept = tuple(note for note in picture.notes if "--spacing" not in note)
    return replace(picture, steps=picture.steps | steps, notes=kept)


def _is_mosaic(
    recipe: Recipe, picture: Picture, layout: Layout, given: Overrides, notes: list[str]
) -> bool:
    """Keep the colours of a raw mosaic apart where the filter can, and else say so."""
    flag = find_filter(recipe.filter).parameter_for("mosaic")
    if not picture.bayer or given.bayer is not None or (flag and recipe.params[flag]):
        return False
    found = f"it is a raw colour mosaic (Bayer pattern {picture.bayer})"
    if flag and layout.rank == 2 and layout.channel_axis is None:
        notes.append(f"{found}, so its colours are kept apart; override with --no-bayer")
        return True
    notes.append(f"{found}, and this run mixes its colours")
    return False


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
    if job.plan.reduction:
        axes = "".join(letter for at, letter in enumerate(axes) if at != job.layout.time_axis)
    if job.plan.snapshots:
        axes = ("Q" if "T" in axes else "T") + axes
    return replace(
        picture,
        data=data,
        axes=axes,
        steps=steps,
        zoom=zoom,
        levels=(),
        variance=picture.variance if getattr(data, "shape", ()) == picture.data.shape else None,
        bayer="" if zoom else picture.bayer,
    )
