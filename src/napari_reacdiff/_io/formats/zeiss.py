"""Zeiss's CZI. Each scene is an image of its own, with its tiles in their places.

czifile has one interface up to Python 3.11 and another since, so only its list of blocks
and their decoding are used.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._picture.arrays import Array
from ..._picture.axes import letters_of
from ..._picture.notes import FileError
from ..._picture.optics import Optics, in_band, index_of, kind_of, number
from ..._picture.picture import Picture
from ..core.checks import check_length, require
from ..core.colours import Colour, from_hex
from ..core.items import Item
from ..core.planes import Handle, lazy_planes

_LZW, _ZSTD, _ZSTD_PACKED = 2, 5, 6
# Time points are evenly spaced while their gaps differ by no more than this share.
_JITTER = 0.05
_DIRECTIONS = {
    "FromObjectiveToSpecimen": "into_sample",
    "FromSpecimenToObjective": "toward_coverslip",
}
_IMAGE = "Metadata/Information/Image/Dimensions/"


@dataclass(frozen=True)
class _Block:
    # Its place in the file's list.
    number: int
    scene: int
    tile: int
    # Along each dimension.
    start: dict[str, int]
    # Height, width and colours, as stored; and how many of its pixels make one of the scene's.
    shape: tuple[int, ...]
    density: float
    dtype: np.dtype


def _open(path: Path) -> Any:
    return require("czifile").CziFile(str(path))


def _block(number: int, entry: Any) -> _Block:
    names = list(entry.dims if hasattr(entry, "dims") else entry.axes)[:-1]
    start = dict(zip(names, map(int, entry.start), strict=False))
    stored, covered = (dict(zip(names, s, strict=False)) for s in (entry.stored_shape, entry.shape))
    if math.prod(stored.values()) != stored["Y"] * stored["X"]:
        raise FileError("its blocks hold several planes each, which is not read")
    scene = start.pop("S", getattr(entry, "scene_index", 0))
    shape = (int(stored["Y"]), int(stored["X"]), int(entry.stored_shape[-1]))
    density = stored["X"] / covered["X"]
    return _Block(
        number, scene, entry.mosaic_index or 0, start, shape, density, np.dtype(entry.dtype).base
    )


def _check_undivided(path: Path, file: Any) -> None:
    """The newer czifile leaves out the blocks of other files, so they are counted as well."""
    entries = file.subblock_directory
    (listed,) = np.fromfile(path, "<i4", 1, offset=file.header.directory_position + 32)
    if listed > len(entries) or any(entry.file_part for entry in entries):
        raise FileError("its pixels are spread over several files, which is not read")


def contents(path: Path) -> list[Item]:
    handle, scenes = Handle(partial(_open, path)), defaultdict(list)
    coarse: dict[tuple[int, int], dict[int, list[_Block]]] = defaultdict(dict)
    with handle.use() as file:
        # Both lie after the pixels, if the microscope has finished the file.
        header = file.header
        if not header.directory_position:
            raise FileError("the file is incomplete: it has no list of its blocks")
        check_length(path, max(header.directory_position, header.metadata_position) + 32)
        _check_undivided(path, file)
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        for place, entry in enumerate(file.subblock_directory):
            block = _block(place, entry)
            if not getattr(entry, "pyramid_type", 0) and block.density >= 1:
                scenes[block.scene, block.shape[2], round(block.density, 2)].append(block)
            elif (factor := round(1 / block.density)) > 1:
                coarse[block.scene, block.shape[2]].setdefault(factor, []).append(block)
    if not scenes:
        raise FileError("it holds no image")
    names = {
        int(s.get("Index", -1)): s.get("Name", "") for s in root.iterfind(f"{_IMAGE}S/Scenes/Scene")
    }
    return [
        Item(
            partial(_load, handle, root, scenes[key], dict(coarse[key[:2]])), names.get(key[0], "")
        )
        for key in sorted(scenes)
    ]


def _emission(channel: Any) -> float | None:
    band = channel.findtext("DetectionWavelength/Ranges", "").split("-")
    stated = number(channel.findtext("EmissionWavelength"))
    return stated or (in_band(*band) if len(band) == 2 else None)


def _optics(root: Any, present: list[int]) -> Optics:
    settings = "Metadata/Information/Image/ObjectiveSettings/"
    used = [each.get("Id") for each in root.iterfind(f"{settings}ObjectiveRef")]
    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    lenses = [each for each in lenses if each.get("Id") in used] or lenses
    lens = lenses[0] if len(lenses) == 1 else ElementTree.Element("none")
    listed = root.findall(f"{_IMAGE}Channels/Channel")
    channels = [listed[n] for n in present if 0 <= n < len(listed)]
    return Optics(
        number(lens.findtext("LensNA")),
        index_of(root.findtext(f"{settings}RefractiveIndex"), lens.findtext("Immersion")),
        tuple(map(_emission, channels)),
        tuple(number(each.findtext("ExcitationWavelength")) for each in channels),
        tuple(number(each.findtext("PinholeSizeAiry")) for each in channels),
        tuple(
            kind_of([c.findtext("AcquisitionMode"), c.findtext("IlluminationType")])
            for c in channels
        ),
        _DIRECTIONS.get(root.findtext(f"{_IMAGE}Z/ZAxisDirection"), ""),
    )


def _load(
    handle: Handle, root: Any, blocks: list[_Block], coarse: dict[int, list[_Block]]
) -> Picture:
    first = blocks[0]
    values = {name: sorted({block.start.get(name, 0) for block in blocks}) for name in first.start}
    names = [name for name in values if name not in "YX" and len(values[name]) > 1]
    names.sort(key="TCZ".find)
    ranks = [{value: rank for rank, value in enumerate(values[name])} for name in names]

    def placed(tiles: list[_Block], density: float) -> tuple[dict[Any, Any], list[Array]]:
        planes, ends = defaultdict(list), []
        # A later tile covers an earlier one.
        for block in sorted(tiles, key=lambda block: block.tile):
            corner = [round((block.start[a] - values[a][0]) * density) for a in "YX"]
            ends.append(np.add(corner, block.shape[:2]))
            at = (
                rank.get(block.start.get(name, 0)) for name, rank in zip(names, ranks, strict=True)
            )
            planes[tuple(at)].append((block, corner))
        return dict(planes), ends

    planes, ends = placed(blocks, first.density)
    lead, colours = [len(rank) for rank in ranks], first.shape[2:] if first.shape[2] > 1 else ()
    dtype = np.result_type(*{block.dtype for block in blocks})
    shape = (*lead, *np.max(ends, axis=0).tolist(), *colours)
    notes = []
    if missing := math.prod(lead) - len(planes):
        notes.append(
            f"{missing} of its {math.prod(lead)} planes were not recorded, and read as zeros"
        )
    if any(len(tiles) > 1 for tiles in planes.values()):
        notes.append("its tiles are put where the stage was, unstitched; gaps read as zeros")
    names_and_colours = [_look(root, number) for number in values.get("C", [0])]
    rank, levels = 2 + len(colours), []
    for factor, tiles in sorted(coarse.items()):
        smaller = placed(tiles, 1 / factor)[0]
        if first.density == 1 and smaller.keys() >= planes.keys():
            sides = [-(-side // factor) for side in shape[len(lead) :][:2]]
            read = partial(_read, handle, smaller, dtype)
            levels.append(lazy_planes((*lead, *sides, *colours), dtype, rank, read))
    return Picture(
        lazy_planes(shape, dtype, rank, partial(_read, handle, planes, dtype)),
        letters_of(names) + "YX" + "S" * len(colours),
        _steps(root, first.density) | {"T": (_interval(handle, root, values.get("T", [])), "s")},
        alpha=colours == (4,),
        notes=tuple(notes),
        optics=_optics(root, values.get("C", [0])),
        channels=tuple(name for name, _ in names_and_colours),
        colours=tuple(colour for _, colour in names_and_colours),
        levels=tuple(levels),
    )


def _look(root: Any, channel: int) -> tuple[str, Colour]:
    """Return a channel's name and colour, which may be only among the display settings."""
    places = (f"{_IMAGE}Channels/Channel", "Metadata/DisplaySetting/Channels/Channel")
    stated, shown = (root.findall(place)[channel : channel + 1] for place in places)
    names = [each.get("Name") for each in stated + shown]
    names += [
        each.findtext(tag) for each in stated + shown for tag in ("Fluor", "DyeName", "ShortName")
    ]
    colours = (from_hex(each.findtext("Color")) for each in shown + stated)
    return next(filter(None, names), ""), next(filter(None, colours), None)


