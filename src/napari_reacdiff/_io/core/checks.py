"""What stops a file from being read, in one line for the user."""

from __future__ import annotations

import importlib
import math
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..._picture.notes import FileError, note_of

# What a header may claim: in all, and in one piece that must be decoded in memory.
MAX_BYTES = 64 << 40
MAX_DECODED_BYTES = 4 << 30


class MissingLibraryError(FileError):
    """The message has the install command."""


def require(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        if (
            not isinstance(error, ModuleNotFoundError)
            or module.split(".")[0] != str(error.name).split(".")[0]
        ):
            raise MissingLibraryError(
                f"{module} is installed, but cannot be imported: {note_of(error)}"
            ) from error
        raise MissingLibraryError(
            f"this needs {module.partition('.')[0]}; install it with: "
            'pip install "napari-reacdiff[formats]"'
        ) from None


def check_claim(shape: Any, dtype: Any, limit: int = MAX_BYTES) -> int:
    """Refuse a header that claims too much, before anything is allocated."""
    size = math.prod(int(n) for n in shape) * np.dtype(dtype).itemsize
    if size > limit:
        raise FileError(
            f"the header claims {' x '.join(map(str, shape))} pixels, {size / 2**30:,.0f} "
            f"GiB; the size limit for this kind of file is {limit >> 30:,} GiB"
        )
    return size


def check_length(path: Path, needed: int) -> None:
    if (size := path.stat().st_size) < needed:
        raise FileError(
            f"the file is incomplete or truncated: it has {size:,} bytes, "
            f"and its header needs {needed:,}"
        )
