"""A result as a derived DICOM series: one new file for each of its source's."""

from __future__ import annotations

import copy
import datetime
import json
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from .... import __version__
from ...._catalog.registry import all_filters, find_filter
from ...._picture.arrays import Array
from ...._picture.notes import FileError
from ...._picture.picture import Picture
from ...core.sink import Sink
from .frames import CREATOR, GROUP, quietly
from .stacking import DicomFiles
from .storing import store

# These describe the stored numbers, which are about to change.
_STALE = re.compile(
    "(Smallest|Largest).*PixelValue.*|PixelPaddingRangeLimit|ModalityLUTSequence|IconImageSequence|"
    "ExtendedOffsetTable.*|DigitalSignaturesSequence"
)
# Cited (DICOM PS3.5): the most characters of a short text and of a long string.
_SHORT_TEXT, _LONG_STRING = 1024, 64
_WORD_BYTES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}


def is_series(path: Path) -> bool:
    """Return whether a folder holds a series that was written here, and nothing else."""
    with quietly() as pydicom:
        for file in path.iterdir():
            try:
                pydicom.dcmread(file, stop_before_pixels=True).private_block(GROUP, CREATOR)
            except (OSError, KeyError, pydicom.errors.InvalidDicomError):
                return False
    return True


def write(picture: Picture, path: Path, sink: Sink) -> None:
    """Write one file, or a folder of them if the source had several."""
    source = picture.native if picture.format == "dicom" else None
    if not isinstance(source, DicomFiles):
        raise FileError(
            "DICOM needs a patient and a study, so only a DICOM source can be written as DICOM"
        )
    planes = _planes(picture, source)
    by_file: dict[Path, dict[int, int]] = defaultdict(dict)
    for number, frame in enumerate(source.frames):
        by_file[frame.path][frame.index] = number
    sizes, is_padding = _stretches(picture, source, sink.notes), _padding(picture, source, planes)
    firsts = {frame.path: frame for frame in reversed(source.frames)}
    if len(by_file) > 1:
        path.mkdir()
    with quietly() as pydicom:
        series = pydicom.uid.generate_uid()
        for number, (file, own) in enumerate(by_file.items(), 1):
            if sorted(own) != list(range(int(firsts[file].header.get("NumberOfFrames") or 1))):
                raise FileError(f"the result has only some of the frames of {file.name}")
            derived = _derived(pydicom, firsts[file].header, series, picture)
            _respace(derived, sizes, source)
            if is_padding is None:
                derived.pop("PixelPaddingValue", None)
            chosen = [own[n] for n in sorted(own)]
            padding = None if is_padding is None else is_padding[chosen]
            store(derived, firsts[file], planes[chosen], padding, sink)
            target = path / f"{number:05}.dcm" if len(by_file) > 1 else path
            derived.save_as(target, enforce_file_format=True)


def _planes(picture: Picture, source: DicomFiles) -> Array:
    header, data = source.frames[0].header, np.asarray(picture.data)
    shape = (header.Rows, header.Columns, *(data.shape[-1:] if picture.axes[-1] == "S" else ()))
    count = len(source.frames)
    if (
        source.mosaic
        and not picture.is_regridded
        and data.size % (count * source.mosaic.count) == 0
    ):
        data = source.mosaic.packed(data.reshape(count, -1, *data.shape[-2:]), shape[:2])
    if data.size != count * np.prod(shape) or data.shape[-len(shape) :] != shape:
        raise FileError("the result has another shape than its DICOM source; write NIfTI instead")
    return data.reshape(count, *shape)


def _padding(picture: Picture, source: DicomFiles, planes: Array) -> Array | None:
    """Mark the source's padding, which stays padding unless the pixels have moved."""
    steps = [find_filter(name).purpose for name in _filters_of(picture) if name in all_filters()]
    if source.padding is None or picture.is_labels or any(step.moves for step in steps):
        return None
    return np.unpackbits(source.padding, 1, planes[0].size).reshape(planes.shape) > 0


def _filters_of(picture: Picture) -> list[str]:
    steps = (picture.recipe or {}).get("steps", [picture.recipe] if picture.recipe else [])
    return [step["filter"] for step in steps]


