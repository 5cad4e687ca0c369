"""Layers that are the channels of one image: stacking them for a run, and parting its result."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._catalog.declarations import Table
from ..._catalog.parameters import Parameter, Values
from ..._catalog.per_channel import PerChannel
from ..._catalog.recipe import Recipe
from ..._catalog.registry import find_filter
from ..._engine.layout import Layout
from ..._io.layers import FILE_KEY
from ..._picture.arrays import Pixels, as_image, is_lazy
from ..._picture.optics import Optics
from ..._picture.picture import Picture
from . import geometry
from .origins import ORIGINS
from .results import LayerResult, NamedOutput, steps_in


def can_stack(layers: Sequence[Any]) -> bool:
    """Whether several layers lie on one grid, and have no colours of their own."""
    shapes = {tuple(level.shape for level in geometry.levels(layer)) for layer in layers}
    if len(layers) < 2 or len(shapes) > 1 or any(layer.rgb for layer in layers):
        return False
    first, *others = (geometry.data_to_world(layer).affine_matrix for layer in layers)
    return all(np.allclose(first, other) for other in others)


def stacked(pyramids: Sequence[Sequence[Any]]) -> list[Pixels]:
    """Return each level with the layers on a new first axis, lazily if any is lazy."""
    found = []
    for parts in zip(*pyramids, strict=True):
        arrays = [as_image(part) for part in parts]
        if any(map(is_lazy, arrays)):
            import dask.array

            found.append(dask.array.stack(arrays))
        else:
            found.append(np.stack(arrays))
    return found


def picture_of(pictures: Sequence[Picture], data: Pixels | None = None) -> Picture:
    """Return the layers' pictures as the channels of one. `data` may have them stacked already."""

    def joint(name: str) -> Any:
        parts = [getattr(picture, name) for picture in pictures]
        return None if any(part is None for part in parts) else stacked([[x] for x in parts])[0]

    first = pictures[0]
    return replace(
        first,
        data=joint("data") if data is None else data,
        axes="C" + first.axes.replace("C", "Q"),
        variance=joint("variance"),
        flags=joint("flags"),
        optics=Optics.of_channels([picture.optics for picture in pictures]),
    )


def layout_of(own: Layout) -> Layout:
    """Return a layer's layout for the stack of such layers."""
    time = None if own.time_axis is None else own.time_axis + 1
    return Layout.of(own.ndim + 1, [axis + 1 for axis in own.axes], 0, own.spacing, time)


def _opened_with(layers: Sequence[Any], own: Any) -> list[Any]:
    """Return the channels into which napari has split a sample, or another reader's file."""
    if not (own.source.path or own.source.sample) or FILE_KEY in own.metadata:
        return []
    runs: list[list[Any]] = [[]]
    for layer in (x for x in layers if x.source == own.source):
        # A colour that comes again belongs to the file opened a second time.
        if layer.colormap.name in [x.colormap.name for x in runs[-1]]:
            runs.append([])
        runs[-1].append(layer)
    found = next((run for run in runs if own in run), [])
    return found if all(x.blending == "additive" for x in found[1:]) else []


def _channel_of(layers: Sequence[Any], layer: Any) -> tuple[int, int, int] | None:
    """Return what tells a layer's file from others, which channel it is, and of how many."""
    if (found := layer.metadata.get(FILE_KEY)) and found.channel is not None:
        return id(found.picture), found.channel, max(map(found.picture.length, "CS"))
    while layer in ORIGINS and (source := ORIGINS[layer].source()) is not None:
        layer = source
    group = _opened_with(layers, layer)
    return (id(group[0]), group.index(layer), len(group)) if group else None


def file_channels(layers: Sequence[Any], own: Any) -> list[Any]:
    """Return the layers into which a layer's file was split, or their results, if all are there."""

    def history(layer: Any) -> list[str]:
        return [step.filter for step in steps_in(layer)]

    if own is None or not (found := _channel_of(layers, own)):
        return []
    by_channel = {
        other[1]: layer
        for layer in (*layers, own)
        if (other := _channel_of(layers, layer))
        and other[0] == found[0]
        and history(layer) == history(own)
    }
    ordered = [by_channel[channel] for channel in sorted(by_channel)]
    return ordered if len(ordered) == found[2] and can_stack(ordered) else []


def joined(
    steps: Sequence[Recipe], ndim: int, each: Sequence[Sequence[Recipe]] = ()
) -> tuple[Recipe, ...]:
    """Return the steps for layers of so many axes, once they are stacked.

    Where the steps of `each` layer differ, as in their PSFs, every channel keeps its own value.
    """
    found = []
    for step, *own in zip(steps, *each, strict=True):
        parameters = find_filter(step.filter).parameters
        listed = _by_channel(parameters.values(), [recipe.params for recipe in own])
        found.append(replace(step, params=step.params | listed, channel_axis=-ndim - 1))
    return tuple(found)


def _by_channel(parameters: Iterable[Parameter], each: Sequence[Any]) -> Values:
    listed: Values = {}
    for parameter in parameters:
        values = [own.get(parameter.name) for own in each]
        if None in values or all(value == values[0] for value in values):
            continue
        if parameter.fields:
            listed[parameter.name] = values[0] | _by_channel(parameter.fields, values)
        elif parameter.by_channel or parameter.per_channel:
            listed[parameter.name] = PerChannel(values)
    return listed


def parted(result: LayerResult, names: list[str], ndim: int) -> list[LayerResult]:
    """Return each layer's share. A table goes with the first."""

    def own(levels: list[Pixels], index: int) -> list[Pixels]:
        return [np.take(level, index, max(0, level.ndim - ndim - 1)) for level in levels]

    def outputs(index: int) -> tuple[NamedOutput, ...]:
        return tuple(
            each if isinstance(each.data, Table) else replace(each, data=own(each.data, index))
            for each in result.outputs
            if not (index and isinstance(each.data, Table))
        )

    return [
        replace(
            result, levels=own(result.levels, index), outputs=outputs(index), members=tuple(names)
        )
        for index in range(len(names))
    ]
