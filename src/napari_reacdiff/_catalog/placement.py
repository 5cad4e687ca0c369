"""Settling an image's axes: from what the user says, then a recipe, then the picture."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.layout import Layout
from .._picture.notes import Note, assumed, settled
from .._picture.picture import Picture
from .registry import Filter


@dataclass(frozen=True)
class Overrides:
    """What a user or a recipe says about the axes. None leaves the matter open."""

    volume: bool = False
    axes: Any = None
    channel_axis: Any = None
    spacing: Any = None
    bayer: bool | None = None
    time_axis: Any = None
    # Whether the picture's own time axis is used.
    movie: bool = False
    # Whether a recipe's last channel is opacity.
    alpha: bool = False

    def from_end(self, ndim: int) -> Overrides:
        """Count the axes from the end, so that they hold for a stack of such images too."""

        def moved(axis: int | None) -> int | None:
            return axis if axis is None or axis < 0 else axis - ndim

        axes = None if self.axes is None else tuple(map(moved, np.ravel(self.axes).tolist()))
        return replace(
            self, axes=axes, channel_axis=moved(self.channel_axis), time_axis=moved(self.time_axis)
        )


OPEN = Overrides()


@dataclass(frozen=True)
class Placement:
    # The picture with its axes named as they are filtered.
    picture: Picture
    layout: Layout
    notes: tuple[Note, ...] = ()


def place(
    entry: Filter | None, picture: Picture, given: Overrides = OPEN, stored: Overrides = OPEN
) -> Placement:
    """Return how a filter takes a picture. With no filter, time and a mosaic may both be used."""
    notes: list[Note] = []
    if picture.is_named:
        picture, layout = _by_names(entry, picture, given, stored, notes)
    else:
        # There is nothing to hold a recipe against, so its word is final.
        said = replace(
            stored, **{k: v for k, v in vars(given).items() if v is not getattr(OPEN, k)}
        )
        time = 0 if said.time_axis is None and entry and entry.needs_time else said.time_axis
        layout = Layout.of(len(picture.axes), said.axes, said.channel_axis, said.spacing, time)
        picture = replace(picture, alpha=True) if said.alpha else picture
    if entry and not entry.parameter_for("time axis"):
        layout = replace(layout, time_axis=None)
    if _is_mosaic(
        entry, picture, layout, stored.bayer if given.bayer is None else given.bayer, notes
    ):
        layout = layout.as_mosaic()
    return Placement(picture, layout, tuple(notes))


def _by_names(
    entry: Filter | None, picture: Picture, given: Overrides, stored: Overrides, notes: list[Note]
) -> tuple[Picture, Layout]:
    letters, ndim = picture.axes, len(picture.axes)
    # This refuses what is no axis.
    channel = Layout.axis("channel_axis", given.channel_axis, ndim)
    axes = None if given.axes is None else Layout.of(ndim, given.axes).axes
    # Naming the colours as channels says that the last is one too.
    alpha = picture.alpha and channel is None
    if channel is None:
        found = (letters.index(letter) for letter in "SC" if letter in letters)
        channel = next((axis for axis in found if axis not in (axes or ())), None)
    time = _time(entry, letters, given, stored.time_axis, notes)
    if time is not None and letters[time] == "Q" and "T" not in letters:
        letters = letters[:time] + "T" + letters[time + 1 :]
        picture = replace(picture, axes=letters)
    if axes is not None:
        # The spacing is listed in their order.
        axes = given.axes
    elif not given.volume and _suits(stored, letters, given):
        axes = stored.axes
        if given.channel_axis is None and not alpha and stored.channel_axis is not None:
            channel, alpha = stored.channel_axis, stored.alpha
    else:
        axes = _spatial(
            letters, 3 if given.volume else len(stored.axes or "YX"), (channel, time), notes
        )
    spacing = given.spacing
    if spacing is None and stored.spacing and len(stored.spacing) == np.size(axes):
        spacing = stored.spacing
    layout = Layout.of(ndim, axes, channel, spacing, time)
    if alpha := alpha and channel is not None:
        notes.append(assumed("its last colour is opacity, and is not filtered", "channel_axis"))
    sizes = layout.spacing or picture.sizes("".join(letters[axis] for axis in layout.axes))
    if not sizes and layout.rank == 3:
        words = "it gives no comparable size for all three axes, so voxels are taken as cubes"
        notes.append(assumed(words, "spacing"))
    picture = _renamed(replace(picture, alpha=alpha), layout, given)
    if given.spacing is not None:
        picture = _respaced(picture, layout, notes)
    return picture, replace(layout, spacing=tuple(sizes) if sizes else None)


def _time(
    entry: Filter | None, letters: str, given: Overrides, stored: int | None, notes: list[Note]
) -> int | None:
    """A picture that names its time axis outranks the recipe, but not the user."""
    is_needed = bool(entry and entry.needs_time)
    if given.time_axis is not None:
        return Layout.axis("time_axis", given.time_axis, len(letters))
    if stored is None and not given.movie and not is_needed:
        return None
    if "T" in letters:
        return letters.index("T")
    if entry and is_needed and stored is None:
        if letters[0] in "YXCS":
            words = f"it has the axes {letters}, and {entry.name} needs a movie"
            raise ValueError(
                Note(words, "time_axis", advice="name the axis of its frames with {0}")
            )
        notes.append(assumed("its first axis is taken as time", "time_axis"))
        return 0
    if stored is not None and stored >= -len(letters) and letters[stored] == "Q":
        return stored % len(letters)
    if "Q" not in letters:
        words = f"it has the axes {letters}, and none is time"
        raise ValueError(Note(words, "time_axis", advice="name one with {0}"))
    axis = letters.index("Q")
    notes.append(assumed(f"axis {axis} has no name and is taken as time", "time_axis"))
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
        new: picture.spacing[old] for old, new in pairs if old in picture.spacing and new in "TZYX"
    }
    # What the user has overridden is no longer an assumption.
    told = given.axes is not None or given.channel_axis is not None or given.volume
    told |= layout.time_axis is not None
    notes = settled(picture.notes, "axes") if told else picture.notes
    return replace(picture, axes="".join(letters), spacing=steps, notes=notes)


def _respaced(picture: Picture, layout: Layout, notes: list[Note]) -> Picture:
    """Take given sizes to be in the file's unit, or as ratios if the last is 1."""
    names = [picture.axes[axis] for axis in layout.axes]
    size, unit = picture.spacing.get(names[-1], (1.0, ""))
    sizes = dict(zip(names, layout.spacing or (), strict=True))
    factor = size if sizes[names[-1]] == 1 else 1
    steps = {name: (factor * sizes[name], unit) for name in names if name in "ZYX"}
    if unit:
        shown = ", ".join(f"{name} {step:g}" for name, (step, _) in steps.items())
        notes.append(Note(f"the output's spacing is {shown} {unit}"))
    return replace(
        picture, spacing=picture.spacing | steps, notes=settled(picture.notes, "spacing")
    )


