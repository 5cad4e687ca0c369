"""The threads of one run, with its progress and its cancellation."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from .._picture.arrays import Array

Progress = Callable[[int, int], object]

TOTAL = 1000
MAX_WORKERS = 256
_REPORT_SECONDS = 0.05

_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(MAX_WORKERS, thread_name_prefix="reacdiff")


_new_pool()
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_new_pool)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _StoppedError(Exception):
    """Unwinds a thread after another one has failed."""


class ThreadPool:
    """The calling thread works too, so `map` may nest and never waits for a thread."""

    def __init__(self, workers: Any = None, progress: Progress | None = None) -> None:
        if workers is None:
            workers = usable_cores()
        if isinstance(workers, bool) or not hasattr(workers, "__index__"):
            raise TypeError(f"workers={workers!r} must be a whole number or None")
        if workers < 1:
            raise ValueError(f"workers={workers!r} must be at least 1, or None")
        if progress is not None and not callable(progress):
            raise TypeError(f"progress={progress!r} must be a function of (done, total), or None")
        self.size = min(int(workers), MAX_WORKERS)
        # What filters have to tell besides pixels, such as passes to convergence.
        self.notes: list[Any] = []
        self._progress = progress
        self._owner = threading.get_ident()
        self._idle = threading.Semaphore(self.size - 1)
        self._lock = threading.Lock()
        self._memory = threading.local()
        self._done = 0.0
        # The share of the run that a tick of one stands for.
        self._weight = 1.0
        self._reported = -_REPORT_SECONDS
        self._failure: BaseException | None = None

    def tick(self, share: float = 0.0) -> None:
        """Count a share of the whole run as done, and stop here if it is cancelled."""
        if self._failure is not None:
            raise _StoppedError
        if self._progress is None:
            return
        with self._lock:
            self._done += share * self._weight
        now = time.monotonic()
        due = now - self._reported >= _REPORT_SECONDS
        if due and threading.get_ident() == self._owner:
            self._reported = now
            self._progress(min(int(self._done * TOTAL), TOTAL - 1), TOTAL)

    @contextlib.contextmanager
    def phase(self, share: float) -> Iterator[None]:
        """Give a share of what is left to work whose own ticks sum to one, such as a fit."""
        weight, done = self._weight, self._done
        self._weight = share * weight
        try:
            yield
        finally:
            self._done, self._weight = done + share * weight, (1 - share) * weight

    def helper(self) -> ThreadPool:
        """Return a pool for a side task: it stops with this one, and counts no progress."""
        return ThreadPool(self.size, lambda done, total: self.tick())

    def scratch(self, count: int) -> Array:
        """Return so many bytes of this thread's working memory, which is cheaper than new pages."""
        if len(getattr(self._memory, "bytes", ())) < count:
            self._memory.bytes = np.empty(count, np.uint8)
        return self._memory.bytes[:count]

    def finish(self) -> None:
        if self._progress is not None:
            self._progress(TOTAL, TOTAL)

    def map(self, function: Callable[[Any], object], items: Sequence[Any]) -> None:
        waiting, errors = list(reversed(items)), np.geterr()

        def work() -> None:
            while True:
                with self._lock:
                    if not waiting:
                        return
                    item = waiting.pop()
                self.tick()
                function(item)

        def help_out() -> None:
            # A new thread would not otherwise treat floating-point errors as its caller does.
            with np.errstate(**errors):
                self._guarded(work)
            self._idle.release()

        helpers: list[Future[None]] = []
        # The pool refuses work once the interpreter exits; then the caller does it all.
        with contextlib.suppress(RuntimeError):
            while len(helpers) < len(items) - 1 and self._idle.acquire(blocking=False):
                helpers.append(_pool.submit(help_out))
        self._guarded(work)
        while helpers and wait(helpers, _REPORT_SECONDS).not_done:
            self._guarded(self.tick)
        if self._failure is not None:
            raise self._failure

    def results(self, *calls: Callable[[], Any]) -> list[Any]:
        """Make independent calls on the idle threads, and return their results in order."""
        found: list[Any] = [None] * len(calls)

        def call(index: int) -> None:
            found[index] = calls[index]()

        self.map(call, range(len(calls)))
        return found

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except BaseException as error:
            with self._lock:
                if self._failure is None:
                    self._failure = error
