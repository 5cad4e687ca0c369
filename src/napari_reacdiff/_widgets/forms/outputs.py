"""The named outputs of a form's steps: a box to ask for each, and a layer or a table to show it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QCheckBox, QWidget

from ..._catalog.declarations import Output, Table
from ..._catalog.parameters import spell
from ..._catalog.registry import find_filter
from ..._io.tables import write_csv
from ..docks.dock import Dock, add_quietly, form_layout, tipped
from ..docks.export import ask_where
from ..docks.table import add_row, table_of
from ..layers.results import NamedOutput, output_layer
from ..profile.line import Curve
from ..profile.plot import PALETTE, ProfilePlot

# Longer tables are cut in the dock, and whole in the file.
_SHOWN_ROWS = 200
# A legend has room for so many curves, and for so many in a row.
_NAMED, _ACROSS = 3, 2
# A red that reads in the light theme and in the dark.
_MARK = "#e5484d"


def _plot(viewer: Any, data: Table) -> ProfilePlot:
    plot, (first, *columns) = ProfilePlot(), np.array(data.rows, float).T
    plot.use_theme(viewer.theme)
    plot.setFixedHeight(190)
    colours = (QColor(PALETTE[n % len(PALETTE)]) for n in itertools.count(len(columns) != 2))
    curves = [
        Curve(name, first, values) for name, values in zip(data.columns[1:], columns, strict=True)
    ]
    plot.show_curves(
        list(zip(curves, colours, strict=False)), data.columns[0].capitalize(), data.quantity
    )
    ink = plot.getAxis("left").textPen().color()
    legend = plot.addLegend(offset=None, labelTextColor=ink, colCount=_ACROSS)
    # Above the curves, so that it covers none.
    plot.getPlotItem().layout.removeItem(plot.getPlotItem().titleLabel)
    plot.getPlotItem().layout.addItem(legend, 0, 1)
    plot.getPlotItem().layout.setRowFixedHeight(
        0, 24 * (1 + (len(curves) + bool(data.marked) > _ACROSS))
    )
    for line, curve in zip(plot.lines[:_NAMED], curves, strict=False):
        legend.addItem(line, curve.name)
    if marked := list(data.marked):
        places = np.tile(first[marked], len(columns)), np.array(columns)[:, marked].ravel()
        crosses = plot.plot(*places, pen=None, symbol="x", symbolPen=None, symbolBrush=_MARK)
        legend.addItem(crosses, data.mark)
    return plot


class Outputs(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.dock = dock
        self.boxes: dict[str, QCheckBox] = {}
        self._offered: set[str] = set()
        self._rows = form_layout(self)
        self._tables: dict[str, QWidget] = {}
        dock.listen(dock.viewer.events.theme, self._use_theme)

    def _use_theme(self) -> None:
        for plot in self.findChildren(ProfilePlot):
            plot.use_theme(self.dock.viewer.theme)

    def clear_tables(self) -> None:
        while self._tables:
            self._rows.removeRow(self._tables.popitem()[1])

    def offer_for(self, filters: Iterable[str]) -> None:
        outputs = [output for name in filters for output in find_filter(name).outputs.values()]
        for output in outputs:
            if output.name not in self.boxes:
                form = {"labels": " as Labels", "table": " as a table"}.get(output.kind, "")
                box = tipped(QCheckBox(f"Add {output.title}{form}"), output.help)
                box.setChecked(output.is_shown)
                self.boxes[output.name] = box
                self._rows.insertRow(len(self.boxes) - 1, box)
        self._offered = {output.name for output in outputs}
        for name, box in self.boxes.items():
            self._rows.setRowVisible(box, name in self._offered)

    @property
    def wanted(self) -> set[str]:
        return {name for name in self._offered if self.boxes[name].isChecked()}

    def show_output(self, source: Any, result_name: str, made: NamedOutput) -> None:
        output, viewer = find_filter(made.steps[-1].filter).outputs[made.name], self.dock.viewer
        if isinstance(made.data, Table):
            self._show_table(output, made.data)
        else:
            add_quietly(
                viewer, output_layer(viewer, source, f"{result_name} {output.name}", output, made)
            )

    def _show_table(self, output: Output, data: Table) -> None:
        def save() -> None:
            if path := ask_where(self, f"{output.name}.csv"):
                write_csv(path, [data.columns, *data.rows])
                self.dock.say(f"Saved {path.name}.")

        table = table_of(list(data.columns), output.help, wide=len(data.columns) - 1)
        for row in data.rows[:_SHOWN_ROWS]:
            add_row(table, [spell(cell, 4) for cell in row])
        if output.name in self._tables:
            self._rows.removeRow(self._tables[output.name])
        holder = self._tables[output.name] = QWidget()
        rows = form_layout(holder)
        rows.addRow(_plot(self.dock.viewer, data) if data.quantity else table)
        rows.addRow(self.dock.button("Save CSV", f"Save {output.title}.", save))
        self._rows.addRow(holder)
        self.dock.timer(lambda: self.dock.scroll_area.ensureWidgetVisible(self)).start(50)
