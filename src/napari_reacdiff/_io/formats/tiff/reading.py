"""Finding a TIFF's images, and reading their pixels."""

from __future__ import annotations

import contextlib
import logging
import math
import re
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...._picture.arrays import is_lazy
from ...._picture.axes import letters_of
from ...._picture.notes import FileError, assumed, settled
from ...._picture.picture import Picture
from ...core.checks import MAX_DECODED_BYTES, check_claim, check_length, require
from ...core.items import UNNAMED, Item
from ...core.large import PlaneSource, Raw, is_small
from ...core.orientation import ORIENTATION, upright
from ...core.planes import Handle
from . import geo, imagej, ome
from .calibration import calibrated

STAMP_TAG = 65000
# tifffile's letters for stage positions and tiles, each of which is an image of its own.
_PLACES = "RMP"
_FOREIGN_COLOURS = (5, 8, 9, 10)


@contextlib.contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs: it reads on past damage, and only says so there."""
    heard: list[str] = []
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            heard.append(record.getMessage())
        return record.thread != thread

    logger.addFilter(keep)
    try:
        yield heard
    finally:
        logger.removeFilter(keep)


def _open(path: Path) -> tifffile.TiffFile:
    """Micro-Manager's OME-XML says more than its own index, so it goes first where it fits."""
    with tifffile.TiffFile(path) as plain:
        xml = plain.ome_metadata
    if xml:
        apart = ome.is_binary_only(xml)
        xml = ome.companion(xml, path.parent) if apart else ome.renamed(xml, path.name)
    if xml:
        options: dict[str, Any] = {"is_mmstack": False, "omexml": xml}
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(tifffile.TiffFile(path, **options))
            if file.series and file.series[0].kind == "ome":
                stack.pop_all()
                return file
    return tifffile.TiffFile(path)


def _files(image: Any) -> list[Path]:
    pages = image.pages if image.kind in ("ome", "mmstack", "ndtiff") else [image.keyframe]
    names = {page.parent.filehandle.path for page in pages if page is not None}
    return sorted(Path(name).resolve() for name in names)


def contents(path: Path) -> list[Item]:
    handle, items = Handle(partial(_open, path)), []
    with _complaints() as heard, handle.use() as file:
        images = file.series
        if not images or any(
            re.search("invalid (page |value )?offset|corrupted", m) for m in heard
        ):
            raise FileError("the file is truncated or damaged: its pages cannot all be found")
        described = ome.OmeMetadata(file.ome_metadata) if images[0].kind == "ome" else None
        for index, image in enumerate(images):
            if index and file.is_lsm and image.keyframe.is_reduced:
                continue
            files = _files(image)
            alone = files == [path] and not ome.is_binary_only(file.pages.first.description)
            prominent = path in files and not image.keyframe.is_reduced
            # In OME-XML a P is a phase.
            kinds = _PLACES.replace("P", "") if described else _PLACES
            places = [axis for axis, name in enumerate(image.axes) if name in kinds]
            for at in np.ndindex(*(image.shape[axis] for axis in places)):
                place = dict(zip(places, at, strict=True))
                name = " ".join(map(str, [image.name or "position", *at])) if at else image.name
                load = partial(_load, handle, index, place, described)
                items.append(Item(load, name, () if alone else tuple(files), prominent))
    return items


def _load(
    handle: Handle, index: int, place: dict[int, int], described: ome.OmeMetadata | None
) -> Picture:
    with _complaints(), handle.use() as file:
        image = file.series[index]
        page = image.keyframe
        data, *levels = (_pixels(handle, index, level) for level in range(len(image.levels)))
        at = tuple(place.get(axis, slice(None)) for axis in range(data.ndim))
        axes = letters_of(name for axis, name in enumerate(image.axes) if axis not in place)
        notes: list[str] = []
        if image.dataoffset is None and any(each is None for each in image.pages):
            notes.append("planes that its metadata lists are missing, and read as zeros")
        if not described and ome.is_binary_only(file.pages.first.description):
            notes.append("the file with its OME-XML is missing, and so are its axes and sizes")
        picture = Picture(
            data[at], axes, format="tiff", native={}, levels=tuple(x[at] for x in levels)
        )
        picture = calibrated(replace(picture, notes=tuple(notes)), file)
        if described:
            picture = described.apply(picture, index, image.name)
        elif file.is_imagej:
            picture = imagej.apply(picture, file.imagej_metadata or {}, page)
        picture = _as_shown(picture, file, image)
        if "Q" in picture.axes and settled(picture.notes, "axes") == picture.notes:
            picture = replace(picture, notes=(*picture.notes, UNNAMED))
        return geo.apply(picture.stamped(page.tags.valueof(STAMP_TAG)), page)