def _is_mosaic(
    entry: Filter | None, picture: Picture, layout: Layout, said: bool | None, notes: list[Note]
) -> bool:
    """Keep the colours of a raw mosaic apart where the filter can, and else say so."""
    can = entry is None or bool(entry.parameter_for("mosaic"))
    if said is not None or not picture.bayer:
        return bool(said) and can
    found = f"it is a raw colour mosaic (Bayer pattern {picture.bayer})"
    if can and layout.rank == 2 and layout.channel_axis is None:
        notes.append(assumed(f"{found}, so its colours are kept apart", "bayer=False"))
        return True
    notes.append(Note(f"{found}, and this run mixes its colours"))
    return False


def _suits(stored: Overrides, letters: str, given: Overrides) -> bool:
    """Whether the recipe's own axes exist in the file and keep clear of its channels."""
    if stored.axes is None:
        return False
    used = [*stored.axes, *filter(None, [stored.channel_axis])]
    if min(used) < -len(letters) or any(letters[axis] in "SC" for axis in stored.axes):
        return False
    if given.channel_axis is not None:
        return given.channel_axis % len(letters) - len(letters) not in stored.axes
    if stored.channel_axis is None or (set(letters) <= set("QYX") and "Q" in letters):
        return True
    return letters[stored.channel_axis] not in "YX"


def _spatial(
    letters: str, rank: int, taken: tuple[int | None, ...], notes: list[Note]
) -> tuple[int, ...]:
    free = [axis for axis in range(len(letters)) if axis not in taken]
    axes = [axis for axis in free if letters[axis] in "ZYX"]
    unnamed = [axis for axis in free if letters[axis] == "Q"]
    if len(axes) < rank and unnamed:
        axes = sorted(axes + unnamed[len(axes) - rank :])
        if rank == 3:
            notes.append(assumed(f"axis {axes[0]} has no name and is taken as Z", "axes"))
    if rank == 3 and len(axes) < 3:
        words = f"3-D needs a Z axis and it has the axes {letters}"
        raise ValueError(Note(words, "axes", advice="name three with {0}"))
    return tuple((axes or free)[-rank:])
