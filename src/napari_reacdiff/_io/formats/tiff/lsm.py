"""The optics in the scan information of Zeiss's LSM."""

from __future__ import annotations

import re
from typing import Any

from ...._picture.optics import Optics, airy_units, in_band, index_of, laser_for, number

# The scanner magnifies too, and the file does not name its model. These follow from the pinholes
# of one Airy unit on the spectral scanners (LSM 710 on) and on those with filters (LSM 510).
_SPECTRAL, _FILTERED = 1.7, 3.3
_MEDIA = {"oil": "oil", "w": "water", "water": "water", "glyc": "glycerol"}


def _emission(detector: dict[str, Any]) -> float | None:
    """A filter is named as in BP 505-530 or LP 560."""
    edges = re.findall(r"\d{3}", str(detector.get("FilterName", "")))[:2]
    spectral = in_band(detector.get("SpiWavelengthStart"), detector.get("SpiWavelengthStop"))
    return spectral or (in_band(*[*edges, 1000][:2]) if edges else None)


def optics_of(scan: dict[str, Any], count: int) -> Optics:
    """The objective is named as in Plan-Apochromat 63x/1.40 Oil."""
    if not (lens := re.search(r"([\d.]+)x\s*/\s*([\d.]+)\s*(\w*)", str(scan.get("Objective")))):
        return Optics()
    channels = []
    for track in (each for each in scan.get("Tracks", ()) if each.get("Acquire", 1)):
        lasers = track.get("IlluminationChannels", ())
        lines = [x.get("Wavelength") for x in lasers if x.get("Aquire", x.get("Acquire", 1))]
        for detector in (x for x in track.get("DetectionChannels", ()) if x.get("Acquire", 1)):
            emission = _emission(detector)
            laser = laser_for(emission, lines)
            inner = _SPECTRAL if number(detector.get("SpiWavelengthStart")) else _FILTERED
            zoom = inner * (number(lens[1]) or 0)
            pinhole = airy_units(detector.get("PinholeDiameter"), zoom, lens[2], emission)
            kind = "two_photon" if emission and laser and laser > emission else "confocal"
            channels.append((emission, laser, pinhole, kind))
    if len(channels) != count:
        channels = [(None, None, None, "confocal")] * count
    emissions, excitations, pinholes, kinds = zip(*channels, strict=True)
    immersion = index_of(None, _MEDIA.get(lens[3].lower()))
    return Optics(number(lens[2]), immersion, emissions, excitations, pinholes, kinds)
