"""Layers that are the channels of one image: stacking them for a run, and parting its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._catalog.declarations import Table
from ..._catalog.recipe import Recipe
from ..._picture.arrays import Pixels, as_image, is_lazy
from . import geometry
from .results import LayerResult, NamedOutput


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


def joined(steps: Sequence[Recipe], ndim: int) -> tuple[Recipe, ...]:
    """Return the steps for layers of so many axes, once they are stacked."""
    return tuple(replace(step, channel_axis=-ndim - 1) for step in steps)


def parted(result: LayerResult, names: list[str], ndim: int) -> list[LayerResult]:
    """Return each layer's share. A table goes with the first."""

    def own(levels: list[Pixels], index: int) -> list[Pixels]:
        return [np.take(level, index, level.ndim - ndim - 1) for level in levels]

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
