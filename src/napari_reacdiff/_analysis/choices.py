"""How Restore uses what a file says about its image. Each choice comes with a sentence."""

from __future__ import annotations

from dataclasses import replace

from .._engine.layout import Layout
from .._picture.picture import Picture

# Slices help each other up to this ratio of their distance to the pixel's size, and from so many
# on. Set by hand: further apart they share little.
_CLOSE, _FEWEST_SLICES = 4, 4
DIFFUSION = "diffusion MR"


def slices_apart(known: Picture) -> str:
    """Say that a stack's slices are too far apart for 3-D, if they are."""
    sizes = known.sizes("ZYX") or [0, 0, 0]
    if not all(sizes) or known.length("Z") < _FEWEST_SLICES:
        return ""
    ratio = sizes[0] / min(sizes[1:])
    return f"its slices lie {ratio:.2g} pixels apart, too far for 3-D to help" * (ratio > _CLOSE)


def chosen_layout(known: Picture, given: Layout, axes_open: bool) -> tuple[Layout, list[str]]:
    """Complete a layout with the file's depth and time, where the caller has left them."""
    letters, shape, layout, notes = known.axes, known.data.shape, given, []
    free = {letters[a]: a for a in given.independent if shape[a] > 1 and a != given.time_axis}
    series = free.get("T", free.get("Q"))
    if known.modality == DIFFUSION and given.channel_axis is None and series is not None:
        layout = replace(layout, channel_axis=series)
        notes.append("The volumes of a diffusion series are denoised together, as channels.")
    elif "T" in free and given.time_axis is None:
        layout = replace(layout, time_axis=free["T"])
        notes.append("It is a movie, so its frames help each other.")
    sizes = known.sizes("ZYX") or [0, 0, 0]
    is_close = all(sizes) and sizes[0] <= _CLOSE * min(sizes[1:])
    is_plane = {letters[a] for a in given.axes} == set("YX")
    is_deep = "Z" in free and shape[free["Z"]] >= _FEWEST_SLICES
    # Many volumes are better evidence than a few slices, and take far less time.
    if axes_open and is_plane and is_close and known.modality != DIFFUSION and is_deep:
        axes = tuple(sorted((*given.axes, free["Z"])))
        layout = replace(
            layout,
            mosaic=False,
            axes=axes,
            spacing=tuple(sizes["ZYX".index(letters[a])] for a in axes),
        )
        notes.append("Its slices lie close together, so it is filtered in 3-D.")
    elif axes_open and is_plane and not all(sizes) and is_deep:
        notes.append(
            "The distance of its slices is not stated; if they lie close, 3-D does better."
        )
    return layout, notes
