"""An array as a value, bit for bit, so that a recipe can carry what a fit has found."""

from __future__ import annotations

import base64
import math
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._picture.arrays import Array
from .array_files import UnusableArrayError, is_reference, loaded

# A recipe that held more would take too much memory as text. It bounds unpacking too.
MOST_VALUES = 1 << 26


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_VALUES:
        raise UnusableArrayError(
            f"has {' x '.join(map(str, shape))} values, and the limit is {MOST_VALUES:,}, "
            "or 8192 x 8192"
        )


def pack(array: Array) -> str:
    return base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()


def unpack(text: str, dtype: DTypeLike, shape: tuple[int, ...]) -> Array:
    """Undo `pack`, and raise a `ValueError` if the text is not that of such an array."""
    size = np.dtype(dtype).itemsize * min(math.prod(shape), MOST_VALUES)
    try:
        packed = zlib.decompressobj().decompress(base64.b64decode(text), max(size, 1))
    except zlib.error:
        raise ValueError from None
    return np.frombuffer(packed, dtype).reshape(shape)


@dataclass(frozen=True)
class ExactArray:
    shape: tuple[int, ...]
    # NumPy's name for the type, such as float32.
    dtype: str
    # Little-endian and in C order, compressed with zlib and written in base64.
    data: str

    @classmethod
    def of(cls, value: object) -> ExactArray:
        """Take an array, or the stored form of one. The caller words any error."""
        if isinstance(value, ExactArray):
            return value
        if isinstance(value, dict) and is_reference(value):
            value = loaded(value)
        if isinstance(value, dict):
            stored = cls(
                tuple(value.get("shape", ())), value.get("dtype", ""), value.get("data", "")
            )
            _check(np.asarray(stored))
            return stored
        check_size(getattr(value, "shape", ()))
        if np.ma.is_masked(value):
            value = np.ma.filled(np.ma.asarray(value).astype(float), np.nan)
        array = _check(np.asarray(value))
        return cls(array.shape, array.dtype.name, pack(array.astype(array.dtype.newbyteorder("<"))))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        stored = unpack(self.data, np.dtype(self.dtype).newbyteorder("<"), self.shape)
        return stored.astype(dtype or self.dtype)

    def __repr__(self) -> str:
        return repr(vars(self))


def _check(array: Array) -> Array:
    if array.dtype.kind not in "biuf" or not array.size:
        raise TypeError
    return array
