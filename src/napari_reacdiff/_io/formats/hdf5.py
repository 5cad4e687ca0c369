"""HDF5, also as NeXus and HyperSpy use it. Each dataset with two axes or more is an image."""

from __future__ import annotations

import json
import posixpath
from collections.abc import Iterator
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


def _beside(path: Path, name: str) -> Path | None:
    """Return a file that another refers to, if it is in that one's folder or below.

    Anything else would read files that the user has not named.
    """
    for target in (path.parent / name, path.parent / Path(name).name):
        if target.is_file() and target.resolve().is_relative_to(path.parent.resolve()):
            return target
    return None


def _datasets(path: Path, group: Any, lacking: dict[str, str]) -> Iterator[tuple[str, Path, Any]]:
    """Yield each dataset's name, and its own file. Links that cannot be followed are `lacking`."""
    h5py, links = require("h5py"), dict[str, Any]()
    group.visititems_links(links.__setitem__)
    for name, link in links.items():
        if isinstance(link, h5py.HardLink):
            yield name, path, group[name]
        elif isinstance(link, h5py.ExternalLink):
            lacking[name] = link.filename
            if (target := _beside(path, link.filename)) and h5py.is_hdf5(target):
                with h5py.File(target, "r") as other:
                    if isinstance(other.get(link.path, getlink=True), h5py.HardLink):
                        del lacking[name]
                        yield from _linked(name, target, other[link.path])


def _linked(name: str, path: Path, node: Any) -> Iterator[tuple[str, Path, Any]]:
    inside = {name: node}
    if hasattr(node, "visititems"):
        node.visititems(lambda key, each: inside.__setitem__(f"{name}/{key}", each))
    return ((key, path, each) for key, each in inside.items())


def _is_signal(file: Any, name: str) -> bool:
    """Whether NeXus names a dataset as its group's data. A detector may number its parts."""
    parent, own = posixpath.split(name)
    attributes = getattr(file.get(parent or "/"), "attrs", {})
    kind, signal = (_text(attributes.get(key, "")) for key in ("NX_class", "signal"))
    return kind == "NXdata" and (own == signal or (not signal and own.startswith("data")))


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def contents(path: Path) -> list[Item]:
    h5py, found, lacking = require("h5py"), {}, dict[str, str]()
    with h5py.File(path, "r") as file:
        for name, home, node in _datasets(path, file, lacking):
            is_image = isinstance(node, h5py.Dataset) and node.ndim > 1 and node.size
            if is_image and node.dtype.kind in "biuf":
                found[name] = home, node.name, node.size
        ranks = {name: (_is_signal(file, name), size) for name, (*_, size) in found.items()}
        lost = [target for name, target in lacking.items() if _is_signal(file, name)]
    where = "which must lie in its own folder"
    if lost and not any(is_signal for is_signal, _ in ranks.values()):
        raise FileError(f"its frames are in the file {lost[0]}, {where} and is not found there")
    notes = [
        f"it links to {name}, {where} and is left out" for name in dict.fromkeys(lacking.values())
    ]
    if not found:
        raise FileError(
            "; ".join(["it holds no dataset of numbers with two axes or more", *notes[:1]])
        )
    return [
        Item(
            partial(_load, home, own, notes[:3]), name, prominent=ranks[name] == max(ranks.values())
        )
        for name, (home, own, _) in found.items()
    ]


def _check_sources(path: Path, dataset: Any) -> None:
    """HDF5 would fill in zeros for a missing part of a virtual dataset, and say nothing."""
    h5py = require("h5py")
    parts = {(each.file_name, each.dset_name) for each in dataset.virtual_sources()}
    for name, inner in sorted(parts):
        # HDF5 itself looks for a name as it stands, and then beside the file.
        home = path if name == "." else _beside(path, name)
        if home:
            with h5py.File(home, "r") as file:
                if inner in file:
                    continue
        raise FileError(
            f"a part of its dataset {dataset.name} is {inner} in the file {name}, which must lie "
            "in its own folder and is not found there"
        )


def _load(path: Path, name: str, notes: list[str]) -> Picture:
    with require("h5py").File(path, "r") as file:
        dataset = file[name]
        check_claim(dataset.shape, dataset.dtype)
        # Such a dataset would read other files, which the user has not named.
        if dataset.external:
            raise FileError(f"its dataset {name.lstrip('/')} is stored in other files")
        if dataset.is_virtual:
            _check_sources(path, dataset)
        source = PlaneSource(dataset.shape, dataset.dtype, partial(_read_part, path, name))
        labels = [each.label for each in dataset.dims]
        if "axistags" in dataset.attrs:
            # As ilastik writes them.
            labels = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
        # As Fiji's HDF5 plugin writes it, along z, y and x.
        sizes = np.ravel(dataset.attrs.get("element_size_um", ())).tolist()
        described, scales = _hyperspy_axes(dataset)
    axes = described or letters_of(labels)
    if not described and (not set("YX") <= set(axes) or len(axes) != source.ndim):
        axes = ("Q" * source.ndim + ("ZYX" if len(sizes) == 3 else "YX"))[-source.ndim :]
    steps = {axis: (size, "µm") for axis, size in zip("XYZ", sizes[::-1], strict=False)}
    steps |= {axis: step for axis, step in zip(axes, scales, strict=False) if axis in "TZYX"}
    return Picture(source.open(), axes, steps, notes=(*[UNNAMED] * ("Q" in axes), *notes))


def _hyperspy_axes(dataset: Any) -> tuple[str, list[tuple[float, str]]]:
    """HyperSpy describes each axis in a group beside the data. One signal axis is a spectrum."""
    groups = [dataset.parent.get(f"axis-{axis}") for axis in range(dataset.ndim)]
    if any(group is None for group in groups):
        return "", []
    steps = [(float(g.attrs.get("scale", 0)), _text(g.attrs.get("units", ""))) for g in groups]
    signal = [n for n, group in enumerate(groups) if not group.attrs.get("navigate", False)]
    if len(signal) != 1:
        return "", steps
    places = iter(("Q" * dataset.ndim + "YX")[1 - dataset.ndim :])
    return "".join("C" if n in signal else next(places) for n in range(dataset.ndim)), steps


def _read_part(path: Path, name: str, part: Any) -> Any:
    with require("h5py").File(path, "r") as file:
        return file[name][part]
