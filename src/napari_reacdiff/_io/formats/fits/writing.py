"""Writing one image piece by piece, between the source's other units as they were."""

from __future__ import annotations

import gzip
import hashlib
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...._picture.picture import Picture
from ...core.checks import require
from ...core.sink import Sink, gzip_in_place, widened
from .reading import STAMP_KEY, contents, opened, spans_of
from .sky import cut, refine

# These describe the stored numbers, which are about to change.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
_FITS_UNITS = {"µm": "um", "µs": "us", "Å": "Angstrom"}
_BLOCK, _PIECE = 2880, 1 << 22


def _bytes_of(path: Path, span: tuple[int, int]) -> Iterator[bytes]:
    opener: Any = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rb") as file:
        file.seek(span[0])
        for done in range(0, span[1], _PIECE):
            size = min(_PIECE, span[1] - done)
            # Some files lack their last padding.
            yield file.read(size).ljust(size, b"\0")


def _digests(path: Path, but: set[int]) -> list[bytes]:
    found = []
    for index, span in enumerate(spans_of(path)):
        digest = hashlib.sha256()
        if index not in but:
            for piece in _bytes_of(path, span):
                digest.update(piece)
            found.append(digest.digest())
    return found


def _rewritten(path: Path, picture: Picture) -> set[int]:
    """Return the units of an earlier output that its run has made, and the picture's own."""
    others = {sibling.native.index for sibling in picture.siblings if not sibling.name}
    with opened(path) as units:
        return {picture.native.index} | {
            number
            for number, unit in enumerate(units)
            if unit.name.startswith("RD_") or "RD_FLAG" in unit.header or number in others
        }


def _stamped_units(path: Path) -> set[int]:
    with opened(path) as units:
        return {
            number
            for number, unit in enumerate(units)
            if STAMP_KEY in unit.header or unit.name.startswith("RD_")
        }


def surplus(path: Path, picture: Picture) -> str:
    """The source's other units are written again, so a file that has just those loses nothing."""
    with opened(path, disable_image_compression=True) as units:
        filled = sum(unit.size > 0 for unit in units)
    if picture.format == "fits" and picture.native.unchanged:
        source, ours = picture.native.path, _rewritten(path, picture)
        if path.samefile(source) or _digests(path, ours) == _digests(source, ours):
            return ""
        if _is_of_several(picture):
            kept = _digests(source, _of_first_frame(picture) | {picture.native.index})
            if (made := _stamped_units(path)) and _digests(path, made) == kept:
                return ""
    if filled > 1:
        return f"{filled} images or tables"
    with opened(path) as units:
        return "a table" if any(unit.size > 0 and not unit.is_image for unit in units) else ""


