"""A PSF as a value, so that a recipe can carry it. Its shape is kept, and its scale is not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._picture.arrays import Array
from .array_files import is_reference, loaded
from .exact_array import check_size, pack, unpack


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    # Little-endian and in C order, compressed with zlib and written in base64.
    float32: str

    @classmethod
    def of(cls, value: object) -> StoredArray:
        """Take an array, or the stored form of one. The caller words any error."""
        if isinstance(value, StoredArray):
            return value
        if isinstance(value, dict) and is_reference(value):
            array = _check(loaded(value))
            return cls(array.shape, pack(array.astype("<f4")))
        if isinstance(value, dict):
            stored = cls(tuple(value.get("shape", ())), value.get("float32", ""))
            _check(np.asarray(stored))
            return stored
        check_size(getattr(value, "shape", ()))
        array = _check(np.asarray(value))
        # Only the shape of the values matters, and they may lie beyond float32's range.
        scaled = array / (2.0 ** np.frexp(np.abs(array.astype(float)).max())[1])
        return cls(array.shape, pack(scaled.astype("<f4")))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return unpack(self.float32, "<f4", self.shape).astype(dtype or np.float32)

    def __repr__(self) -> str:
        return repr(vars(self))


def _check(array: Array) -> Array:
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= 3 or not array.size:
        raise TypeError
    if not (np.isfinite(array).all() and array.max() > 0):
        raise ValueError
    return array
