"""Keeping a recipe's large arrays once beside its outputs, and not in each header."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from .._catalog import array_files
from .._catalog.exact_array import unpack
from .._picture.picture import Picture
from . import atomic

# In characters. Derived: that is 240 cards of a FITS header.
_LONGEST = 16_000


def with_arrays_beside(picture: Picture, folder: Path, notes: list[str]) -> Picture:
    """Write the large arrays of a picture's recipes, and return it with references to them."""

    def stored(value: dict[str, Any]) -> dict[str, Any]:
        if array_files.is_reference(value):
            try:
                array = array_files.loaded(value)
            except array_files.UnusableArrayError as error:
                notes.append(f"an array of its recipe {error}")
                return {key: each for key, each in value.items() if key != "folder"}
        else:
            text = value.get("data", value.get("float32"))
            if not ("shape" in value and isinstance(text, str) and len(text) > _LONGEST):
                return value
            dtype = np.dtype(value.get("dtype", "float32")).newbyteorder("<")
            array = unpack(text, dtype, tuple(value["shape"]))
        reference = array_files.reference_to(array)
        _keep(array, reference, folder)
        notes.append(f"{reference['file']} holds an array of its recipe, to run that again")
        return reference

    return picture.with_recipes(stored)


def _keep(array: np.ndarray, reference: dict[str, Any], folder: Path) -> None:
    with contextlib.suppress(array_files.UnusableArrayError):
        array_files.loaded(reference | {"folder": str(folder)})
        return
    # The name follows from the values, so only a damaged copy is ever replaced.
    with atomic.replacing(folder / reference["file"], True) as draft, draft.open("wb") as file:
        np.save(file, array)
