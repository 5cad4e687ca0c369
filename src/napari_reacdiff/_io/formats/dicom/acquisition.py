"""What a series says of how it was acquired."""

from __future__ import annotations

import re
import struct
from typing import Any

import numpy as np

from ...._picture.arrays import Array
from .frames import Frame
from .siemens import private

# Cited (DICOM PS3.3, C.8.5.5): the codes of a two-dimensional region, and of centimetres.
_PLANE, _CENTIMETRES = 1, 3
# A series of so many volumes of echo-planar images is functional. Set by hand.
_FEWEST_FUNCTIONAL = 10
# Cited (MRtrix and DIPY): below this b-value a volume counts as unweighted, and needs no direction.
_UNWEIGHTED = 50
# Nor does a mean over all directions.
_TRACES = "ISOTROPIC", "TRACEW", "TRACE", "ADC"


def pixel_pitch(frame: Frame) -> tuple[float, float]:
    """Return a pixel's height and width in millimetres, or zeros."""
    header = frame.header
    if found := frame.get("PixelMeasures", "PixelSpacing") or header.get("ImagerPixelSpacing"):
        return float(found[0]), float(found[1])
    sizes = {
        (round(10 * abs(region.PhysicalDeltaY), 9), round(10 * abs(region.PhysicalDeltaX), 9))
        for region in header.get("SequenceOfUltrasoundRegions") or ()
        if region.get("RegionSpatialFormat") == _PLANE
        and region.get("PhysicalUnitsXDirection")
        == region.get("PhysicalUnitsYDirection")
        == _CENTIMETRES
    }
    # Regions of different scales have no one pixel size.
    return sizes.pop() if len(sizes) == 1 else (0.0, 0.0)


def _numbers(header: Any, tag: tuple[int, int], packing: str = "") -> Array | None:
    value = getattr(header.get(tag), "value", None)
    try:
        if isinstance(value, bytes):
            value = struct.unpack(packing, value) if packing else value.split(b"\\")
        return None if value is None else np.array(value, float).ravel()
    except (ValueError, struct.error):
        return None


def _first(*found: Any) -> Array | None:
    return next((np.array(each, float).ravel() for each in found if each is not None), None)


def gradient(frame: Frame) -> Array | None:
    """Return a frame's b-value and its direction in the patient, if it is diffusion-weighted.

    A direction is NaN if its maker keeps it in a way that is not read here.
    """
    header, maker = frame.header, str(frame.header.get("Manufacturer", "")).upper()
    nested = frame.get("MRDiffusion", "DiffusionGradientDirectionSequence")
    weight = _first(frame.get("MRDiffusion", "DiffusionBValue"))
    direction = _first((nested[0] if nested else header).get("DiffusionGradientOrientation"))
    if "SIEMENS" in maker and weight is None:
        weight = _first(_numbers(header, (0x0019, 0x100C)), private(header, "B_value"))
        direction = _first(
            _numbers(header, (0x0019, 0x100E), "<3d"), private(header, "DiffusionGradientDirection")
        )
    elif maker.startswith("GE") and direction is None and frame.cosines is not None:
        stated = _numbers(header, (0x0043, 0x1039))
        # The scanner may add a flag of a thousand million.
        weight = _first(weight, None if stated is None else stated[0] % 1e9)
        parts = [_numbers(header, (0x0019, 0x10BB + n)) for n in range(3)]
        if all(part is not None for part in parts):
            # These run along the readout, the phase encoding and the slices.
            row, column = frame.cosines
            axes = (
                [-row, -column]
                if header.get("InPlanePhaseEncodingDirection") != "ROW"
                else [column, -row]
            )
            direction = np.ravel(parts) @ [*axes, frame.normal]  # type: ignore[arg-type]
            if weight is not None and (length := np.linalg.norm(direction)) > 0:
                # A lower shell is given by a shorter vector.
                weight, direction = np.round(weight * length**2), direction / length
    elif maker.startswith("UIH") and weight is None:
        weight = _numbers(header, (0x0065, 0x1009), "<d")
    if weight is None and (found := re.match(r"b=([\d.]+)", str(header.get("ImageComments", "")))):
        weight = _first(found[1])
    if weight is None:
        return None
    if direction is None or len(direction) != 3 or not weight[0] > 0:
        kinds = (
            *(header.get("ImageType") or ()),
            frame.get("MRDiffusion", "DiffusionDirectionality"),
        )
        has_none = weight[0] < _UNWEIGHTED or any(kind in _TRACES for kind in kinds)
        direction = np.full(3, 0 if has_none else np.nan)
    return np.r_[weight[0], direction]


def modality_of(header: Any, volumes: int, gradients: Array | None) -> str:
    modality = str(header.get("Modality") or "")
    if gradients is not None:
        return "diffusion MR"
    is_planar = "EP" in str(header.get("ScanningSequence", ""))
    return (
        "functional MR"
        if modality == "MR" and is_planar and volumes >= _FEWEST_FUNCTIONAL
        else modality
    )
