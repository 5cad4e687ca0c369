"""The napari reader for the formats that napari cannot open itself."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .core.picture import FileError, Picture
from .formats import table

_OFFERED = ("fits", "nifti", "mrc", "dicom")


def get_reader(path: str | list[str]) -> Any:
    paths = [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]
    offered = all(p.exists() and table.format_of(p) in _OFFERED for p in paths)
    return read_layers if paths and offered else None


def read_layers(path: str | list[str]) -> list[tuple[Any, dict[str, Any], str]]:
    layers = []
    for each in map(Path, [path] if isinstance(path, str | Path) else path):
        try:
            picture = table.read(each)
        except FileError as error:
            raise ValueError(f"{each.name}: {error}") from None
        name = each.name[: len(each.name) - len(table.suffix_of(each))]
        layers.append((picture.data, {"name": name, **layer_options(picture)}, "image"))
        for series in range(1, picture.siblings):
            other = table.read(each, series)
            options = {"name": f"{name} [{series}]", "visible": False}
            layers.append((other.data, options | layer_options(other), "image"))
    return layers


def layer_options(picture: Picture) -> dict[str, Any]:
    rgb = picture.axes.endswith("S") and picture.data.shape[-1] in (3, 4)
    axes = picture.axes[:-1] if rgb else picture.axes
    steps = [picture.steps.get(axis, (1.0, "")) for axis in axes]
    return {
        "rgb": rgb,
        "scale": [size for size, _ in steps],
        "units": [_known_unit(unit) for _, unit in steps],
        "axis_labels": list(axes.lower()),
    }


def _known_unit(unit: str) -> str:
    import pint

    try:
        return str(pint.get_application_registry().Unit(unit or "pixel"))
    except Exception:
        # Headers hold free text here, on which pint fails in many ways.
        return "pixel"
