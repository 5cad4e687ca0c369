"""Computing a result for a writer, with its conversion and its progress."""

from __future__ import annotations

import contextlib
import gzip
import shutil
import threading
import uuid
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, is_lazy
from .large import Raw


def _limits(dtype: np.dtype) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    info = np.iinfo(dtype)
    # The largest 64-bit integers round up as floats.
    return info.min, float(np.nextafter(float(info.max), 0)) if info.bits > 32 else info.max


def _converted(pixels: Array, dtype: np.dtype) -> Array:
    if pixels.dtype.kind != "f" and dtype.kind != "f":
        whole = pixels.view(np.uint8) if pixels.dtype.kind == "b" else pixels
        return whole.clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    clipped = pixels.astype(np.float64).clip(*_limits(dtype))
    if dtype.kind == "f":
        return np.where(np.isinf(pixels), pixels, clipped).astype(dtype)
    return np.nan_to_num(clipped.round()).astype(dtype)


def _out_of_range(pixels: Array, dtype: np.dtype) -> Array:
    low, high = _limits(dtype)
    if dtype.kind == "f":
        return np.isfinite(pixels) & (np.abs(pixels.astype(np.float64)) > high)
    whole = pixels.astype(np.float64).round()
    return ~((whole >= low) & (whole <= high))


class _Gate:
    """Passes writes on until it is closed. After an interrupt Dask's threads would write on."""

    def __init__(self, target: Any) -> None:
        self._target, self._changed = target, threading.Condition()
        self._writers, self._closed, self._token = 0, False, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self._token

    def __setitem__(self, part: Any, pixels: Array) -> None:
        with self._changed:
            if self._closed:
                return
            self._writers += 1
        try:
            self._target[part] = pixels
        finally:
            with self._changed:
                self._writers -= 1
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: not self._writers)


class Sink:
    """Writers hand their pixels to this, whether those are in memory or lazy."""

    def __init__(self, suffix: str, progress: Progress | None = None, **compute: Any) -> None:
        # The output's suffix, which its draft does not have.
        self.suffix = suffix
        self._progress, self._compute = progress, compute
        self.clipped: Any = 0
        self.notes: list[str] = []

    def convert(self, data: Any, dtype: Any) -> Any:
        """Round and clip to a dtype; `clipped` has the count once the pixels are stored."""
        dtype = np.dtype(dtype)
        if data.dtype == dtype:
            return data
        if not is_lazy(data):
            self.clipped += np.count_nonzero(_out_of_range(data, dtype))
            return _converted(data, dtype)
        self.clipped += data.map_blocks(_out_of_range, dtype, dtype=bool).sum()
        return data.map_blocks(_converted, dtype, dtype=dtype)

    def store(self, data: Any, target: Any) -> None:
        if not is_lazy(data):
            target[...] = data
            return
        import dask.array

        if "scheduler" in self._compute:
            # On a cluster the scheduler's own dashboard shows the progress.
            stored = dask.array.store(data, target, lock=False, compute=False)
            _, self.clipped = dask.compute(stored, self.clipped, **self._compute)
            return
        with contextlib.closing(_Gate(target)) as gate:
            stored = dask.array.store(data, cast("Any", gate), lock=False, compute=False)
            callbacks = [(None, None, None, self._report, None)]
            _, self.clipped = dask.compute(
                stored, self.clipped, callbacks=callbacks, **self._compute
            )

    def store_raw(self, data: Any, path: Path, offset: int, order: str = "=") -> Raw:
        """Write pixels in a byte order at an offset of a file that exists."""
        raw = Raw(path, offset, data.shape, data.dtype.newbyteorder(order)).reserve()
        self.store(data, raw)
        return raw

    def load(self, data: Any, beside: Path) -> Array:
        """Return the pixels for a library that wants them whole; lazy ones go via disk."""
        if not is_lazy(data):
            return data
        (path := beside.with_name("pixels.raw")).touch()
        self.store_raw(data, path, 0)
        return np.memmap(path, data.dtype, "r+", shape=data.shape)

    def _report(self, _key: Any, _result: Any, _graph: Any, state: Any, _id: Any) -> None:
        if self._progress:
            left = sum(len(state[kind]) for kind in ("ready", "waiting", "running"))
            self._progress(len(state["finished"]), len(state["finished"]) + left)


def widened(data: Any) -> Any:
    """Return booleans and half floats in the next type, for formats that have neither."""
    return data.astype(
        {"?": np.uint8, "e": np.float32}.get(data.dtype.char, data.dtype), copy=False
    )


def gzip_in_place(path: Path) -> None:
    packed = path.with_name("packed")
    with (
        path.open("rb") as plain,
        packed.open("wb") as file,
        gzip.GzipFile("", "wb", 1, file, 0) as out,
    ):
        shutil.copyfileobj(plain, out)
    packed.replace(path)
