"""OME-XML. It is read leniently, as much of it breaks the schema, and written by ome-types."""

from __future__ import annotations

import json
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import tifffile

from ...._picture.notes import note_of
from ...._picture.optics import Optics, airy_units, index_of, kind_of, number
from ...._picture.picture import Picture
from ...._picture.units import convert
from ...core.checks import require
from ...core.colours import to_hex

_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_LENGTHS = ("m", "cm", "mm", "µm", "nm", "pm", "Å", "in")
_TIMES = ("s", "ms", "µs", "ns", "min", "h", "d")


def renamed(xml: str, name: str) -> str:
    """Point a lone file's XML at the file itself, which may have been renamed since."""
    names = set(re.findall('FileName="([^"]*)"', xml))
    if len(names) != 1:
        return xml
    return xml.replace(f'FileName="{names.pop()}"', f"FileName={quoteattr(name)}")


def companion(xml: str, folder: Path) -> str:
    """Return the XML that a file of mere pixels points at, or "" if it is not there."""
    root = ElementTree.fromstring(xml)
    other = folder / root.findall("{*}BinaryOnly")[0].get("MetadataFile", "")
    if not other.is_file():
        return ""
    is_xml = other.suffix.lower() in (".ome", ".xml")
    if not (text := other.read_bytes() if is_xml else tifffile.tiffcomment(other)):
        return ""
    whole = ElementTree.fromstring(text)
    # tifffile takes the planes with the root's UUID from the file that it has open.
    whole.attrib.pop("UUID", None)
    whole.attrib |= {key: value for key, value in root.items() if key == "UUID"}
    return ElementTree.tostring(whole, "unicode")


def is_binary_only(xml: str | None) -> bool:
    return bool(re.search(r"<(\w+:)?BinaryOnly\b", xml or ""))


def _colour(stated: str | None) -> tuple[float, ...] | None:
    """OME packs red, green, blue and opacity into a signed number."""
    if not re.fullmatch("-?[0-9]+", stated or ""):
        return None
    return tuple(byte / 255 for byte in (int(stated or 0) % 2**32).to_bytes(4)[:3])


class OmeMetadata:
    def __init__(self, xml: str) -> None:
        root = ElementTree.fromstring(xml)
        self.xml, self.images = xml, root.findall("{*}Image")
        self._objectives = root.findall("{*}Instrument/{*}Objective")

    def _optics(self, image: Any) -> Optics:
        used: Any = next((each.attrib for each in image.iterfind("{*}ObjectiveSettings")), {})
        lone = len(self._objectives) == 1
        lens = next(
            (x.attrib for x in self._objectives if lone or x.get("ID") == used.get("ID")), {}
        )
        channels = image.findall("{*}Pixels/{*}Channel")

        def each(name: str, unit: str) -> tuple[float | None, ...]:
            stated = [(number(c.get(name)) or 0, c.get(f"{name}Unit", unit)) for c in channels]
            return tuple(number(convert(*amount, unit)) for amount in stated)

        emissions, zoom = each("EmissionWavelength", "nm"), lens.get("NominalMagnification")
        holes = zip(each("PinholeSize", "µm"), emissions, strict=True)
        return Optics(
            number(lens.get("LensNA")),
            index_of(used.get("RefractiveIndex"), lens.get("Immersion")),
            emissions,
            each("ExcitationWavelength", "nm"),
            tuple(airy_units(hole, zoom, lens.get("LensNA"), light) for hole, light in holes),
            tuple(kind_of([c.get("AcquisitionMode"), c.get("IlluminationType")]) for c in channels),
        )

    def apply(self, picture: Picture, index: int, name: str) -> Picture:
        # tifffile leaves out images whose files are missing, so a name counts before a number.
        named = [n for n, image in enumerate(self.images) if image.get("Name") == name]
        index = named[0] if len(named) == 1 else index
        pixels = self.images[index].findall("{*}Pixels")[0]
        steps = {
            axis: (
                float(pixels.get(key) or 0),
                pixels.get(f"{key}Unit", "s" if axis == "T" else "µm"),
            )
            for axis, key in _STEPS.items()
        }
        native = {"ome": self.xml, "index": index}
        channels = tuple(each.get("Name", "") for each in pixels.findall("{*}Channel"))
        optics = self._optics(self.images[index])
        colours = tuple(_colour(each.get("Color")) for each in pixels.findall("{*}Channel"))
        return replace(
            picture, spacing=steps, channels=channels, native=native, optics=optics, colours=colours
        )


