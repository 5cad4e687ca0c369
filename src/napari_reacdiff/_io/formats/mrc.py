"""MRC and CCP4 maps."""

from __future__ import annotations

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.large import Raw
from ..core.picture import FileError, Picture, check_claim, check_length, convert, pick, require
from ..core.sink import Sink

_HEADER_BYTES = 1024
_LABELS, _LABEL_LENGTH = 10, 80
_MARK = "reacdiff:"
_STORABLE = "bhHef"
_GRID = ("mx", "my", "mz", "mapc", "mapr", "maps", "nxstart", "nystart", "nzstart")
_KEPT = (*_GRID, "cella", "cellb", "origin", "exttyp", "ispg", "label", "nlabl")


def read(path: Path, series: int | None) -> Picture:
    pick(1, series, "images")
    mrcfile = require("mrcfile")
    check_length(path, _HEADER_BYTES)
    # Many microscopes leave the map ID or the machine stamp out.
    quietly = warnings.catch_warnings(action="ignore")
    with quietly, mrcfile.open(path, permissive=True, header_only=True) as file:
        header, extended = file.header.copy(), file.extended_header
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    offset = _HEADER_BYTES + int(header.nsymbt)
    check_length(path, offset + check_claim(shape, dtype))
    data = Raw(path, offset, shape, dtype).open()
    steps = {
        axis: (float(f"{header.cella[cell] / header[f'm{cell}']:.7g}"), "Å")
        for axis, cell in _cell_axes(header).items()
        if header[f"m{cell}"]
    }
    axes = "QZYX"[-data.ndim :]
    picture = Picture(data, axes, steps, format="mrc", native=(header, extended))
    return replace(picture, recipe=_stored_recipe(header, extended))


def _cell_axes(header: Any) -> dict[str, str]:
    """Say which cell axis runs along the columns, the rows and the sections."""
    order = [int(header[key]) for key in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
    return {axis: "xyz"[n - 1] for axis, n in zip("XYZ", order, strict=True)}


def _stored_recipe(header: Any, extended: Any) -> Any:
    text = b"" if extended is None else extended.tobytes()
    text += b"".join(header.label[: int(header.nlabl)].tolist())
    try:
        start = text.rindex(_MARK.encode()) + len(_MARK)
        return json.JSONDecoder().raw_decode(text[start:].decode("latin-1"))[0]
    except ValueError:
        return None


def write(picture: Picture, path: Path, sink: Sink) -> None:
    data = picture.data
    if not 2 <= data.ndim <= 4 or not picture.axes.endswith("YX"):
        raise FileError(f"MRC cannot hold the axes {picture.axes}; write TIFF or NPY instead")
    if data.dtype.char in "?B":
        data = data.astype(np.uint16)
    elif data.dtype.char not in _STORABLE:
        sink.notes.append(f"MRC cannot hold {data.dtype}, so it is written as float32")
        data = sink.convert(data, np.float32)
    # It warns of NaN, which the format holds all the same.
    with warnings.catch_warnings(action="ignore"), require("mrcfile").new(path) as file:
        file.set_data(np.ascontiguousarray(sink.load(data, path)))
        if picture.format == "mrc":
            _copy_header(file, picture)
        else:
            steps = [picture.steps.get(axis, (0, "")) for axis in "XYZ"]
            file.voxel_size = tuple(convert(*step, "Å") or step[0] for step in steps)
        _record(file, _MARK + json.dumps(picture.recipe, separators=(",", ":")))


def _copy_header(file: Any, picture: Picture) -> None:
    header, extended = picture.native
    if extended is not None:
        file.set_extended_header(extended)
    for key in _KEPT:
        if key != "ispg" or file.data.ndim < 4 or header.ispg > 400:
            file.header[key] = header[key]
    for axis, factor in picture.zoom.items():
        cell = _cell_axes(header)[axis]
        file.header[f"m{cell}"] = round(header[f"m{cell}"] * factor)
        file.header[f"n{axis.lower()}start"] = round(header[f"n{axis.lower()}start"] * factor)
    if file.data.ndim == 4:
        file.header.cella.z *= file.data.shape[1] / max(1, int(file.header.mz))
        file.header.mz = file.data.shape[1]


def _record(file: Any, text: str) -> None:
    """Put the recipe in free labels, or after the extended header if they are too few."""
    lines = [text[at : at + _LABEL_LENGTH] for at in range(0, len(text), _LABEL_LENGTH)]
    used = int(file.header.nlabl)
    if used + len(lines) <= _LABELS:
        file.header.label[used : used + len(lines)] = lines
        file.header.nlabl = used + len(lines)
    else:
        added = text.ljust(len(lines) * _LABEL_LENGTH).encode()
        file.set_extended_header(np.frombuffer(file.extended_header.tobytes() + added, "V1"))
