"""One step of the Restore dock."""

from __future__ import annotations

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QToolButton, QVBoxLayout, QWidget

from ..._catalog.registry import find_filter
from ..docks.dock import Dock, form_layout, plain_label, row, tipped
from ..forms.fields import Fields
from ..forms.run_form import section
from ..forms.source import Source
from ..layers.descriptions import FORMS


def _tool(text: str, tip: str) -> QToolButton:
    button = tipped(QToolButton(), tip)
    button.setText(text)
    return button


class Step(QWidget):
    changed = Signal()

    def __init__(self, dock: Dock, source: Source, name: str, reason: str) -> None:
        super().__init__()
        self.filter_name = name
        self.box = tipped(QCheckBox(FORMS[name].title), find_filter(name).summary)
        self.box.setChecked(True)
        self.box.setStyleSheet("font-weight: bold")
        self.adjust_button = _tool("Adjust", "Show this filter's own settings.")
        self.adjust_button.setCheckable(True)
        self.up_button, self.down_button = _tool("↑", "Do it earlier."), _tool("↓", "Do it later.")
        self.remove_button = _tool("✕", "Remove this step.")
        self.reason, self.settings, folded = plain_label(reason), QWidget(), QWidget()
        self.reason.setHidden(not reason)
        shown, advanced = form_layout(self.settings), form_layout(folded)
        self.fields = Fields(dock, source, name, shown, advanced)
        if advanced.rowCount():
            shown.addRow(section("Advanced", folded))
        self.settings.hide()
        buttons = self.adjust_button, self.up_button, self.down_button, self.remove_button
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 4, 0, 0)
        column.setSpacing(2)
        for part in (row(self.box, *buttons), self.reason, self.settings):
            column.addWidget(part)
        self.adjust_button.toggled.connect(self.settings.setVisible)
        self.box.toggled.connect(self.changed)
        self.fields.on_change(self.changed.emit)
