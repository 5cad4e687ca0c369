"""Reading and writing arrays piece by piece, so that memory stays small."""

from __future__ import annotations

import contextlib
import contextvars
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._picture.arrays import Array, native_type

# Larger files are opened lazily, in chunks of about this many pixels.
EAGER_BYTES = 256 << 20
_CHUNK_PIXELS = 1 << 22
_CHUNK_SIDE = 2048


_eager = contextvars.ContextVar("eager", default=True)


@contextlib.contextmanager
def all_lazy() -> Iterator[None]:
    """Open even small images lazily, where their format allows it."""
    token = _eager.set(False)
    try:
        yield
    finally:
        _eager.reset(token)


def is_small(array: Any) -> bool:
    return _eager.get() and bool(math.prod(array.shape) * array.dtype.itemsize <= EAGER_BYTES)


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Take whole rows and planes while they fit, as files store them in that order."""
    chunk: list[int] = []
    for length in reversed(shape):
        room = max(1, _CHUNK_PIXELS // math.prod(chunk))
        chunk.append(min(length, room, _CHUNK_SIDE if length > 2 * _CHUNK_SIDE else length))
    return tuple(reversed(chunk))


@dataclass(frozen=True)
class PlaneSource:
    """An array that is read on demand. It pickles, so other processes can read it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Any], Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: Any) -> Array:
        return np.array(self.read(index), native_type(self.dtype))

    def open(self, chunks: tuple[int, ...] | None = None) -> Any:
        """Return the pixels in memory if they are few, else as a Dask array."""
        return self[...] if is_small(self) else self.lazily(chunks)

    def lazily(self, chunks: tuple[int, ...] | None = None) -> Any:
        import dask.array

        meta = np.empty((0,) * self.ndim, native_type(self.dtype))
        chunks = chunks or chunk_shape(self.shape)
        return dask.array.from_array(self, chunks, name=False, meta=meta, fancy=False)


@dataclass(frozen=True)
class Raw:
    """Uncompressed pixels in a file, mapped for one access at a time."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def _map(self, mode: Any) -> Array:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape)

    def __getitem__(self, index: Any) -> Array:
        return self._map("r")[index]

    def __setitem__(self, index: Any, pixels: Array) -> None:
        self._map("r+")[index] = pixels

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def source(self) -> PlaneSource:
        return PlaneSource(self.shape, native_type(self.dtype), self.__getitem__)

    def open(self) -> Any:
        return self.source().open()

    def reserve(self) -> Raw:
        """Take the disk space now: a mapped write to a full disk kills the process."""
        size = self.nbytes
        with self.path.open("r+b") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), self.offset, size)
            elif file.seek(0, os.SEEK_END) < self.offset + size:
                file.truncate(self.offset + size)
        return self
