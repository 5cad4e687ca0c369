"""NIfTI. Its axes (x, y, z, t) are reversed on reading and restored on writing."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ..._picture.picture import Picture
from ..._picture.units import convert
from ..core.checks import MAX_DECODED_BYTES, check_claim, check_length, require
from ..core.items import Item
from ..core.large import PlaneSource
from ..core.sink import Sink, gzip_in_place, widened

_ORDER = "CTZYX"
# By their codes.
_SPACE = {1: "m", 2: "mm", 3: "µm"}
_TIME = {8: "s", 16: "ms", 24: "µs", 32: "Hz", 40: "ppm", 48: "rad/s"}
_SIDECARS = (".json", ".bval", ".bvec")
_MODALITIES = {"dwi": "diffusion MR", "bold": "functional MR", "pet": "PT", "ct": "CT"}
_MODALITIES |= dict.fromkeys(("T1w", "T2w", "PDw", "FLAIR", "T2starw"), "MR")
_STAMP_START = b'{"reacdiff"'


def contents(path: Path) -> list[Item]:
    return [Item(partial(_load, path))]


def _load(path: Path) -> Picture:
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
        data = PlaneSource(shape, dtype, partial(_read_part, stored)).open()
    if data.dtype.names:
        data, axes = structured_to_unstructured(data), axes + "S"
    alpha = axes[-1] == "S" and data.shape[-1] == 4
    stamps = [e.content for e in header.extensions if e.content.startswith(_STAMP_START)]
    stem = re.sub(r"(?i)\.nii(\.gz)?$", "", path.name)
    beside = {suffix: path.with_name(stem + suffix) for suffix in _SIDECARS}
    sidecars = {suffix: file.read_bytes() for suffix, file in beside.items() if file.is_file()}
    # BIDS ends a name with what the image is.
    modality = (
        "diffusion MR" if ".bval" in sidecars else _MODALITIES.get(stem.rpartition("_")[2], "")
    )
    picture = Picture(
        data,
        axes,
        _steps(header),
        alpha=alpha,
        format="nifti",
        native=header,
        sidecars=sidecars,
        modality=modality,
    )
    return picture.stamped(stamps[-1].rstrip(b"\0") if stamps else None)


def _steps(header: Any) -> dict[str, tuple[float, str]]:
    code, sizes = int(header["xyzt_units"]), [float(str(size)) for size in header.get_zooms()]
    steps = {
        axis: (size, _SPACE.get(code & 7, "")) for axis, size in zip("XYZ", sizes, strict=False)
    }
    if len(sizes) > 3 and (sizes[3] != 1 or code & 56):
        steps["T"] = sizes[3], _TIME.get(code & 56, "")
    return steps


def _read_part(stored: Any, part: Any) -> Any:
    return np.asarray(stored if part is ... else stored[part[::-1]]).T


def write(picture: Picture, path: Path, sink: Sink) -> None:
    nibabel = require("nibabel")
    if picture.axes[-1] == "S" and picture.data.dtype == np.uint8 and picture.length("S") in (3, 4):
        return _write_colours(picture, path, sink)
    if picture.format != "nifti" or not _ORDER.endswith(picture.axes.lstrip("Q")):
        picture = picture.arranged(_ORDER, sink.notes)
    data = widened(picture.data)
    if not _ORDER.endswith(picture.axes.lstrip("Q")):
        # An axis means what its place says, so the places after it must be filled.
        kept = _ORDER[_ORDER.index(picture.axes[0]) :]
        data = data[tuple(slice(None) if axis in picture.axes else None for axis in kept)]
    large = max(data.shape) >= 2**15
    if picture.format == "nifti":
        header = (
            nibabel.Nifti2Header.from_header(picture.native) if large else picture.native.copy()
        )
        header.set_data_shape(data.shape[::-1])
        # nibabel has reset the steps of absent axes, such as the thickness of a lone slice.
        header["pixdim"] = picture.native["pixdim"]
        _rescale(header, picture)
    else:
        header = nibabel.Nifti2Header() if large else nibabel.Nifti1Header()
        header.set_data_shape(data.shape[::-1])
        _calibrate(header, picture)
    header.set_data_dtype(data.dtype)
    header.set_slope_inter(1, 0)
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", picture.stamp().encode()))
    header["vox_offset"], header["magic"] = 0, header.single_magic
    with path.open("wb") as file:
        header.write_to(file)
    sink.store_raw(data, path, header.get_data_offset(), header.endianness)
    if sink.suffix.endswith(".gz"):
        gzip_in_place(path)


def _write_colours(picture: Picture, path: Path, sink: Sink) -> None:
    """NIfTI holds a voxel's bytes of colour as one value."""
    nibabel, colours = require("nibabel"), picture.length("S")
    grey = replace(picture, data=picture.data[..., 0], axes=picture.axes[:-1], alpha=False)
    write(grey, path, Sink(".nii"))
    with path.open("rb") as file:
        is_first = nibabel.Nifti1Header.may_contain_header(file.read(348))
        file.seek(0)
        header = (nibabel.Nifti1Header if is_first else nibabel.Nifti2Header).from_fileobj(file)
    header.extensions[-1] = nibabel.nifti1.Nifti1Extension("comment", picture.stamp().encode())
    header.set_data_dtype("RGBA"[:colours])
    header["vox_offset"] = 0
    with path.open("wb") as file:
        header.write_to(file)
    order = (
        [grey.axes.index(a) for a in _ORDER if a in grey.axes]
        if "Q" not in grey.axes
        else range(grey.data.ndim)
    )
    sink.store_raw(picture.data.transpose([*order, grey.data.ndim]), path, header.get_data_offset())
    if sink.suffix.endswith(".gz"):
        gzip_in_place(path)


