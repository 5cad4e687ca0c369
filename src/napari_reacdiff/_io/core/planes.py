"""Files whose library reads one plane at a time."""

from __future__ import annotations

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.arrays import Array
from .checks import check_claim
from .large import PlaneSource, chunk_shape


class Handle:
    """A file that opens when first read, and closes with the last array that needs it."""

    def __init__(self, opener: Callable[[], Any]) -> None:
        self._opener, self._lock, self._file = opener, threading.RLock(), None

    def __reduce__(self) -> Any:
        return Handle, (self._opener,)

    @contextlib.contextmanager
    def use(self) -> Iterator[Any]:
        with self._lock:
            if self._file is None:
                self._file = file = self._opener()
                weakref.finalize(self, file.close)
            yield self._file


@dataclass(frozen=True)
class _Planes:
    shape: tuple[int, ...]
    dtype: np.dtype
    rank: int
    # Gives a box of the plane at an index of the leading axes.
    read: Callable[[tuple[int, ...], tuple[slice, ...]], Array]

    def __call__(self, index: Any) -> Array:
        index = index if isinstance(index, tuple) else () if index is ... else (index,)
        index += (slice(None),) * (len(self.shape) - len(index))
        picks = [np.arange(n)[part] for n, part in zip(self.shape, index, strict=True)]
        out = np.empty([pick.size for pick in picks], self.dtype)
        lead, inner = picks[: -self.rank], [pick.ravel() for pick in picks[-self.rank :]]
        for at in np.ndindex(out.shape[: -self.rank]) if out.size else ():
            place = tuple(int(pick.flat[i]) for pick, i in zip(lead, at, strict=True))
            plane = self.read(place, tuple(slice(p.min(), p.max() + 1) for p in inner))
            whole = all((np.diff(pick) == 1).all() for pick in inner)
            out[at] = plane if whole else plane[np.ix_(*(pick - pick.min() for pick in inner))]
        return out.reshape([pick.size for pick in picks if pick.ndim])


def lazy_planes(shape: tuple[int, ...], dtype: Any, rank: int, read: Callable[..., Array]) -> Any:
    """Return a Dask array whose last `rank` axes are planes. `read` must pickle."""
    check_claim(shape, dtype)
    source = PlaneSource(shape, np.dtype(dtype), _Planes(shape, np.dtype(dtype), rank, read))
    return source.lazily((1,) * (len(shape) - rank) + chunk_shape(shape[-rank:]))
