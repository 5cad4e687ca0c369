"""From layers to a table: which images are measured, and how. Nothing here needs a window."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Points

from ..._analysis.objects.measure import measure_objects, pixel_sizes
from ..._analysis.objects.table import RESTORED, Columns
from ..._catalog.recipe import growth_of
from ..._catalog.registry import find_filter
from ..._catalog.runner import part_of
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, as_image
from ..._picture.picture import Picture
from ..docks.layer_choice import is_picture
from ..layers import geometry, together
from ..layers.origins import ORIGINS, source_of
from ..layers.pictures import picture_of_layer
from ..layers.results import steps_in


def raw_of(viewer: Any, layer: Any) -> Any:
    """Return the earliest source of a layer that still lies under it, pixel for pixel."""
    while (source := source_of(viewer, layer)) is not None:
        steps = ORIGINS[layer].result.pipeline.steps
        has_moved = any(find_filter(s.filter).purpose.moves or growth_of(s) != 1 for s in steps)
        if has_moved or geometry.spatial_shape(source) != geometry.spatial_shape(layer):
            break
        layer = source
    return layer


def channels_of(viewer: Any, raw: Any) -> list[Any]:
    """Return the layers of a file's channels, or else those that are blended on one grid."""
    images = [x for x in viewer.layers if is_picture(x)]
    if found := together.file_channels(images, raw):
        return found
    others = [x for x in images if x is raw or (x not in ORIGINS and together.can_stack([raw, x]))]
    # Of the channels that napari has split, only the first is not additive.
    is_split = raw not in ORIGINS and all(x.blending == "additive" for x in others[1:])
    return others if is_split else [raw]


def points_on(viewer: Any, image: Any, points: Any) -> tuple[Array, Array]:
    """Return a layer's points in an image's pixels, and which coordinates lie inside it."""
    if not len(points.data):
        return np.zeros((0, image.ndim)), np.zeros((0, image.ndim), bool)
    places = geometry.data_points(viewer, image, geometry.world_points(viewer, points, points.data))
    return places, ((places >= -0.5) & (places <= np.subtract(geometry.spatial_shape(image), 0.5)))


def _picture(layer: Any, channel_axis: int | None) -> Picture:
    """Name the axis that may be depth, so that its pixel size counts."""
    picture = picture_of_layer(layer)
    letters = list(picture.axes)
    if channel_axis is not None and not layer.rgb:
        letters = ["Q" if letter == "C" else letter for letter in letters]
        letters[channel_axis] = "C"
    free = [axis for axis, letter in enumerate(letters) if letter in "QZYX"]
    if "Z" not in letters and len(free) > 2 and letters[free[-3]] == "Q":
        letters[free[-3]] = "Z"
    space = [axis for axis, letter in enumerate(letters) if letter in "ZYX"]
    spacing = {
        letters[a]: (layer.scale[a], geometry.unit_symbol(layer.units[a]).replace("px", "pixel"))
        for a in space
    }
    return replace(picture, axes="".join(letters), spacing=spacing)


@dataclass(frozen=True)
class Measuring:
    """All that a worker needs. The layers themselves stay on the GUI thread."""

    objects: Any
    # For each channel's layer: the raw picture, and the filtered pixels if there are any.
    pictures: list[tuple[Picture, Any]]
    radius: float | None
    axes: tuple[int, ...] | None
    # The numbers of the points that lie inside the image, from 1.
    numbers: Array | None
    words: str

    @classmethod
    def of(
        cls, viewer: Any, objects: Any, image: Any, radius: float | None = None, rank: int = 0
    ) -> Measuring:
        """`rank` is 2 for objects in each slice, 3 for a volume's, and 0 to find out."""
        raw, step = raw_of(viewer, image), next(reversed(steps_in(objects)), None)
        is_own = step is not None and max(map(abs, step.axes or [99])) <= raw.ndim + raw.rgb
        channel = step.channel_axis if step and is_own else None
        layers = channels_of(viewer, raw)
        filtered = None if image is raw else as_image(geometry.levels(image)[0])
        pictures = [(_picture(x, channel), filtered if x is raw else None) for x in layers]
        letters = pictures[0][0].axes
        own = [axis for axis in range(raw.ndim) if letters[axis] != "C"]
        axes = step.axes if step and is_own and not rank else None
        if rank:
            if rank == 3 and "Z" not in letters:
                raise ValueError(f"{raw.name} has no axis that could be depth")
            axes = tuple(letters.index(name) for name in "ZYX"[-rank:])
        numbers = None
        if isinstance(objects, Points):
            places, inside = points_on(viewer, raw, objects)
            numbers = 1 + np.flatnonzero(inside[:, own].all(axis=1))
            data = places[numbers - 1][:, own]
        else:
            data, radius = as_image(geometry.levels(objects)[0]), None
            if data.ndim == raw.ndim > len(own) and data.shape[letters.index("C")] == 1:
                data = np.squeeze(data, letters.index("C"))
            if data.shape != (shape := tuple(geometry.spatial_shape(raw)[a] for a in own)):
                raise ValueError(
                    f"{objects.name} has the shape {data.shape} and {raw.name} has {shape}; "
                    "choose the image that the labels were made on"
                )
        return cls(data, pictures, radius, axes, numbers, _described(layers, raw, image))

    @property
    def sizes(self) -> Array:
        """The pixel's size along each axis of the centroids."""
        picture = self.pictures[0][0]
        return pixel_sizes(picture, picture.axes.replace("C", "").replace("S", ""))

    def columns(self, progress: Progress | None = None) -> Columns:
        found: Columns = {}
        for number, (picture, restored) in enumerate(self.pictures):
            own = measure_objects(
                self.objects,
                picture,
                restored=restored,
                radius=self.radius,
                axes=self.axes,
                progress=part_of(progress, number, len(self.pictures)),
            )
            for name, column in own.items():
                is_own = self.pictures[1:] and name.startswith(("intensity", "saturated", RESTORED))
                found[f"{name}-{number}" if is_own else name] = column
        if self.numbers is not None:
            found["label"] = self.numbers[found["label"] - 1]
        return found


def _described(layers: list[Any], raw: Any, image: Any) -> str:
    unit = geometry.unit_symbol(raw.units[-1]).replace("px", "pixels")
    names = ", ".join(f"{x.name} (-{n})" for n, x in enumerate(layers)) if layers[1:] else raw.name
    beside = "" if image is raw else f", and the restored ones of {image.name}"
    return f"Lengths are in {unit}. Intensities are of {names}{beside}."
