"""Several files as one image: the frames of a stack, or the fields of a plate."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._picture.arrays import Array, float_type
from ..._picture.notes import FileError, note_of
from ..._picture.picture import Picture, without_flagged
from ..core.items import Item
from ..core.large import all_lazy
from ..formats import table
from .naming import Input


def in_natural_order(inputs: Sequence[Input]) -> list[Input]:
    """Sort as people number files, so that frame 10 follows frame 9."""

    def key(each: Input) -> list[tuple[str, int]]:
        parts = re.findall(r"(\D*)(\d*)", str(each.path).casefold())
        return [(text, int(number or -1)) for text, number in parts]

    return sorted(inputs, key=key)


def _loaded(each: Input) -> Picture:
    try:
        return each.load()
    except FileError as error:
        raise FileError(note_of(error).led_by(f"{each.path}: ")) from error


def _pixels(each: Input, first: Picture) -> Array:
    data = _loaded(each).data
    if data.shape != first.data.shape:
        raise FileError(
            f"{each.path} has the shape {data.shape} and the first frame {first.data.shape}, "
            "so they make no stack"
        )
    if not np.can_cast(data.dtype, first.data.dtype):
        raise FileError(
            f"{each.path} holds {data.dtype} values and the first frame {first.data.dtype}, "
            "so they make no stack"
        )
    return np.asarray(data, first.data.dtype)


def _variance(each: Input, first: Picture) -> Array:
    own = _loaded(each).variance
    return np.broadcast_to(np.asarray(np.nan if own is None else own, float), first.data.shape)


def _flagged_as_missing(each: Input, first: Picture) -> Array:
    pixels = replace(first, data=_pixels(each, first), flags=_loaded(each).flags)
    return np.asarray(without_flagged(pixels).data, float_type(first.data.dtype))


def _lazily(read: Callable[..., Array], inputs: Sequence[Input], first: Picture, dtype: Any) -> Any:
    import dask.array

    tasks = (dask.delayed(partial(read, each, first))() for each in inputs)
    return dask.array.stack([dask.array.from_delayed(t, first.data.shape, dtype) for t in tasks])


def exposures(inputs: Sequence[Input]) -> Picture:
    """Return files as the frames of a movie, with their exposure times and their variances.

    A pixel that its own file flags is missing.
    """
    picture, first = stacked(inputs, "T"), inputs[0].load()
    if first.flags is not None:
        real = float_type(first.data.dtype)
        picture = replace(picture, data=_lazily(_flagged_as_missing, inputs, first, real))
    if first.variance is not None:
        picture = replace(picture, variance=_lazily(_variance, inputs, first, float))
    if not first.exposure_times:
        return picture
    with all_lazy():
        times = [_loaded(each).exposure_times for each in inputs]
    if all(times):
        return replace(picture, exposure_times=tuple(each[0] for each in times))
    words = "some files state no exposure time, so only their light shows how they compare"
    return replace(picture, notes=(*picture.notes, words))


def stacked(inputs: Sequence[Input], letter: str = "T") -> Picture:
    """Return the images on a new first axis, lazily, with all that the first file says."""
    first = inputs[0].load()
    axes = ("Q" if letter in first.axes else letter) + first.axes
    note = f"{len(inputs)} files, from {inputs[0].path.name} to {inputs[-1].path.name}, "
    note += "are one stack"
    return replace(
        first,
        data=_lazily(_pixels, inputs, first, first.data.dtype),
        axes=axes,
        levels=(),
        variance=None,
        flags=None,
        notes=(note, *first.notes),
    )


def as_one(inputs: Sequence[Input], letter: str, is_combined: bool = False) -> Input:
    """Return one input for the files of a stack, which is named after their folder."""
    ordered = in_natural_order(inputs)
    first: Path = ordered[0].path
    item = Item(partial(exposures, ordered) if is_combined else partial(stacked, ordered, letter))
    return Input(
        first, None, table.stem_of(first.resolve().parent), [item], tuple(e.path for e in ordered)
    )
