"""Pixel sizes in TIFF's own tags, and in those of the microscopes that extend it."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...._picture.picture import Picture
from ...._picture.units import convert, from_dots
from . import lsm


def calibrated(picture: Picture, file: Any) -> Picture:
    page, channels = file.pages.first, ()
    unit = {2: "in", 3: "cm"}.get(page.resolutionunit, "")
    densities = page.resolution if "XResolution" in page.tags else ()
    steps = {axis: from_dots(density, unit) for axis, density in zip("XY", densities, strict=False)}
    if file.is_lsm and (meta := file.lsm_metadata):
        steps = {axis: (float(f"{meta[f'VoxelSize{axis}'] * 1e6:.12g}"), "µm") for axis in "XYZ"}
        steps["T"] = meta.get("TimeIntervall", 0), "s"
        channels = tuple((meta.get("ChannelColors") or {}).get("ColorNames", ()))
        optics = lsm.optics_of(meta.get("ScanInformation") or {}, picture.length("C"))
        picture = replace(picture, optics=optics)
    elif file.is_stk and (meta := file.stk_metadata) and meta.get("SpatialCalibration"):
        unit = meta.get("CalibrationUnits", "")
        steps = {axis: (meta.get(f"{axis}Calibration", 0), unit) for axis in "XY"}
        steps["Z"] = float(np.median(meta.get("ZDistance", 0))), "µm"
    elif file.is_svs and (found := re.search(r"MPP = ([\d.]+)", page.description)):
        steps = dict.fromkeys("XY", (float(found[1]), "µm"))
    elif file.is_micromanager and (summary := (file.micromanager_metadata or {}).get("Summary")):
        channels = tuple(summary.get("ChNames") or ())
    return replace(picture, spacing=steps, channels=channels)


def resolution_tags(picture: Picture) -> dict[str, Any]:
    if not {"X", "Y"} <= picture.spacing.keys():
        return {}
    own = picture.spacing["X"][1]
    for unit, code in ((("in", 2),) if own == "in" else ()) + (("cm", 3), (own, 1)):
        sizes = [convert(*picture.spacing[axis], unit) or 0 for axis in "XY"]
        if 1e-9 < min(sizes) <= max(sizes) < 1e9:
            return {"resolution": [1 / size for size in sizes], "resolutionunit": code}
    return {}
