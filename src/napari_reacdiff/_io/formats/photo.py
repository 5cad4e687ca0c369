"""PNG, and for reading JPEG and the other everyday formats."""

from __future__ import annotations

import io
import itertools
import math
import re
import struct
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin

from ..._picture.notes import FileError, Note
from ..._picture.picture import Picture
from ..._picture.units import convert, from_dots
from ..core.checks import MAX_DECODED_BYTES, check_claim, require
from ..core.items import Item
from ..core.orientation import ORIENTATION, upright
from ..core.sink import Sink

_SIGNATURE = b"\x89PNG"
_HEADER_END = 33
_DEPTH_AT, _COLOUR_AT = 24, 25
# `Image.open` would refuse large scans by a limit of its own.
_OPENERS: dict[bytes, Any] = {
    _SIGNATURE[:2]: PngImagePlugin.PngImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
}
# PNG counts whole pixels to the metre, so it rounds the size of larger ones by over this share.
_COARSEST_METRES, _ROUNDING = 0.02, 0.02
_NETPBM = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"\s")


def contents(path: Path) -> list[Item]:
    return [Item(partial(_load, path))]


def _load(path: Path) -> Picture:
    with path.open("rb") as file:
        start = file.read(_HEADER_END)
    if re.match(rb"P[2356]\s", start):
        return _netpbm(path.read_bytes())
    is_png = start.startswith(_SIGNATURE)
    with _OPENERS.get(start[:2], Image.open)(path) as image:
        count, deep = getattr(image, "n_frames", 1), is_png and start[_DEPTH_AT] == 16
        shape = (count, image.height, image.width, len(image.getbands()))
        check_claim(shape, f"u{1 + deep}", MAX_DECODED_BYTES)
        if is_png:
            with PngImagePlugin.PngImageFile(path) as copy:
                copy.verify()
        info, turn = dict(image.info), image.getexif().get(ORIENTATION, 1)
        delay = info.get("duration", 0)
        if deep and start[_COLOUR_AT]:
            # Pillow would drop the low byte without a word.
            codecs = require("imagecodecs")
            data = (codecs.apng_decode if count > 1 else codecs.png_decode)(path.read_bytes())
        else:
            data, delay = _frames(image, count)
    axes = (("T" if count > 1 else "") + "YXS")[: data.ndim]
    # The other formats' densities are advice to printers.
    dots = zip("XY", info.get("dpi", ()) if is_png else (), strict=False)
    steps = {axis: from_dots(float(density), "in") for axis, density in dots}
    steps["T"] = delay, "ms"
    alpha = "S" in axes and data.shape[-1] in (2, 4)
    return upright(Picture(data, axes, steps, alpha=alpha), turn).stamped(
        info.get("reacdiff"), _ROUNDING
    )


def _netpbm(stored: bytes) -> Picture:
    """Pillow would stretch a camera's 12 bits to 16, and cut colours to 8."""
    if not (header := _NETPBM.match(stored)):
        raise FileError("the file is damaged: its header is incomplete")
    kind, width, height, top = map(int, header.groups())
    shape = (height, width) + ((3,) if kind in (3, 6) else ())
    dtype = np.dtype(np.uint8 if top < 256 else np.uint16)
    check_claim(shape, dtype, MAX_DECODED_BYTES)
    if kind < 5:
        values = np.array(re.sub(rb"#.*", b"", stored[header.end() :]).split(), dtype)
    else:
        values = np.frombuffer(stored, dtype.newbyteorder(">"), math.prod(shape), header.end())
    return Picture(values.astype(dtype).reshape(shape), "YXS"[: len(shape)])


def _frames(image: Any, count: int) -> tuple[Any, float]:
    """Return the pixels, and the delay between frames if there is just one."""
    plain = image.mode not in ("P", "PA", "CMYK")
    mode = image.mode if plain else "RGBA" if image.has_transparency_data else "RGB"
    frames, delays = [], []
    for index in range(count):
        image.seek(index)
        frames.append(np.array(image.convert(mode)))
        delays.append(image.info.get("duration", 0))
    # The last frame is often held for longer.
    delay = delays[0] if len(set(delays[:-1])) == 1 else 0
    return np.stack(frames) if count > 1 else frames[0], delay


def write(picture: Picture, path: Path, sink: Sink) -> None:
    if picture.data.dtype.char not in "?BH":
        raise FileError(
            Note(
                f"PNG cannot hold {picture.data.dtype}",
                "dtype=uint8",
                "dtype=uint16",
                advice="write TIFF, or use {0} or {1} to round and clip",
            )
        )
    kept = [a in "YX" or n > 1 for a, n in zip(picture.axes, picture.data.shape, strict=True)]
    picture = replace(
        picture,
        data=picture.data[tuple(slice(None) if keep else 0 for keep in kept)],
        axes="".join(itertools.compress(picture.axes, kept)),
    )
    coloured = sorted(picture.axes) in (list("SXY"), list("CXY"))
    if coloured:
        picture = picture.arranged("YXC", sink.notes)
        picture = replace(picture, axes="YXS")
    if picture.axes != "YX" and not (
        coloured and picture.data.shape[-1] in (2 * picture.alpha, 3, 4 * picture.alpha)
    ):
        raise FileError(
            f"PNG holds one grey or colour picture, not the axes {picture.axes} with the "
            f"shape {picture.data.shape}; write TIFF instead"
        )
    data = np.ascontiguousarray(sink.load(picture.data, path))
    if coloured and data.dtype == np.uint16:
        encoded = bytes(require("imagecodecs").png_encode(data))
    else:
        Image.fromarray(data).save(buffer := io.BytesIO(), "PNG")
        encoded = buffer.getvalue()
    added = _chunk(b"tEXt", b"reacdiff\0" + picture.stamp().encode())
    metres = [convert(*picture.spacing.get(axis, (0, "")), "m") or 0 for axis in "XY"]
    if 1e-9 < min(metres) <= max(metres) < _COARSEST_METRES:
        added += _chunk(b"pHYs", struct.pack(">IIB", *(round(1 / m) for m in metres), 1))
    path.write_bytes(encoded[:_HEADER_END] + added + encoded[_HEADER_END:])


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
