"""ImageJ's metadata: calibration of space and of values, colour tables, labels and overlays."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...._picture.arrays import is_lazy
from ...._picture.picture import Picture
from ...._picture.units import symbol

_KEPT = ("LUTs", "Labels", "mode", "fps", "loop", "vunit", "Properties")
# These count in pixels.
_PLACED = ("xorigin", "yorigin", "zorigin", "ROI", "Overlays")
# The version that tifffile claims. Unlike ImageJ, it omits a spacing that it was not given.
_TIFFFILE = "1.11a"
_DENSITY = 21
# By ImageJ's numbers for them.
_CURVES: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(range(4), lambda x, *c: np.polyval(c[::-1], x)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * np.maximum(x, 0.5)),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    9: lambda x, a, b, c: a + b * np.log(np.maximum(x - c, 1e-3)),
    _DENSITY: lambda x: np.log10(255 / np.where(x == 255, 0.5, 255 - x)),
}


def apply(picture: Picture, meta: dict[str, Any], page: Any) -> Picture:
    steps, unit = dict(picture.spacing), symbol(meta.get("unit"))
    # Micro-Manager counts dots to the centimetre beside a unit of microns.
    per = 1e4 if unit == "µm" and page.resolutionunit == 3 else 1
    if unit and "XResolution" in page.tags:
        for axis, density in zip("XY", page.resolution, strict=True):
            steps[axis] = density and per / density, meta.get(f"{axis.lower()}unit", unit)
    if "spacing" in meta or (unit and meta.get("ImageJ") != _TIFFFILE):
        steps["Z"] = meta.get("spacing", 1), meta.get("zunit", unit)
    steps["T"] = meta.get("finterval", 0), meta.get("tunit", "s")
    tables = meta.get("LUTs", [])
    tables = tables if isinstance(tables, list) else [tables]
    colours = tuple(tuple((np.asarray(table)[:, -1] / 255).tolist()) for table in tables)
    native = {
        "imagej": meta,
        "colormap": page.colormap if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None,
        "inverted": page.photometric == tifffile.PHOTOMETRIC.MINISWHITE,
    }
    picture = replace(picture, spacing=steps, native=native, colours=colours)
    if picture.axes == "CYX" and not picture.channels:
        picture = replace(picture, channels=tuple(x.partition("\n")[0] for x in _labels(meta)))
    return _with_values(picture, meta, native["inverted"])


def _labels(meta: dict[str, Any]) -> list[str]:
    labels = meta.get("Labels", [])
    return [labels] if isinstance(labels, str) else list(labels)


def _with_values(picture: Picture, meta: dict[str, Any], inverted: bool) -> Picture:
    """Return the values that ImageJ measures, where a curve turns the stored ones into them."""
    data, curve = picture.data, meta.get("cf")
    if curve is None or data.dtype.char not in "BH":
        return picture
    if curve not in _CURVES:
        note = f"ImageJ's calibration curve number {curve} is not applied, and is not kept"
        return replace(picture, notes=(*picture.notes, note))
    stored = np.arange(np.iinfo(data.dtype).max + 1.0)
    if curve == _DENSITY and not inverted:
        stored = 255 - stored
    with np.errstate(all="ignore"):
        table = _CURVES[curve](stored, *(meta[f"c{n}"] for n in range(5) if f"c{n}" in meta))
        whole = table.astype(np.int16)
        table = whole if np.array_equal(whole, table) else table.astype(np.float32)
    data = data.map_blocks(table.take, dtype=table.dtype) if is_lazy(data) else table.take(data)
    return replace(picture, data=data)


def options(picture: Picture, native: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Return tifffile's arguments for an ImageJ file."""
    source = native.get("imagej", {})
    kept = _KEPT if picture.is_regridded else _KEPT + _PLACED
    meta = {key: source[key] for key in kept if key in source}
    if picture.is_regridded and source.keys() & {"ROI", "Overlays"}:
        notes.append("ImageJ's selections and overlays would not fit, and are left out")
    labels = _labels(source) or list(picture.channels)
    meta.pop("Labels", None)
    if len(labels) == math.prod(picture.data.shape[: -2 - picture.axes.endswith("S")]):
        meta["Labels"] = labels
    info = f"napari-reacdiff recipe: {json.dumps(picture.recipe)}"
    meta |= {"axes": picture.axes, "Info": f"{source.get('Info', '')}\n{info}".strip()}
    for axis, key in (("X", "unit"), ("Y", "yunit"), ("Z", "zunit"), ("T", "tunit")):
        unit = picture.spacing.get(axis, (1, ""))[1]
        unit = {"in": "inch", "Å": "angstrom", "s": "sec"}.get(unit, unit)
        # The description is ASCII lines of key=value.
        unit = re.sub(r"[^\w/ ]", "", unit.replace("µ", "u"), flags=re.ASCII)
        if unit and unit != meta.get("unit"):
            meta[key] = unit
    for axis, key in (("Z", "spacing"), ("T", "finterval")):
        if axis in picture.spacing:
            meta[key] = picture.spacing[axis][0]
    sizes = [np.clip(picture.spacing.get(axis, (1, ""))[0], 1e-9, 1e9) for axis in "XY"]
    found = {"imagej": True, "metadata": meta, "resolution": [1 / size for size in sizes]}
    if (
        "LUTs" not in meta
        and len(picture.colours) == picture.length("C") > 1
        and all(picture.colours)
    ):
        ramps = (np.outer(colour, range(256)) for colour in picture.colours if colour)
        meta |= {"LUTs": [ramp.round().astype(np.uint8) for ramp in ramps], "mode": "composite"}
    colours = native.get("colormap")
    if colours is not None and colours.shape == (3, 256) and "S" not in picture.axes:
        found |= {"colormap": colours, "photometric": None}
    return found


def invert(path: Path) -> None:
    """Mark a written file as shown with zero in white, which tifffile will not do for ImageJ."""
    with tifffile.TiffFile(path, mode="r+") as file:
        for index in range(len(file.pages)):
            file.pages.get(index).aspage().tags["PhotometricInterpretation"].overwrite(0)
