"""A histogram with levels and thresholds on it, which can be dragged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal

from ..._picture.arrays import Array
from ..profile.plot import PALETTE, use_theme

_HEIGHT = 110
# Two lines stay this share of the plot's width apart, so that each can be taken again.
_GAP = 0.005
# The plot reaches this share of its span beyond the outermost lines.
_MARGIN = 0.04


class LevelsPlot(pg.PlotWidget):
    """Its lines are a level, a threshold, a level and so on, from the left."""

    dragged = Signal(list, list)

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.setFixedHeight(_HEIGHT)
        self.setMinimumWidth(100)
        self.setMouseEnabled(False, False)
        self.hideAxis("left")
        self.hideButtons()
        self.getAxis("bottom").enableAutoSIPrefix(False)
        self.bars = self.plot(stepMode="center", fillLevel=0, brush=PALETTE[0], pen=None)
        self.lines: list[Any] = []
        self._gap = 0.0

    def use_theme(self, name: str) -> None:
        use_theme(self, name)

    def show_levels(
        self, counts: Array, edges: Array, levels: list[float], thresholds: list[float]
    ) -> None:
        if any(line.moving for line in self.lines):
            return
        # The root keeps a few objects visible beside a wide ground.
        self.bars.setData(edges, np.sqrt(counts))
        places = sorted([*levels, *thresholds])
        while len(self.lines) > len(places):
            self.removeItem(self.lines.pop())
        while len(self.lines) < len(places):
            self._add_line(is_threshold=len(self.lines) % 2 == 1)
        low, high = min(edges[0], places[0]), max(edges[-1], places[-1])
        self._gap = _GAP * (high - low)
        self.setXRange(low, high, padding=_MARGIN)
        for line, place in zip(self.lines, places, strict=True):
            line.setBounds((None, None))
            line.setValue(place)
        self._keep_order()

    def _add_line(self, is_threshold: bool) -> None:
        style = Qt.PenStyle.DashLine if is_threshold else Qt.PenStyle.SolidLine
        colour = PALETTE[1 if is_threshold else 2]
        pens = {
            "pen": pg.mkPen(colour, width=2, style=style),
            "hoverPen": pg.mkPen(colour, width=4),
        }
        line = pg.InfiniteLine(angle=90, movable=True, **pens)
        line.setCursor(Qt.CursorShape.SizeHorCursor)
        line.sigPositionChangeFinished.connect(self._report)
        self.addItem(line, ignoreBounds=True)
        self.lines.append(line)

    def _keep_order(self) -> None:
        places = [line.value() for line in self.lines]
        for number, (line, place) in enumerate(zip(self.lines, places, strict=True)):
            low = min(places[number - 1] + self._gap, place) if number else None
            high = max(places[number + 1] - self._gap, place) if places[number + 1 :] else None
            line.setBounds((low, high))

    def _report(self) -> None:
        self._keep_order()
        # A digit finer than the least gap is all that a hand can mean.
        digits = 1 - int(np.floor(np.log10(self._gap)))
        places = [round(float(line.value()), digits) for line in self.lines]
        self.dragged.emit(places[::2], places[1::2])
