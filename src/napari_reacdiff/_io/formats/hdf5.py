"""HDF5. Every dataset of numbers with two axes or more is an image."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._picture.axes import letters_of
from ..._picture.notes import FileError
from ..._picture.picture import Picture
from ..core.checks import check_claim, require
from ..core.items import UNNAMED, Item
from ..core.large import PlaneSource


def contents(path: Path) -> list[Item]:
    h5py, sizes = require("h5py"), {}

    def note(name: str, node: Any) -> None:
        if (
            isinstance(node, h5py.Dataset)
            and node.ndim > 1
            and node.size
            and node.dtype.kind in "biuf"
        ):
            sizes[name] = node.size

    with h5py.File(path, "r") as file:
        file.visititems(note)
    if not sizes:
        raise FileError("it holds no dataset of numbers with two axes or more")
    return [
        Item(partial(_load, path, name), name, prominent=size == max(sizes.values()))
        for name, size in sizes.items()
    ]


def _load(path: Path, name: str) -> Picture:
    with require("h5py").File(path, "r") as file:
        dataset = file[name]
        check_claim(dataset.shape, dataset.dtype)
        # Such a dataset would read other files, which the user has not named.
        if dataset.external:
            raise FileError(f"its dataset {name} is stored in other files")
        source = PlaneSource(dataset.shape, dataset.dtype, partial(_read_part, path, name))
        labels = [each.label for each in dataset.dims]
        if "axistags" in dataset.attrs:
            # As ilastik writes them.
            labels = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
        # As Fiji's HDF5 plugin writes it, along z, y and x.
        sizes = np.ravel(dataset.attrs.get("element_size_um", ())).tolist()
        scales = _hyperspy_steps(dataset)
    axes = letters_of(labels)
    if not set("YX") <= set(axes) or len(axes) != source.ndim:
        axes = ("Q" * source.ndim + ("ZYX" if len(sizes) == 3 else "YX"))[-source.ndim :]
    steps = {axis: (size, "µm") for axis, size in zip("XYZ", sizes[::-1], strict=False)}
    steps |= {axis: step for axis, step in zip(axes, scales, strict=False) if axis in "TZYX"}
    return Picture(source.open(), axes, steps, notes=(UNNAMED,) if "Q" in axes else ())


def _hyperspy_steps(dataset: Any) -> list[tuple[float, str]]:
    """HyperSpy describes each axis in a group beside the data."""
    groups = [dataset.parent.get(f"axis-{axis}") for axis in range(dataset.ndim)]
    if any(group is None for group in groups):
        return []
    return [(float(g.attrs.get("scale", 0)), str(g.attrs.get("units", ""))) for g in groups]


def _read_part(path: Path, name: str, part: Any) -> Any:
    with require("h5py").File(path, "r") as file:
        return file[name][part]
