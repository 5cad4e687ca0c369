"""A source as it lies under a result that has moved, so that a plot compares like with like."""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import Any

from ..._catalog.pipeline import Pipeline
from ..._catalog.registry import find_filter
from ..._picture.arrays import as_image
from ..layers import geometry
from ..layers.origins import ORIGINS

_ALIGNED: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def has_moved(made: Any) -> bool:
    steps = ORIGINS[made].result.pipeline.steps if made in ORIGINS else ()
    purposes = [find_filter(step.filter).purpose for step in steps]
    return any(purpose.moves or purpose.reduces_time for purpose in purposes)


def aligned_source(source: Any, made: Any) -> Any:
    """Return the source's pixels, lazily moved as the result's were, or None if they cannot be."""
    import dask.array

    if made not in _ALIGNED:
        result = ORIGINS[made].result
        # Layers that ran as channels have that axis in their recipe alone.
        apart: dict[str, Any] = {"channel_axis": None} if result.members else {}
        steps = [
            replace(step, params=step.params | {"channel": None}, **apart)
            for step in result.pipeline.steps
            if find_filter(step.filter).purpose.moves
        ]
        pixels = as_image(geometry.levels(source)[0])
        if not isinstance(pixels, dask.array.Array):
            # One frame at a time, under a name that spares hashing the pixels.
            frames = [1] * (source.ndim - 2) + [-1] * (2 + source.rgb)
            pixels = dask.array.from_array(pixels, tuple(frames), name=False)
        moved = Pipeline(steps).apply(pixels) if steps else None
        fits = moved is not None and moved.shape == geometry.levels(made)[0].shape
        _ALIGNED[made] = moved if fits else None
    return _ALIGNED[made]
