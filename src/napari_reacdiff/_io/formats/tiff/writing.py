"""Writing the kind of TIFF that holds the most of a picture."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...._picture.notes import FileError
from ...._picture.picture import Picture
from ...core.pyramid import halved, level_count
from ...core.sink import Sink
from . import geo, imagej, ome
from .calibration import resolution_tags
from .reading import STAMP_TAG

# Set by hand: what is halved at once, and even, as halving needs.
_PIECE_SIDE = 2048
_BIG = 2**32 - 2**25
_OME_AXES, _OME_TYPES = "[TCZ]*(YXS?|SYX)", "b1 i1 u1 i2 u2 i4 u4 f4 f8"


def _samples(picture: Picture) -> dict[str, Any]:
    if not picture.axes.endswith(("YXS", "SYX")) or picture.length("S") == 1:
        return {"photometric": "minisblack"}
    colours = 3 if picture.length("S") - picture.alpha == 3 else 1
    return {
        "photometric": "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig" if picture.axes[-1] == "S" else "separate",
        "extrasamples": [0] * (picture.length("S") - colours - picture.alpha)
        + ([2] if picture.alpha else []),
    }


def write(picture: Picture, path: Path, sink: Sink) -> None:
    native = picture.native if picture.format == "tiff" else {}
    wants_ome = sink.suffix.startswith(".ome")
    if wants_ome and not re.fullmatch(_OME_AXES, picture.axes):
        picture = picture.arranged("TCZYX", sink.notes)
    data, axes = picture.data, picture.axes
    named = (
        re.fullmatch(_OME_AXES, axes) and f"{data.dtype.kind}{data.dtype.itemsize}" in _OME_TYPES
    )
    if wants_ome and not named:
        raise FileError(f"OME-TIFF cannot hold {data.dtype} with the axes {axes}")
    options: dict[str, Any] = _samples(picture) | {
        "software": "napari-reacdiff",
        "extratags": [(STAMP_TAG, "s", 0, picture.stamp(), True), *geo.tags_of(picture)],
        "bigtiff": data.nbytes > _BIG,
    }
    pyramidal = bool(picture.pyramidal and named) and data.dtype != bool
    wants_ome |= "ome" in native or pyramidal
    hyperstack = re.fullmatch("T?Z?C?YX", axes) and data.dtype.char in "BHhf"
    is_rgb = re.fullmatch("T?Z?C?YXS", axes) and data.dtype == np.uint8 and data.shape[-1] == 3
    hyperstack = hyperstack or (is_rgb and "imagej" in native)
    # tifffile would take a stack's width of one for its number of colours.
    narrow = data.ndim > 2 and data.shape[-1] == 1
    if hyperstack and not (wants_ome or narrow or options["bigtiff"]):
        options |= imagej.options(picture, native, sink.notes)
    elif named and (wants_ome or picture.channels or picture.spacing.keys() & {"Z", "T"}):
        options |= ome.options(picture) | resolution_tags(picture)
    else:
        options |= resolution_tags(picture) | {"ome": False, "metadata": {"axes": axes}}
    if data.dtype == bool:
        tifffile.imwrite(path, sink.load(data, path), **options)
    elif pyramidal:
        _write_pyramid(picture, path, sink, options)
    else:
        placed = tifffile.imwrite(
            path, shape=data.shape, dtype=data.dtype, returnoffset=True, **options
        )
        assert placed is not None
        sink.store_raw(data, path, placed[0], data.dtype.byteorder)
    if "ome" in native and options.get("ome"):
        ome.carry_over(picture, path, sink.notes)
    if native.get("inverted") and options.get("imagej"):
        imagej.invert(path)


def _write_pyramid(picture: Picture, path: Path, sink: Sink, options: dict[str, Any]) -> None:
    """Store the coarser levels as sub-images, each made from the stored one before it."""
    data, plane = picture.data, [picture.axes.index(axis) for axis in "YX"]
    count = level_count(tuple(data.shape[axis] for axis in plane))
    # All levels together are a third larger than the first.
    is_big = options.pop("bigtiff") or data.nbytes * 4 // 3 > _BIG
    offsets = []
    with tifffile.TiffWriter(path, bigtiff=is_big, ome=options.pop("ome")) as file:
        for level in range(count):
            shape = [-(-n // 2**level) if a in plane else n for a, n in enumerate(data.shape)]
            own: dict[str, Any] = (
                _samples(picture) | {"subfiletype": 1}
                if level
                else options | {"subifds": count - 1}
            )
            placed = file.write(shape=shape, dtype=data.dtype, returnoffset=True, **own)
            assert placed is not None
            offsets.append(placed[0])
    for offset in offsets:
        stored = sink.store_raw(data, path, offset, data.dtype.byteorder).source()
        chunks = [_PIECE_SIDE if axis in "YXS" else 1 for axis in picture.axes]
        finer = np.moveaxis(stored.lazily(tuple(chunks)), plane, (-2, -1))
        data = np.moveaxis(halved(finer, picture.is_labels), (-2, -1), plane)
