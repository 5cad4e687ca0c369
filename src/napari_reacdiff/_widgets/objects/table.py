"""The table of a layer's objects. It sorts, selects, saves, and follows corrections."""

from __future__ import annotations

import weakref
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from qtpy.QtWidgets import QAbstractButton, QAbstractItemView, QTableView, QVBoxLayout, QWidget

from ..._analysis.objects.table import Columns
from ..._catalog.parameters import spell
from ..._engine.thread_pool import Progress
from ..._io.tables import write_csv
from ..docks.dock import Dock, plain_label, tipped
from ..docks.export import ask_where
from ..docks.runner import Runner
from ..layers import geometry
from ..layers.labels import as_features
from .measuring import Measuring

_SETTLE_MS = 200
# Undo has no event of its own, so up to so many pixels are checked whenever a layer is redrawn.
_WATCHED_PIXELS = 1 << 26
# The columns that come first, as the dock is narrow.
_LEADING = ("label", "area", "intensity_mean", "intensity_net")
# A pointer that moves no further on the screen has clicked.
_CLICK_PIXELS = 3
# The names of the features that were measured here.
_COLUMNS_KEY = "reacdiff_columns"
_TOP = QModelIndex()


class _Model(QAbstractTableModel):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.columns: Columns = {}
        self.names: list[str] = []
        self.order = np.zeros(0, int)

    def fill(self, columns: Columns) -> None:
        def place(name: str) -> int:
            stem = name.removeprefix("restored_").partition("-")[0]
            return _LEADING.index(stem) if stem in _LEADING else len(_LEADING)

        self.beginResetModel()
        self.columns, self.names = columns, sorted(columns, key=place)
        self.order = np.arange(len(columns.get("label", ())))
        self.endResetModel()

    def rowCount(self, parent: Any = _TOP) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: Any = _TOP) -> int:
        return 0 if parent.isValid() else len(self.names)

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.columns[self.names[index.column()]][self.order[index.row()]].item()
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "" if np.isnan(value) else spell(value, 5)

    def headerData(self, at: int, side: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        is_title = role == Qt.ItemDataRole.DisplayRole and side == Qt.Orientation.Horizontal
        return (
            self.names[at].replace("intensity_", "intensity\n").replace("d_i", "d\ni")
            if is_title
            else None
        )

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.names):
            values = self.columns[self.names[column]].astype(float)
            self.beginResetModel()
            # Unknown values stay last either way.
            is_falling = order == Qt.SortOrder.DescendingOrder
            self.order = np.argsort(-values if is_falling else values, kind="stable")
            self.endResetModel()


def _checksum(objects: Any) -> int | None:
    is_small = isinstance(objects, np.ndarray) and objects.size <= _WATCHED_PIXELS
    return zlib.crc32(np.ascontiguousarray(objects).data) if is_small else None


