"""A recipe's large array as a reference to a file, by its name and the checksum of its values."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._picture.arrays import Array

NAME = re.compile(r"reacdiff-array-[0-9a-f]{16}\.npy")


class UnusableArrayError(ValueError):
    """Its message says why, so a parameter passes it on."""


def checksum(array: Array) -> str:
    """Return the SHA-256 of the values, little-endian and in C order."""
    return hashlib.sha256(array.astype(array.dtype.newbyteorder("<")).tobytes()).hexdigest()


def reference_to(array: Array) -> dict[str, Any]:
    digest = checksum(array)
    name = f"reacdiff-array-{digest[:16]}.npy"
    return {"shape": list(array.shape), "dtype": array.dtype.name, "file": name, "sha256": digest}


def is_reference(value: object) -> bool:
    return isinstance(value, dict) and {"shape", "file", "sha256"} <= value.keys()


def loaded(reference: dict[str, Any]) -> Array:
    """Read the array from the reference's `folder`, which is where its output was found."""
    name, folder = str(reference["file"]), Path(str(reference.get("folder", "")))
    if not NAME.fullmatch(name):
        raise UnusableArrayError(f"refers to {name!r}, which is no file of a recipe's array")
    if not (path := folder / name).is_file():
        raise UnusableArrayError(
            f"is kept in the file {name}, which was written beside the output and is not in "
            f"{folder.absolute()}; put it there to run the recipe again"
        )
    try:
        array = np.array(np.load(path, mmap_mode="r")).reshape(reference["shape"])
        if checksum(array) == reference["sha256"]:
            return array
    except (OSError, ValueError, EOFError, TypeError):
        pass
    raise UnusableArrayError(f"is kept in {path}, which has changed or is damaged")
