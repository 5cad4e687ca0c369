"""What a format's reader hands over."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._picture.notes import FileError, assumed
from ..._picture.picture import Picture

UNNAMED = assumed(
    "the file does not name all its axes, so the last two are taken as Y and X",
    *("volume", "axes", "channel_axis"),
)


@dataclass(frozen=True)
class Item:
    """One of the images in a file, not yet read."""

    load: Callable[[], Picture]
    name: str = ""
    # The files that hold its pixels, unless that is just the one it was found in.
    files: tuple[Path, ...] = ()
    # Whether it may stand for the file where no series is chosen.
    prominent: bool = True
    # Whether it only describes another image, as errors and flags do.
    ancillary: bool = False


def guessed(data: Any, **known: Any) -> Picture:
    """Describe an array whose file does not name its axes."""
    return Picture(data, notes=((UNNAMED,) if data.ndim > 2 else ()), **known)


def check_image(picture: Picture) -> Picture:
    data = picture.data
    if data.dtype.kind not in "biuf" or not data.size or not data.ndim:
        raise FileError(
            f"it holds {data.dtype} values in the shape {data.shape}, "
            "which is no image of real numbers"
        )
    return picture
