"""Finding the images of a store: one, a plate's, a collection's, or plain arrays."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._picture.notes import FileError
from ...._picture.picture import Picture
from ...core.checks import MAX_DECODED_BYTES, check_claim, require
from ...core.colours import from_hex
from ...core.items import UNNAMED, Item, guessed
from ...core.large import PlaneSource, chunk_shape

TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def opened(path: Path) -> Any:
    return require("zarr").open(path, mode="r")


def described_by(node: Any) -> dict[str, Any]:
    return dict(node.attrs.get("ome", node.attrs))


def contents(path: Path) -> list[Item]:
    if not (items := list(_walk(path, ""))):
        raise FileError("the Zarr group holds no image")
    return items


def _walk(path: Path, name: str) -> Iterator[Item]:
    node = opened(path)
    if hasattr(node, "shape"):
        yield Item(lambda: guessed(_pixels(opened(path))), name, prominent=node.ndim > 1)
    elif pyramids := described_by(node).get("multiscales"):
        for index, pyramid in enumerate(pyramids):
            own = str(pyramid.get("name") or index) * (len(pyramids) > 1)
            yield Item(partial(_load, path, index), f"{name}/{own}".strip("/"))
    else:
        for member in _members(node):
            yield from _walk(path / member, f"{name}/{member}".lstrip("/"))


def _members(group: Any) -> list[str]:
    """List a group in the order that its metadata gives, or else by name and number."""
    ome = described_by(group)
    listed = ome.get("plate", {}).get("wells") or ome.get("well", {}).get("images") or ()
    names = [each["path"] for each in listed]
    if not names and "OME" in group:
        names = described_by(group["OME"]).get("series", [])
    if names:
        return [name for name in names if name in group]

    def natural(name: str) -> list[Any]:
        return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name))]

    return sorted(set(group.keys()) - {"OME"}, key=natural)


def _load(path: Path, index: int) -> Picture:
    node = opened(path)
    ome = described_by(node)
    pyramid = ome["multiscales"][index]
    finest, *coarser = pyramid["datasets"]
    data = _pixels(node[finest["path"]])
    listed = _axes_of(pyramid, str(ome.get("version", ""))) or "tczyx"[-data.ndim :]
    listed = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    axes = _letters(listed)
    scale, shift = np.ones(data.ndim), np.zeros(data.ndim)
    # From version 0.6 on, the image's own transformations lead to other coordinate systems.
    for owner in (finest,) if "coordinateSystems" in pyramid else (finest, pyramid):
        for change in _in_order(owner.get("coordinateTransformations") or ()):
            factor = np.array(change.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + change.get("translation", 0.0)
    steps = {
        letter: (size, axis.get("unit", ""))
        for letter, size, axis in zip(axes, scale, listed, strict=True)
        if letter in "TZYX" and (size != 1 or axis.get("unit"))
    }
    omero = ome.get("omero") or {}
    others = {
        k: v for k, v in node.attrs.items() if k not in ("ome", "multiscales", "omero", "reacdiff")
    }
    native = {
        "shift": dict(zip(axes, shift.tolist(), strict=True)),
        "omero": omero,
        "others": others,
    }
    picture = Picture(
        data,
        axes,
        steps,
        notes=((UNNAMED,) if "Q" in axes else ()),
        format="zarr",
        native=native,
        channels=tuple(channel.get("label") or "" for channel in omero.get("channels", ())),
        colours=tuple(from_hex(channel.get("color")) for channel in omero.get("channels", ())),
        levels=tuple(_pixels(node[each["path"]], True) for each in coarser if each["path"] in node),
    )
    return picture.stamped(json.dumps(node.attrs.get("reacdiff")))


def _axes_of(pyramid: dict[str, Any], version: str) -> Any:
    """From version 0.6 on, the axes are those of the coordinate system that the levels lead to."""
    if "coordinateSystems" not in pyramid:
        if not pyramid.get("axes") and version and not re.match(r"0\.[12]\b", version):
            raise FileError(f"it is OME-Zarr {version}, and states its axes in no known way")
        return pyramid.get("axes")
    systems = {system["name"]: system["axes"] for system in pyramid["coordinateSystems"]}
    target = pyramid["datasets"][0]["coordinateTransformations"][-1]["output"]
    return systems[target["name"] if isinstance(target, dict) else target]


def _in_order(changes: Any) -> Iterator[dict[str, Any]]:
    for change in changes:
        kind = change.get("type", "identity")
        if kind == "sequence":
            yield from _in_order(change["transformations"])
        elif kind == "identity" or (kind in ("scale", "translation") and kind in change):
            yield change
        else:
            raise FileError(f"its pixels are placed by a {kind} transformation that is not read")


def _letters(listed: list[dict[str, Any]]) -> str:
    """Axes may have any names; spatial ones then count back from X."""
    spatial = list("ZYX"[-sum(axis.get("type") == "space" for axis in listed) :])
    names = [str(axis["name"]).upper() for axis in listed]
    found = ""
    for axis, name in zip(listed, names, strict=True):
        if name not in TYPES and axis.get("type") == "space" and not set(names) & set("ZYX"):
            name = spatial.pop(0)
        kinds = {"time": "T", "channel": "C"}
        found += name if name in TYPES else kinds.get(axis.get("type", ""), "Q")
    return found


def _with_true_separator(array: Any) -> Any:
    """Early stores nest their chunks in folders without saying so, and would read as zeros."""
    if getattr(array.metadata, "dimension_separator", "/") == "/":
        return array
    with os.scandir(array.store.root / array.path) as entries:
        nested = next((entry.is_dir() for entry in entries if entry.name[0].isdigit()), False)
    if not nested:
        return array
    zarr, metadata = require("zarr"), replace(array.metadata, dimension_separator="/")
    return zarr.Array(zarr.AsyncArray(metadata, array.store_path))


def _pixels(array: Any, lazily: bool = False) -> Any:
    array = _with_true_separator(array)
    check_claim(array.shape, array.dtype)
    check_claim(array.chunks, array.dtype, MAX_DECODED_BYTES)
    # Whole stored chunks, but enough of them that the graph stays small.
    wanted = zip(chunk_shape(array.shape), array.chunks, strict=True)
    chunks = tuple(max(1, size // stored) * stored for size, stored in wanted)
    if math.prod(chunks) > 4 * max(math.prod(array.chunks), math.prod(chunk_shape(array.shape))):
        chunks = array.chunks
    source = PlaneSource(array.shape, array.dtype, array.__getitem__)
    return source.lazily(chunks) if lazily else source.open(chunks)
