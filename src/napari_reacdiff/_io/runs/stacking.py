"""Several files as one image: the frames of a stack, or the fields of a plate."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._picture.arrays import Array
from ..._picture.notes import FileError, note_of
from ..._picture.picture import Picture
from ..core.items import Item
from ..formats import table
from .naming import Input


def in_natural_order(inputs: Sequence[Input]) -> list[Input]:
    """Sort as people number files, so that frame 10 follows frame 9."""

    def key(each: Input) -> list[tuple[str, int]]:
        parts = re.findall(r"(\D*)(\d*)", str(each.path).casefold())
        return [(text, int(number or -1)) for text, number in parts]

    return sorted(inputs, key=key)


def _pixels(each: Input, first: Picture) -> Array:
    try:
        data = each.load().data
    except FileError as error:
        raise FileError(note_of(error).led_by(f"{each.path}: ")) from error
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


def stacked(inputs: Sequence[Input], letter: str = "T") -> Picture:
    """Return the images on a new first axis, lazily, with all that the first file says."""
    import dask.array

    first = inputs[0].load()
    frames = [
        dask.array.from_delayed(
            dask.delayed(partial(_pixels, each, first))(), first.data.shape, first.data.dtype
        )
        for each in inputs
    ]
    axes = ("Q" if letter in first.axes else letter) + first.axes
    note = f"{len(inputs)} files, from {inputs[0].path.name} to {inputs[-1].path.name}, "
    note += "are one stack"
    return replace(
        first,
        data=dask.array.stack(frames),
        axes=axes,
        levels=(),
        variance=None,
        flags=None,
        notes=(note, *first.notes),
    )


def as_one(inputs: Sequence[Input], letter: str) -> Input:
    """Return one input for the files of a stack, which is named after their folder."""
    ordered = in_natural_order(inputs)
    first: Path = ordered[0].path
    item = Item(partial(stacked, ordered, letter))
    return Input(
        first, None, table.stem_of(first.resolve().parent), [item], tuple(e.path for e in ordered)
    )
