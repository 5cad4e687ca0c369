"""Before and after: a key that shows the sources, and a divider that can be dragged."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from ..._picture.arrays import as_image
from ..docks.dock import Dock, add_quietly
from ..docks.window import canvas_of
from ..layers import geometry
from ..layers.origins import is_blended, source_of
from ..layers.results import HELPER_KEY, LOOK

KEY = "B"
_GRIP = 22


def shown_results(viewer: Any) -> list[tuple[Any, Any]]:
    """Return each source with the topmost of its results that are visible."""
    pairs = {source_of(viewer, x): x for x in viewer.layers if x.visible}
    return [(source, made) for source, made in pairs.items() if source is not None]


def _peek(viewer: Any) -> Iterator[None]:
    """Show the sources in place of their results while the key is down."""
    sources = {source for source, _ in shown_results(viewer)}
    results = {x for x in viewer.layers if x.visible and source_of(viewer, x) is not None}
    # Of a chain of results, the step before the last is shown.
    changed = (results - sources) | {x for x in sources if not x.visible}
    for layer in changed:
        layer.visible = not layer.visible
    yield
    for layer in changed:
        layer.visible = not layer.visible


def bind_key(viewer: Any) -> None:
    if KEY not in map(str, viewer.keymap):
        viewer.bind_key(KEY, _peek)


def lend_key(viewer: Any, line: Any) -> None:
    """A Shapes layer has a use of its own for the key, which would come first."""
    weak = weakref.ref(viewer)

    def peek(_line: Any) -> Iterator[None]:
        yield from _peek(weak())

    line.bind_key(KEY, peek, overwrite=True)


class _Handle(QWidget):
    """The line on the canvas."""

    dragged = Signal(float)

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setStyleSheet("background: transparent")
        self.setToolTip("Drag: before is on the left, and after on the right.")

    def paintEvent(self, _event: Any) -> None:
        painter, middle = QPainter(self), self.height() / 2
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor("black"))
        painter.setBrush(QColor("white"))
        painter.drawRect(QRectF(_GRIP / 2 - 1.5, -1, 3, self.height() + 2))
        painter.drawEllipse(grip := QRectF(1, middle - _GRIP / 2 + 1, _GRIP - 2, _GRIP - 2))
        painter.drawText(grip, Qt.AlignmentFlag.AlignCenter, "↔")

    def mousePressEvent(self, event: Any) -> None:
        event.accept()

    def mouseMoveEvent(self, event: Any) -> None:
        self.dragged.emit((self.x() + event.pos().x()) / self.parentWidget().width())


class Divider(QObject):
    """Shows sources left of a line and results right of it, as views of their pixels."""

    closed = Signal()

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self.viewer, self.share = dock.viewer, 0.5
        # Each layer that is cut, its stand-in, and whether that is the left part.
        self.parts: list[tuple[Any, Any, bool]] = []
        self._hidden: list[Any] = []
        self._handle: Any = None
        self._soon = dock.timer(self._cut)
        camera, dims = self.viewer.scene.camera.events, self.viewer.dims.events
        for emitter in (camera.center, camera.zoom, self.viewer.canvas.events.size):
            dock.listen(emitter, self._follow)
        for emitter in (dims.ndisplay, dims.order, self.viewer.canvas.grid.events.enabled):
            dock.listen(emitter, self._close_soon)
        dock.listen(self.viewer.layers.events.removed, self._close_soon)
        self._end = dock.timer(self.close)

    def open(self) -> None:
        viewer = self.viewer
        if viewer.dims.ndisplay == 3 or viewer.canvas.grid.enabled:
            raise ValueError("the divider needs the plain 2-D view")
        if not (pairs := shown_results(viewer)):
            raise ValueError("press Run first; the divider lies between a source and its result")
        parts = []
        for source, made in pairs:
            # An opaque source simply covers the left of its result.
            blended = is_blended(viewer, source)
            for layer in (made, source)[not blended :]:
                parts.append((layer, add_quietly(viewer, _stand_in(layer), made), layer is source))
            self._hidden += [x for x in (made, source) if blended and x.visible]
        for layer in self._hidden:
            layer.visible = False
        self.parts = parts
        if canvas := canvas_of(viewer):
            self._handle = _Handle(canvas)
            self._handle.dragged.connect(self.move_to)
            self._handle.show()
        self._cut()

    def close(self) -> None:
        parts, self.parts = self.parts, []
        for _, part, _ in parts:
            if part in self.viewer.layers:
                self.viewer.layers.remove(part)
        while self._hidden:
            self._hidden.pop().visible = True
        if self._handle is not None:
            self._handle.hide()
            self._handle.deleteLater()
            self._handle = None
        if parts:
            self.closed.emit()

    def _close_soon(self) -> None:
        # Not while napari is still telling others of the change.
        if self.parts:
            self._end.start(0)

    def _follow(self) -> None:
        if self.parts:
            self._soon.start(0)

    def move_to(self, share: float) -> None:
        """Put the line at a share of the canvas's width."""
        self.share = min(max(share, 0.02), 0.98)
        self._cut()

    def _cut(self) -> None:
        viewer, camera = self.viewer, self.viewer.scene.camera
        if self._end.isActive():
            return
        width = viewer.canvas.size[1]
        if self._handle is not None:
            canvas = self._handle.parentWidget()
            width = canvas.width()
            self._handle.setGeometry(
                round(self.share * width - _GRIP / 2), 0, _GRIP, canvas.height()
            )
        rightward = 1 if str(camera.orientation[-1]) == "right" else -1
        line = np.tile(np.array(viewer.dims.point, float), (2, 1))
        line[:, list(viewer.dims.displayed)] = camera.center[-2:]
        line[:, viewer.dims.displayed[-1]] += (
            rightward * ((self.share - 0.5) * width + np.arange(2)) / camera.zoom
        )
        for layer, part, left in self.parts:
            axis = geometry.axis_order(viewer, layer)[-1]
            here, further = geometry.data_points(viewer, layer, line)[:, axis]
            _crop(layer, part, axis, round(here + 0.5), left == (further > here))


def _stand_in(layer: Any) -> Image:
    look = {key: getattr(layer, key) for key in (*LOOK, "rgb", "contrast_limits", "multiscale")}
    data = geometry.levels(layer) if layer.multiscale else layer.data
    options = geometry.placement(layer) | look | {"metadata": {HELPER_KEY: True}}
    return Image(data, name=f"{layer.name} (part)", **options)


def _crop(layer: Any, part: Any, axis: int, at: int, lower: bool) -> None:
    """Show the pixels before an index in a stand-in, or those from it on."""
    length = geometry.spatial_shape(layer)[axis]
    start, stop = (0, min(at, length)) if lower else (max(at, 0), length)
    part.visible = start < stop
    if not part.visible or part.metadata[HELPER_KEY] == (start, stop):
        return
    part.metadata[HELPER_KEY], views = (start, stop), []
    for level in map(as_image, geometry.levels(layer)):
        size = level.shape[axis]
        span = slice(start * size // length, -(-stop * size // length))
        views.append(level[(slice(None),) * axis + (span,)])
    part.translate = geometry.regridded(
        geometry.placement(layer), np.eye(layer.ndim)[axis] * start
    )["translate"]
    part.data = views if layer.multiscale else views[0]
