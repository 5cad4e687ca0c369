"""FITS, with its header, WCS and other extensions."""

from __future__ import annotations

import contextlib
import json
import math
import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.large import Source
from ..core.picture import (
    MAX_DECODED_BYTES,
    FileError,
    Picture,
    check_claim,
    check_length,
    pick,
    require,
)
from ..core.sink import Sink

_STAMP_KEY = "REACDIFF"
# These describe the stored numbers, which are about to change.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_FITS_UNITS = {"µm": "um", "Å": "Angstrom"}


@contextlib.contextmanager
def _opened(path: Path, **options: Any) -> Iterator[Any]:
    fits = require("astropy.io.fits")
    with warnings.catch_warnings():
        # Old headers break many small rules; truncation is checked for apart.
        warnings.filterwarnings("ignore", module="astropy")
        with fits.open(path, memmap=False, **options) as units:
            yield units


def read(path: Path, series: int | None) -> Picture:
    with _opened(path, disable_image_compression=True) as units:
        packed = path.suffix.lower() == ".gz"
        for unit in units if not packed else ():
            check_claim([unit.size], np.uint8)
            check_length(path, unit.fileinfo()["datLoc"] + unit.size)
    with _opened(path) as units:
        images = [i for i, unit in enumerate(units) if unit.is_image and unit.shape]
        if not images:
            raise FileError("it has no image, only tables or empty headers")
        chosen, notes = pick(len(images), series, "images")
        index = images[chosen]
        unit, header = units[index], units[index].header.copy()
        if packed or hasattr(unit, "compression_type"):
            check_claim(unit.shape, f"u{abs(header['BITPIX']) // 8}", MAX_DECODED_BYTES)
        dtype = unit.section[(slice(0, 1),) * len(unit.shape)].dtype.newbyteorder("=")
        data = Source(unit.shape, dtype, partial(_read_part, path, index)).open()
    axes = ("Q" * data.ndim + "ZYX")[3:]
    steps = {axis: _step(header, n) for n, axis in enumerate("XYZ"[: data.ndim], 1)}
    if data.ndim > 2:
        notes += ("its third axis is taken as Z; override with --axes and --channel-axis",)
    picture = Picture(
        data, axes, steps, notes=notes, format="fits", native=(path, index), siblings=len(images)
    )
    return picture.stamped(header.get(_STAMP_KEY), "axes", "steps", "alpha")


def _read_part(path: Path, index: int, part: Any) -> Any:
    with _opened(path) as units:
        return units[index].data if part is ... else units[index].section[part]


def _step(header: Any, n: int) -> tuple[float, str]:
    rows = range(1, header["NAXIS"] + 1)
    size = math.hypot(*(header.get(f"CD{i}_{n}", 0) for i in rows))
    if not size and f"CDELT{n}" in header:
        turned = (header.get(f"PC{i}_{n}", i == n) * header.get(f"CDELT{i}", 1) for i in rows)
        size = math.hypot(*turned)
    on_sky = re.match("RA--|DEC-|.LON|.LAT", str(header.get(f"CTYPE{n}", "")))
    return size, header.get(f"CUNIT{n}") or ("deg" if on_sky else "")


def write(picture: Picture, path: Path, sink: Sink) -> None:
    fits = require("astropy.io.fits")
    data = sink.load(picture.data, path)
    data = data.astype(
        {"?": np.uint8, "e": np.float32}.get(data.dtype.char, data.dtype), copy=False
    )
    if picture.format != "fits":
        unit = fits.PrimaryHDU(data)
        for n, axis in enumerate(reversed(picture.axes), 1):
            if axis in picture.steps:
                size, name = picture.steps[axis]
                unit.header[f"CDELT{n}"] = size
                unit.header[f"CUNIT{n}"] = ascii(_FITS_UNITS.get(name, name))[1:-1]
        _record(unit.header, picture)
        unit.writeto(path)
        return
    source, index = picture.native
    # Unscaled and still compressed, the other extensions are copied as they are.
    with (
        _opened(source) as decoded,
        _opened(source, do_not_scale_image_data=True, disable_image_compression=True) as units,
    ):
        header = decoded[index].header.copy()
        summed = "CHECKSUM" in header
        for key in _STALE:
            header.remove(key, ignore_missing=True, remove_all=True)
        for n, axis in enumerate(reversed(picture.axes), 1):
            if axis in picture.zoom:
                _refine_wcs(header, n, picture.zoom[axis])
        _record(header, picture)
        unit = (fits.ImageHDU if index else fits.PrimaryHDU)(data, header)
        if summed:
            unit.add_checksum()
        kept = [unit if i == index else other for i, other in enumerate(units)]
        fits.HDUList(kept).writeto(path, output_verify="silentfix+ignore")


def _record(header: Any, picture: Picture) -> None:
    header[_STAMP_KEY] = picture.stamp()
    header.add_history(f"napari-reacdiff {json.dumps(picture.recipe)}")


def _refine_wcs(header: Any, n: int, factor: float) -> None:
    """Follow pixels along axis n that have become `factor` times smaller."""
    for key in list(header):
        if re.fullmatch(f"CRPIX{n}[A-Z]?", key):
            header[key] = (header[key] - 1) * factor + 1
        elif re.fullmatch(rf"(CD\d_{n}|CDELT{n})[A-Z]?", key):
            header[key] /= factor
        elif n == 1 and (term := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key)):
            header[key] *= factor ** (1 - int(term[1]) - int(term[2]))
    if f"PC{n}_{n}" in header and f"CDELT{n}" not in header:
        header[f"CDELT{n}"] = 1 / factor
