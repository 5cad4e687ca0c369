"""The "Line profile" dock: the plot, and a legend that also measures."""

from __future__ import annotations

import contextlib
import html
import importlib
import itertools
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Points, Shapes
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import (
    QCheckBox,
    QHeaderView,
    QLabel,
    QSizePolicy,
    QSpinBox,
    QSplitter,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
)

from ..._analysis.profile import edge_width, full_width_at_half_maximum
from ..._io.layers import FILE_KEY
from ..._io.tables import write_csv
from ..._picture.arrays import as_image, is_lazy
from ..docks.dock import PLUGIN, Dock, Tone, combo, plain_label, row, tipped
from ..docks.export import ask_where
from ..docks.layer_choice import LayerChoice, is_picture
from ..layers import geometry
from ..layers.origins import source_of
from ..layers.results import HELPER_KEY
from .dragging import line_dragger
from .line import Curve, curve_reader, ensure_line, line_in, offer_handles, telling_row
from .plot import ProfilePlot
from .trace import new_point, places_in, relative, time_axis, tracer

TITLE = "Line profile"
_REDRAW_ON = (
    "data",
    "name",
    "visible",
    "scale",
    "translate",
    "rotate",
    "shear",
    "affine",
    "units",
    "colormap",
    "metadata",
)


def open_plot(viewer: Any) -> LineProfile:
    """Return the plot, opened below the canvas if it is not there yet."""
    window = viewer.window
    found: list[Any] = [w for w in window.dock_widgets.values() if isinstance(w, LineProfile)]
    widget = found[0] if found else window.add_plugin_dock_widget(PLUGIN, TITLE)[1]
    widget.parentWidget().show()
    return widget


def prepare_profile() -> None:
    """Import, off the GUI thread, what napari imports for its first Shapes layer."""
    for name in ("pandas", "bermuda"):
        with contextlib.suppress(ImportError):
            importlib.import_module(name)


def show_plot(viewer: Any, line: Any) -> None:
    """Plot along a line, if there is a window."""
    if hasattr(viewer, "window") and line in viewer.layers:
        (plot := open_plot(viewer)).mode.setCurrentIndex(0)
        plot.line_choice.choose(line)


