"""Writing an image with its pyramid, as version 0.4."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...._picture.arrays import is_lazy
from ...._picture.notes import FileError
from ...._picture.picture import Picture
from ...._picture.units import convert, long_name
from ...core.checks import require
from ...core.colours import to_hex
from ...core.large import chunk_shape
from ...core.pyramid import halved, level_count
from ...core.sink import Sink
from .reading import TYPES, described_by, opened

# Set by hand: a chunk is a few megabytes.
_CHUNK_SIDE = 1024
_COLOURS = ("FF0000", "00FF00", "0000FF", "FF00FF", "00FFFF", "FFFF00")


def surplus(path: Path, picture: Picture) -> str:
    node, own = opened(path), {"zarr.json"}
    if hasattr(node, "shape"):
        return ""
    pyramids = described_by(node).get("multiscales", [])
    if len(pyramids) > 1:
        return f"{len(pyramids)} images"
    own |= {each["path"].split("/")[0] for pyramid in pyramids for each in pyramid["datasets"]}
    others = sorted(p.name for p in path.iterdir() if p.name not in own and p.name[0] != ".")
    return ", ".join(others[:4]) + (" and more" if len(others) > 4 else "")


def write(picture: Picture, path: Path, sink: Sink) -> None:
    import dask.array

    picture = picture.arranged("TCZYX", sink.notes)
    if sum(axis in "ZYX" for axis in picture.axes) < 2:
        raise FileError(f"OME-Zarr cannot hold the axes {picture.axes}; write TIFF or NPY instead")
    group, data = require("zarr").create_group(path, zarr_format=2), picture.data
    if is_lazy(data):
        # No two tasks may write to one stored chunk.
        sides = [
            n if n <= _CHUNK_SIDE else n // _CHUNK_SIDE * _CHUNK_SIDE for n in data.chunksize[-2:]
        ]
        sides = [
            full if n == full else side
            for n, side, full in zip(data.chunksize[-2:], sides, data.shape[-2:], strict=True)
        ]
        data = data.rechunk((*data.chunks[:-2], *sides))
    sides = [min(n, _CHUNK_SIDE) for n in (data.chunksize if is_lazy(data) else data.shape)[-2:]]
    count = level_count(data.shape[-2:])
    for level in range(count):
        stored = group.create_array(
            str(level),
            shape=data.shape,
            dtype=data.dtype,
            chunks=(1,) * (data.ndim - 2) + tuple(map(min, sides, data.shape[-2:])),
            chunk_key_encoding={"name": "v2", "separator": "/"},
            compressors={"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1},
            config={"write_empty_chunks": True},
        )
        sink.store(data, stored)
        # Each level is made from the stored one before it, so nothing is filtered twice.
        chunks = (*chunk_shape(stored.shape)[:-2], *(2 * side for side in sides))
        finer = dask.array.from_array(stored, chunks, name=False)
        data = halved(finer, picture.is_labels)
    # The metadata comes last: until then no reader takes the store for an image.
    group.attrs.update(_attributes(picture, count, stored))


def _attributes(picture: Picture, count: int, coarsest: Any) -> dict[str, Any]:
    native = picture.native if picture.format == "zarr" else {}
    axes, sizes = [], []
    for letter in picture.axes:
        size, unit = picture.spacing.get(letter, (1.0, ""))
        axes.append({"name": letter.lower(), "type": TYPES[letter]})
        if convert(1, unit, "s" if letter == "T" else "m"):
            axes[-1]["unit"] = long_name(unit)
        sizes.append(size)
    shift = np.array([native.get("shift", {}).get(letter, 0.0) for letter in picture.axes])
    shift = shift + np.multiply([picture.start.get(letter, 0) for letter in picture.axes], sizes)
    datasets = []
    for level in range(count):
        scale = np.multiply(sizes, [1] * (len(sizes) - 2) + [2**level] * 2)
        changes = [{"type": "scale", "scale": scale.tolist()}]
        # A coarse pixel's centre lies midway between those of its fine ones.
        if (start := shift + (scale - sizes) / 2 * (not picture.is_labels)).any():
            changes.append({"type": "translation", "translation": start.tolist()})
        datasets.append({"path": str(level), "coordinateTransformations": changes})
    pyramid = {
        "version": "0.4",
        "name": "image",
        "axes": axes,
        "datasets": datasets,
        "type": "nearest" if picture.is_labels else "mean",
    }
    described: dict[str, Any] = {"multiscales": [pyramid]}
    require("yaozarrs.v04").Image.model_validate(described)
    if omero := _omero(picture, native.get("omero") or {}, coarsest):
        described["omero"] = omero
    return native.get("others", {}) | described | {"reacdiff": json.loads(picture.stamp())}


def _omero(picture: Picture, source: dict[str, Any], coarsest: Any) -> dict[str, Any]:
    """Keep the source's display settings, and complete each channel as the format demands."""
    channels, count = source.get("channels", []), picture.length("C")
    if len(channels) != count:
        source, channels = {}, [{"label": name} for name in picture.channels]
        channels = channels or [{} for _ in picture.colours if len(picture.colours) == count]
    complete = []
    for index, channel in enumerate(channels):
        middle = (
            index if a == "C" else n // 2
            for a, n in zip(picture.axes, coarsest.shape[:-2], strict=False)
        )
        plane = np.asarray(coarsest[tuple(middle)], float)
        low, high = (float(f(plane[np.isfinite(plane)], initial=0)) for f in (np.min, np.max))
        window = {"min": low, "max": high, "start": low, "end": high} | channel.get("window", {})
        colour = _COLOURS[index % len(_COLOURS)] if count > 1 else "FFFFFF"
        if len(picture.colours) == count and (own := picture.colours[index]):
            channel = channel | {"color": to_hex(own).upper()}
        complete.append({"color": colour} | channel | {"window": window})
    return source | {"channels": complete, "version": "0.4"} if complete else {}