def _rescale(header: Any, picture: Picture) -> None:
    """Follow steps that have changed since the header was read."""
    factors, old = [], _steps(picture.native)
    for axis in "XYZ":
        size, unit = old.get(axis, (0, ""))
        new = convert(*picture.spacing.get(axis, (0, "")), unit)
        factors.append(new / size if new and size else 1 / picture.zoom.get(axis, 1))
    if not np.allclose(factors, 1, rtol=1e-6):
        header["pixdim"][1:4] *= factors
        for row in ("srow_x", "srow_y", "srow_z"):
            header[row][:3] *= factors
    if any(start := [picture.start.get(axis, 0) for axis in "XYZ"]):
        offset = header.get_qform()[:3, :3] @ start
        for axis, step in zip("xyz", offset, strict=True):
            header[f"qoffset_{axis}"] += step
            header[f"srow_{axis}"][3] += header[f"srow_{axis}"][:3] @ start


def _calibrate(header: Any, picture: Picture) -> None:
    """State an orientation only where the source does: readers take any affine as the truth."""
    given = picture.spacing.get("X", (1, ""))[1]
    space = given if given in _SPACE.values() else "µm" if given in ("nm", "Å", "pm") else "mm"
    steps = [picture.spacing.get(axis, (1.0, space)) for axis in "XYZ"]
    sizes = [convert(*step, space) or step[0] for step in steps]
    interval, time = picture.spacing.get("T", (1, ""))
    if time not in _TIME.values() and (seconds := convert(interval, time, "s")):
        interval, time = seconds, "s"
    if picture.affine is not None:
        affine = picture.affine.copy()
        stated = [picture.spacing.get(axis) for axis in "XYZ"]
        affine[:3, :3] *= [
            size / own if step else 1
            for size, own, step in zip(sizes, _voxel(affine), stated, strict=True)
        ]
        affine[:3, 3] += affine[:3, :3] @ [picture.start.get(axis, 0) for axis in "XYZ"]
        header.set_sform(affine, "scanner")
        # The quaternion cannot hold the shear of a tilted gantry.
        square = np.allclose(_voxel(affine), np.linalg.norm(affine[:3, :3], axis=0), rtol=1e-5)
        header.set_qform(affine, "scanner" if square else "unknown")
        sizes = _voxel(affine)
    header["pixdim"][1:5] = *sizes, interval
    named = {space if convert(1, given, space) else "", time}
    header["xyzt_units"] = sum(code for code, unit in (_SPACE | _TIME).items() if unit in named)


def _voxel(affine: Any) -> list[float]:
    """Return the steps along rows and columns, and the distance between planes."""
    x, y, z = affine[:3, :3].T
    normal = np.cross(x, y)
    return [
        float(np.linalg.norm(x)),
        float(np.linalg.norm(y)),
        abs(normal @ z) / np.linalg.norm(normal),
    ]
