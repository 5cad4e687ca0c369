"""Finding a FITS file's images, and reading them."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.checks import MAX_DECODED_BYTES, FileError, check_claim, check_length, require
from ...core.large import PlaneSource
from ...core.picture import Item, Picture

STAMP_KEY = "REACDIFF"


@contextlib.contextmanager
def opened(path: Path, **options: Any) -> Iterator[Any]:
    fits = require("astropy.io.fits")
    with warnings.catch_warnings():
        # Old headers break many small rules; truncation is checked for apart.
        warnings.filterwarnings("ignore", module="astropy")
        with fits.open(path, memmap=False, **options) as units:
            yield units


def spans_of(path: Path) -> list[tuple[int, int]]:
    """Return where each unit starts, and its length with its header."""
    with opened(path, disable_image_compression=True) as units:
        places = [unit.fileinfo() for unit in units]
        for unit, place in zip(units, places, strict=True) if path.suffix.lower() != ".gz" else ():
            check_length(path, place["datLoc"] + check_claim([unit.size], np.uint8))
    return [(p["hdrLoc"], p["datLoc"] + p["datSpan"] - p["hdrLoc"]) for p in places]


def _state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Origin:
    """Which unit of which file an image is. A layer may outlive the file, so the header is kept."""

    path: Path
    index: int
    header: Any
    state: tuple[int, int]

    @property
    def unchanged(self) -> bool:
        return self.path.is_file() and _state(self.path) == self.state


def contents(path: Path) -> list[Item]:
    spans_of(path)
    with opened(path) as units:
        items = [
            Item(
                partial(_load, path, index),
                unit.name,
                prominent=len(unit.shape) > 1 and not unit.name.startswith("RD_"),
            )
            for index, unit in enumerate(units)
            if unit.is_image and unit.shape and all(unit.shape)
        ]
    if not items:
        raise FileError("it has no image, only tables or empty headers")
    return items


def _load(path: Path, index: int) -> Picture:
    with opened(path) as units:
        unit, header = units[index], units[index].header.copy()
        if path.suffix.lower() == ".gz" or hasattr(unit, "compression_type"):
            check_claim(unit.shape, f"u{abs(header['BITPIX']) // 8}", MAX_DECODED_BYTES)
        dtype = unit.section[(slice(0, 1),) * len(unit.shape)].dtype.newbyteorder("=")
        data = PlaneSource(unit.shape, dtype, partial(_read_part, path, index)).open()
    axes, notes = ("Q" * data.ndim + "ZYX")[3:], []
    third = str(header.get("CTYPE3", "")).strip().upper()
    if data.ndim > 2 and (
        letter := {"RGB": "S", "TIME": "T", "UTC": "T", "STOKES": "C"}.get(third)
    ):
        axes = axes.replace("Z", letter)
    elif data.ndim > 2:
        notes.append("its third axis is taken as Z; override with --axes and --channel-axis")
    steps = {axis: _step(header, n) for n, axis in enumerate(axes[:-4:-1], 1) if axis in "TZYX"}
    pattern = str(header.get("BAYERPAT", header.get("COLORTYP", ""))).strip().upper()
    mosaic = pattern * (
        sorted(pattern) == list("BGGR") and "S" not in axes and data.shape[-3:-2] != (3,)
    )
    origin = Origin(path.absolute(), index, header, _state(path))
    picture = Picture(
        data, axes, steps, notes=tuple(notes), format="fits", native=origin, bayer=mosaic
    )
    return picture.stamped(header.get(STAMP_KEY))


def _read_part(path: Path, index: int, part: Any) -> Any:
    with opened(path) as units:
        return units[index].data if part is ... else units[index].section[part]


def _step(header: Any, n: int) -> tuple[float, str]:
    rows = range(1, header["NAXIS"] + 1)
    size = math.hypot(*(header.get(f"CD{i}_{n}", 0) for i in rows))
    if not size and f"CDELT{n}" in header:
        turned = (header.get(f"PC{i}_{n}", i == n) * header.get(f"CDELT{i}", 1) for i in rows)
        size = math.hypot(*turned)
    on_sky = re.match("RA--|DEC-|.LON|.LAT", str(header.get(f"CTYPE{n}", "")))
    return size, header.get(f"CUNIT{n}") or ("deg" if on_sky else "")
