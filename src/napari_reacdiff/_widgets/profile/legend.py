"""The list of the curves, which also measures them."""

from __future__ import annotations

import html
import itertools
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem
from superqt.utils import signals_blocked

from ..._analysis.profile import edge_width, full_width_at_half_maximum
from ..docks.dock import tipped
from .line import Curve


class Legend(QTreeWidget):
    ticks_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.unticked: set[str] = set()
        self._curves: list[Curve] = []
        self.setHeaderLabels(["Curve", "Cursor", "FWHM", "10-90 %"])
        self.setRootIsDecorated(False)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setMinimumSize(120, 40)
        self.setStyleSheet("QTreeWidget, QHeaderView { font-size: 8pt; }")
        tipped(
            self,
            "Each curve's value at the cursor, the full width at half maximum of its one "
            "peak, and the 10-90 % width of its sharpest edge. Widths are in the axis's unit.",
        )
        if header := self.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
            header.setSectionResizeMode(1, QHeaderView.ResizeMode.Fixed)
            header.resizeSection(1, 56)
        self.itemChanged.connect(self._tick)

    def list_curves(self, coloured: list[tuple[Curve, QColor]]) -> None:
        self._curves = [curve for curve, _ in coloured]
        labels, has_peak = _short_names([curve.name for curve in self._curves]), False
        with signals_blocked(self):
            while self.topLevelItemCount() > len(coloured):
                self.takeTopLevelItem(len(coloured))
            for number, (curve, colour) in enumerate(coloured):
                item = self.topLevelItem(number) or QTreeWidgetItem(self)
                swatch = QPixmap(14, 6)
                swatch.fill(colour)
                item.setIcon(0, QIcon(swatch))
                item.setText(0, labels[number])
                item.setToolTip(0, f"<p>{html.escape(curve.name)}</p>")
                ticked = curve.name not in self.unticked
                item.setCheckState(0, Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked)
                for column, measure in ((2, full_width_at_half_maximum), (3, edge_width)):
                    item.setText(column, _number(measure(curve.distance, curve.values)))
                has_peak |= bool(item.text(2))
        # A column with nothing in it gives its room to the names.
        self.setColumnHidden(2, not has_peak)

    def read_out(self, distance: float) -> None:
        with signals_blocked(self):
            for number, curve in enumerate(self._curves):
                value = np.interp(distance, curve.distance, curve.values, np.nan, np.nan)
                if item := self.topLevelItem(number):
                    item.setText(1, _number(value))
        self.setColumnHidden(1, not np.isfinite(distance))

    def _tick(self, item: Any) -> None:
        self.unticked ^= {self._curves[self.indexOfTopLevelItem(item)].name}
        self.ticks_changed.emit()


def _short_names(names: list[str]) -> list[str]:
    """Leave out the words that all begin with, or else the first name where others repeat it."""
    columns = zip(*(name.split(" ")[:-1] for name in names), strict=False)
    shared = " ".join(c[0] for c in itertools.takewhile(lambda c: len(set(c)) == 1, columns))
    if all(name.startswith(names[0]) for name in names):
        return [name.removeprefix(f"{names[0]} ") for name in names]
    return [name.removeprefix(f"{shared} ") for name in names]


def _number(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else ""