def _interval(handle: Handle, root: Any, moments: list[int]) -> float:
    """Return the seconds between time points, which a file states in one of three ways."""
    if len(moments) < 2:
        return 0
    if stated := float(root.findtext(f"{_IMAGE}T/Positions/Interval/Increment") or 0):
        return stated
    times = [float(t) for t in root.findtext(f"{_IMAGE}T/Positions/List/Offsets", "").split()]
    if not any(times):
        times = _time_stamps(handle)
    if len(times) != len(moments):
        return 0
    gaps = np.diff(times)
    return float(f"{gaps.mean():.6g}") if np.ptp(gaps) <= _JITTER * gaps.mean() else 0


def _time_stamps(handle: Handle) -> list[float]:
    # Attachments come last, so a file that is cut off may have all its pixels and none of these.
    with handle.use() as file, contextlib.suppress(Exception):
        for each in file.attachments() if file.header.attachment_directory_position else ():
            if each.attachment_entry.name == "TimeStamps":
                return list(each.data())
    return []


def _steps(root: Any, density: float) -> dict[str, tuple[float, str]]:
    steps = {}
    for distance in root.iterfind("Metadata/Scaling/Items/Distance"):
        # Values are metres, whatever unit they are to be shown in.
        microns = 1e6 * float(distance.findtext("Value") or 0)
        axis = distance.get("Id", "")
        steps[axis] = float(f"{microns / (density if axis in 'YX' else 1):.12g}"), "µm"
    return steps


