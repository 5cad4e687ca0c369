"""OME-Zarr: versions 0.4 and 0.5 and plain arrays are read, and 0.4 is written."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._engine.arrays import is_lazy
from ..core.large import Source, chunk_shape
from ..core.picture import (
    MAX_DECODED_BYTES,
    UNIT_NAMES,
    FileError,
    Picture,
    check_claim,
    guessed,
    pick,
    require,
)
from ..core.sink import Sink

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def read(path: Path, series: int | None) -> Picture:
    node = require("zarr").open(path, mode="r")
    if hasattr(node, "shape"):
        return guessed(_pixels(node))
    attributes = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if "multiscales" not in ome:
        members = sorted(name for name in node if name != "OME")
        if not members:
            raise FileError("the Zarr group holds no image")
        index, notes = pick(len(members), series, "members")
        picture = read(path / members[index], None)
        return replace(picture, notes=notes + picture.notes)
    index, notes = pick(len(ome["multiscales"]), series, "images")
    pyramid = ome["multiscales"][index]
    finest = pyramid["datasets"][0]
    data = _pixels(node[finest["path"]])
    listed = pyramid.get("axes") or "tczyx"[-data.ndim :]
    listed = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    axes = "".join(_letter(axis) for axis in listed)
    scale, shift = [1.0] * data.ndim, [0.0] * data.ndim
    for owner in (finest, pyramid):
        for change in owner.get("coordinateTransformations", []):
            for i in range(data.ndim):
                factor = change["scale"][i] if "scale" in change else 1
                offset = change["translation"][i] if "translation" in change else 0
                scale[i], shift[i] = scale[i] * factor, shift[i] * factor + offset
    steps = {
        letter: (size, axis.get("unit", ""))
        for letter, size, axis in zip(axes, scale, listed, strict=True)
        if letter != "C" and (size != 1 or "unit" in axis or len(set(scale)) > 1)
    }
    native = {"shift": dict(zip(axes, shift, strict=True)), "omero": ome.get("omero")}
    picture = Picture(data, axes, steps, notes=notes, format="zarr", native=native)
    return picture.stamped(json.dumps(attributes.get("reacdiff")), "alpha")


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis["name"]).upper()
    return name if name in _TYPES else {"time": "T", "channel": "C"}.get(axis.get("type", ""), "Q")


def _pixels(array: Any) -> Any:
    check_claim(array.shape, array.dtype)
    check_claim(array.chunks, array.dtype, MAX_DECODED_BYTES)
    # Whole stored chunks, but enough of them that the graph stays small.
    wanted = zip(chunk_shape(array.shape), array.chunks, strict=True)
    chunks = tuple(max(1, size // stored) * stored for size, stored in wanted)
    if math.prod(chunks) > 4 * max(math.prod(array.chunks), math.prod(chunk_shape(array.shape))):
        chunks = array.chunks
    return Source(array.shape, array.dtype, array.__getitem__).open(chunks)


def write(picture: Picture, path: Path, sink: Sink) -> None:
    zarr = require("zarr")
    picture = picture.arranged("TCZYX")
    data, native = picture.data, picture.native if picture.format == "zarr" else {}
    axes, scale = [], []
    for letter in picture.axes:
        size, unit = picture.steps.get(letter, (1.0, ""))
        axes.append({"name": letter.lower(), "type": _TYPES[letter]})
        if unit:
            axes[-1]["unit"] = UNIT_NAMES.get(unit, (unit,))[0]
        scale.append(size)
    changes: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
    shift = [native.get("shift", {}).get(letter, 0.0) for letter in picture.axes]
    if any(shift):
        changes.append({"type": "translation", "translation": shift})
    level = {"path": "0", "coordinateTransformations": changes}
    attributes = {
        "multiscales": [{"version": "0.4", "axes": axes, "datasets": [level]}],
        "reacdiff": json.loads(picture.stamp()),
    }
    if native.get("omero"):
        attributes["omero"] = native["omero"]
    chunks = (1,) * (data.ndim - 2) + chunk_shape(data.shape[-2:])
    if is_lazy(data):
        # No two tasks may write to one stored chunk.
        chunks = (1,) * (data.ndim - 2) + data.chunksize[-2:]
        data = data.rechunk(data.chunks[:-2] + data.chunksize[-2:])
    target = zarr.create_group(path, zarr_format=2, attributes=attributes).create_array(
        "0",
        shape=data.shape,
        dtype=data.dtype,
        chunks=chunks,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        compressors={"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1},
        config={"write_empty_chunks": True},
    )
    sink.store(data, target)
