"""One small plot for each of several results, on shared axes, as in Morfu's figures."""

from __future__ import annotations

import html
from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QFrame, QGridLayout, QLabel, QScrollArea, QSizePolicy, QWidget

from ..docks.dock import plain_label
from .line import Curve
from .plot import PALETTE, RGB, ProfilePlot

# In pixels: the least width of a panel, and that of the numbers beside the first.
_PANEL, _NUMBERS = 110, 40


class Panels(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self.plots: list[ProfilePlot] = []
        self.titles: list[QLabel] = []
        self._theme = "dark"
        self.key = QLabel()
        self.key.setTextFormat(Qt.TextFormat.RichText)
        self.key.setWordWrap(True)
        self.setWidget(body := QWidget())
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setStyleSheet("QLabel { font-size: 8pt; }")
        self._grid = QGridLayout(body)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(0)
        self._grid.setRowStretch(1, 1)
        self._grid.addWidget(self.key, 2, 0, 1, -1)

    def use_theme(self, name: str) -> None:
        self._theme = name
        for plot in self.plots:
            plot.use_theme(name)

    def _add_panel(self) -> None:
        column, plot, title = len(self.plots), ProfilePlot(), plain_label()
        numbers = 0 if column else _NUMBERS
        plot.use_theme(self._theme)
        plot.setMinimumSize(_PANEL + numbers, 50)
        plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        plot.hideButtons()
        plot.getAxis("left").setStyle(showValues=not column)
        plot.getAxis("left").setWidth(numbers + 2)
        title.setAlignment(Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom)
        title.setContentsMargins(numbers, 0, 0, 0)
        plot.sigRangeChanged.connect(self._share_range)
        self._grid.addWidget(title, 0, column)
        self._grid.addWidget(plot, 1, column)
        self.plots.append(plot)
        self.titles.append(title)

    def _share_range(self, _view: object, ranges: list[list[float]]) -> None:
        for plot in self.plots:
            if plot.viewRange() != ranges:
                plot.setRange(xRange=ranges[0], yRange=ranges[1], padding=0)

    def show_panels(
        self, source: Sequence[Curve], results: dict[str, list[Curve]], axes: str
    ) -> None:
        """Draw the source in every panel. One time has one colour in all of them."""
        while len(self.plots) < len(results):
            self._add_panel()
        times = sorted({c.time for each in results.values() for c in each if c.time is not None})
        inks: dict[float | None, str] = {
            time: PALETTE[1 + n % (len(PALETTE) - 1)] for n, time in enumerate(times)
        }
        grey = QColor(PALETTE[0])
        grey.setAlphaF(0.5)
        for column, (plot, title) in enumerate(zip(self.plots, self.titles, strict=True)):
            for part in (plot, title):
                part.setVisible(column < len(results))
            self._grid.setColumnStretch(
                column, (_PANEL + _NUMBERS * (not column)) * (column < len(results))
            )
        for plot, title, (name, curves) in zip(
            self.plots, self.titles, results.items(), strict=False
        ):
            title.setText(name)
            own = [
                (
                    c,
                    QColor(
                        RGB[c.colour] if c.colour is not None else inks.get(c.time, PALETTE[-3])
                    ),
                )
                for c in curves
            ]
            plot.show_curves([*((curve, grey) for curve in source), *own], "", "", thick=False)
        curves = [*source, *(curve for each in results.values() for curve in each)]
        spans = [
            np.concatenate([getattr(c, key) for c in curves]) for key in ("distance", "values")
        ]
        across, up = (
            (each[np.isfinite(each)].min(), each[np.isfinite(each)].max()) for each in spans
        )
        self.plots[0].setRange(xRange=across, yRange=up)
        self._share_range(None, self.plots[0].viewRange())
        keys = {"source": PALETTE[0]} | {f"time {time:g}": ink for time, ink in inks.items()}
        marks = (f'<b style="color: {ink}">―</b>&nbsp;{words}' for words, ink in keys.items())
        self.key.setText(" &nbsp; ".join([*marks, html.escape(axes)]))
