"""Leica's LIF. Each tile of a scan is an image of its own."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._engine.arrays import Array
from ..core.checks import FileError, check_length, require
from ..core.optics import Optics, index_of, number
from ..core.picture import Item, Picture, letters
from ..core.planes import Handle, lazy_planes
from ..core.units import convert

_TILES = "M"
_WAVELENGTHS = ("λ", "Λ")
_DESCRIPTION = "./Data/Image/ImageDescription/"
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def _open(path: Path) -> Any:
    return require("liffile").LifFile(path)


def contents(path: Path) -> list[Item]:
    handle, items = Handle(partial(_open, path)), []
    with handle.use() as file:
        for index, image in enumerate(file.images):
            # Lifetime data are lists of photons, and no pictures.
            for tile in range(0 if image.is_flim else image.sizes.get(_TILES, 1)):
                name = image.path + (f" {tile}" if _TILES in image.sizes else "")
                items.append(Item(partial(_load, handle, path, index, tile), name))
    if not items:
        raise FileError("it holds no image, or is incomplete")
    return items


def _load(handle: Handle, path: Path, index: int, tile: int) -> Picture:
    with handle.use() as file:
        image = file.images[index]
        block, dtype, inner = image.memory_block, image.frames.dtype, image.frames.frame_dims
        if not block.size:
            raise FileError("the file is incomplete: this image has no pixels")
        check_length(path, block.offset + block.size)
        sizes = {name: size for name, size in image.sizes.items() if name != _TILES}
        fixed = {_TILES: tile} if _TILES in image.sizes else {}
        steps, channels = _steps(image.xml_element), _channel_names(image.xml_element)
        optics = _optics(image.xml_element, len(channels))
        sweep = next((name for name in _WAVELENGTHS if name in sizes and "C" not in sizes), "")
        if sweep:
            channels = tuple(f"{metres * 1e9:.4g} nm" for metres in image.coords[sweep])
    names = [name for name in sizes if name not in inner]
    read = partial(_read, handle, index, names, fixed)
    data = lazy_planes(tuple(sizes[n] for n in (*names, *inner)), dtype, len(inner), read)
    axes = letters("C" if name == sweep else name for name in (*names, *inner))
    # Channels may be stored line by line.
    order = sorted(range(len(axes)), key=lambda axis: "YXS".find(axes[axis]))
    axes = "".join(axes[n] for n in order)
    return Picture(data.transpose(order), axes, steps, channels=channels, optics=optics)


def _optics(element: Any, count: int) -> Optics:
    setting = element.find("./Data/Image//*[@NumericalAperture]")
    if setting is None:
        return Optics()
    immersion = index_of(setting.get("RefractionIndex"), setting.get("Immersion"))
    confocal = ("Confocal" in setting.tag,) * max(count, 1)
    return Optics(number(setting.get("NumericalAperture")), immersion, (), confocal)


def _steps(element: Any) -> dict[str, tuple[float, str]]:
    """A length runs from the first sample to the last, and may be negative."""
    steps = {}
    for each in element.iterfind(f"{_DESCRIPTION}Dimensions/DimensionDescription"):
        count, unit = int(each.get("NumberOfElements", 1)), each.get("Unit", "")
        if each.get("DimID") in _DIMENSIONS and count > 1 and unit:
            size = float(each.get("Length", 0)) / (count - 1)
            microns = convert(size, unit, "µm")
            steps[_DIMENSIONS[each.get("DimID")]] = (microns, "µm") if microns else (size, unit)
    return steps


def _channel_names(element: Any) -> tuple[str, ...]:
    """Return the dyes where they are named, and else the colours that the channels are shown in."""
    channels = element.findall(f"{_DESCRIPTION}Channels/ChannelDescription")
    names = []
    for channel in sorted(channels, key=lambda each: int(each.get("BytesInc", 0))):
        dye = channel.findtext("ChannelProperty[Key='DyeName']/Value", "")
        names.append(dye.removeprefix("Leica/") or channel.get("LUTName", ""))
    return tuple(names)


def _read(
    handle: Handle,
    index: int,
    names: list[str],
    fixed: dict[str, int],
    at: tuple[int, ...],
    box: tuple[slice, ...],
) -> Array:
    with handle.use() as file:
        return np.asarray(file.images[index].frame(**dict(zip(names, at, strict=True)), **fixed))[
            box
        ]
