"""The profile line as a layer, and the curves that lie under it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Shapes

from ..._analysis.profile import line_profile
from ..._picture.arrays import Array, as_image, is_lazy
from ..docks.dock import add_quietly
from ..layers import geometry
from ..layers.origins import ERRORS
from ..layers.results import snapshot_times

# Other pixels to read on a layer's grid, with their name.
Instead = tuple[Any, str]

_LINE_KEY = "reacdiff_profile"
_LINE_KINDS = ("line", "path")
# In pixels: the longest line on a lazy layer, which computes every chunk that it crosses.
_LAZY = 4096
# In twentieths of the height from the middle; the first wins a tie.
_ROWS_TRIED = sorted(range(-5, 6), key=abs)


@dataclass(frozen=True)
class Curve:
    name: str
    distance: Array
    values: Array
    # Which colour of an RGB layer this is, and how far along its snapshots.
    colour: int | None = None
    age: float = 1.0
    # The standard error of the values, if it is known.
    error: Array | None = None
    # Which of several regions it traces.
    region: int | None = None
    # The time of its snapshot.
    time: float | None = None


def curves_of(name: str, distance: Array, values: Array, age: float = 1.0) -> list[Curve]:
    """Return one curve, or three if the values have colours."""
    if values.ndim == 1:
        return [Curve(name, distance, values, None, age)]
    colours = enumerate(("red", "green", "blue"))
    return [Curve(f"{name}, {word}", distance, values[:, c], c, age) for c, word in colours]


def is_profile_line(layer: Any) -> bool:
    return _LINE_KEY in layer.metadata


def line_index(layer: Any) -> int | None:
    found = [i for i, kind in enumerate(layer.shape_type) if kind in _LINE_KINDS]
    return max([i for i in found if i in layer.selected_data] or found, default=None)


def line_in(layer: Any) -> Array | None:
    """Return the vertices of the selected line or path, or else of the newest."""
    index = line_index(layer)
    return None if index is None or len(layer.data[index]) < 2 else layer.data[index]


def _crosses(viewer: Any, shapes: Any, image: Any) -> bool:
    if (line := line_in(shapes)) is None:
        return False
    shown = list(geometry.shown_axes(viewer, image))
    world = geometry.world_points(viewer, shapes, line)
    points = geometry.data_points(viewer, image, world)[:, shown]
    low, high = np.transpose([geometry.visible_bounds(image, axis) for axis in shown]) - 0.5
    overlaps = np.all((points.max(axis=0) > low) & (points.min(axis=0) < high))
    return bool(overlaps and np.ptp(points, axis=0).any())


def telling_row(viewer: Any, image: Any) -> int:
    """Return a visible row with structure; of a lazy layer, which is not read, the middle."""
    down, across = geometry.shown_axes(viewer, image)
    box, data = list(geometry.current_slice(viewer, image)), as_image(geometry.levels(image)[0])
    top, bottom = geometry.visible_bounds(image, down)
    box[across] = slice(*geometry.visible_bounds(image, across))
    if is_lazy(data):
        return (top + bottom) // 2

    def contrast(row: int) -> float:
        box[down] = slice(row, row + 1)
        values = data[tuple(box)].astype(float)
        known = values[np.isfinite(values)]
        return float(np.ptp(np.quantile(known, [0.1, 0.9]))) if len(known) else 0

    return max((top + (bottom - top) * (10 + offset) // 20 for offset in _ROWS_TRIED), key=contrast)


def ensure_line(
    viewer: Any, image: Any, row: int | None = None, points: Array | None = None
) -> Any:
    """Return the profile layer, with a line across the image if none is there yet.

    A row or points, in the image's pixels, always give a new one.
    """
    shapes: Any = next(filter(is_profile_line, reversed(viewer.layers)), None)
    is_new = shapes is None or row is not None or points is not None
    if is_new or not _crosses(viewer, shapes, image):
        down, across = geometry.shown_axes(viewer, image)
        box, options = geometry.current_slice(viewer, image), geometry.placement(image)
        ends = np.array([[span.start for span in box]] * 2, float)
        ends[:, down] = telling_row(viewer, image) if row is None else min(row, box[down].stop - 1)
        left, right = geometry.visible_bounds(image, across)
        # In a close view the ends stay within reach. An overview is refitted for the plot.
        close = right - left < 0.6 * box[across].stop
        left, right = (left, right) if close else (0, box[across].stop)
        inset = close * (right - left) // 12
        ends[:, across] = left + inset, right - 1 - inset
        if is_lazy(as_image(geometry.levels(image)[0])):
            middle = (left + right) // 2
            ends[:, across] = ends[:, across].clip(middle - _LAZY // 2, middle + _LAZY // 2)
        ends = ends if points is None else points
        kind = "line" if len(ends) == 2 else "path"
        columns = viewer.canvas.grid.actual_shape(viewer.layers)[1]
        width = max(0.2, columns * (right - left) / 250)
        if shapes is not None and shapes.ndim == 2 and down == image.ndim - 2:
            # The user's own lines stay; the new one joins them.
            world = geometry.world_points(viewer, image, ends)
            shapes.add(
                [geometry.data_points(viewer, shapes, world)], shape_type=kind, edge_width=width
            )
            shapes.selected_data = set()
        else:
            if down == image.ndim - 2:
                ends, options = ends[:, -2:], geometry.last_two_axes(options)
            look = {"shape_type": kind, "edge_color": "#ffb000", "edge_width": width}
            shapes = Shapes(
                [ends], name="Profile line", metadata={_LINE_KEY: True}, **look, **options
            )
            add_quietly(viewer, shapes)
    # A new result would cover the line.
    viewer.layers.move(viewer.layers.index(shapes), len(viewer.layers))
    if not shapes.visible:
        # In a grid even a needless assignment lays out every cell again.
        shapes.visible = True
    return shapes


def offer_handles(viewer: Any, shapes: Any) -> None:
    """Select the line, which is too thin to hit, so that its ends can be dragged at once."""
    viewer.layers.selection.active = shapes
    shapes.mode = "direct"
    shapes.selected_data = {line_index(shapes)}


def curve_reader(
    viewer: Any, layer: Any, world: Array, width: int, instead: Instead | None = None
) -> Callable[[], list[Curve]]:
    """Note what the viewer shows now, and return the reading, which may be slow."""
    shown, times = geometry.shown_axes(viewer, layer), snapshot_times(layer)
    points, shape = geometry.data_points(viewer, layer, world), geometry.spatial_shape(layer)
    index: list[Any] = geometry.current_index(viewer, layer).tolist()
    stacked = times is not None and 0 not in shown
    for axis in (*shown, *([0] if stacked else [])):
        index[axis] = slice(None)
    if any(isinstance(i, int) and not 0 <= i < n for i, n in zip(index, shape, strict=True)):
        return list
    # One pixel along each displayed axis, measured in the world.
    corner = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[list(shown)]])
    origin, *tips = geometry.world_points(viewer, layer, corner)
    spacing = np.linalg.norm(tips - origin, axis=1)
    data, name = instead or (geometry.levels(layer)[0], layer.name)
    errors = None if instead else ERRORS.get(layer)

    def read() -> list[Curve]:
        plane = as_image(data)[tuple(index)]
        # All snapshots share one pass over the line.
        plane = np.moveaxis(plane, 0, 2) if stacked else plane[:, :, None]
        distance, values = line_profile(plane, points[:, shown], width=width, spacing=spacing)
        curves = []
        for k in range(values.shape[1]):
            label = f"{name}, t = {times[k]:g}" if times and stacked else name
            own = curves_of(label, distance, values[:, k], (k + 1) / values.shape[1])
            curves += [replace(c, time=times[k]) for c in own] if times and stacked else own
        if errors is None or layer.rgb:
            return curves
        error = line_profile(errors[tuple(index)], points[:, shown], width=width, spacing=spacing)
        return [replace(curve, error=error[1]) for curve in curves]

    return read
