"""Labels layers that lie on their source, and the measurements of any such layer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Labels

from ..._picture.arrays import Array
from . import geometry
from .geometry import Options


def on_source(levels: list[Any], options: Options, source: Any, channel_axis: int | None) -> Any:
    """Return the arrays and the placement of labels that lack a layer's channel axis."""
    if channel_axis is None or source.rgb:
        return levels, options
    axis = channel_axis % len(options["scale"])
    if axis == 0:
        return levels, geometry.without_axis(options, 0)
    # napari aligns layers by their last axes, so this one stays: one pixel across all channels.
    count, own = (
        geometry.spatial_shape(source)[channel_axis],
        np.arange(len(options["scale"])) == axis,
    )
    options = geometry.regridded(options, own * (count - 1) / 2, np.where(own, count, 1))
    return [np.expand_dims(level, axis) for level in levels], options


def labels_layer(levels: list[Any], options: Options, **more: Any) -> Labels:
    return Labels(
        levels if levels[1:] else levels[0], multiscale=bool(levels[1:]), **options, **more
    )


def outlines(labels: Array, options: Options) -> Labels:
    made = Labels(labels, opacity=1, **options)
    made.contour, made.editable = 1, False
    return made


def as_features(columns: Mapping[str, Array]) -> dict[str, Array]:
    """napari finds a label's row by a column named index."""
    return {**columns, "index": columns["label"]}