class LineProfile(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.curves: list[Curve] = []
        self._listed: list[Curve] = []
        self._quantity, self._unit = "distance", "px"
        self._unticked: set[str] = set()
        self._numbers: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self._cursor, self._had_curves = np.nan, False
        self.line_choice = LayerChoice(
            self,
            "The layer whose selected or newest line, region or point is followed.",
            lambda layer: isinstance(layer, Shapes | Points) and HELPER_KEY not in layer.metadata,
        )
        self.mode = combo(
            "Plot along a line, or the mean of a point or a region in every frame.",
            "Along a line",
            "Over time",
        )
        tip = "Draw a line across the selected image, or over time a point on it."
        self.new_button = self.button("New line", tip, self.new_line)
        self.width_box = tipped(QSpinBox(), "How many parallel lines, a pixel apart, are averaged.")
        self.width_box.setRange(1, 999)
        self.relative_box = tipped(
            QCheckBox("ΔF/F"), "Show each trace's change as a share of its 20th percentile."
        )
        self.relative_box.hide()
        self._width_row = row(QLabel("Width"), self.width_box)
        self._intensity, self._hint = "Intensity", plain_label()
        self.plot, self.legend = ProfilePlot(), QTreeWidget()
        self._build()
        # Many events come in bursts, and one redraw serves them all.
        self._soon = self.timer(self.refresh)
        self._refit = self.timer(self._fit_canvas)
        self._dragger = line_dragger(lambda: self.line_choice.layer)
        self.viewer.mouse_drag_callbacks.append(self._dragger)
        self.relative_box.toggled.connect(self._schedule)
        self.width_box.valueChanged.connect(self._schedule)
        self.mode.currentIndexChanged.connect(self._use_mode)
        self.line_choice.chosen.connect(self._schedule)
        self.legend.itemChanged.connect(self._tick)
        self.plot.cursor_moved.connect(self.read_out)
        dims = self.viewer.dims.events
        for emitter in (dims.point, dims.order):
            self.listen(emitter, self._schedule)
        self.listen(self.viewer.layers.events, self._notice)
        self.listen(self.viewer.events.theme, self._use_theme)
        self._use_theme()
        self._schedule()

    def _build(self) -> None:
        self.legend.setHeaderLabels(["Curve", "Cursor", "FWHM", "10-90 %"])
        self.legend.setRootIsDecorated(False)
        self.legend.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.legend.setMinimumWidth(120)
        self.legend.setMaximumWidth(380)
        self.legend.setStyleSheet("QTreeWidget, QHeaderView { font-size: 8pt; }")
        tipped(
            self.legend,
            "Each curve's value at the cursor, the full width at half maximum of its one "
            "peak, and the 10-90 % width of its sharpest edge. Widths are in the axis's unit.",
        )
        if header := self.legend.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
            header.setSectionResizeMode(1, QHeaderView.ResizeMode.Fixed)
            header.resizeSection(1, 56)
        self._split = QSplitter()
        self._split.addWidget(self.plot)
        self._split.addWidget(self.legend)
        self._split.setSizes([1240, 760])
        controls = row(
            self.mode,
            self.line_choice,
            self.new_button,
            self._width_row,
            self.relative_box,
            self.button("Save CSV", "Save the curves' numbers.", self._ask_csv),
            self.button("Save PNG", "Save the plot as a picture.", self._ask_png),
            self.message,
        )
        self.mode.setMinimumContentsLength(8)
        self.line_choice.setMinimumContentsLength(8)
        self.message.setWordWrap(False)
        controls.layout().setStretch(7, 1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.addWidget(self._split, 1)
        layout.addWidget(self._hint)
        layout.addWidget(controls)

    def sizeHint(self) -> QSize:
        return QSize(600, 230)

    def showEvent(self, event: Any) -> None:
        self._schedule()

    def take_place(self) -> None:
        """Move below the canvas: napari puts every plugin at the side, too narrow for a plot."""
        holder, window = self.parentWidget(), self.window()
        if holder is not None and hasattr(window, "addDockWidget"):
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, holder)
            window.resizeDocks([holder], [self.sizeHint().height()], Qt.Orientation.Vertical)
            self._refit.start(50)

    def _fit_canvas(self) -> None:
        """The plot takes room from the canvas, so refit a view that nobody has moved."""
        viewer = self.viewer
        if len(viewer.layers) and viewer.dims.ndisplay == 2:
            low, high = viewer.layers.extent.world[:, list(viewer.dims.displayed)]
            moved = np.abs((low + high) / 2 - viewer.scene.camera.center[-2:])
            if np.all(moved <= 0.01 * (high - low)):
                viewer.reset_view()

    def wake_up(self) -> None:
        super().wake_up()
        self.line_choice.refresh()
        self.viewer.mouse_drag_callbacks.append(self._dragger)

    def shut_down(self) -> None:
        with contextlib.suppress(ValueError):
            self.viewer.mouse_drag_callbacks.remove(self._dragger)
        super().shut_down()

    def _use_theme(self) -> None:
        self.plot.use_theme(self.viewer.theme)
        self._schedule()

    def _use_mode(self, over_time: int) -> None:
        self.new_button.setText("New point" if over_time else "New line")
        self._width_row.setHidden(bool(over_time))
        self.relative_box.setVisible(bool(over_time))
        self._schedule()

    def _schedule(self) -> None:
        self._soon.start(0)

    def _notice(self, event: Any) -> None:
        # While a shape is dragged, only `set_data` fires.
        dragged = (
            event.type in ("set_data", "highlight") and self.line_choice.layer in event.sources
        )
        if dragged or event.type in (*_REDRAW_ON, "inserted", "removed"):
            self._schedule()

    def new_line(self) -> None:
        pictures = [
            x for x in (*self.viewer.layers, self.viewer.layers.selection.active) if is_picture(x)
        ]
        if not pictures:
            raise ValueError("there is no image layer to draw a line on")
        if self.mode.currentIndex():
            self.line_choice.choose(new_point(self.viewer, pictures[-1]))
            return
        shapes = ensure_line(self.viewer, pictures[-1], telling_row(self.viewer, pictures[-1]))
        self.line_choice.choose(shapes)
        offer_handles(self.viewer, shapes)

    def _along_line(self, shapes: Any) -> Callable[[Any], Any] | str:
        """Return what gives a layer's reader, or else what the user has to do first."""
        if not isinstance(shapes, Shapes) or (line := line_in(shapes)) is None:
            return "Press New line, or draw a line or a path in a Shapes layer."
        world = geometry.world_points(self.viewer, shapes, line)
        self._quantity, self._unit = "distance", geometry.distance_unit(self.viewer, shapes)
        return lambda layer: curve_reader(self.viewer, layer, world, self.width_box.value())

    def _over_time(self, marker: Any) -> Callable[[Any], Any] | str:
        if (axis := time_axis(self.viewer)) is None:
            return "A trace needs a movie, with its frames on a slider."
        if marker is None or not (places := places_in(marker)):
            return "Press New point, or draw a region in a Shapes layer."
        worlds = [geometry.world_points(self.viewer, marker, place[0]) for place in places]
        units, is_relative = self.viewer.dims.units, self.relative_box.isChecked()
        unit = geometry.unit_symbol(units[axis]) if units else "px"
        self._quantity, self._unit = "time", "frames" if unit == "px" else unit

        def reader_for(layer: Any) -> Callable[[], list[Curve]]:
            tracers = [
                tracer(self.viewer, layer, world, kind, axis)
                for world, (_, kind, _) in zip(worlds, places, strict=True)
            ]

            def read() -> list[Curve]:
                curves = [
                    replace(curve, name=f"{curve.name} {places[n][2]}", region=n)
                    if len(places) > 1
                    else curve
                    for n, trace in enumerate(tracers)
                    for curve in trace()
                ]
                return [relative(curve) for curve in curves] if is_relative else curves

            return read

        return reader_for

    def refresh(self) -> None:
        with self.reporting():
            follow = self._over_time if self.mode.currentIndex() else self._along_line
            if isinstance(reader_for := follow(self.line_choice.layer), str):
                self.runner.cancel()
                self._draw([])
                self.say(reader_for)
                self._hint.setText(reader_for)
                self.message.hide()
                return
            layers = [x for x in self.viewer.layers if is_picture(x) and x.visible]
            # A source that has made way for its result is still the before of it.
            sources = {source_of(self.viewer, layer) for layer in layers}
            layers = [x for x in self.viewer.layers if x in layers or x in sources]
            for layer in layers:
                taken = {self._numbers.get(other) for other in layers}
                self._numbers.setdefault(
                    layer, next(n for n in itertools.count() if n not in taken)
                )
            readers, used = [], set()
            is_relative = self.mode.currentIndex() and self.relative_box.isChecked()
            self._intensity = "ΔF/F" if is_relative else _intensity_label(layers)
            for layer in layers:
                look = layer.colormap.name, layer in sources
                ink = self.plot.ink_for(layer, self._numbers[layer], layer in sources, look in used)
                readers.append((reader_for(layer), ink))
                used.add(look)

            def read(progress: Any = None) -> list[tuple[Curve, QColor]]:
                return [(curve, ink(curve)) for reader, ink in readers for curve in reader()]

            lazy = any(is_lazy(as_image(geometry.levels(layer)[0])) for layer in layers)
            if lazy or self.mode.currentIndex():
                self._read_slowly(read)
            else:
                self.runner.cancel()
                self._draw(read())

    def _read_slowly(self, read: Any) -> None:
        # A Dask computation cannot be cancelled, so only one is under way at a time.
        if self.runner.busy:
            self._soon.start(50)
        else:
            self.runner.start(read, self._draw)

    def say(self, text: str, tone: Tone = "plain") -> None:
        super().say(text, tone)
        self.message.show()

    def _show_busy(self, busy: bool) -> None:
        self.say("Reading..." if busy else "")

    def _draw(self, coloured: list[tuple[Curve, QColor]]) -> None:
        coloured = [pair for pair in coloured if np.isfinite(pair[0].values).any()]
        ticked_curves = [pair for pair in coloured if pair[0].name not in self._unticked]
        self.curves = [curve for curve, _ in ticked_curves]
        self._listed = [curve for curve, _ in coloured]
        self.plot.show_curves(
            ticked_curves, f"{self._quantity.capitalize()} ({self._unit})", self._intensity
        )
        self._show_plot(bool(coloured))
        self.legend.blockSignals(True)
        while self.legend.topLevelItemCount() > len(coloured):
            self.legend.takeTopLevelItem(len(coloured))
        labels = _short_names([curve.name for curve, _ in coloured])
        for number, (curve, colour) in enumerate(coloured):
            item = self.legend.topLevelItem(number) or QTreeWidgetItem(self.legend)
            swatch = QPixmap(14, 6)
            swatch.fill(colour)
            item.setIcon(0, QIcon(swatch))
            item.setText(0, labels[number])
            item.setToolTip(0, f"<p>{html.escape(curve.name)}</p>")
            ticked = curve.name not in self._unticked
            item.setCheckState(0, Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked)
            for column, measure in ((2, full_width_at_half_maximum), (3, edge_width)):
                item.setText(column, _number(measure(curve.distance, curve.values)))
        self.legend.blockSignals(False)
        # A column with nothing in it gives its room to the names.
        self.legend.setColumnHidden(
            2, not any(self.legend.topLevelItem(n).text(2) for n in range(len(coloured)))
        )
        self.say("")
        self.read_out(self._cursor)

    def _show_plot(self, has_curves: bool) -> None:
        """An empty plot gives its room back to the canvas."""
        self._hint.setHidden(has_curves)
        self._hint.setText("No visible image lies under it.")
        if has_curves != self._split.isHidden():
            return
        self._split.setVisible(has_curves)
        holder, window = self.parentWidget(), self.window()
        if self._placed and holder is not None and hasattr(window, "resizeDocks"):
            if self._had_curves and self.line_choice.layer is None:
                holder.hide()
            height = self.sizeHint().height() if has_curves else 1
            self.layout().activate()
            window.resizeDocks([holder], [height], Qt.Orientation.Vertical)
            self._refit.start(50)
        self._had_curves = has_curves

    def read_out(self, distance: float) -> None:
        self._cursor = distance
        self.legend.blockSignals(True)
        for number, curve in enumerate(self._listed):
            value = np.interp(distance, curve.distance, curve.values, np.nan, np.nan)
            if item := self.legend.topLevelItem(number):
                item.setText(1, _number(value))
        self.legend.blockSignals(False)
        self.legend.setColumnHidden(1, not np.isfinite(distance))
        if np.isfinite(distance):
            self.say(f"Cursor at {distance:.4g} {self._unit}")

    def _tick(self, item: Any) -> None:
        self._unticked ^= {self._listed[self.legend.indexOfTopLevelItem(item)].name}
        self._schedule()

    def save_csv(self, path: Path) -> None:
        """Write one column a curve, after a distance column wherever the samples change."""
        columns: list[list[Any]] = []
        last = None
        for curve in self.curves:
            if (
                last is None
                or len(last) != len(curve.distance)
                or not np.allclose(last, curve.distance)
            ):
                columns.append([f"{self._quantity} ({self._unit})", *(last := curve.distance)])
            columns.append([curve.name, *curve.values])
        write_csv(path, itertools.zip_longest(*columns))

    def save_png(self, path: Path) -> None:
        if not self._split.grab().save(str(path), "PNG"):
            raise OSError(f"{path} cannot be written")

    def _ask(self, suggestion: str, save: Any) -> None:
        if not self.curves:
            raise ValueError("there is no curve to save")
        if path := ask_where(self, suggestion):
            save(path)
            self.say(f"Saved {path.name}.")

    def _ask_csv(self) -> None:
        self._ask("profile.csv", self.save_csv)

    def _ask_png(self) -> None:
        self._ask("profile.png", self.save_png)


def _intensity_label(layers: list[Any]) -> str:
    """Name the values' unit, if the files of all layers state the same."""
    files = (layer.metadata.get(FILE_KEY) for layer in layers)
    units = {file.picture.unit if file else "" for file in files}
    return f"Intensity ({html.escape(units.pop() if len(units) == 1 else '') or 'a.u.'})"


def _short_names(names: list[str]) -> list[str]:
    """Leave out the words that all begin with, or else the first name where others repeat it."""
    columns = zip(*(name.split(" ")[:-1] for name in names), strict=False)
    shared = " ".join(c[0] for c in itertools.takewhile(lambda c: len(set(c)) == 1, columns))
    if all(name.startswith(names[0]) for name in names) or not shared:
        return [name.removeprefix(f"{names[0]} ") for name in names]
    return [name.removeprefix(f"{shared} ") for name in names]


def _number(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else ""