def write(picture: Picture, path: Path, sink: Sink) -> None:
    """Siblings replace their own units of the source, and those with a name are appended."""
    source, index, spans = path, 0, []
    if picture.format == "fits" and picture.native.unchanged:
        source, index = picture.native.path, picture.native.index
        spans = spans_of(source)
        if picture.is_regridded and len(contents(source)) > 1:
            sink.notes.append("its other images keep their size")
    elif picture.format == "fits":
        sink.notes.append("its source has changed or gone, so only this image's header is stored")
    units, count = {index: picture}, max(1, len(spans))
    for sibling in picture.siblings:
        if spans and not sibling.name:
            units[sibling.native.index] = sibling
        else:
            units[(_earlier(source, sibling) if spans else None) or count] = sibling
            count = max(count, max(units) + 1)
    stored, stale = [], _of_first_frame(picture) - units.keys() if spans else set()
    if stale:
        sink.notes.append("the first file's errors, flags and other images are left out")
    with path.open("wb") as file:
        for number, old in enumerate(n for n in range(count) if n not in stale):
            if old not in units:
                file.writelines(_bytes_of(source, spans[old]))
                continue
            header, data = _encoded(units[old], number, count - len(stale), sink.notes)
            start = file.tell()
            offset = start + file.write(header.tostring().encode("ascii"))
            file.truncate(file.seek(offset + -(-data.nbytes // _BLOCK) * _BLOCK))
            stored.append((number, start, offset, data, "CHECKSUM" in header))
    for number, start, offset, data, is_summed in stored:
        sink.store_raw(data, path, offset, ">")
        if is_summed:
            _add_checksum(path, number, start)
    if sink.suffix.endswith(".gz"):
        gzip_in_place(path)


def _is_of_several(picture: Picture) -> bool:
    """Whether it was made of several frames, which its source's extensions do not describe."""
    if picture.format != "fits":
        return False
    return bool(picture.combined) or picture.data.ndim != picture.native.header["NAXIS"]


def _of_first_frame(picture: Picture) -> set[int]:
    """Return the source's extensions that describe only one of a picture's frames."""
    if not _is_of_several(picture):
        return set()
    with opened(picture.native.path) as units:
        return {n for n, unit in enumerate(units) if n and unit.is_image and unit.shape}


def _earlier(source: Path, sibling: Picture) -> int | None:
    """Return the unit in which an earlier run has left an extension of this name."""
    wanted = sibling.name, sibling.native.header.get("EXTVER", 1)
    with opened(source) as units:
        return next((n for n, unit in enumerate(units) if (unit.name, unit.ver) == wanted), None)


def _encoded(picture: Picture, index: int, count: int, notes: list[str]) -> tuple[Any, Any]:
    if picture.format != "fits" and picture.axes.endswith("YXS"):
        # FITS viewers show the first two axes, and take colours as planes.
        planes = np.moveaxis(picture.data, -1, -3)
        picture = replace(picture, data=planes, axes=picture.axes[:-3] + "SYX")
    data = widened(picture.data)
    header = _header(picture, data, index, count, notes)
    if "BZERO" in header:
        # FITS has signed integers and unsigned bytes; the others are shifted by half their range.
        kind = np.dtype(f"{'u' if data.dtype.kind == 'i' else 'i'}{data.dtype.itemsize}")
        data = data.astype(kind) ^ kind.type(np.iinfo(kind).min or 128)
    return header, data


def _header(picture: Picture, data: Any, index: int, count: int, notes: list[str]) -> Any:
    fits = require("astropy.io.fits")
    header = fits.Header()
    if picture.format == "fits":
        header = picture.native.header.copy()
    else:
        for n, axis in enumerate(reversed(picture.axes), 1):
            if axis in picture.spacing:
                size, name = picture.spacing[axis]
                header[f"CDELT{n}"] = size
                header[f"CUNIT{n}"] = ascii(_FITS_UNITS.get(name, name))[1:-1]
        if picture.bayer:
            header["BAYERPAT"] = picture.bayer
    summed = "CHECKSUM" in header
    for key in _STALE + (("BAYERPAT",) if picture.zoom else ()):
        header.remove(key, ignore_missing=True, remove_all=True)
    if picture.zoom and picture.format == "fits":
        notes += refine(header, [picture.zoom.get(axis, 1) for axis in reversed(picture.axes)])
    if picture.start and picture.format == "fits":
        notes += cut(header, [picture.start.get(axis, 0) for axis in reversed(picture.axes)])
    if picture.combined:
        header["NCOMBINE"] = picture.combined, "number of frames combined"
    if picture.name:
        header["EXTNAME"] = picture.name
        header.remove("BUNIT", ignore_missing=True)
    if picture.unit and "BUNIT" not in header:
        header["BUNIT"] = ascii(picture.unit)[1:-1]
    has_errors = picture.format == "fits" and picture.native.has_errors
    has_errors &= not _is_of_several(picture)
    if has_errors and picture.recipe is not None and not picture.name:
        header.add_comment("The error extensions describe the raw data, not these filtered pixels.")
    if picture.recipe is not None or not (picture.name or "RD_FLAG" in header):
        header[STAMP_KEY] = picture.stamp()
        header.add_history(f"napari-reacdiff {_in_short(picture.recipe)}")
    with warnings.catch_warnings(action="ignore"):
        # One pixel stands for all, so that astropy writes the cards for this type and shape.
        stand_in = np.broadcast_to(data.dtype.type(0), data.shape)
        unit = (fits.ImageHDU if index else fits.PrimaryHDU)(stand_in, header)
        unit.verify("silentfix+ignore")
    if count > 1 and not index:
        unit.header.set("EXTEND", True, after=f"NAXIS{data.ndim}")
    if summed:
        unit.header["CHECKSUM"] = unit.header["DATASUM"] = "0"
    return unit.header


def _in_short(recipe: object) -> str:
    """Return a recipe for people to read, without its arrays. The stamp has those."""
    return re.sub(r'"[^"]{200,}"', '"..."', json.dumps(recipe))


def _add_checksum(path: Path, index: int, start: int) -> None:
    options = {"memmap": True, "do_not_scale_image_data": True, "disable_image_compression": True}
    with (
        warnings.catch_warnings(action="ignore"),
        require("astropy.io.fits").open(path, **options) as units,
    ):
        units[index].add_checksum()
        cards = units[index].header.tostring()
    with path.open("r+b") as file:
        file.seek(start)
        file.write(cards.encode("ascii"))