def _as_derived(kinds: Any) -> list[str]:
    return ["DERIVED", *(list(kinds or ())[1:] or ["SECONDARY"])]


def _derived(pydicom: Any, header: Any, series: str, picture: Picture) -> Any:
    made, now = copy.deepcopy(header), datetime.datetime.now()
    for element in [each for each in made if _STALE.fullmatch(each.keyword)]:
        del made[element.tag]
    # A palette's colours are now the pixels. A grey image's supplemental palette still holds.
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        for element in [each for each in made if "PaletteColorLookupTable" in each.keyword]:
            del made[element.tag]
    if header.original_encoding[1] is False:
        _little_endian(made)
    made.file_meta = pydicom.dataset.FileMetaDataset()
    made.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    made.preamble = None
    made.SOPInstanceUID, made.SeriesInstanceUID = pydicom.uid.generate_uid(), series
    made.InstanceCreationDate, made.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    made.SeriesNumber = (int(header.get("SeriesNumber") or 0) + 1000) % 2**31
    made.SeriesDescription = f"{header.get('SeriesDescription') or ''}"[: _LONG_STRING - 9] + (
        " labels" if picture.is_labels else " restored"
    )
    made.ImageType = _as_derived(header.get("ImageType"))
    for element in made.iterall():
        if element.keyword == "FrameType":
            element.value = _as_derived(element.value)
    names = ", ".join(_filters_of(picture)) or "no step"
    made.DerivationDescription = f"napari-reacdiff {__version__}: {names}"[:_SHORT_TEXT]
    if header.get("SOPClassUID") and header.get("SOPInstanceUID"):
        reference = pydicom.Dataset()
        reference.ReferencedSOPClassUID = header.SOPClassUID
        reference.ReferencedSOPInstanceUID = header.SOPInstanceUID
        made.SourceImageSequence = [reference]
    made.private_block(GROUP, CREATOR, create=True).add_new(1, "UT", json.dumps(picture.recipe))
    return made


def _little_endian(made: Any) -> None:
    """Numbers have been decoded by now, but words that are kept as bytes must be turned."""
    for element in made.iterall():
        if (size := _WORD_BYTES.get(element.VR)) and isinstance(element.value, bytes):
            element.value = np.frombuffer(element.value, f"u{size}").byteswap().tobytes()
    made.set_original_encoding(False, True, made.original_character_set)


def _stretches(picture: Picture, source: DicomFiles, notes: list[str]) -> dict[str, float]:
    """Return in millimetres the pixel's sizes that the user has overridden."""
    found = {}
    for axis in picture.spacing.keys() & set("ZYX"):
        stated, sizes = source.steps.get(axis, (0, ""))[0], picture.sizes(axis, "mm")
        if not sizes:
            notes.append("a spacing that has no unit is not written to DICOM")
        elif not math.isclose(sizes[0], stated, rel_tol=1e-4):
            found[axis] = sizes[0]
    return found


def _respace(made: Any, sizes: dict[str, float], source: DicomFiles) -> None:
    """Write other sizes. Slices move along their normal, and the first stays."""
    first, elements = source.frames[0], list(made.iterall())
    if sizes.keys() & set("YX"):
        pitch = [f"{sizes.get(axis, source.steps[axis][0]):.8g}" for axis in "YX"]
        for element in (stated := [each for each in elements if each.keyword == "PixelSpacing"]):
            element.value = pitch
        if not stated:
            made.PixelSpacing = pitch
    if "Z" not in sizes:
        return
    factor = sizes["Z"] / (source.steps.get("Z", (0, ""))[0] or sizes["Z"])
    made.pop("SliceLocation", None)
    made.SpacingBetweenSlices = f"{sizes['Z']:.8g}"
    for element in elements:
        if element.keyword == "SpacingBetweenSlices":
            element.value = made.SpacingBetweenSlices
        elif element.keyword == "GridFrameOffsetVector":
            element.value = [f"{factor * float(each):.8g}" for each in element.value]
        elif element.keyword == "ImagePositionPatient" and first.position is not None:
            place = np.array(element.value, float)
            place += (factor - 1) * ((place - first.position) @ first.normal) * first.normal
            element.value = [f"{each:.8g}" for each in place]
