"""The few things that need napari's real window. Without one they do nothing."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QMainWindow
from vispy.gloo import gl

from .collector import put_off_full_collection

_PAUSE_MS = 10
_canvases: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def canvas_of(viewer: Any) -> Any:
    """Return the widget that the viewer draws on, or None."""
    if not hasattr(viewer, "window"):
        return None
    if viewer not in _canvases:
        # napari offers no public way from a viewer to its widgets, but its menus have the window.
        window = viewer.window.main_menu.window()
        central = window.centralWidget() if isinstance(window, QMainWindow) else None
        if central is None or (canvas := central.findChild(QOpenGLWidget)) is None:
            return None
        _canvases[viewer] = weakref.ref(canvas)
    return _canvases[viewer]()


_guarded: weakref.WeakSet[Any] = weakref.WeakSet()


def guard_removals(viewer: Any) -> None:
    """Keep napari from freeing a layer's textures with no context current, which crashes it later.

    The guard outlives the dock that has set it, as the dock's layers do.
    """
    if viewer in _guarded or canvas_of(viewer) is None:
        return
    _guarded.add(viewer)
    canvas = _canvases[viewer]

    def make_current(_event: Any) -> None:
        # Qt may have deleted the widget before the layers go.
        with contextlib.suppress(RuntimeError, AttributeError):
            canvas().makeCurrent()
            if not canvas().isValid():
                return
            # vispy leaves arrays enabled after a draw. Once their buffers are freed they point
            # at address zero, which the driver reads. Each draw enables what it needs again.
            for index in range(gl.glGetParameter(gl.GL_MAX_VERTEX_ATTRIBS)):
                gl.glDisableVertexAttribArray(index)

    viewer.layers.events.removed.connect(make_current, position="first")


def refit_view(viewer: Any, unless_zoomed: bool = False) -> None:
    """A dock takes room from the canvas, so refit a view that nobody has moved."""
    if len(viewer.layers) and viewer.dims.ndisplay == 2 and (canvas := canvas_of(viewer)):
        low, high = viewer.layers.extent.world[:, list(viewer.dims.displayed)]
        camera = viewer.scene.camera
        is_centred = np.all(np.abs((low + high) / 2 - camera.center[-2:]) <= 0.01 * (high - low))
        is_zoomed = (high - low)[0] * camera.zoom > canvas.height()
        if is_centred and not (unless_zoomed and (is_zoomed or viewer.canvas.grid.enabled)):
            viewer.reset_view()


def drawn_between(viewer: Any, steps: Iterator[None]) -> Iterator[None]:
    """Give the drawing after each step a turn of its own: new layers' shaders take as long."""
    canvas = canvas_of(viewer)
    if canvas is None:
        yield from steps
        return
    while True:
        put_off_full_collection()
        canvas.setUpdatesEnabled(False)
        try:
            if next(steps, True):
                return
        finally:
            timer = QTimer(canvas)
            timer.timeout.connect(partial(canvas.setUpdatesEnabled, True))
            timer.timeout.connect(timer.deleteLater)
            timer.setSingleShot(True)
            timer.start(_PAUSE_MS)
        while not canvas.updatesEnabled():
            yield
        yield


_lettered: weakref.WeakSet[Any] = weakref.WeakSet()


def loading_font(viewer: Any) -> Iterator[None]:
    """Draw a blank caption, in a step of its own.

    The first Shapes layer would load the font, which takes as long as the rest of its drawing.
    """
    caption = viewer.canvas.overlays.text
    if viewer in _lettered or caption.visible or caption.text or canvas_of(viewer) is None:
        return
    _lettered.add(viewer)
    box, caption.box, caption.text, caption.visible = caption.box, False, " ", True
    try:
        yield
    finally:
        caption.visible, caption.text, caption.box = False, "", box
