"""A result as a derived DICOM series: one new file for each of its source's."""

from __future__ import annotations

import copy
import datetime
import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from .... import __version__
from ...._picture.arrays import Array
from ...._picture.notes import FileError
from ...._picture.picture import Picture
from ...core.sink import Sink
from .frames import CREATOR, GROUP, Frame, quietly
from .stacking import DicomFiles

# These describe the stored numbers, which are about to change.
_STALE = re.compile(
    "(Smallest|Largest).*PixelValue.*|PixelPadding.*|ModalityLUTSequence|IconImageSequence|"
    "ExtendedOffsetTable.*|DigitalSignaturesSequence"
)
# Cited (DICOM PS3.5): the most characters of a short text and of a long string.
_SHORT_TEXT, _LONG_STRING = 1024, 64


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
    by_file: dict[Path, dict[int, Array]] = defaultdict(dict)
    for frame, plane in zip(source.frames, planes, strict=True):
        by_file[frame.path][frame.index] = plane
    firsts = {frame.path: frame for frame in reversed(source.frames)}
    if len(by_file) > 1:
        path.mkdir()
    with quietly() as pydicom:
        series = pydicom.uid.generate_uid()
        for number, (file, own) in enumerate(by_file.items(), 1):
            if sorted(own) != list(range(int(firsts[file].header.get("NumberOfFrames") or 1))):
                raise FileError(f"the result has only some of the frames of {file.name}")
            derived = _derived(pydicom, firsts[file].header, series, picture)
            _store(derived, firsts[file], np.array([own[n] for n in sorted(own)]), sink)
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
    made.file_meta = pydicom.dataset.FileMetaDataset()
    made.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    made.preamble = None
    made.SOPInstanceUID, made.SeriesInstanceUID = pydicom.uid.generate_uid(), series
    made.InstanceCreationDate, made.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    made.SeriesNumber = (int(header.get("SeriesNumber") or 0) + 1000) % 2**31
    made.SeriesDescription = (
        f"{header.get('SeriesDescription') or ''}"[: _LONG_STRING - 9] + " restored"
    )
    made.ImageType = _as_derived(header.get("ImageType"))
    for element in made.iterall():
        if element.keyword == "FrameType":
            element.value = _as_derived(element.value)
    steps = (picture.recipe or {}).get("steps", [picture.recipe] if picture.recipe else [])
    names = ", ".join(step["filter"] for step in steps) or "no step"
    made.DerivationDescription = f"napari-reacdiff {__version__}: {names}"[:_SHORT_TEXT]
    if header.get("SOPClassUID") and header.get("SOPInstanceUID"):
        reference = pydicom.Dataset()
        reference.ReferencedSOPClassUID = header.SOPClassUID
        reference.ReferencedSOPInstanceUID = header.SOPInstanceUID
        made.SourceImageSequence = [reference]
    made.private_block(GROUP, CREATOR, create=True).add_new(1, "UT", json.dumps(picture.recipe))
    return made


def _store(made: Any, first: Frame, planes: Array, sink: Sink) -> None:
    """Store values by the source's rescale, rounded and clipped to its type."""
    header, is_colour = first.header, planes.ndim == 4
    stored, kind = planes.astype(float), str(header.get("PhotometricInterpretation"))
    if "ModalityLUTSequence" in header or header.get("BitsAllocated") not in (8, 16):
        raise FileError(
            "its source's values cannot be stored again as they were; write NIfTI instead"
        )
    bits, signed = header.BitsStored, header.get("PixelRepresentation") == 1
    if kind == "PALETTE COLOR":
        deep = header.RedPaletteColorLookupTableDescriptor[2] > 8
        stored, bits, signed = stored / (257 if deep else 1), 8, False
    for index, plane in enumerate(stored) if not is_colour else ():
        slope, intercept = Frame(first.path, header, index).rescale
        plane[...] = (plane - intercept) / slope
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
    if kind == "MONOCHROME1":
        stored = low + high - stored
    whole = stored.round()
    sink.clipped += np.count_nonzero(~((whole >= low) & (whole <= high)))
    size = 1 if kind == "PALETTE COLOR" else header.BitsAllocated // 8
    pixels = np.nan_to_num(whole).clip(low, high).astype(f"{'i' if signed else 'u'}{size}")
    frames = header.get("NumberOfFrames")
    made.set_pixel_data(
        pixels if len(pixels) > 1 else pixels[0],
        "RGB" if is_colour else kind,
        bits,
        generate_instance_uid=False,
    )
    if frames:
        made.NumberOfFrames = frames
