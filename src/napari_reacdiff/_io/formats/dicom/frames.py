"""One frame's attributes and values."""

from __future__ import annotations

import contextlib
import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...._picture.arrays import Array
from ...._picture.notes import FileError
from ...core.checks import require

# The private block that holds a result's recipe.
GROUP, CREATOR = 0x0073, "napari-reacdiff"


@contextlib.contextmanager
def quietly() -> Iterator[Any]:
    """Yield pydicom. Scanners break many small rules about text fields."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield require("pydicom")


def frame_count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


@dataclass(frozen=True)
class Frame:
    path: Path
    header: Any
    index: int

    def get(self, group: str, name: str) -> Any:
        """Find an attribute: the frame's own, the shared one, or the classic one."""
        for key, at in (("PerFrame", self.index), ("Shared", 0)):
            items = self.header.get(f"{key}FunctionalGroupsSequence") or []
            found = items[at].get(f"{group}Sequence") if at < len(items) else None
            if found and name in found[0]:
                return found[0].get(name)
        return self.header.get(name)

    @property
    def cosines(self) -> Array | None:
        """The directions of a row and of a column, in the patient."""
        found = self.get("PlaneOrientation", "ImageOrientationPatient")
        return np.array(found, float).reshape(2, 3) if found else None

    @property
    def normal(self) -> Array:
        return np.array([0.0, 0, 1]) if self.cosines is None else np.cross(*self.cosines)

    @property
    def position(self) -> Array | None:
        """None also where one position is given for all frames of a file."""
        if not (found := self.get("PlanePosition", "ImagePositionPatient")):
            return None
        if (offsets := self.header.get("GridFrameOffsetVector")) and frame_count(self.header) > 1:
            return np.array(found, float) + (offsets[self.index] - offsets[0]) * self.normal
        own = frame_count(self.header) == 1 or "PerFrameFunctionalGroupsSequence" in self.header
        return np.array(found, float) if own else None

    @property
    def rescale(self) -> tuple[float, float]:
        """The slope and the intercept that turn stored numbers into values."""
        slope, intercept = (
            self.get("PixelValueTransformation", f"Rescale{n}") for n in ("Slope", "Intercept")
        )
        return float(self.header.get("DoseGridScaling") or slope or 1), float(intercept or 0)

    @property
    def recipe(self) -> Any:
        """What made a derived file, if it was written here."""
        try:
            return json.loads(self.header.private_block(GROUP, CREATOR)[1].value)
        except (KeyError, ValueError, TypeError):
            return None

    @property
    def contrast(self) -> tuple[Any, ...]:
        """What tells apart pictures of one place and time: the echo, and magnitude or phase."""
        kinds = [
            str(kind)
            for kind in self.get("MRImageFrameType", "FrameType")
            or self.header.get("ImageType")
            or ()
        ]
        parts = ("M", "P", "R", "I", "MAGNITUDE", "PHASE", "REAL", "IMAGINARY")
        echo = self.get("MREcho", "EffectiveEchoTime") or self.header.get("EchoTime")
        return float(echo or self.header.get("EchoNumbers") or 0), *(k for k in kinds if k in parts)

    @property
    def moment(self) -> tuple[int, ...]:
        numbers = (
            self.get("FrameContent", "TemporalPositionIndex"),
            *map(
                self.header.get,
                ("TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber"),
            ),
        )
        return *(int(number or 0) for number in numbers), self.index


def read_planes(path: Path) -> list[Array]:
    """Return a file's frames in the values that they stand for."""
    with quietly() as pydicom:
        dataset = pydicom.dcmread(path, force=True)
        if "TransferSyntaxUID" not in dataset.file_meta:
            # Old files start with their data, whose encoding pydicom has found out.
            implicit, little = dataset.original_encoding
            explicit = (
                pydicom.uid.ExplicitVRLittleEndian if little else pydicom.uid.ExplicitVRBigEndian
            )
            dataset.file_meta.TransferSyntaxUID = (
                pydicom.uid.ImplicitVRLittleEndian if implicit else explicit
            )
        try:
            pixels = dataset.pixel_array
        except RuntimeError as error:
            if "plugins" not in str(error):
                raise
            raise FileError(
                f"no installed decoder reads its {dataset.file_meta.TransferSyntaxUID.name} "
                'pixels; unless it is damaged, this will: pip install "pylibjpeg[all]"'
            ) from None
        # Padding after one frame may be taken for more.
        stack = pixels.reshape(-1, *pixels.shape[-2 - (dataset.get("SamplesPerPixel", 1) > 1) :])
        if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
            return [pydicom.pixels.apply_color_lut(plane, dataset) for plane in stack]
        if dataset.get("ModalityLUTSequence"):
            return [pydicom.pixels.apply_modality_lut(plane, dataset) for plane in stack]
        return [_rescaled(Frame(path, dataset, n), stack[n]) for n in range(frame_count(dataset))]


def _rescaled(frame: Frame, plane: Array) -> Array:
    """Apply the rescale, in the narrowest type that holds the values."""
    header = frame.header
    slope, intercept = frame.rescale
    if header.get("PhotometricInterpretation") == "MONOCHROME1":
        plane = ~plane if plane.dtype.kind == "i" else 2**header.BitsStored - 1 - plane
    if (slope, intercept) == (1, 0):
        return plane.astype(plane.dtype.newbyteorder("="))
    exact = plane * slope + intercept
    with np.errstate(invalid="ignore"):
        if np.array_equal(whole := exact.astype(np.int16), exact):
            return whole
    narrow = exact.astype(np.float32)
    return narrow if np.abs(narrow - exact).max() < 0.01 * abs(slope) else exact