def _as_shown(picture: Picture, file: tifffile.TiffFile, image: Any) -> Picture:
    """Settle colours, opacity and orientation. ImageJ and OME measure the stored values."""
    page, axes = image.keyframe, picture.axes
    alpha = "S" in axes and bool(page.extrasamples) and page.extrasamples[-1] in (1, 2)
    unnamed = image.kind == "shaped" and "axes" not in (file.shaped_metadata or [{}])[0]
    if unnamed and axes.endswith("SYX") and (alpha or picture.data.dtype != np.uint8):
        note: str = assumed(
            f"its {picture.length('S')} planes are stored as colours, which tifffile does to any "
            "three or four, and are taken as slices",
            "axes",
            "channel_axis",
        )
        return replace(picture, axes=axes.replace("S", "Q"), notes=(*picture.notes, note))
    picture = replace(picture, alpha=alpha)
    if file.is_imagej or image.kind in ("ome", "lsm", "stk"):
        return picture
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        data, axes = _colours(picture.data, axes, page.colormap)
        picture = replace(picture, data=data, axes=axes, levels=())
    elif page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        picture = replace(picture, data=_inverted(picture.data, page.bitspersample), levels=())
    elif page.photometric in _FOREIGN_COLOURS or (
        page.photometric == 6 and page.compression not in (6, 7)
    ):
        note = f"its colours are {page.photometric.name}, and are taken as plain channels"
        picture = replace(picture, axes=axes.replace("S", "C"), notes=(*picture.notes, note))
    return upright(picture, page.tags.valueof(ORIENTATION, 1))


def _pixels(handle: Handle, index: int, level: int) -> Any:
    with handle.use() as file:
        image = file.series[index].levels[level]
        page, files = image.keyframe, _files(image)
        size = check_claim(image.shape, image.dtype)
        if len(files) == 1 and image.dataoffset is not None:
            check_length(files[0], image.dataoffset + size)
            dtype = image.dtype.newbyteorder(page.parent.byteorder)
            raw = Raw(files[0], image.dataoffset, image.shape, dtype)
            return raw.source().lazily() if level else raw.open()
        check_claim(page.chunks, image.dtype, MAX_DECODED_BYTES)
        if len(page.dataoffsets) < math.prod(page.chunked):
            raise FileError("the file is damaged: its header claims more pixels than it holds")
        for part in filter(None, (page, image.pages[-1])):
            end = max(np.add(part.dataoffsets, part.databytecounts))
            check_length(Path(part.parent.filehandle.path), end)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.bitspersample % 8 > 1:
            require("imagecodecs")
        if is_small(image) and not level:
            if (pixels := image.asarray()).shape != image.shape:
                raise FileError(f"its metadata says {image.shape}, and its pages {pixels.shape}")
            return pixels
        # Its own file, so that closing the one that lists the images does not end its reading.
        stored = Handle(partial(_Stored, Path(file.filehandle.path), index, level))
    return PlaneSource(image.shape, image.dtype, partial(_read_part, stored)).lazily()


class _Stored:
    """One level of a series as a Zarr array, which decodes only the strips and tiles asked for."""

    def __init__(self, path: Path, index: int, level: int) -> None:
        with _complaints():
            self._file = _open(path)
            self._store = self._file.series[index].aszarr(level=level)
        self.array = require("zarr").open(self._store, mode="r")

    def close(self) -> None:
        self._store.close()
        self._file.close()


def _read_part(stored: Handle, part: Any) -> Any:
    with stored.use(alone=False) as opened:
        return opened.array[part]


def _colours(indices: Any, axes: str, colormap: Any) -> tuple[Any, str]:
    table = colormap.T
    # Most palettes are 8-bit colours, stretched to 16 bits in one of two ways.
    if table.max() < 256:
        table = table.astype(np.uint8)
    elif not (table % 257).any() or not (table % 256).any():
        table = (table >> 8).astype(np.uint8)
    columns = [table[:, 0]] if (table == table[:, :1]).all() else list(table.T)
    planes = [
        indices.map_blocks(c.take, dtype=c.dtype) if is_lazy(indices) else c.take(indices)
        for c in columns
    ]
    return (planes[0], axes) if len(planes) == 1 else (np.stack(planes, -1), axes + "S")


def _inverted(data: Any, bits: int) -> Any:
    if data.dtype.kind == "u":
        return (2**bits - 1) - data
    return -data if data.dtype.kind == "f" else ~data
