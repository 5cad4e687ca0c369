"""A layer as a picture: its pixels, with what its labels, its scale and its file say."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..._catalog.declarations import VARIANCE
from ..._catalog.parameters import NOISE
from ..._catalog.recipe import Recipe
from ..._catalog.registry import find_filter
from ..._io.layers import FILE_KEY, RECIPE_KEY
from ..._picture.arrays import as_image
from ..._picture.axes import letters_of, with_plane
from ..._picture.picture import Picture
from . import geometry


def picture_of_layer(layer: Any) -> Picture:
    data, letters = as_image(geometry.levels(layer)[0]), with_plane(letters_of(layer.axis_labels))
    picture = Picture(
        data,
        letters + "S" * layer.rgb,
        _spacing(layer, letters),
        alpha=layer.rgb and data.shape[-1] == 4,
    )
    if not (found := layer.metadata.get(FILE_KEY)):
        return picture
    file = found.picture
    picture = replace(picture, bayer="" if layer.rgb else file.bayer, modality=file.modality)
    if RECIPE_KEY in layer.metadata:
        # The rest holds for the raw pixels only.
        return picture
    optics = file.optics if found.channel is None else file.optics.of_channel(found.channel)
    errors = {name: _own(getattr(file, name), found, data.shape) for name in ("variance", "flags")}
    return replace(picture, optics=optics, **({} if layer.multiscale else errors))


def _own(array: Any, found: Any, shape: tuple[int, ...]) -> Any:
    """Return a layer's part of an array that its file has for each pixel."""
    if array is not None and found.channel is not None and "C" in found.picture.axes:
        array = array[(slice(None),) * found.picture.axes.index("C") + (found.channel,)]
    return array if array is not None and array.shape == shape else None


def _spacing(layer: Any, letters: str) -> dict[str, tuple[float, str]]:
    space = tuple(axis for axis, letter in enumerate(letters) if letter in "ZYX")
    units = [geometry.unit_symbol(layer.units[axis]) for axis in space]
    if sizes := geometry.pixel_sizes(layer, space) if space else None:
        return {letters[axis]: (size, units[-1]) for axis, size in zip(space, sizes, strict=True)}
    return {letters[a]: (layer.scale[a], unit) for a, unit in zip(space, units, strict=True)}


def variance_for(steps: Sequence[Recipe], variance: Any) -> dict[str, Any]:
    """Return a layer's variance as a second array, if a step takes it and was given no noise."""
    takers = [step for step in steps if find_filter(step.filter).companion is VARIANCE]
    is_used = variance is not None and any(step.params.get(NOISE.name) is None for step in takers)
    return {VARIANCE.name: variance} if is_used else {}


def black_and_white(layer: Any) -> tuple[float, float]:
    """Return the intensities that a paper's 0 and 1 stand for in a layer."""
    low, high = map(float, layer.contrast_limits)
    if layer.dtype == "uint8":
        return 0.0, 255.0
    return (0.0, 1.0) if -0.5 <= low < low + 0.3 < high <= 1.5 else (low, high)
