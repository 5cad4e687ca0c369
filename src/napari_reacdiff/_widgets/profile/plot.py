"""The plot of the curves, in the viewer's theme."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Signal
from qtpy.QtGui import QColor

from .line import Curve

# Told apart with any colour vision, on dark and on light (Okabe and Ito's palette).
PALETTE = ("#8c8c8c", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#d55e00", "#0072b2")
_RGB = ("#e5484d", "#30a46c", "#3e8ef7")


def colour_of(curve: Curve, layer_number: int) -> QColor:
    if curve.colour is None:
        colour, strength = QColor(PALETTE[layer_number % len(PALETTE)]), curve.age
    else:
        colour, strength = QColor(_RGB[curve.colour]), curve.age * (1 if layer_number else 0.3)
    colour.setAlphaF(0.25 + 0.75 * strength)
    return colour


class ProfilePlot(pg.PlotWidget):
    cursor_moved = Signal(float)

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.setMinimumSize(200, 110)
        self.lines: list[Any] = []
        self._cursor = pg.InfiniteLine(angle=90)
        self._cursor.hide()
        self.addItem(self._cursor, ignoreBounds=True)
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
        self.scene().sigMouseMoved.connect(self._follow_mouse)

    def use_theme(self, name: str) -> None:
        theme = get_theme(name)
        self.setBackground(theme.background.as_hex())
        self._cursor.setPen(theme.secondary.as_hex())
        for side in ("left", "bottom"):
            self.getAxis(side).setPen(theme.text.as_hex())
            self.getAxis(side).setTextPen(theme.text.as_hex())

    def show_curves(self, curves: list[tuple[Curve, QColor]], unit: str) -> None:
        # Reusing the items keeps dragging smooth.
        while len(self.lines) > len(curves):
            self.removeItem(self.lines.pop())
        while len(self.lines) < len(curves):
            self.lines.append(self.plot())
        for number, (line, (curve, colour)) in enumerate(zip(self.lines, curves, strict=True)):
            known = np.isfinite(curve.values).any()
            pen = pg.mkPen(colour, width=2 if number and len(curve.values) < 2000 else 1)
            line.setData(
                *((curve.distance, curve.values) if known else ([], [])), pen=pen, connect="finite"
            )
        self.setLabel("bottom", f"Distance ({unit})")

    def _follow_mouse(self, position: Any) -> None:
        distance = self.getViewBox().mapSceneToView(position).x()
        self._cursor.setPos(distance)
        self._cursor.show()
        self.cursor_moved.emit(distance)
