"""Leica's LIF. Each tile of a scan is an image of its own."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._picture.arrays import Array
from ..._picture.axes import letters_of
from ..._picture.notes import FileError
from ..._picture.optics import Optics, in_band, index_of, kind_of, laser_for, number
from ..._picture.picture import Picture
from ..._picture.units import convert
from ..core.checks import check_length, require
from ..core.colours import Colour, from_name
from ..core.items import Item
from ..core.planes import Handle, lazy_planes

_TILES = "M"
_WAVELENGTHS = ("λ", "Λ")
_DESCRIPTION = "./Data/Image/ImageDescription/"
_SETTING = "./Data/Image//*[@NumericalAperture]"
# In nanometres. Cited: the lasers that excite with two photons tune from about here on.
_INFRARED = 680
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
        colours = _colours(image.xml_element)
        optics = _optics(image.xml_element, len(channels))
        sweep = next((name for name in _WAVELENGTHS if name in sizes and "C" not in sizes), "")
        if sweep:
            channels = tuple(f"{metres * 1e9:.4g} nm" for metres in image.coords[sweep])
            optics = _swept(optics, image.xml_element, sweep, 1e9 * image.coords[sweep])
    names = [name for name in sizes if name not in inner]
    read = partial(_read, handle, index, names, fixed)
    data = lazy_planes(tuple(sizes[n] for n in (*names, *inner)), dtype, len(inner), read)
    axes = letters_of("C" if name == sweep else name for name in (*names, *inner))
    # Channels may be stored line by line.
    order = sorted(range(len(axes)), key=lambda axis: "YXS".find(axes[axis]))
    axes = "".join(axes[n] for n in order)
    return Picture(
        data.transpose(order), axes, steps, channels=channels, optics=optics, colours=colours
    )


def _lit(scan: Any) -> list[Any]:
    settings = scan.iter("LaserLineSetting")
    return [each.get("LaserLine") for each in settings if number(each.get("IntensityDev"))]


def _kind(emission: float | None, laser: float | None, setting: Any) -> str:
    is_two_photon = emission and laser and laser > max(emission, _INFRARED)
    return "two_photon" if is_two_photon else kind_of(setting.tag)


def _swept(optics: Optics, element: Any, sweep: str, nanometres: Array) -> Optics:
    """Return the optics of a sweep's channels. The detector's own band is then not in use."""
    setting, count = element.find(_SETTING), len(nanometres)
    if setting is None:
        return optics
    waves: list[float | None] = [float(f"{each:.4g}") for each in nanometres]
    if sweep == _WAVELENGTHS[0]:
        emissions, lasers = waves, [laser_for(each, _lit(setting)) for each in waves]
    else:
        emissions, lasers = [optics.emissions[0] if optics.emissions else None] * count, waves
    return _with_light(setting, list(zip(emissions, lasers, strict=True)))


def _detected(scan: Any, whole: Any) -> list[tuple[float | None, float | None]]:
    """Return the emission and the excitation of each detector that a scan uses."""
    bands = {band.get("Channel"): band for part in (whole, scan) for band in part.iter("MultiBand")}
    lines, found = _lit(scan), []
    for detector in scan.iter("Detector"):
        if detector.get("IsActive") == "1":
            band = bands.get(detector.get("Channel"), {})
            emission = in_band(band.get("LeftWorld"), band.get("RightWorld"))
            found.append((emission, emission and laser_for(emission, lines)))
    return found


def _optics(element: Any, count: int) -> Optics:
    setting = element.find(_SETTING)
    if setting is None:
        return Optics()
    scans = element.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    light = [pair for scan in scans or [setting] for pair in _detected(scan, setting)]
    light += [
        (number(x.get("EmissionWavelength")), None) for x in setting.iter("WideFieldChannelInfo")
    ]
    if len(light) != max(count, 1):
        light = [(None, None)] * max(count, 1)
    return _with_light(setting, light)


def _with_light(setting: Any, light: list[tuple[float | None, float | None]]) -> Optics:
    pinhole = number(setting.get("PinholeAiry"))
    # The file's Airy units are those of one wavelength for all channels.
    basis = number(setting.get("EmissionWavelengthForPinholeAiryCalculation"))
    return Optics(
        number(setting.get("NumericalAperture")),
        index_of(setting.get("RefractionIndex"), setting.get("Immersion")),
        tuple(emission for emission, _ in light),
        tuple(laser for _, laser in light),
        tuple(pinhole and pinhole * (basis / e if basis and e else 1) for e, _ in light),
        tuple(_kind(*pair, setting) for pair in light),
    )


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


def _colours(element: Any) -> tuple[Colour, ...]:
    channels = element.findall(f"{_DESCRIPTION}Channels/ChannelDescription")
    ordered = sorted(channels, key=lambda each: int(each.get("BytesInc", 0)))
    return tuple(from_name(each.get("LUTName", "")) for each in ordered)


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
