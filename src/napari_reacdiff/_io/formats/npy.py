"""NumPy's format. The stamp follows the pixels, where NumPy does not look."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ..core.large import Raw
from ..core.picture import FileError, Picture, check_claim, check_length, guessed, pick
from ..core.sink import Sink

_STAMP_BYTES = 1 << 20


def read(path: Path, series: int | None) -> Picture:
    pick(1, series, "images")
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = header(file)
        if dtype.kind not in "biuf" or not shape or 0 in shape:
            raise FileError(f"it holds {dtype} values in the shape {shape}, which is no image")
        offset, size = file.tell(), check_claim(shape, dtype)
        check_length(path, offset + size)
        file.seek(offset + size)
        stamp = file.read(_STAMP_BYTES)
    data = Raw(path, offset, shape[::-1] if fortran else shape, dtype).open()
    return guessed(data.T if fortran else data).stamped(stamp, "axes", "steps", "alpha")


def write(picture: Picture, path: Path, sink: Sink) -> None:
    data = picture.data
    header = {"descr": npy.dtype_to_descr(data.dtype), "fortran_order": False, "shape": data.shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        offset = file.tell()
        file.seek(offset + data.nbytes)
        file.write(picture.stamp().encode())
    sink.store(data, Raw(path, offset, data.shape, np.dtype(data.dtype)).reserve())