def _read(
    handle: Handle,
    planes: dict[Any, Any],
    dtype: np.dtype,
    at: tuple[int, ...],
    box: tuple[slice, ...],
) -> Array:
    low, high = (np.array([getattr(span, end) for span in box[:2]]) for end in ("start", "stop"))
    colours = box[2] if len(box) > 2 else slice(0, 1)
    out = np.zeros((*(high - low), colours.stop - colours.start), dtype)
    for block, corner in planes.get(at, ()):
        start, stop = np.maximum(low, corner), np.minimum(high, np.add(corner, block.shape[:2]))
        if (start < stop).all():
            there, here = (
                tuple(map(slice, start - origin, stop - origin)) for origin in (corner, low)
            )
            out[here] = _decode(handle, block)[(*there, colours)]
    return out if len(box) > 2 else out[..., 0]


def _decode(handle: Handle, block: _Block) -> Array:
    """Return (y, x, colours), red first."""
    with handle.use() as file:
        entry = file.subblock_directory[block.number]
        if hasattr(entry, "read_segment_data"):
            return entry.read_segment_data(file).data().reshape(block.shape)
        if entry.compression not in (_LZW, _ZSTD, _ZSTD_PACKED):
            return entry.data_segment().data(resize=False).reshape(block.shape)
        packed = entry.data_segment().data(raw=True)
    # The older czifile cannot decode these, and current microscopes write them.
    codecs, skip = require("imagecodecs"), packed[0] * (entry.compression == _ZSTD_PACKED)
    decode = codecs.lzw_decode if entry.compression == _LZW else codecs.zstd_decode
    plain = np.frombuffer(decode(packed[skip:]), np.uint8)
    if skip == 3 and packed[2] & 1:
        # All low bytes come first, then all high ones.
        plain = plain.reshape(2, -1).T.ravel()
    pixels = plain.view(block.dtype).reshape(block.shape)
    return pixels[..., [2, 1, 0, 3][: block.shape[2]]] if block.shape[2] > 1 else pixels
