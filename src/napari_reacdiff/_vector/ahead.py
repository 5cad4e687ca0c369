"""Compiling kernels on a second core, before they are needed.

Numba compiles on one thread at a time, so the helper is a process. All that it hands back is
Numba's cache on disk: if it fails in any way, each kernel is compiled here when its turn comes.
"""

from __future__ import annotations

import atexit
import contextlib
import importlib
import json
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .internals import normalize_signature

# A kernel and its arguments' types, in Numba's notation.
Wanted = tuple[Any, str]

# In seconds. No kernel takes a tenth of this, so a helper that does has hung.
_PATIENCE = 60
_helpers: list[Helper] = []
_asked: set[Any] = set()
_starting = threading.Lock()


class Helper:
    """The helper takes kernels from the front of the list, and this process from its end."""

    def __init__(self, wanted: Iterable[Wanted]) -> None:
        self.left, self.pid = deque(wanted), os.getpid()
        self.current: Any = None
        self._changed = threading.Condition()
        self.thread = threading.Thread(target=self._serve, name="reacdiff-compile", daemon=True)
        self.thread.start()

    def _take(self) -> Wanted | None:
        with self._changed:
            wanted = self.left.popleft() if self.left else None
            self.current = wanted and wanted[0]
            self._changed.notify_all()
            return wanted

    def _serve(self) -> None:
        try:
            with contextlib.suppress(OSError), _new_process() as child:
                # Numba writes its files whole or not at all, so the helper may end at any time.
                atexit.register(child.kill)
                assert child.stdin is not None
                assert child.stdout is not None
                while wanted := self._take():
                    function = wanted[0].py_func
                    name, options = getattr(function, "made_by", (function.__name__, None))
                    order = function.__module__, name, options, wanted[1]
                    print(json.dumps(order), file=child.stdin)
                    child.stdin.flush()
                    if not child.stdout.readline():
                        break
        finally:
            self.left.clear()
            self._take()

    def make_way(self, kernel: Any) -> None:
        """Return once the helper has cached a kernel, or will not touch it."""
        while True:
            with self._changed:
                self.left = deque(each for each in self.left if each[0] is not kernel)
                if self.current is not kernel:
                    return
                if not self.left:
                    self._changed.wait_for(lambda: self.current is not kernel, _PATIENCE)
                    return
                other, types = self.left.pop()
            _compile(other, types)


def array(rank: int, dtype: str = "float32") -> str:
    return f"Array({dtype}, {rank}, 'C')"


def _compile(kernel: Any, types: str) -> None:
    # The cache knows a kernel by the very object that names its types, which for a call is a tuple.
    kernel.compile(normalize_signature(types)[0])


def _new_process() -> subprocess.Popen[str]:
    # It must import the same copy of everything, and nothing from the working folder.
    paths = os.pathsep.join(path for path in sys.path if path and isinstance(path, str))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"PYTHONPATH": paths},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _is_missing(kernel: Any) -> bool:
    """Whether a kernel could be cached on disk, and is not."""
    # NUMBA_DISABLE_JIT leaves a plain function.
    if not hasattr(kernel, "stats") or kernel.signatures or not kernel.stats.cache_path:
        return False
    return not any(Path(kernel.stats.cache_path).glob(f"*.{kernel.py_func.__qualname__}-*.nbi"))


def compile_ahead(wanted: Iterable[Wanted]) -> None:
    """Start on those of some kernels that are not cached. List the slowest first."""
    # In a frozen or embedding program, the executable is that program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    with _starting:
        new = [each for each in wanted if each[0] not in _asked]
        _asked.update(kernel for kernel, _ in new)
        if missing := [each for each in new if _is_missing(each[0])]:
            _helpers.append(Helper(missing))


def make_way(kernel: Any) -> None:
    for helper in _helpers:
        # A forked process has the list, but not the thread that serves it.
        if helper.pid == os.getpid():
            helper.make_way(kernel)


if __name__ == "__main__":
    for line in sys.stdin:
        module, name, options, arguments = json.loads(line)
        found = getattr(importlib.import_module(module), name)
        _compile(found if options is None else found(*options), arguments)
        print(flush=True)
