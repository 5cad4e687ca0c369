"""A small array as a value, so that a recipe can carry it."""

from __future__ import annotations

import base64
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.arrays import Array

MOST_VALUES = 1 << 26


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    # Little-endian and in C order, compressed with zlib and written in base64.
    float32: str

    @classmethod
    def of(cls, value: Any) -> StoredArray:
        """Take an array, or the stored form of one. The caller words any error."""
        if isinstance(value, StoredArray):
            return value
        if isinstance(value, dict):
            stored = cls(tuple(value.get("shape", ())), value.get("float32", ""))
            _check(np.asarray(stored))
            return stored
        if math.prod(np.shape(value)) > MOST_VALUES:
            raise ValueError
        array = _check(np.asarray(value))
        # Only the shape of the values matters, and they may lie beyond float32's range.
        scaled = array / (2.0 ** np.frexp(np.abs(array.astype(float)).max())[1])
        packed = zlib.compress(scaled.astype("<f4").tobytes(), 1)
        return cls(array.shape, base64.b64encode(packed).decode())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        size = 4 * min(math.prod(self.shape), MOST_VALUES)
        try:
            packed = zlib.decompressobj().decompress(base64.b64decode(self.float32), max(size, 1))
        except zlib.error:
            raise ValueError from None
        return np.frombuffer(packed, "<f4").reshape(self.shape).astype(dtype or np.float32)

    def __repr__(self) -> str:
        return repr(vars(self))


def _check(array: Array) -> Array:
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= 3 or not array.size:
        raise TypeError
    if not (np.isfinite(array).all() and array.max() > 0):
        raise ValueError
    return array