def options(picture: Picture) -> dict[str, Any]:
    """Return tifffile's arguments for an OME-TIFF."""
    meta: dict[str, Any] = {"axes": picture.axes, "Description": json.dumps(picture.recipe)}
    for axis, (size, unit) in picture.spacing.items():
        known = _TIMES if axis == "T" else _LENGTHS
        if unit not in known and (other := convert(size, unit, known[0])):
            size, unit = other, known[0]
        if axis in _STEPS and (unit in known or axis != "T"):
            meta |= {_STEPS[axis]: size, f"{_STEPS[axis]}Unit": unit if unit in known else "pixel"}
    if picture.channels:
        meta["Channel"] = {"Name": list(picture.channels)}
    if len(picture.colours) == picture.length("C") > 1 and all(picture.colours):
        # OME holds red, green, blue and opacity in one signed number.
        codes = (bytes.fromhex(f"{to_hex(colour)}ff") for colour in picture.colours if colour)
        meta.setdefault("Channel", {})["Color"] = [int.from_bytes(c, signed=True) for c in codes]
    return {"ome": True, "metadata": meta}


def carry_over(picture: Picture, path: Path, notes: list[str]) -> None:
    """Put the source's instrument, channels, planes and annotations into a written file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            types = require("ome_types")
            whole, fresh = map(types.from_xml, (picture.native["ome"], tifffile.tiffcomment(path)))
            _merge(
                whole, whole.images[picture.native["index"]], fresh.images[0], picture.is_regridded
            )
            whole.uuid, whole.creator = fresh.uuid, "napari-reacdiff"
            text = whole.to_xml()
    except Exception as error:
        notes.append(
            f"of its OME-XML only sizes and channel names are kept: {note_of(error)[:120]}"
        )
        return
    tifffile.tiffcomment(path, text.encode())


def _drop_modulo(whole: Any, image: Any) -> None:
    """These fold further axes into Z, C or T, and the written axes are no longer folded so."""
    kept = whole.structured_annotations
    for each in list(kept.xml_annotations if kept else ()):
        if (each.namespace or "").endswith("modulo"):
            kept.xml_annotations.remove(each)
            image.annotation_refs = [ref for ref in image.annotation_refs if ref.id != each.id]


def _merge(whole: Any, image: Any, fresh: Any, resized: bool) -> None:
    old, new = image.pixels, fresh.pixels
    if [c.samples_per_pixel or 1 for c in old.channels] == [
        c.samples_per_pixel for c in new.channels
    ]:
        new.channels = old.channels
    if (old.size_z, old.size_c, old.size_t) == (new.size_z, new.size_c, new.size_t):
        new.planes = old.planes
    # An axis of one plane is not among ours, and its step would be lost.
    for key, size in (("time_increment", "size_t"), ("physical_size_z", "size_z")):
        if getattr(old, size) == getattr(new, size) == 1 and getattr(old, key) is not None:
            for name in (key, f"{key}_unit"):
                setattr(new, name, getattr(old, name))
    image.pixels = new
    _drop_modulo(whole, image)
    image.description = "\n".join(filter(None, [image.description, fresh.description]))
    if resized:
        image.roi_refs, whole.rois = [], []
    if len(whole.images) > 1:
        # These point at the other images.
        whole.plates, whole.screens, whole.datasets, whole.projects, whole.folders = (
            [],
            [],
            [],
            [],
            [],
        )
    whole.images = [image]
