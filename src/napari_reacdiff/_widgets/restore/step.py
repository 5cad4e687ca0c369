"""One step of the Restore dock: what was found, a small before and after, and details on demand."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QCheckBox, QLabel, QSizePolicy, QVBoxLayout, QWidget

from ..._analysis.thumbnails import SHOWN
from ..._catalog.parameters import Values
from ..._catalog.recipe import Recipe
from ..._catalog.registry import find_filter, form_of
from ..._picture.arrays import Array
from ..docks.dock import Dock, form_layout, plain_label, row, tipped, tool
from ..forms.fields import Fields
from ..forms.run_form import section
from ..forms.source import Source

# The height of a thumbnail on the screen.
_HEIGHT = 2 * SHOWN


def in_short(reason: str, doubt: str = "") -> str:
    """Return a reason's first sentence, and the doubt about the step."""
    return f"{reason.partition('. ')[0].rstrip('.')}. {doubt}".strip() if reason else ""


def _pixmap(*planes: Array) -> QPixmap:
    halves = [
        plane[np.ix_(*(np.arange(_HEIGHT) * n // _HEIGHT for n in plane.shape))] for plane in planes
    ]
    pair = np.ascontiguousarray(
        255 * np.hstack([halves[0], np.ones((_HEIGHT, 1)), halves[1]]), "u1"
    )
    width = pair.shape[1]
    image = QImage(pair.tobytes(), width, _HEIGHT, width, QImage.Format.Format_Grayscale8)
    return QPixmap.fromImage(image.copy())


class Step(QWidget):
    changed = Signal()

    def __init__(self, dock: Dock, source: Source, name: str, reason: str, doubt: str = "") -> None:
        super().__init__()
        self.filter_name = name
        # Each layer's own finding. If there are none, the step is for every layer.
        self.recipes: weakref.WeakKeyDictionary[Any, Recipe] = weakref.WeakKeyDictionary()
        self._as_found: Values = {}
        self.box = tipped(QCheckBox(form_of(name).title), find_filter(name).summary)
        self.box.setChecked(True)
        self.box.setStyleSheet("font-weight: bold")
        self.box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.adjust_button = tool("Details", "Show the evidence and this step's settings.")
        self.adjust_button.setCheckable(True)
        self.up_button = tool("Earlier", "Do it before the step above.")
        self.down_button = tool("Later", "Do it after the step below.")
        self.remove_button = tool("Remove", "Remove this step.")
        self.thumbnail = tipped(
            QLabel(), "A small part, as the earlier steps leave it and after this one."
        )
        self.thumbnail.setFixedSize(2 * _HEIGHT + 1, _HEIGHT)
        self.finding, self.reason = plain_label(in_short(reason, doubt)), plain_label(reason)
        self.settings, folded = QWidget(), QWidget()
        shown, advanced = form_layout(self.settings), form_layout(folded)
        shown.addRow(self.reason)
        shown.setRowVisible(self.reason, self.finding.text() != reason)
        self.fields = Fields(dock, source, name, shown, advanced)
        if advanced.rowCount():
            shown.addRow(section("Advanced", folded))
        shown.addRow(row(self.up_button, self.down_button, self.remove_button))
        self.settings.hide()
        summary = row(self.thumbnail, self.finding)
        summary.layout().setAlignment(self.thumbnail, Qt.AlignmentFlag.AlignTop)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 4, 0, 0)
        column.setSpacing(2)
        for part in (row(self.box, self.adjust_button), summary, self.settings):
            column.addWidget(part)
        summary.setHidden(not reason)
        self.adjust_button.toggled.connect(self.settings.setVisible)
        self.box.toggled.connect(self.changed)
        self.fields.on_change(self.changed.emit)

    def keep_findings(self, recipes: Any, among: int) -> None:
        """Remember which layers need the step, and name them if others do not."""
        self.recipes, self._as_found = recipes, {k: f.value() for k, f in self.fields.items()}
        if len(recipes) < among:
            names = ", ".join(layer.name for layer in recipes)
            self.finding.setText(f"Only {names}. {self.finding.text()}")

    def read(self, layer: Any) -> Values:
        """Return the values for a layer: its own finding's, except what the user has changed."""
        values = self.fields.read(layer)
        own = self.recipes[layer].params if layer in self.recipes else {}
        kept = (key for key, found in self._as_found.items() if key in own and values[key] == found)
        return values | {key: own[key] for key in kept}

    def show_thumbnail(self, pair: tuple[Array, Array] | None) -> None:
        self.thumbnail.setHidden(pair is None)
        if pair:
            self.thumbnail.setPixmap(_pixmap(*pair))