class ObjectTable(QWidget):
    measured = Signal()

    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.dock, self.viewer, self.runner = dock, dock.viewer, Runner(self)
        self._layers: list[weakref.ref[Any]] = []
        self._options: dict[str, Any] = {}
        self._seen: int | None = None
        self._is_stale = self._is_echo = False
        self._sizes = np.ones(0)
        self.caption, self.model = plain_label(), _Model(self)
        view = self.view = tipped(
            QTableView(), "Click a title to sort, or a row to go to its object."
        )
        view.setModel(self.model)
        view.findChild(QAbstractButton).setToolTip(view.toolTip())
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setStyleSheet("QTableView, QHeaderView { font-size: 8pt; }")
        view.setMinimumHeight(190)
        view.verticalHeader().hide()
        view.verticalHeader().setDefaultSectionSize(20)
        view.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        view.horizontalHeader().setResizeContentsPrecision(50)
        view.setSortingEnabled(True)
        view.selectionModel().currentRowChanged.connect(self._go_to)
        view.horizontalHeader().sortIndicatorChanged.connect(self._show_selected)
        self.save_button = dock.button("Save CSV", "Save the table, in its order.", self._ask_save)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 0)
        for part in (self.caption, view, self.save_button):
            column.addWidget(part, int(part is view))
        self._settle = dock.timer(self._measure)
        self.runner.failed.connect(self._fail)
        dock.listen(self.viewer.layers.events, self._notice)
        dock.listen(self.viewer.layers.events.removed, self._notice_removal)
        self.hide()

    @property
    def layer(self) -> Any:
        return self._layers[0]() if self._layers else None

    @property
    def busy(self) -> bool:
        return self.runner.busy or self._settle.isActive()

    def follow(self, objects: Any, image: Any, **options: Any) -> None:
        """Measure a Labels or Points layer, now and whenever it changes."""
        self.clear()
        Measuring.of(self.viewer, objects, image, **options)
        self._layers, self._options = [weakref.ref(objects), weakref.ref(image)], options
        self._is_stale = True
        if _pick not in objects.mouse_drag_callbacks:
            objects.mouse_drag_callbacks.append(_pick)
        self.caption.setText("Measuring...")
        self.show()
        self._measure()

    def clear(self) -> None:
        self.runner.cancel()
        self._settle.stop()
        if (layer := self.layer) is not None and _pick in layer.mouse_drag_callbacks:
            layer.mouse_drag_callbacks.remove(_pick)
        self._layers, self._seen = [], None
        self.model.fill({})
        self.hide()

    def _notice_removal(self, event: Any) -> None:
        if any(event.value is ref() for ref in self._layers):
            self.clear()

    def _notice(self, event: Any) -> None:
        if not any(ref() in event.sources for ref in self._layers):
            return
        if event.type in ("selected_label", "highlight"):
            self._show_selected()
        elif event.type in ("paint", "data", "scale", "units", "set_data"):
            self._is_stale |= event.type != "set_data"
            if self._is_stale or (self._seen is not None and self.layer in event.sources):
                self._settle.start(_SETTLE_MS)

    def _measure(self) -> None:
        try:
            objects, image = (ref() for ref in self._layers)
            work = Measuring.of(self.viewer, objects, image, **self._options)
        except (TypeError, ValueError) as error:
            self._fail(error)
            return
        seen = None if self._is_stale else self._seen

        def measure(progress: Progress) -> tuple[int | None, Columns | None]:
            checksum = _checksum(work.objects)
            return checksum, work.columns(progress) if seen is None or seen != checksum else None

        self.runner.start(measure, lambda found: self._fill(work, *found))

    def _fail(self, error: Exception) -> None:
        self.clear()
        self.dock.show_error(error)

    def _fill(self, work: Measuring, checksum: int | None, columns: Columns | None) -> None:
        self._seen, self._is_stale = checksum, self._settle.isActive() and self._is_stale
        if columns is None:
            return
        header, count = self.view.horizontalHeader(), len(columns["label"])
        is_first, self._sizes = not self.model.names, work.sizes
        self.model.fill(columns)
        self.model.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())
        if is_first:
            self.view.resizeColumnsToContents()
        self.caption.setText(f"{count:,} object{'s' * (count != 1)}. {work.words}")
        if isinstance(layer := self.layer, Labels):
            _set_features(layer, columns)
        self._show_selected()
        self.measured.emit()

    def _label_at(self, row: int) -> int:
        return int(self.model.columns["label"][self.model.order[row]])

    def _show_selected(self) -> None:
        layer, current = self.layer, self.view.currentIndex().row()
        if layer is None or not self.model.names:
            return
        is_labels = isinstance(layer, Labels)
        label = layer.selected_label if is_labels else 1 + min(layer.selected_data, default=-1)
        rows = np.flatnonzero(self.model.columns["label"][self.model.order] == label)
        if len(rows) and current not in rows:
            # The object is in view already, so the row's own action is left out.
            self._is_echo = True
            self.view.selectRow(int(rows[0]))
            self._is_echo = False

    def _go_to(self, index: Any) -> None:
        if self._is_echo or not index.isValid() or (layer := self.layer) is None:
            return
        label, row = self._label_at(index.row()), self.model.order[index.row()]
        if isinstance(layer, Labels):
            layer.selected_label = label
            centre = [
                c[row] for name, c in self.model.columns.items() if name.startswith("centroid")
            ]
            place = np.divide(centre, self._sizes)
            if layer.ndim > len(place):
                # An axis of one pixel stands for the channels.
                place = np.insert(place, geometry.spatial_shape(layer).index(1), 0)
        else:
            layer.selected_data, place = {label - 1}, layer.data[label - 1]
        world, dims = geometry.world_points(self.viewer, layer, [place])[0], self.viewer.dims
        single = (
            [
                dims.ndim - layer.ndim + a
                for a, n in enumerate(geometry.spatial_shape(layer))
                if n == 1
            ]
            if isinstance(layer, Labels)
            else []
        )
        world[single] = np.array(dims.point)[single]
        dims.point = tuple(world)
        self.viewer.scene.camera.center = tuple(world[list(dims.displayed)])

    def _ask_save(self) -> None:
        if self.model.names and (path := ask_where(self, "objects.csv")):
            self.save(path)

    def save(self, path: Any) -> None:
        columns = [column[self.model.order].tolist() for column in self.model.columns.values()]
        write_csv(path, [list(self.model.columns), *zip(*columns, strict=True)])
        self.dock.say(f"Saved {path.name}.")


def _set_features(layer: Labels, columns: Columns) -> None:
    """Columns that others have put there stay, in the rows of their labels."""
    features, old = as_features(columns), layer.features
    ours = layer.metadata.get(_COLUMNS_KEY, ())
    if others := [name for name in old if name not in features and name not in ours]:
        keyed = old.set_index("index") if "index" in old else old
        keyed = keyed[~keyed.index.duplicated()].reindex(columns["label"])
        features |= {name: keyed[name].to_numpy() for name in others}
    layer.features, layer.metadata[_COLUMNS_KEY] = features, tuple(columns)


def _pick(layer: Any, event: Any) -> Iterator[None]:
    """A click on an object selects it, while the layer is only being looked at."""
    start = np.array(event.pos)
    yield
    while event.type == "mouse_move":
        yield
    if layer.mode == "pan_zoom" and np.abs(event.pos - start).max() <= _CLICK_PIXELS:
        where = {"view_direction": event.view_direction, "dims_displayed": event.dims_displayed}
        found = layer.get_value(event.position, **where, world=True)
        found = found[1] if isinstance(found, tuple) else found
        if isinstance(layer, Labels) and found:
            layer.selected_label = int(found)
        elif not isinstance(layer, Labels) and found is not None:
            layer.selected_data = {found}
