"""NIfTI. Its axes (x, y, z, t) are reversed on reading and restored on writing."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ..core.large import Source
from ..core.picture import (
    MAX_DECODED_BYTES,
    Picture,
    check_claim,
    check_length,
    convert,
    pick,
    require,
)
from ..core.sink import Sink

_ORDER = "CTZYX"
_SPACE = {"m": "meter", "mm": "mm", "µm": "micron"}
_TIME = {"s": "sec", "ms": "msec"}
_STAMP_START = b'{"reacdiff"'


def read(path: Path, series: int | None) -> Picture:
    pick(1, series, "images")
    image = require("nibabel").load(path)
    header, stored, shape = image.header, image.dataobj, image.shape[::-1]
    if path.suffix.lower() == ".gz":
        check_claim(shape, stored.dtype, MAX_DECODED_BYTES)
    else:
        check_length(path, stored.offset + check_claim(shape, stored.dtype))
    axes = ("Q" * len(shape) + _ORDER)[len(_ORDER) :]
    if stored.dtype.names or path.suffix.lower() == ".gz":
        data = _read_part(stored, ...)
        data = data.astype(data.dtype.newbyteorder("="))
    else:
        dtype = stored[(slice(0, 1),) * len(shape)].dtype.newbyteorder("=")
        data = Source(shape, dtype, partial(_read_part, stored)).open()
    if data.dtype.names:
        data, axes = structured_to_unstructured(data), axes + "S"
    space, time = header.get_xyzt_units()
    steps = {
        axis: (float(str(size)), time if axis == "T" else space)
        for axis, size in zip("XYZT", header.get_zooms(), strict=False)
    }
    alpha = axes[-1] == "S" and data.shape[-1] == 4
    stamps = [e.content for e in header.extensions if e.content.startswith(_STAMP_START)]
    picture = Picture(data, axes, steps, alpha, format="nifti", native=image)
    return picture.stamped(stamps[-1].rstrip(b"\0") if stamps else None, "alpha")


def _read_part(stored: Any, part: Any) -> Any:
    return np.asarray(stored if part is ... else stored[part[::-1]]).T


def write(picture: Picture, path: Path, sink: Sink) -> None:
    nibabel = require("nibabel")
    if picture.format != "nifti" or "S" in picture.axes:
        picture = picture.arranged(_ORDER)
    data = sink.load(picture.data, path)
    data = data.astype(
        {"?": np.uint8, "e": np.float32}.get(data.dtype.char, data.dtype), copy=False
    )
    if not _ORDER.endswith(picture.axes.lstrip("Q")):
        # An axis means what its place says, so the places before it must be filled.
        kept = _ORDER[_ORDER.index(picture.axes[0]) :]
        data = data[tuple(slice(None) if axis in picture.axes else None for axis in kept)]
        picture = replace(picture, data=data, axes=kept)
    if picture.format == "nifti":
        source = picture.native
        image = type(source)(data.T, source.affine, source.header, dtype=data.dtype)
        if picture.zoom:
            finer = np.diag([*(1 / picture.zoom.get(axis, 1) for axis in "XYZ"), 1])
            header = source.header
            image.set_qform(header.get_qform() @ finer, int(header["qform_code"]))
            image.set_sform(source.affine @ finer, int(header["sform_code"]))
    else:
        image = _new_image(nibabel, picture, data.T)
    extension = nibabel.nifti1.Nifti1Extension("comment", picture.stamp().encode())
    image.header.extensions.append(extension)
    image.header["vox_offset"] = 0
    image.to_filename(path)


def _new_image(nibabel: Any, picture: Picture, data: np.ndarray) -> Any:
    given = picture.steps.get("X", (1, ""))[1]
    unit = given if given in _SPACE else "µm" if given in ("nm", "Å") else "mm"
    steps = [picture.steps.get(axis, (1.0, unit)) for axis in "XYZ"]
    sizes = [convert(*step, unit) or step[0] for step in steps]
    kind = nibabel.Nifti2Image if max(data.shape) >= 2**15 else nibabel.Nifti1Image
    image = kind(data, np.diag([*sizes, 1]), dtype=data.dtype)
    interval, time = picture.steps.get("T", (1, ""))
    known = convert(1, given, unit) is not None
    image.header.set_xyzt_units(_SPACE[unit] if known else None, _TIME.get(time))
    image.header["pixdim"][4] = interval
    return image
