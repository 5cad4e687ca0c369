"""The napari reader, which opens files with their calibration."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._picture.notes import FileError
from .._picture.picture import Picture
from .core.items import Item
from .core.large import all_lazy
from .formats import dicom, table
from .layers import LayerData, layers_of

# Of a file with more images, the hidden ones are not read for their contrast limits.
_MOST_SAMPLED = 16


def _paths(given: str | Path | list[str]) -> list[Path]:
    """A Zarr store also opens by any of the files that describe it."""
    paths = map(Path, [given] if isinstance(given, str | Path) else given)
    return [path.parent if path.name in table.ZARR_MARKS else path for path in paths]


def get_reader(path: str | list[str]) -> Any:
    paths = _paths(path)
    offered = all(p.exists() and table.format_of(p) for p in paths)
    return read_layers if paths and offered else None


def read_layers(path: str | list[str]) -> list[LayerData]:
    """napari passes a list for files that are to be one stack."""
    paths = _paths(path)
    try:
        if len(paths) == 1:
            return _layers(paths[0], table.stem_of(paths[0]), table.contents(paths[0]))
        if all(map(dicom.is_dicom, paths)):
            with table.reading():
                items = dicom.contents_of(paths)
            if len(items) < len(paths):
                return _layers(paths[0], paths[0].absolute().parent.name, items)
        return _layers(paths[0], table.stem_of(paths[0]), [Item(lambda: _stacked(paths))])
    except FileError as error:
        raise ValueError(f"{paths[0].name}: {error}") from None


def _stacked(paths: list[Path]) -> Picture:
    first, *others = pictures = [table.read(path) for path in paths]
    for path, other in zip(paths[1:], others, strict=True):
        if (other.data.shape, other.axes) != (first.data.shape, first.axes):
            raise FileError(f"{path.name} has another shape or other axes, so they make no stack")
    data = np.stack([picture.data for picture in pictures])
    return Picture(
        data, "Q" + first.axes, first.spacing, alpha=first.alpha, channels=first.channels
    )


def _hidden(picture: Picture, path: Path, name: str, sampled: bool) -> list[LayerData]:
    """Damage to a further image must not keep the first from opening."""
    with contextlib.suppress(FileError), table.reading():
        return layers_of(picture, path, name, False, sampled)
    return layers_of(picture, path, name, False, False)


def _layers(path: Path, stem: str, items: list[Item]) -> list[LayerData]:
    shown, layers = table.choose(items, None), []
    for index in sorted(range(len(items)), key=lambda index: index != shown):
        # A plate may have thousands of images, of which one is shown.
        with contextlib.nullcontext() if index == shown else all_lazy():
            picture = table.load(items, index)
        # napari shows no signal, such as a table of wavelengths.
        if picture.data.ndim > 1:
            label = items[index].name.removeprefix(stem).strip(" _") or index
            name = stem + (f" [{label}]" if index != shown else "")
            picture = replace(
                picture,
                format=picture.format or ("dicom" if table.format_of(path) == "dicom" else ""),
            )
            if index == shown:
                layers += layers_of(picture, path, name, visible=True, sampled=True)
            else:
                layers += _hidden(picture, path, name, len(items) <= _MOST_SAMPLED)
    if not layers:
        raise FileError("it holds only signals of one axis, which napari cannot show")
    return layers
