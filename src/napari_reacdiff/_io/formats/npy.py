"""NumPy's format. The stamp follows the pixels, where NumPy does not look."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from numpy.lib import format as npy

from ..._picture.notes import FileError
from ..._picture.picture import Picture
from ..core.checks import check_claim, check_length
from ..core.items import Item, guessed
from ..core.large import Raw
from ..core.sink import Sink

_STAMP_BYTES = 1 << 20


def contents(path: Path) -> list[Item]:
    """Saving twice to one open file puts one array after another."""
    items = []
    with path.open("rb") as file:
        while True:
            old = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = header(file)
            if dtype.kind not in "biuf" or not shape or 0 in shape:
                raise FileError(f"it holds {dtype} values in the shape {shape}, which is no image")
            raw = Raw(path, file.tell(), shape[::-1] if fortran else shape, dtype)
            check_length(path, end := raw.offset + check_claim(shape, dtype))
            file.seek(end)
            after = file.read(_STAMP_BYTES)
            more = after.startswith(npy.MAGIC_PREFIX)
            items.append(Item(partial(_load, raw, fortran, None if more else after)))
            if not more:
                return items
            file.seek(end)


def _load(raw: Raw, fortran: bool, stamp: bytes | None) -> Picture:
    return guessed(raw.open().T if fortran else raw.open()).stamped(stamp)


def write(picture: Picture, path: Path, sink: Sink) -> None:
    data = picture.data
    header = {"descr": npy.dtype_to_descr(data.dtype), "fortran_order": False, "shape": data.shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        offset = file.tell()
        file.seek(offset + data.nbytes)
        file.write(picture.stamp().encode())
    sink.store_raw(data, path, offset, data.dtype.byteorder)
