"""MRC and CCP4 maps, and the stacks of IMOD and SerialEM."""

from __future__ import annotations

import json
import struct
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._picture.notes import FileError
from ..._picture.picture import Picture
from ..._picture.units import convert
from ..core.checks import MAX_DECODED_BYTES, check_claim, check_length, require
from ..core.items import UNNAMED, Item
from ..core.large import Raw
from ..core.sink import Sink

_HEADER_BYTES = 1024
_LABELS, _LABEL_LENGTH = 10, 80
_MARK = "reacdiff:"
_STORABLE = "bhHef"
_STACKS = (".mrcs", ".st", ".ali", ".preali")
# IMOD marks its files here; the lowest bit of the flags after that says that bytes are signed.
_IMOD_AT, _IMOD = 152, 1146047817
_PIECE = 1 << 18


def contents(path: Path) -> list[Item]:
    return [Item(partial(_load, path))]


def _load(path: Path) -> Picture:
    mrcfile, packed = require("mrcfile"), path.suffix.lower() in (".gz", ".bz2")
    check_length(path, _HEADER_BYTES * (not packed))
    # Many microscopes leave the map ID or the machine stamp out.
    with warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header = file.header.copy()
            extended = b"" if file.extended_header is None else file.extended_header.tobytes()
        if int(header.mode) in (3, 16, 101):
            raise FileError(
                f"its mode is {header.mode}: complex, colour or 4-bit maps are not read"
            )
        shape = mrcfile.utils.data_shape_from_header(header)
        dtype = mrcfile.utils.data_dtype_from_header(header)
        dtype = np.dtype(np.uint8) if dtype == np.int8 and _unsigned(header) else dtype
        if packed:
            check_claim(shape, dtype, MAX_DECODED_BYTES)
            with mrcfile.open(path, permissive=True) as file:
                data = file.data.view(dtype).astype(dtype.newbyteorder("="))
        else:
            offset = _HEADER_BYTES + int(header.nsymbt)
            check_length(path, offset + check_claim(shape, dtype))
            data = Raw(path, offset, shape, dtype).open()
    stack = header.ispg == 0 and (header.mz == 1 or path.suffix.lower() in _STACKS)
    axes = ("QQYX" if stack else "QZYX")[-data.ndim :]
    notes = (UNNAMED,) if "Q" in axes else ()
    picture = Picture(
        data, axes, _steps(header), notes=notes, format="mrc", native=(header, extended)
    )
    stored = _recorded(header, extended)
    # The first release recorded the recipe alone.
    return (
        picture.stamped(json.dumps(stored))
        if "reacdiff" in stored
        else replace(picture, recipe=stored or None)
    )


def _unsigned(header: Any) -> bool:
    stamp, flags = struct.unpack_from(header.mode.dtype.str[0] + "ii", header.tobytes(), _IMOD_AT)
    return not flags & 1 if stamp == _IMOD else bool(header.dmin >= 0 and header.dmax > 127)


