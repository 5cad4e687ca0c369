"""A small table whose text wraps, and is never cut off."""

from __future__ import annotations

import html
from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from .dock import tipped


def table_of(titles: list[str], tip: str, wide: int) -> QTableWidget:
    """Return an empty table in which the column `wide` takes what room the others leave."""
    table = tipped(QTableWidget(0, len(titles)), tip)
    table.setHorizontalHeaderLabels(titles)
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setTextElideMode(Qt.TextElideMode.ElideNone)
    table.setMinimumHeight(190)
    table.setStyleSheet("QTableWidget, QHeaderView { font-size: 8pt; }")
    rows, columns = table.verticalHeader(), table.horizontalHeader()
    rows.hide()
    rows.setMinimumSectionSize(18)
    columns.setMinimumSectionSize(24)
    for header in (rows, columns):
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    columns.setSectionResizeMode(wide, QHeaderView.ResizeMode.Stretch)
    columns.sectionResized.connect(table.resizeRowsToContents)
    return table


def add_row(table: QTableWidget, texts: Sequence[str]) -> None:
    table.insertRow(row := table.rowCount())
    for column, text in enumerate(texts):
        table.setItem(row, column, item := QTableWidgetItem(text))
        item.setToolTip(f"<p>{html.escape(text)}</p>")
