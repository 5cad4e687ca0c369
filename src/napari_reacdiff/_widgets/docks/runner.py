"""Work off the GUI thread, of which only the newest piece counts."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, QTimer, Signal

from ..._engine.thread_pool import Progress

_POLL_MS = 5


class Cancelled(BaseException):
    """Not an Exception, so that code which survives bad files does not survive this."""


@dataclass(eq=False)
class _Task:
    on_done: Callable[[Any], object]
    future: Future[Any] = field(default_factory=Future)
    cancelled: bool = False
    share: float = 0.0
    steps: Generator[None, None, None] | None = None

    def progress(self, done: int, total: int) -> None:
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled
        self.share = done / total

    def run(self, work: Callable[[Progress], Any]) -> None:
        try:
            self.future.set_result(work(self.progress))
        except BaseException as error:
            self.future.set_exception(error)


_farewells: set[Callable[[], None]] = set()


def when_destroyed(owner: QObject, action: Callable[[], None]) -> None:
    """Call `action`, which must not hold `owner`, when Qt deletes it."""

    def farewell() -> None:
        _farewells.discard(farewell)
        action()

    # Left to its owner alone, a slot is collected with it, and calling it then crashes.
    _farewells.add(farewell)
    owner.destroyed.connect(farewell)


def is_compiling() -> bool:
    jit = sys.modules.get("napari_reacdiff._vector.jit")
    return bool(getattr(getattr(jit, "compilations", None), "running", 0))


class Runner(QObject):
    """The GUI thread polls the worker, so no signal can reach a deleted widget.

    napari takes about a tenth of a second to add or remove a layer. An `on_done` that handles
    several is a generator, and the window answers wherever it yields.
    """

    progressed = Signal(float)
    failed = Signal(object)
    busy_changed = Signal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        tasks: list[_Task] = []
        self._tasks = tasks
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        when_destroyed(self, lambda: _abandon(tasks))
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return bool(self._tasks)

    def start(self, work: Callable[[Progress], Any], on_done: Callable[[Any], object]) -> None:
        task = _Task(on_done)
        threading.Thread(target=task.run, args=(work,), name="reacdiff-run").start()
        self._begin(task)
        self._timer.start()

    def _begin(self, task: _Task) -> None:
        _abandon(self._tasks)
        self._tasks.append(task)
        self.busy_changed.emit(True)

    def cancel(self) -> None:
        if self._tasks:
            _abandon(self._tasks)
            self._timer.stop()
            self.busy_changed.emit(False)

    def _poll(self) -> None:
        task = self._tasks[0]
        if not task.future.done():
            self.progressed.emit(task.share)
            return
        self._timer.stop()
        try:
            if task.steps is None:
                # Whatever follows at once finds the runner free.
                self.cancel()
                outcome = task.on_done(task.future.result())
                if not isinstance(outcome, Generator):
                    return
                task.steps = outcome
                self._begin(task)
            next(task.steps)
            if task in self._tasks:
                self._timer.start()
        except Exception as error:
            if task in self._tasks:
                self.cancel()
            if not isinstance(error, StopIteration):
                self.failed.emit(error)


def _abandon(tasks: list[_Task]) -> None:
    while tasks:
        tasks.pop().cancelled = True
