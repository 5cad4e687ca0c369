"""The "Line profile" dock: the plot, and a legend that also measures."""

from __future__ import annotations

import contextlib
import html
import itertools
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Points, Shapes
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QCheckBox,
    QDockWidget,
    QLabel,
    QMenu,
    QSizePolicy,
    QSpinBox,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ..._io.layers import FILE_KEY
from ..._io.tables import write_csv
from ..._picture.arrays import as_image, is_lazy
from ..docks.dock import Dock, Tone, combo, plain_label, row, tipped
from ..docks.export import ask_where
from ..docks.layer_choice import LayerChoice, is_picture
from ..docks.window import refit_view
from ..layers import geometry
from ..layers.origins import source_of
from ..layers.results import HELPER_KEY
from .aligned import aligned_source, has_moved
from .dragging import line_dragger
from .legend import Legend
from .line import Curve, Instead, curve_reader, ensure_line, line_in, offer_handles, telling_row
from .panels import Panels
from .plot import ProfilePlot
from .trace import new_point, places_in, relative, time_axis, tracer

# A curve, its colour, and the title of its panel if it has one.
Drawn = tuple[Curve, QColor, str | None]

TITLE, _READING = "Line profile", "Reading..."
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


class LineProfile(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.curves: list[Curve] = []
        self._quantity, self._unit = "distance", "px"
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
        self.plot, self.legend, self.panels = ProfilePlot(), Legend(), Panels()
        self._build()
        # Many events come in bursts, and one redraw serves them all.
        self._soon = self.timer(self.refresh)
        self._refit = self.timer(lambda: refit_view(self.viewer))
        self._dragger = line_dragger(lambda: self.line_choice.layer)
        self.viewer.mouse_drag_callbacks.append(self._dragger)
        self.relative_box.toggled.connect(self._schedule)
        self.width_box.valueChanged.connect(self._schedule)
        self.mode.currentIndexChanged.connect(self._use_mode)
        self.line_choice.chosen.connect(self._schedule)
        self.legend.ticks_changed.connect(self._schedule)
        self.plot.cursor_moved.connect(self.read_out)
        dims = self.viewer.dims.events
        for emitter in (dims.point, dims.order, self.viewer.canvas.grid.events.enabled):
            self.listen(emitter, self._schedule)
        self.listen(self.viewer.layers.events, self._notice)
        self.listen(self.viewer.events.theme, self._use_theme)
        self._use_theme()
        self._schedule()

    def _build(self) -> None:
        beside = QVBoxLayout(side := QWidget())
        beside.setContentsMargins(0, 0, 0, 0)
        beside.addWidget(self.legend, 1)
        beside.addWidget(self.message)
        side.setMaximumWidth(380)
        self._split = QSplitter()
        self._split.addWidget(self.plot)
        self._split.addWidget(side)
        self._split.setSizes([1240, 760])
        self.save_menu = QMenu(self)
        for text, action in (
            ("Numbers as CSV...", self._ask_csv),
            ("Plot as PNG...", self._ask_png),
        ):
            self.save_menu.addAction(text, action)
        save = self.button(
            "Save",
            "Save the curves' numbers, or the plot as a picture.",
            lambda: self.save_menu.popup(save.mapToGlobal(save.rect().bottomLeft())),
        )
        controls = row(
            self.mode, self.line_choice, self.new_button, self._width_row, self.relative_box, save
        )
        controls.layout().addStretch(1)
        for box in (self.mode, self.line_choice):
            box.setMinimumContentsLength(8)
        self.panels.hide()
        # napari first puts it at the side, where it must not widen the form.
        self.setMinimumWidth(1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 0)
        layout.setSpacing(2)
        layout.addWidget(self._split, 1)
        layout.addWidget(self.panels, 1)
        layout.addWidget(self._hint)
        layout.addWidget(controls)

    def sizeHint(self) -> QSize:
        """A quarter of the window, which leaves the canvas the room that it needs."""
        return QSize(260, self.window().height() // 4 if self.parentWidget() else 190)

    def showEvent(self, event: Any) -> None:
        self._schedule()

    def take_place(self) -> None:
        """Move below the canvas: napari puts every plugin at the side, too narrow for a plot."""
        holder, window = self.parentWidget(), self.window()
        if holder is not None and hasattr(window, "addDockWidget"):
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, holder)
            self.setMinimumWidth(0)
            console = window.findChild(QDockWidget, "console")
            if console is not None and not console.isFloating():
                # Side by side, the console would be a few letters wide.
                window.tabifyDockWidget(console, holder)
                holder.raise_()
            self._take_height()

    def _take_height(self) -> None:
        """An empty plot gives its room back to the canvas, unless the console shares it."""
        holder, window = self.parentWidget(), self.window()
        if self._placed and holder is not None and hasattr(window, "resizeDocks"):
            is_shared = any(other.isVisible() for other in window.tabifiedDockWidgets(holder))
            height = self.sizeHint().height() if self._had_curves or is_shared else 1
            self.layout().activate()
            window.resizeDocks([holder], [height], Qt.Orientation.Vertical)
            self._refit.start(50)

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
        self.panels.use_theme(self.viewer.theme)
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

    def _along_line(self, shapes: Any) -> Callable[..., Any] | str:
        """Return what gives a layer's reader, or else what the user has to do first."""
        if not isinstance(shapes, Shapes) or (line := line_in(shapes)) is None:
            return "Press New line, or draw a line or a path in a Shapes layer."
        world = geometry.world_points(self.viewer, shapes, line)
        self._quantity, self._unit = "distance", geometry.distance_unit(self.viewer, shapes)
        width = self.width_box.value()
        return lambda layer, instead: curve_reader(self.viewer, layer, world, width, instead)

    def _over_time(self, marker: Any) -> Callable[..., Any] | str:
        if (axis := time_axis(self.viewer)) is None:
            return "A trace needs a movie, with its frames on a slider."
        if marker is None or not (places := places_in(marker)):
            return "Press New point, or draw a region in a Shapes layer."
        worlds = [geometry.world_points(self.viewer, marker, place[0]) for place in places]
        units, is_relative = self.viewer.dims.units, self.relative_box.isChecked()
        unit = geometry.unit_symbol(units[axis]) if units else "px"
        self._quantity, self._unit = "time", "frames" if unit == "px" else unit

        def reader_for(layer: Any, instead: Instead | None) -> Callable[[], list[Curve]]:
            tracers = [
                tracer(self.viewer, layer, world, kind, axis, instead)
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
                return
            self._read(reader_for)

    def _read(self, reader_for: Callable[..., Any]) -> None:
        viewer = self.viewer
        shown = [x for x in viewer.layers if is_picture(x) and x.visible]
        # A source that has made way for its result is still the before of it.
        sources = {source_of(viewer, layer) for layer in shown}
        moved = {source_of(viewer, layer): layer for layer in shown if has_moved(layer)}
        layers = [x for x in viewer.layers if x in shown or x in sources]
        for layer in layers:
            taken = {self._numbers.get(other) for other in layers}
            self._numbers.setdefault(layer, next(n for n in itertools.count() if n not in taken))
        readers, used = [], set()
        is_relative = self.mode.currentIndex() and self.relative_box.isChecked()
        self._intensity = "ΔF/F" if is_relative else _intensity_label(layers)
        # Results that stand side by side in the grid do so in the plot too.
        apart = [x for x in shown if source_of(viewer, x) is not None]
        is_apart = viewer.canvas.grid.enabled and len(apart) > 1 and len(sources - {None}) == 1
        for layer in layers:
            look = layer.colormap.name, layer in sources
            ink = self.plot.ink_for(layer, self._numbers[layer], layer in sources, look in used)
            panel = layer.name if is_apart and layer in apart else None
            if layer not in moved:
                readers.append((reader_for(layer, None), ink, panel))
            elif (pixels := aligned_source(layer, moved[layer])) is not None:
                reader = reader_for(moved[layer], (pixels, f"{layer.name} before, aligned"))
                readers.append((reader, ink, panel))
            used.add(look)

        def read(progress: Any = None) -> list[Drawn]:
            return [(c, ink(c), panel) for reader, ink, panel in readers for c in reader()]

        lazy = any(is_lazy(as_image(geometry.levels(layer)[0])) for layer in layers)
        if lazy or moved or self.mode.currentIndex():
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
        """The status stands under the legend, and where that is hidden, in a row of its own."""
        super().say(text, tone)
        self.message.setVisible(bool(text))
        if text != _READING:
            self._hint.setText(text or "No visible image lies under it.")
            self._hint.setVisible(self._split.isHidden() and (bool(text) or not self._had_curves))

    def _show_busy(self, busy: bool) -> None:
        self.say(_READING if busy else "")

    def _draw(self, drawn: list[Drawn]) -> None:
        drawn = [each for each in drawn if np.isfinite(each[0].values).any()]
        across, panels = f"{self._quantity.capitalize()} ({self._unit})", dict[str, list[Curve]]()
        for curve, _, panel in drawn:
            if panel is not None:
                panels.setdefault(panel, []).append(curve)
        ticked = [(c, ink) for c, ink, _ in drawn if panels or c.name not in self.legend.unticked]
        self.curves = [curve for curve, _ in ticked]
        self._split.setVisible(bool(drawn) and not panels)
        self.panels.setVisible(bool(panels))
        if panels:
            axes = f"{html.unescape(self._intensity)} over {self._quantity} ({self._unit})"
            self.panels.show_panels([c for c, _, panel in drawn if panel is None], panels, axes)
        else:
            self.plot.show_curves(ticked, across, self._intensity)
            self.legend.list_curves([(curve, ink) for curve, ink, _ in drawn])
        has_changed, self._had_curves = self._had_curves != bool(drawn), bool(drawn)
        self.say("")
        self.read_out(np.nan if panels else self._cursor)
        if has_changed:
            if self._placed and self.line_choice.layer is None and self.parentWidget():
                self.parentWidget().hide()
            self._take_height()

    def read_out(self, distance: float) -> None:
        self._cursor = distance
        self.legend.read_out(distance)
        if np.isfinite(distance) and self._had_curves:
            self.say(f"Cursor at {distance:.4g} {self._unit}")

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
        shown = self._split if self.panels.isHidden() else self.panels.widget()
        if not shown.grab().save(str(path), "PNG"):
            raise OSError(f"{path} cannot be written")

    def _ask(self, suggestion: str, save: Any) -> None:
        with self.reporting():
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
