"""Keeping Python's full garbage collection out of the steps that are slow already."""

from __future__ import annotations

import gc
import threading

# Longer than a step and its drawing take.
_HOLD_SECONDS = 1
_NEVER = 1 << 30
_lock = threading.Lock()
_timer: threading.Timer | None = None
_usual = 0


def put_off_full_collection() -> None:
    """In napari one takes as long as adding a layer, and new layers are what sets it off."""
    global _timer, _usual
    with _lock:
        young, middle, old = gc.get_threshold()
        if old != _NEVER:
            _usual = old
            gc.set_threshold(young, middle, _NEVER)
        if _timer:
            _timer.cancel()
        # Not one of Qt's timers, since the event loop may end first.
        _timer = threading.Timer(_HOLD_SECONDS, _release)
        _timer.daemon = True
        _timer.start()


def _release() -> None:
    with _lock:
        young, middle, old = gc.get_threshold()
        if old == _NEVER and threading.current_thread() is _timer:
            gc.set_threshold(young, middle, _usual)
