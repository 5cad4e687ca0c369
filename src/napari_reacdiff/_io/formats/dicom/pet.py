"""What a standardised uptake value needs, as the JSON that BIDS keeps beside a PET image."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

from .frames import Frame

_DAY = 86_400
# Cited (DICOM PS3.3, C.8.9.1).
_UNITS = {"BQML": "Bq/mL", "GML": "g/mL", "CNTS": "counts"}
_NEEDED = {
    "RadionuclideTotalDose": "the dose",
    "RadionuclideHalfLife": "the half-life",
    "InjectionStart": "the time of injection",
    "PatientWeight": "the patient's weight",
}


def _seconds(time: Any) -> float | None:
    """Return a DICOM time as seconds since midnight."""
    found = re.fullmatch(r"(\d\d):?(\d\d)?:?(\d\d(?:\.\d+)?)?", str(time or "").strip())
    if not found:
        return None
    return sum(float(part or 0) * n for part, n in zip(found.groups(), (3600, 60, 1), strict=True))


def _clock(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60 // 1:02.0f}"


def _number(value: Any, unit: float = 1) -> float | None:
    return float(value) / unit if value else None


def sidecar(volumes: Sequence[Frame], notes: list[str]) -> bytes:
    """Take a frame of each volume. Times count from the series' start, across midnight too."""
    header = volumes[0].header
    drug = (header.get("RadiopharmaceuticalInformationSequence") or [{}])[0]
    nuclide = (drug.get("RadionuclideCodeSequence") or [{}])[0]
    start = _seconds(header.get("SeriesTime"))
    stated = str(drug.get("RadiopharmaceuticalStartDateTime") or "")[8:]
    injection = _seconds(drug.get("RadiopharmaceuticalStartTime") or re.split("[+-]", stated)[0])

    def since_start(time: float | None) -> float | None:
        if time is None or start is None:
            return None
        return (time - start + _DAY / 2) % _DAY - _DAY / 2

    def of_each(values: list[float | None]) -> list[float | None] | None:
        return None if None in values else values

    decay, dose = header.get("DecayCorrection"), drug.get("RadionuclideTotalDose")
    headers = [frame.header for frame in volumes]
    fields = {
        "Modality": "PT",
        "Manufacturer": header.get("Manufacturer"),
        "Units": _UNITS.get(header.get("Units"), header.get("Units")),
        "TracerName": drug.get("Radiopharmaceutical"),
        "TracerRadionuclide": nuclide.get("CodeMeaning"),
        "InjectedRadioactivity": _number(dose, 1e6),
        "InjectedRadioactivityUnits": "MBq" if dose else None,
        "RadionuclideTotalDose": _number(dose),
        "RadionuclideHalfLife": _number(drug.get("RadionuclideHalfLife")),
        "RadiopharmaceuticalStartTime": _clock(injection),
        "PatientWeight": _number(header.get("PatientWeight")),
        "SeriesTime": _clock(start),
        "AcquisitionTime": _clock(_seconds(header.get("AcquisitionTime"))),
        "TimeZero": _clock(start),
        "ScanStart": since_start(start),
        "InjectionStart": since_start(injection),
        "DecayCorrection": decay,
        "ImageDecayCorrected": decay != "NONE" if decay else None,
        "ImageDecayCorrectionTime": since_start({"START": start, "ADMIN": injection}.get(decay)),
        "FrameTimesStart": of_each(
            [since_start(_seconds(h.get("AcquisitionTime"))) for h in headers]
        ),
        "FrameDuration": of_each([_number(h.get("ActualFrameDuration"), 1000) for h in headers]),
    }
    known = {key: value for key, value in fields.items() if value not in (None, "")}
    if lacking := [words for key, words in _NEEDED.items() if key not in known]:
        notes.append(f"for an uptake value (SUV), it does not state {' or '.join(lacking)}")
    return json.dumps(known, indent=2, default=str).encode()
