"""Keeping Python's full garbage collection out of the steps that are slow already."""

from __future__ import annotations

import gc

from qtpy.QtCore import QTimer

# Longer than a step and its drawing take.
_HOLD_MS = 1000
_NEVER = 1 << 30
_holds = 0
_usual = 0


def put_off_full_collection() -> None:
    """In napari one takes as long as adding a layer, and new layers are what sets it off."""
    global _holds, _usual
    young, middle, old = gc.get_threshold()
    if not _holds:
        _usual = old
        gc.set_threshold(young, middle, _NEVER)
    _holds += 1
    QTimer.singleShot(_HOLD_MS, _release)


def _release() -> None:
    global _holds
    _holds -= 1
    young, middle, old = gc.get_threshold()
    if not _holds and old == _NEVER:
        gc.set_threshold(young, middle, _usual)
