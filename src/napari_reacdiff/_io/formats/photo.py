"""PNG, and JPEG for reading."""

from __future__ import annotations

import io
import itertools
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin

from ..core.picture import (
    MAX_DECODED_BYTES,
    FileError,
    Picture,
    check_claim,
    convert,
    pick,
    require,
)
from ..core.sink import Sink

_SIGNATURE = b"\x89PNG"
_HEADER_END = 33
_DEPTH_AT = 24


def read(path: Path, series: int | None) -> Picture:
    pick(1, series, "images")
    with path.open("rb") as file:
        start = file.read(_HEADER_END)
    is_png = start.startswith(_SIGNATURE)
    # `Image.open` would refuse large scans by a limit of its own.
    opener = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
    with opener(path) as image:
        bands = len(image.getbands())
        deep = is_png and start[_DEPTH_AT] == 16
        check_claim((image.height, image.width, bands), f"u{1 + deep}", MAX_DECODED_BYTES)
        if is_png:
            with PngImagePlugin.PngImageFile(path) as copy:
                copy.verify()
        if deep and bands > 1:
            # Pillow would drop the low byte without a word.
            data = require("imagecodecs").png_decode(path.read_bytes())
        elif image.mode in ("P", "CMYK"):
            data = np.array(image.convert("RGBA" if "transparency" in image.info else "RGB"))
        else:
            data = np.array(image)
        stamp = image.info.get("reacdiff")
    alpha = data.ndim == 3 and data.shape[-1] in (2, 4)
    return Picture(data, "YXS"[: data.ndim], alpha=alpha).stamped(stamp, "steps")


def write(picture: Picture, path: Path, sink: Sink) -> None:
    if picture.data.dtype.char not in "?BH":
        raise FileError(
            f"PNG cannot hold {picture.data.dtype}; write TIFF, or add --dtype uint8 or "
            "--dtype uint16 to round and clip"
        )
    kept = [a in "YX" or n > 1 for a, n in zip(picture.axes, picture.data.shape, strict=True)]
    picture = replace(
        picture,
        data=picture.data[tuple(slice(None) if keep else 0 for keep in kept)],
        axes="".join(itertools.compress(picture.axes, kept)),
    )
    coloured = sorted(picture.axes) in (list("SXY"), list("CXY"))
    if coloured:
        picture = picture.arranged("YXC")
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
    metres = [convert(*picture.steps.get(axis, (0, "")), "m") or 0 for axis in "XY"]
    if 1e-9 < min(metres) <= max(metres) < 1:
        added += _chunk(b"pHYs", struct.pack(">IIB", *(round(1 / m) for m in metres), 1))
    path.write_bytes(encoded[:_HEADER_END] + added + encoded[_HEADER_END:])


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
