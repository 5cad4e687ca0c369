"""Work off the GUI thread, of which only the newest piece counts."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, QTimer, Signal

from ..._engine.team import Progress

_POLL_MS = 5


class Cancelled(BaseException):
    """Not an Exception, so that code which survives bad files does not survive this."""


@dataclass
class _Task:
    on_done: Callable[[Any], object]
    future: Future[Any] = field(default_factory=Future)
    cancelled: bool = False
    share: float = 0.0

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
    """The GUI thread polls the worker, so no signal can reach a deleted widget."""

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
        _abandon(self._tasks)
        self._tasks.append(task := _Task(on_done))
        threading.Thread(target=task.run, args=(work,), name="reacdiff-run").start()
        self._timer.start()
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
        self.cancel()
        try:
            task.on_done(task.future.result())
        except Exception as error:
            self.failed.emit(error)


def _abandon(tasks: list[_Task]) -> None:
    while tasks:
        tasks.pop().cancelled = True
