"""Turning a result's values into a derived file's whole numbers, with a rescale that holds them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._picture.arrays import Array
from ...._picture.notes import FileError
from ...core.sink import Sink
from .frames import Frame

# These say what a stored number means by other ways than the rescale. The last is Philips's factor
# for uptake values.
_MEANINGS = "RealWorldValueMappingSequence", 0x70531000
# A slope is written with six digits, so it is made this much steeper than it must be.
_SPARE = 1.0001
# Their values are measurements. A radiograph's bits are its range of greys, so it keeps to them.
_MEASURED = "CT", "MR", "PT", "NM", "RTDOSE"


def _limits(bits: int, is_signed: bool) -> tuple[int, int]:
    return (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if is_signed else (0, 2**bits - 1)


def _set_slope(made: Any, slope: float, intercept: float) -> None:
    if "DoseGridScaling" in made:
        made.DoseGridScaling = f"{slope:.6g}"
        return
    for element in made.iterall():
        if element.keyword in ("RescaleSlope", "RescaleIntercept"):
            element.value = f"{slope if element.keyword == 'RescaleSlope' else intercept:.9g}"
    for key in _MEANINGS:
        made.pop(key, None)


def _has_rescale(frame: Frame) -> bool:
    slope = frame.get("PixelValueTransformation", "RescaleSlope")
    return slope is not None or "DoseGridScaling" in frame.header


def store(made: Any, first: Frame, planes: Array, is_padding: Array | None, sink: Sink) -> None:
    """Store values by the source's rescale. If they pass its range, more bits or a slope help."""
    header, is_colour = first.header, planes.ndim == 4
    values, kind = planes.astype(float), str(header.get("PhotometricInterpretation"))
    if "ModalityLUTSequence" in header or header.get("BitsAllocated") not in (8, 16):
        raise FileError(
            "its source's values cannot be stored again as they were; write NIfTI instead"
        )
    bits, is_signed = header.BitsStored, header.get("PixelRepresentation") == 1
    if kind == "PALETTE COLOR":
        deep = header.RedPaletteColorLookupTableDescriptor[2] > 8
        values, bits, is_signed = values / (257 if deep else 1), 8, False
    rescales = [Frame(first.path, header, index).rescale for index in range(len(planes))]
    slopes, intercepts = np.transpose(rescales)[..., None, None]
    stored = values if is_colour else (values - intercepts) / slopes
    counts = np.isfinite(stored) & (True if is_padding is None else ~is_padding)
    low, high = _limits(bits, is_signed)
    least, most = (np.rint(f(stored, where=counts, initial=0)) for f in (np.min, np.max))
    if (
        kind == "MONOCHROME2"
        and header.get("Modality") in _MEASURED
        and (most > high or least < low)
    ):
        bits = header.BitsAllocated if most > high or is_signed else bits
        low, high = _limits(bits, is_signed)
        if (most > high or (is_signed and least < low)) and _has_rescale(first):
            intercept = float(intercepts.min())
            above = values[counts] - intercept
            slope = float(f"{_SPARE * max(above.max() / high, above.min() / (low or -np.inf)):.6g}")
            _set_slope(made, slope, intercept)
            stored = (values - intercept) / slope
    if kind == "MONOCHROME1":
        stored = low + high - stored
    whole = stored.round()
    if is_padding is not None:
        whole[is_padding] = header.PixelPaddingValue
    sink.clipped += np.count_nonzero(~((whole >= low) & (whole <= high)))
    size = 1 if kind == "PALETTE COLOR" else header.BitsAllocated // 8
    pixels = np.nan_to_num(whole).clip(low, high).astype(f"{'i' if is_signed else 'u'}{size}")
    frames = header.get("NumberOfFrames")
    made.set_pixel_data(
        pixels if len(pixels) > 1 else pixels[0],
        "RGB" if is_colour else kind,
        bits,
        generate_instance_uid=False,
    )
    if frames:
        made.NumberOfFrames = frames
