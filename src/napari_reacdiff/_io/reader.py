"""The napari reader for the formats that napari cannot open itself."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .core.checks import FileError
from .core.picture import Item, Picture
from .core.units import long_name
from .formats import dicom, table

LayerData = tuple[Any, dict[str, Any], str]

_OFFERED = ("fits", "nifti", "mrc", "dicom", "nikon", "zeiss", "leica", "omezarr")


def _paths(given: str | Path | list[str]) -> list[Path]:
    """A Zarr store also opens by any of the files that describe it."""
    paths = map(Path, [given] if isinstance(given, str | Path) else given)
    return [path.parent if path.name in table.ZARR_MARKS else path for path in paths]


def get_reader(path: str | list[str]) -> Any:
    paths = _paths(path)
    offered = all(p.exists() and table.format_of(p) in _OFFERED for p in paths)
    return read_layers if paths and offered else None


def read_layers(path: str | list[str]) -> list[LayerData]:
    """napari passes a list for files that are to be one stack."""
    paths = _paths(path)
    try:
        if len(paths) == 1:
            return _layers(table.stem_of(paths[0]), table.contents(paths[0]))
        if all(map(dicom.is_dicom, paths)):
            with table.reading():
                items = dicom.contents_of(paths)
            if len(items) < len(paths):
                return _layers(paths[0].absolute().parent.name, items)
        return _layers(table.stem_of(paths[0]), [Item(lambda: _stacked(paths))])
    except FileError as error:
        raise ValueError(f"{paths[0].name}: {error}") from None


def _stacked(paths: list[Path]) -> Picture:
    first, *others = pictures = [table.read(path) for path in paths]
    for path, other in zip(paths[1:], others, strict=True):
        if (other.data.shape, other.axes) != (first.data.shape, first.axes):
            raise FileError(f"{path.name} has another shape or other axes, so they make no stack")
    data = np.stack([picture.data for picture in pictures])
    return Picture(data, "Q" + first.axes, first.steps, first.alpha, channels=first.channels)


def _layers(stem: str, items: list[Item]) -> list[LayerData]:
    shown, layers = table.choose(items, None), []
    for index in sorted(range(len(items)), key=lambda index: index != shown):
        picture = table.load(items, index)
        # napari shows no signal, such as a table of wavelengths.
        if picture.data.ndim > 1:
            name = stem + f" [{items[index].name or index}]" * (index != shown)
            options = {"name": name, "visible": index == shown}
            layers.append((picture.data, options | layer_options(picture), "image"))
    if not layers:
        raise FileError("it holds only signals of one axis, which napari cannot show")
    return layers


def layer_options(picture: Picture) -> dict[str, Any]:
    rgb = picture.axes.endswith("S") and picture.data.shape[-1] in (3, 4)
    axes = picture.axes[:-1] if rgb else picture.axes
    steps = [picture.steps.get(axis, (1.0, "")) for axis in axes]
    return {
        "rgb": rgb,
        "scale": [size for size, _ in steps],
        "units": [long_name(unit) or {"deg": "degree"}.get(unit, "pixel") for _, unit in steps],
        "axis_labels": list(axes.lower()),
        "metadata": {"channel_names": list(picture.channels)} if picture.channels else {},
    }
