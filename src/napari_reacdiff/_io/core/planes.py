"""Files whose library reads one plane at a time."""

from __future__ import annotations

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._picture.arrays import Array
from .checks import check_claim
from .large import PlaneSource, chunk_shape

# A quarter of the 256 open files that macOS allows.
_MOST_OPEN = 64
_open: weakref.WeakKeyDictionary[Handle, None] = weakref.WeakKeyDictionary()
_listing = threading.Lock()


class Handle:
    """A file that is opened whenever it is read, and closes with the last array that needs it."""

    def __init__(self, opener: Callable[[], Any]) -> None:
        self._opener, self._lock, self._users = opener, threading.RLock(), 0
        self._file: Any = None

    def __reduce__(self) -> Any:
        return Handle, (self._opener,)

    @contextlib.contextmanager
    def use(self, alone: bool = True) -> Iterator[Any]:
        """Yield the open file; other threads wait meanwhile, unless `alone` is False."""
        with self._lock:
            if self._file is None:
                close_idle(but=_MOST_OPEN)
                self._file = self._opener()
                self._close = weakref.finalize(self, self._file.close)
                with _listing:
                    _open[self] = None
            self._users += 1
        try:
            with self._lock if alone else contextlib.nullcontext():
                yield self._file
        finally:
            with self._lock:
                self._users -= 1

    def close_if_idle(self) -> None:
        if not self._lock.acquire(blocking=False):
            return
        try:
            if self._file is not None and not self._users:
                self._close()
                self._file = None
                with _listing:
                    del _open[self]
        finally:
            self._lock.release()


def close_idle(but: int = 0) -> None:
    """Close the files that nobody is reading, except for so many of those opened last."""
    with _listing:
        handles = list(_open)
    for handle in handles[: max(0, len(handles) - but)]:
        handle.close_if_idle()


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
