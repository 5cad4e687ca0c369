"""Telling which files belong together."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from ...._picture.notes import FileError, note_of
from ...core.items import Item
from .frames import Frame, frame_count, quietly
from .stacking import stack

# Without a preamble, a file starts with one of the first elements of these groups.
_BARE_STARTS = tuple(
    bytes([group, 0, element, 0]) for group in (2, 8) for element in (0, 1, 5, 8, 0x16)
)


def is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.startswith(".") or path.name.upper() == "DICOMDIR":
        return False
    if path.suffix.lower() in (".dcm", ".dicom", ".ima"):
        return True
    try:
        with path.open("rb") as file:
            start = file.read(132)
    except PermissionError:
        return False
    return start[128:] == b"DICM" or (
        not path.suffix[1:].isalpha() and start.startswith(_BARE_STARTS)
    )


def contents(path: Path) -> list[Item]:
    return contents_of(sorted(filter(is_dicom, path.iterdir())) if path.is_dir() else [path])


def contents_of(paths: list[Path]) -> list[Item]:
    groups: dict[Any, list[Frame]] = {}
    notes, seen = [], set()
    with quietly() as pydicom:
        for path in paths:
            try:
                header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
                frames = _frames(path, header)
            except Exception as error:
                if len(paths) == 1:
                    raise
                notes.append(f"{path.name} is left out: {note_of(error)}")
                continue
            identity = (
                header.get("SOPInstanceUID") or path,
                header.get("InstanceNumber"),
                str(frames[0].position),
            )
            if identity in seen:
                notes.append(f"{path.name} is left out: it is a copy of another file")
                continue
            seen.add(identity)
            for frame in frames:
                groups.setdefault(_series_of(frame), []).append(frame)
    if not groups:
        raise FileError("; ".join(["it holds no DICOM image", *notes[:1]]))
    ordered = sorted(
        groups.values(), key=lambda frames: int(frames[0].header.get("SeriesNumber") or 0)
    )
    return [
        Item(
            partial(stack, frames, notes),
            _name(frames[0].header),
            tuple(dict.fromkeys(f.path for f in frames)),
        )
        for frames in ordered
    ]


def _frames(path: Path, header: Any) -> list[Frame]:
    if "Rows" not in header or "BitsAllocated" not in header:
        kind = getattr(header.get("SOPClassUID"), "name", "Image")
        raise FileError(
            "it is truncated, or no DICOM" if "Image" in kind else f"it is no image but {kind}"
        )
    return [Frame(path, header, index) for index in range(frame_count(header))]


def _series_of(frame: Frame) -> tuple[Any, ...]:
    """Radiographs and clips have no place to be stacked by, and a localiser has its own angle."""
    header = frame.header
    if frame.position is None and (
        frame_count(header) > 1 or header.get("Modality") not in ("CT", "MR", "PT")
    ):
        return (frame.path,)
    angle = None if frame.cosines is None else tuple((frame.cosines.ravel() + 1e-4).round(2))
    size = (header.Rows, header.Columns, header.get("SamplesPerPixel", 1))
    return str(header.get("SeriesInstanceUID")), size, angle


def _name(header: Any) -> str:
    return " ".join(
        str(header.get(key) or "") for key in ("SeriesNumber", "SeriesDescription")
    ).strip()
