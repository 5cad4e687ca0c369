"""The mean of a pixel or a region in every frame of a movie."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Points

from ..._picture.arrays import Array, as_image
from ..docks.layer_choice import is_picture
from ..layers import geometry
from ..layers.masks import outline
from ..layers.results import steps_in
from .line import Curve, Instead, curves_of

# The quantile of a trace that is its resting level, as is usual in calcium imaging.
_RESTING = 0.2


def time_axis(viewer: Any) -> int | None:
    """Return, from the end, the slider that was denoised along, is named time, or comes first."""
    sliders = [axis - viewer.dims.ndim for axis in sorted(viewer.dims.not_displayed)]
    used, named = [], []
    for layer in filter(is_picture, viewer.layers):
        used += [axis + layer.rgb for s in steps_in(layer) if (axis := s.params.get("time_axis"))]
        axes = range(-layer.ndim, 0)
        named += [axis for axis in axes if geometry.is_time(layer, axis)]
    return next((axis for axis in (*used, *named, *sliders) if axis in sliders), None)


def places_in(marker: Any) -> list[tuple[Array, str, str]]:
    """Return the vertices, kind and name of each selected point or shape, or else of the newest."""
    places, is_point = [], isinstance(marker, Points)
    names = marker.features.get("name", marker.features.get("label"))
    for index in sorted(marker.selected_data) or range(len(marker.data))[-1:]:
        name = f"{'point' if is_point else 'region'} {index + 1}"
        name = name if names is None else str(names.iloc[index]) or name
        if is_point:
            places.append((marker.data[index : index + 1], "point", name))
        else:
            kind = marker.shape_type[index]
            places.append((outline(marker.data[index], kind), kind, name))
    return places


def relative(curve: Curve) -> Curve:
    """Return a trace as ΔF/F, over its resting level."""
    known = curve.values[np.isfinite(curve.values)]
    rest = np.quantile(known, _RESTING) if len(known) else 0
    return replace(curve, values=curve.values / (rest if rest > 0 else np.nan) - 1, error=None)


def new_point(viewer: Any, image: Any) -> Any:
    """Return a selected point in the middle of the view, which shows on every frame."""
    middle = [np.mean(geometry.visible_bounds(image, axis)) // 1 for axis in (-2, -1)]
    size = max(1, np.ptp(geometry.visible_bounds(image, -1)) / 50)
    look = {"size": size, "face_color": "transparent", "border_color": "#ffb000"}
    options = geometry.last_two_axes(geometry.placement(image))
    points = viewer.add_layer(Points([middle], name="Trace point", **look, **options))
    points.mode, points.selected_data = "select", {0}
    return points


def _pixels(points: Array, kind: str, shape: tuple[int, ...]) -> Array:
    from skimage import draw

    corners = points.round().astype(int).clip(-max(shape), 2 * max(shape))
    if kind in ("line", "path"):
        found = np.hstack([draw.line(*a, *b) for a, b in itertools.pairwise(corners)])
    else:
        found = np.array(draw.polygon(*points.T, shape)) if kind != "point" else corners.T
    found = found if found.size else corners[:1].T
    return found[:, np.all((found.T >= 0) & (shape > found.T), axis=1)]


def tracer(
    viewer: Any, layer: Any, world: Array, kind: str, axis: int, instead: Instead | None = None
) -> Callable[[], list[Curve]]:
    """Note what the viewer shows now, and return the reading, which may be slow."""
    shown, shape = geometry.shown_axes(viewer, layer), geometry.spatial_shape(layer)
    if (axis := axis + layer.ndim) < 0:
        return list
    points = geometry.data_points(viewer, layer, world)[:, shown]
    pixels = _pixels(points, kind, tuple(shape[a] for a in shown))
    index: list[Any] = geometry.current_index(viewer, layer).tolist()
    others = [a for a in range(layer.ndim) if a not in (axis, *shown)]
    if not pixels.size or any(not 0 <= index[a] < shape[a] for a in others):
        return list
    frames = np.zeros((shape[axis], layer.ndim))
    frames[:, axis] = range(shape[axis])
    times = geometry.world_points(viewer, layer, frames)[:, axis - layer.ndim]
    first, index[axis] = pixels.min(axis=1), slice(None)
    for a, low, high in zip(shown, first, pixels.max(axis=1), strict=True):
        index[a] = slice(low, high + 1)
    data, name = instead or (geometry.levels(layer)[0], layer.name)

    def read() -> list[Curve]:
        box = np.moveaxis(as_image(data)[tuple(index)], sum(a < axis for a in shown), 0)
        inside = np.zeros(box.shape[1:3] + (1,) * (box.ndim - 3), bool)
        inside[tuple(pixels - first[:, None])] = True
        counted = inside & np.isfinite(box)
        with np.errstate(invalid="ignore"):
            means = np.where(counted, box, 0).sum((1, 2), float) / counted.sum((1, 2))
            return curves_of(name, times, np.asarray(means))

    return read
