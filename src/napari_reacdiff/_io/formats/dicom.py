"""DICOM: one frame, many frames, or a folder with a series."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._engine.arrays import Array
from ..core.picture import MAX_DECODED_BYTES, FileError, Picture, check_claim, pick, require


def is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.startswith(".") or path.name.upper() == "DICOMDIR":
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or path.suffix.lower() == ".dcm"


def read(path: Path, series: int | None) -> Picture:
    pydicom = require("pydicom")
    with warnings.catch_warnings():
        # Scanners break many small rules about text fields.
        warnings.filterwarnings("ignore", module="pydicom")
        paths = sorted(filter(is_dicom, path.iterdir())) if path.is_dir() else [path]
        groups: dict[Any, list[tuple[Path, Any]]] = {}
        for each in paths:
            header = pydicom.dcmread(each, stop_before_pixels=True, force=True)
            if "Rows" in header:
                key = (str(header.get("SeriesInstanceUID")), header.Rows, header.Columns)
                groups.setdefault(key, []).append((each, header))
            elif "DirectoryRecordSequence" not in header and "ContentSequence" not in header:
                raise FileError(f"{each.name} holds no DICOM image, or is truncated")
        if not groups:
            raise FileError("it holds no DICOM image")
        index, notes = pick(len(groups), series, "series")
        picture = _stack(list(groups.values())[index], notes, sort=path.is_dir())
    return replace(picture, siblings=len(groups))


def _lookup(header: Any, frame: int, group: str, name: str) -> Any:
    """Find an attribute for one frame: its own, the shared one, or the classic one."""
    for key, at in (("PerFrame", frame), ("Shared", 0)):
        items = header.get(f"{key}FunctionalGroupsSequence") or []
        if at < len(items) and items[at].get(group) and name in items[at][group][0]:
            return items[at][group][0].get(name)
    return header.get(name)


def _depth(header: Any, frame: int) -> float | None:
    position = _lookup(header, frame, "PlanePositionSequence", "ImagePositionPatient")
    cosines = _lookup(header, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    if not position:
        return None
    row, column = np.array(cosines or (1, 0, 0, 0, 1, 0), float).reshape(2, 3)
    return float(np.cross(row, column) @ np.array(position, float))


def _frames(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _stack(files: list[tuple[Path, Any]], notes: tuple[str, ...], sort: bool) -> Picture:
    first = files[0][1]
    count = sum(_frames(header) for _, header in files)
    shape = (count, first.Rows, first.Columns, first.get("SamplesPerPixel", 1))
    check_claim(shape, f"u{max(1, first.BitsAllocated // 8)}", MAX_DECODED_BYTES)
    files.sort(key=lambda file: int(file[1].get("InstanceNumber") or 0))
    planes = [plane for path, _ in files for plane in _planes(path)]
    found = [_depth(header, frame) for _, header in files for frame in range(_frames(header))]
    depths = np.array(found, float)
    if sort and not np.isnan(depths).any():
        order = np.argsort(depths, kind="stable")
        planes, depths = [planes[i] for i in order], depths[order]
    measures = {
        name: _lookup(first, 0, "PixelMeasuresSequence", name)
        for name in ("PixelSpacing", "SpacingBetweenSlices", "SliceThickness")
    }
    sizes = measures["PixelSpacing"] or first.get("ImagerPixelSpacing") or (0, 0)
    steps = {"Y": (sizes[0], "mm"), "X": (sizes[1], "mm")}
    gaps = np.abs(np.diff(depths))
    if len(gaps) and (gap := float(np.median(gaps))) > 0:
        steps["Z"] = round(gap, 6), "mm"
        if np.ptp(gaps) > 0.02 * gap:
            notes += (
                f"its slices are unevenly spaced and {gap:g} mm is used; override with --spacing",
            )
    else:
        steps["Z"] = (measures["SpacingBetweenSlices"] or measures["SliceThickness"], "mm")
    steps["T"] = first.get("FrameTime"), "ms"
    across = "" if count == 1 else "T" if "FrameTime" in first else "Z"
    data = np.stack(planes) if across else planes[0]
    return Picture(data, across + "YXS"[: planes[0].ndim], steps, notes=notes)


def _planes(path: Path) -> list[Array]:
    pydicom = require("pydicom")
    dataset = pydicom.dcmread(path, force=True)
    try:
        pixels = dataset.pixel_array
    except RuntimeError as error:
        if "plugins" not in str(error):
            raise
        raise FileError(
            f"no installed decoder reads its {dataset.file_meta.TransferSyntaxUID.name} pixels; "
            'unless it is damaged, this will: pip install "pylibjpeg[all]"'
        ) from None
    frames = pixels if _frames(dataset) > 1 else [pixels]
    shade = dataset.get("PhotometricInterpretation")
    if shade == "PALETTE COLOR":
        return [pydicom.pixels.apply_color_lut(frame, dataset) for frame in frames]
    if dataset.get("ModalityLUTSequence"):
        return [pydicom.pixels.apply_modality_lut(frame, dataset) for frame in frames]
    planes = []
    for index, frame in enumerate(frames):
        slope, intercept = (
            _lookup(dataset, index, "PixelValueTransformationSequence", f"Rescale{name}")
            for name in ("Slope", "Intercept")
        )
        if shade == "MONOCHROME1":
            frame = ~frame if frame.dtype.kind == "i" else 2**dataset.BitsStored - 1 - frame
        planes.append(_rescaled(frame, float(slope or 1), float(intercept or 0)))
    return planes


def _rescaled(frame: Array, slope: float, intercept: float) -> Array:
    """Apply the rescale, in the narrowest type that holds the values."""
    if (slope, intercept) == (1, 0):
        return frame.astype(frame.dtype.newbyteorder("="))
    exact = frame * slope + intercept
    for dtype in (np.int16, np.float32):
        with np.errstate(invalid="ignore"):
            if np.array_equal(narrow := exact.astype(dtype), exact):
                return narrow
    return exact
