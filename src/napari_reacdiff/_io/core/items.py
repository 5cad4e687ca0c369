"""What a format's reader hands over."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..._picture.notes import FileError, assumed
from ..._picture.picture import Picture
from ..._picture.units import convert

UNNAMED = assumed(
    "the file does not name all its axes, so the last two are taken as Y and X",
    *("volume", "axes", "channel_axis"),
)

# In dots an inch: what programs for printing and scanning offer.
_PRINT_DENSITIES = (75, 100, 120, 144, 150, 180, 200, 220, 240, 300, 350, 360, 400, 600, 1200, 2400)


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


def without_print_size(picture: Picture) -> Picture:
    """Drop a pixel size that is a round number of dots an inch, unless a stamp has recorded it."""
    size, unit = picture.spacing.get("X", (0, ""))
    inches = convert(size, unit, "in") if unit in ("in", "cm") and not picture.is_stamped else None
    dots = next((n for n in _PRINT_DENSITIES if inches and abs(n * inches - 1) < 2e-3), None)
    if dots is None:
        return picture
    note = assumed(
        f"its {dots} dots an inch are taken for a print density, and not for a pixel size",
        "spacing",
        advice="if it is a scan at that density, give its size with {0}",
    )
    steps = {axis: step for axis, step in picture.spacing.items() if axis not in "YX"}
    return replace(picture, spacing=steps, notes=(*picture.notes, note))
