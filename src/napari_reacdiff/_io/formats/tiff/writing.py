"""Writing the kind of TIFF that holds the most of a picture."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import tifffile

from ...core.checks import FileError
from ...core.picture import Picture
from ...core.sink import Sink
from . import imagej, ome
from .calibration import resolution_tags
from .reading import STAMP_TAG

_BIG = 2**32 - 2**25
_OME_AXES, _OME_TYPES = "[TCZ]*(YXS?|SYX)", "bBhHiIfd?"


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
    named = re.fullmatch(_OME_AXES, axes) and data.dtype.char in _OME_TYPES
    if wants_ome and not named:
        raise FileError(f"OME-TIFF cannot hold {data.dtype} with the axes {axes}")
    options: dict[str, Any] = _samples(picture) | {
        "software": "napari-reacdiff",
        "extratags": [(STAMP_TAG, "s", 0, picture.stamp(), True)],
        "bigtiff": data.nbytes > _BIG,
    }
    wants_ome |= "ome" in native
    hyperstack = re.fullmatch("T?Z?C?YX", axes) and data.dtype.char in "BHhf"
    # tifffile would take a stack's width of one for its number of colours.
    narrow = data.ndim > 2 and data.shape[-1] == 1
    if hyperstack and not (wants_ome or narrow or options["bigtiff"]):
        options |= imagej.options(picture, native, sink.notes)
    elif named and (wants_ome or picture.channels or picture.steps.keys() & {"Z", "T"}):
        options |= ome.options(picture) | resolution_tags(picture)
    else:
        options |= resolution_tags(picture) | {"ome": False, "metadata": {"axes": axes}}
    if data.dtype == bool:
        tifffile.imwrite(path, sink.load(data, path), **options)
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