def _cell_axes(header: Any) -> dict[str, str]:
    """Say which cell axis runs along the columns, the rows and the sections."""
    order = [int(header[key]) for key in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
    return {axis: "xyz"[n - 1] for axis, n in zip("XYZ", order, strict=True)}


def _steps(header: Any) -> dict[str, tuple[float, str]]:
    return {
        axis: (float(f"{header.cella[cell] / header[f'm{cell}']:.7g}"), "Å")
        for axis, cell in _cell_axes(header).items()
        if header[f"m{cell}"]
    }


def _labels(header: Any) -> list[bytes]:
    return header.label[: max(0, int(header.nlabl))].tolist()


def _recorded(header: Any, extended: bytes) -> dict[str, Any]:
    text = (b"".join(_labels(header)) + extended).decode("latin-1")
    try:
        return dict(json.JSONDecoder().raw_decode(text, text.rindex(_MARK) + len(_MARK))[0])
    except (ValueError, TypeError):
        return {}


def write(picture: Picture, path: Path, sink: Sink) -> None:
    if picture.axes.endswith("YXS"):
        picture = picture.arranged("TZCYX", sink.notes)
    data = picture.data
    if not 2 <= data.ndim <= 4 or not picture.axes.endswith("YX"):
        raise FileError(f"MRC cannot hold the axes {picture.axes}; write TIFF or NPY instead")
    if data.dtype.char in "?B":
        data = data.astype(np.uint16)
    elif data.dtype.char not in _STORABLE:
        sink.notes.append(f"MRC cannot hold {data.dtype}, so it is written as float32")
        data = sink.convert(data, np.float32)
    header, extended = _header(picture, data)
    extended = _record(header, extended, _MARK + picture.stamp(), sink.notes)
    header.nsymbt = len(extended)
    path.write_bytes(header.tobytes() + extended)
    order = header.mode.dtype.str[0]
    raw = sink.store_raw(data, path, _HEADER_BYTES + len(extended), order)
    _measure(header, replace(raw, shape=(data.size,)))
    stored = bytearray(header.tobytes())
    stamp, flags = struct.unpack_from(order + "ii", stored, _IMOD_AT)
    if stamp == _IMOD:
        struct.pack_into(order + "i", stored, _IMOD_AT + 4, flags | 1)
    with path.open("r+b") as file:
        file.write(stored)


def _header(picture: Picture, data: Any) -> tuple[Any, bytes]:
    """Start from all of the source's header, with the fields that only IMOD and SerialEM know."""
    mrcfile = require("mrcfile")
    depth = data.shape[-3] if data.ndim > 2 else 1
    header: Any
    if picture.format == "mrc":
        header, extended = picture.native[0].copy(), picture.native[1]
        old = _steps(header)
    else:
        header, extended, old = np.zeros((), mrcfile.dtypes.HEADER_DTYPE).view(np.recarray), b"", {}
        header.mapc, header.mapr, header.maps, header.cellb = 1, 2, 3, (90, 90, 90)
        header.ispg = int("Z" in picture.axes)
        header.mx, header.my, header.mz = (
            data.shape[-1],
            data.shape[-2],
            depth if header.ispg else 1,
        )
    header.nx, header.ny, header.nz = data.shape[-1], data.shape[-2], np.prod(data.shape[:-2])
    header.mode, header.map, header.nversion = (
        mrcfile.utils.mode_from_dtype(data.dtype),
        b"MAP ",
        20141,
    )
    header.machst = mrcfile.utils.machine_stamp_from_byte_order(header.mode.dtype.str[0])
    if data.ndim == 4:
        header.ispg, header.mz = max(401, header.ispg), depth
    for axis, cell in _cell_axes(header).items():
        factor = picture.zoom.get(axis, 1)
        header[f"m{cell}"] = round(header[f"m{cell}"] * factor)
        first = f"n{axis.lower()}start"
        header[first] = round(header[first] * factor + picture.start.get(axis, 0))
        # A size that is no length stays in the stamp alone, or it would be read as angstroms.
        size = convert(*picture.spacing.get(axis, old.get(axis, (0, ""))), "Å") or 0
        if (size, "Å") != old.get(axis) or data.ndim == 4:
            header.cella[cell] = size * header[f"m{cell}"]
    return header, extended


def _measure(header: Any, flat: Raw) -> None:
    low, high, total, squares, base = np.inf, -np.inf, 0.0, 0.0, float(flat[0])
    with np.errstate(all="ignore"):
        for start in range(0, flat.shape[0], _PIECE):
            piece = flat[start : start + _PIECE].astype(float) - base
            low, high = np.minimum(low, piece.min()), np.maximum(high, piece.max())
            total, squares = total + piece.sum(), squares + np.square(piece).sum()
        mean = total / flat.shape[0]
        found = (
            base + low,
            base + high,
            base + mean,
            np.sqrt(max(0, squares / flat.shape[0] - mean**2)),
        )
        # The format's marks for statistics that are not known.
        found = found if np.isfinite(np.array(found, np.float32)).all() else (0, -1, -2, -1)
    header.dmin, header.dmax, header.dmean, header.rms = found


def _record(header: Any, extended: bytes, text: str, notes: list[str]) -> bytes:
    """Put the stamp in free labels, or after the extended header if they are too few."""
    labels = _labels(header)
    starts = [n for n, label in enumerate(labels) if label.startswith(_MARK.encode())]
    if starts and (older := _recorded(header, b"")):
        length = len(_MARK + json.dumps(older, separators=(",", ":")))
        del labels[starts[-1] : starts[-1] - (-length // _LABEL_LENGTH)]
    lines = [text[at : at + _LABEL_LENGTH].encode() for at in range(0, len(text), _LABEL_LENGTH)]
    extended = extended.partition(_MARK.encode())[0]
    if len(labels) + len(lines) <= _LABELS:
        labels += lines
    elif extended and header.exttyp.item().strip() in (b"", b"CCP4"):
        notes.append(
            "its labels are full and its symmetry table must stay, so the recipe is not stored"
        )
    else:
        header.exttyp = header.exttyp if extended else b"MRCO"
        extended += b"".join(lines).ljust(len(lines) * _LABEL_LENGTH)
    header.label, header.nlabl = labels + [b""] * (_LABELS - len(labels)), len(labels)
    return extended
