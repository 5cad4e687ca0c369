"""TIFF: plain, ImageJ, OME and BigTIFF."""

from __future__ import annotations

import contextlib
import json
import logging
import math
import re
import threading
import weakref
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._engine.arrays import is_lazy
from ..core.large import EAGER_BYTES, Raw, Source, chunk_shape
from ..core.picture import (
    MAX_DECODED_BYTES,
    FileError,
    Picture,
    check_claim,
    check_length,
    convert,
    pick,
    require,
)
from ..core.sink import Sink

_STAMP_TAG = 65000
_BIG = 2**32 - 2**25
_OME_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ"}
_IMAGEJ_KEPT = ("LUTs", "Labels", "mode", "fps", "xorigin", "yorigin", "zorigin")


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs: it reads on past damage, and only says so there."""
    heard: list[str] = []
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            heard.append(record.getMessage())
        return record.thread != thread

    logger.addFilter(keep)
    try:
        yield heard
    finally:
        logger.removeFilter(keep)


def read(path: Path, series: int | None) -> Picture:
    with _complaints() as heard, tifffile.TiffFile(path) as file:
        images = file.series
        if not images or any(
            re.search("invalid (page |value )?offset|corrupted", m) for m in heard
        ):
            raise FileError("the file is truncated or damaged: its pages cannot all be found")
        index, notes = pick(len(images), series, "images")
        image, page = images[index], images[index].keyframe
        if any("zeroed" in message for message in heard):
            notes += ("planes that its metadata lists are missing, and read as zeros",)
        data = _pixels(path, file, index)
        axes = "".join(axis if axis in "TCZYXS" else "Q" for axis in image.axes)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej:
            data, axes = _colours(data, axes, page.colormap)
        elif page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and not file.is_imagej:
            data = _inverted(data, page.bitspersample)
        if "Q" in axes:
            notes += (
                "the file does not name all its axes, so its pages are taken as separate "
                "slices; override with --3d, --axes and --channel-axis",
            )
        alpha = "S" in axes and bool(page.extrasamples) and page.extrasamples[-1] in (1, 2)
        steps, native = _calibration(file, index)
        picture = Picture(data, axes, steps, alpha, notes, "tiff", native)
        keys = ("axes", "steps", "alpha") if image.kind == "shaped" else ()
        return picture.stamped(page.tags.valueof(_STAMP_TAG), *keys)


def _pixels(path: Path, file: tifffile.TiffFile, index: int) -> Any:
    image = file.series[index]
    page = image.keyframe
    size = check_claim(image.shape, image.dtype)
    if image.dataoffset is not None:
        check_length(path, image.dataoffset + size)
        dtype = image.dtype.newbyteorder(file.byteorder)
        return Raw(path, image.dataoffset, image.shape, dtype).open()
    check_claim(page.chunks, image.dtype, MAX_DECODED_BYTES)
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise FileError("the file is damaged: its header claims more pixels than it holds")
    for part in (page, image.pages[-1]):
        if part is not None and part.parent is file:
            check_length(path, max(np.add(part.dataoffsets, part.databytecounts)))
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.bitspersample % 8 > 1:
        require("imagecodecs")
    if size <= EAGER_BYTES:
        return image.asarray()
    require("zarr")
    read_part = partial(_read_part, path, path.stat().st_mtime_ns, index)
    return Source(image.shape, image.dtype, read_part).open(chunk_shape(image.shape))


@lru_cache(maxsize=2)
def _opened(path: Path, _modified: int, index: int) -> Any:
    store = tifffile.imread(path, aszarr=True, series=index, level=0)
    array = require("zarr").open(store, mode="r")
    weakref.finalize(array, store.close)
    return array


def _read_part(path: Path, modified: int, index: int, part: Any) -> Any:
    return _opened(path, modified, index)[part]


def _colours(indices: Any, axes: str, colormap: Any) -> tuple[Any, str]:
    table = colormap.T
    # Most palettes are 8-bit colours, stretched to 16 bits in one of two ways.
    if table.max() < 256:
        table = table.astype(np.uint8)
    elif not (table % 257).any() or not (table % 256).any():
        table = (table >> 8).astype(np.uint8)
    columns = [table[:, 0]] if (table == table[:, :1]).all() else list(table.T)
    planes = [
        indices.map_blocks(c.take, dtype=c.dtype) if is_lazy(indices) else c.take(indices)
        for c in columns
    ]
    return (planes[0], axes) if len(planes) == 1 else (np.stack(planes, -1), axes + "S")


def _inverted(data: Any, bits: int) -> Any:
    if data.dtype.kind == "u":
        return (2**bits - 1) - data
    return -data if data.dtype.kind == "f" else ~data


def _calibration(file: tifffile.TiffFile, index: int) -> tuple[dict[str, Any], Any]:
    image = file.series[index]
    if image.kind == "ome":
        described = tifffile.xml2dict(file.ome_metadata or "")["OME"]["Image"]
        pixels = (described[index] if isinstance(described, list) else described)["Pixels"]
        steps = {a: (pixels.get(k), pixels.get(f"{k}Unit", "µm")) for a, k in _OME_STEPS.items()}
        steps["T"] = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
        channels = pixels.get("Channel", [])
        channels = channels if isinstance(channels, list) else [channels]
        return steps, {"ome": [str(c["Name"]) for c in channels if c and "Name" in c]}
    page, meta = image.keyframe, file.imagej_metadata or {}
    unit = meta.get("unit") or {2: "inch", 3: "cm"}.get(page.resolutionunit, "")
    steps = {
        axis: (1 / density, meta.get(f"{axis.lower()}unit", unit))
        for axis, density in zip("XY", page.resolution, strict=True)
        if density and "XResolution" in page.tags and (unit or density != 1)
    }
    if "spacing" in meta or "unit" in meta:
        # ImageJ leaves out a spacing of one.
        steps["Z"] = meta.get("spacing", 1), meta.get("zunit", unit)
    steps["T"] = meta.get("finterval"), meta.get("tunit", "s")
    return steps, {"imagej": meta}


def write(picture: Picture, path: Path, sink: Sink) -> None:
    data, axes = picture.data, picture.axes
    options: dict[str, Any] = {
        "photometric": "minisblack",
        "software": "napari-reacdiff",
        "extratags": [(_STAMP_TAG, "s", 0, picture.stamp(), True)],
        "bigtiff": data.nbytes > _BIG,
    }
    if "S" in axes and axes.endswith(("YXS", "SYX")):
        count = data.shape[axes.index("S")]
        colours = 3 if count - picture.alpha == 3 else 1
        options["photometric"] = "rgb" if colours == 3 else "minisblack"
        options["planarconfig"] = "contig" if axes[-1] == "S" else "separate"
        options["extrasamples"] = [0] * (count - colours - picture.alpha) + [2] * picture.alpha
    native = picture.native if picture.format == "tiff" else {}
    wants_ome = path.name.lower().endswith((".ome.tif", ".ome.tiff"))
    named = re.fullmatch("[TCZ]*(YXS?|SYX)", axes) and data.dtype.char in "bBhHiIfd?"
    imagej = re.fullmatch("T?Z?C?YX", axes) and data.dtype.char in "BHhf"
    if wants_ome and not named:
        picture = picture.arranged("TCZYX")
        if picture.axes == axes:
            raise FileError(f"OME-TIFF cannot hold {data.dtype} with the axes {axes}")
        return write(picture, path, sink)
    if imagej and not (wants_ome or "ome" in native or options["bigtiff"]):
        options |= _imagej_options(picture, native.get("imagej", {}))
    elif named and (wants_ome or "ome" in native or len(picture.steps.keys() & {"Z", "T"})):
        options |= _ome_options(picture, native.get("ome", []))
    else:
        options |= _resolution(picture) | {"ome": False, "metadata": {"axes": axes}}
    if not is_lazy(data) or data.dtype == bool:
        tifffile.imwrite(path, sink.load(data, path), **options)
        return None
    placed = tifffile.imwrite(
        path, shape=data.shape, dtype=data.dtype, returnoffset=True, **options
    )
    assert placed is not None
    return sink.store(data, Raw(path, placed[0], data.shape, data.dtype).reserve())


def _resolution(picture: Picture) -> dict[str, Any]:
    if not {"X", "Y"} <= picture.steps.keys():
        return {}
    for unit, code in (("inch", 2), ("cm", 3), (picture.steps["X"][1], 1)):
        sizes = [convert(*picture.steps[axis], unit) or 0 for axis in "XY"]
        if (code != 2 or picture.steps["X"][1] == unit) and 1e-9 < min(sizes) <= max(sizes) < 1e9:
            return {"resolution": [1 / size for size in sizes], "resolutionunit": code}
    return {}


def _imagej_options(picture: Picture, source: dict[str, Any]) -> dict[str, Any]:
    meta = {key: source[key] for key in _IMAGEJ_KEPT if key in source}
    if len(meta.get("Labels", ())) != math.prod(picture.data.shape[:-2]):
        meta.pop("Labels", None)
    info = f"napari-reacdiff recipe: {json.dumps(picture.recipe)}"
    meta |= {"axes": picture.axes, "Info": f"{source.get('Info', '')}\n{info}".strip()}
    for axis, key in (("X", "unit"), ("Y", "yunit"), ("Z", "zunit"), ("T", "tunit")):
        unit = picture.steps.get(axis, (1, ""))[1]
        # The description is ASCII lines of key=value.
        unit = re.sub(
            r"[^\w/ ]", "", unit.replace("µ", "u").replace("Å", "angstrom"), flags=re.ASCII
        )
        if unit and unit != meta.get("unit"):
            meta[key] = unit
    meta |= {
        k: picture.steps[a][0]
        for a, k in (("Z", "spacing"), ("T", "finterval"))
        if a in picture.steps
    }
    sizes = [np.clip(picture.steps.get(axis, (1, ""))[0], 1e-9, 1e9) for axis in "XY"]
    return {"imagej": True, "metadata": meta, "resolution": [1 / size for size in sizes]}


def _ome_options(picture: Picture, channel_names: list[str]) -> dict[str, Any]:
    meta: dict[str, Any] = {"axes": picture.axes, "Description": json.dumps(picture.recipe)}
    for axis, (size, unit) in picture.steps.items():
        if axis in _OME_STEPS:
            known = convert(1, unit, "m") is not None
            meta[_OME_STEPS[axis]] = size
            meta[f"{_OME_STEPS[axis]}Unit"] = unit.replace("inch", "in") if known else "pixel"
        elif axis == "T":
            meta["TimeIncrement"] = size
            meta["TimeIncrementUnit"] = unit if unit in ("ms", "min", "h") else "s"
    if "C" in picture.axes and len(channel_names) == picture.data.shape[picture.axes.index("C")]:
        meta["Channel"] = {"Name": channel_names}
    return {"ome": True, "metadata": meta} | _resolution(picture)
