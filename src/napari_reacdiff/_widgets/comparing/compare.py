"""The "Compare filters" dock: several filters on one slice, side by side and in numbers."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import (
    QCheckBox,
    QGridLayout,
    QWidget,
)

from ..._analysis.profile import edge_width
from ..._analysis.quality import noise_left, similarity
from ..._catalog.forms import BORDEAUX, PAPER
from ..._catalog.recipe import job_for, snapshots_of
from ..._catalog.registry import Filter, all_filters, find_filter, form_of, opening_values
from ..._engine.thread_pool import Progress, ThreadPool
from ..._io.tables import write_csv
from ..docks.dock import combo, form_layout, row, tipped
from ..docks.export import ask_where
from ..docks.layer_choice import LayerChoice
from ..docks.table import add_row, table_of
from ..docks.window import loading_font
from ..layers import geometry
from ..layers.pictures import black_and_white
from ..layers.results import LayerResult, layer_recipe
from ..profile.line import curve_reader, ensure_line, is_profile_line, line_in
from ..profile.opening import prepare_profile, show_plot
from .side_by_side import SideBySide

_TIMES, _PAPER_ROW = {PAPER: [2.0, 6.0], BORDEAUX: [3.5, 5.0]}, 50
_MOST_PIXELS = 1 << 25
# In letters: what half of a dock has room for.
_SHORT_TITLE = 16
_COLUMNS = {
    "Filter": "filter",
    "ms": "time taken (ms)",
    "Noise": "noise left",
    "Edge": "edge width 10-90 %",
    "PSNR": "PSNR (dB)",
    "SSIM": "SSIM",
}


def _briefly(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.0f}" if 99 < value < 1e6 else f"{value:.3g}"


def _rank(entry: Filter) -> tuple[bool, bool, bool]:
    """The paper's own filters come first, and then the others that are ticked."""
    form = entry.form
    return PAPER not in form.presets, form.compared != "ticked", len(form.title) > _SHORT_TITLE


class CompareFilters(SideBySide):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.rows: list[list[Any]] = []
        self._unit = "px"
        self.reference = LayerChoice(self, "A clean version, for PSNR and SSIM.", nothing="None")
        self.preset = combo(
            "What each filter's form opens with, or a paper's settings and times for its filters.",
            "Automatic",
            *_TIMES,
        )
        self.ticks = {
            entry.name: tipped(QCheckBox(entry.form.title), entry.summary)
            for entry in sorted(all_filters().values(), key=_rank)
            if entry.form.compared
        }
        boxes = QWidget()
        grid = QGridLayout(boxes)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        # A long title takes a row of its own.
        cell = 0
        for name, box in self.ticks.items():
            box.setChecked(form_of(name).compared == "ticked")
            width = 1 + (len(box.text()) > _SHORT_TITLE)
            cell += cell % width
            grid.addWidget(box, *divmod(cell, 2), 1, width)
            cell += width
        self.table = table_of(
            list(_COLUMNS),
            "Time taken; the standard deviation left in flat regions; the 10-90 % width of "
            "the sharpest edge on the profile line; and likeness to the reference.",
            wide=0,
        )
        body = QWidget()
        layout = form_layout(body)
        for label, widget in (
            ("Layer", self.choice),
            ("Reference", self.reference),
            ("Preset", self.preset),
        ):
            layout.addRow(label, widget)
        layout.addRow(boxes)
        layout.addRow(self.table)
        self.run_button = self.button("Run", "Filter this slice with each ticked filter.", self.run)
        save = self.button("Save CSV", "Save the table.", self._ask_csv)
        self.lay_out(body, row(save, self.back_button, self.run_button))
        self.runner.busy_changed.connect(self.run_button.setDisabled)
        self.preset.currentTextChanged.connect(self._tick_for)

    def _tick_for(self, preset: str) -> None:
        for name, box in self.ticks.items() if preset in _TIMES else ():
            box.setChecked(preset in form_of(name).presets)

    def wake_up(self) -> None:
        super().wake_up()
        self.reference.refresh()

    def run(self) -> None:
        layer = self.choice.layer
        names = [name for name, box in self.ticks.items() if box.isChecked()]
        if layer is None or not names:
            raise ValueError("choose an image layer and tick at least one filter")
        shown = geometry.shown_axes(self.viewer, layer)
        box = geometry.current_slice(self.viewer, layer)
        size = [box[axis].stop for axis in shown]
        if np.prod(size, dtype=float) > _MOST_PIXELS:
            raise ValueError("the slice is too large to compare filters on; crop it first")
        preset = self.preset.currentText()
        recipes = [
            layer_recipe(layer, name, self._params(layer, name, preset), shown) for name in names
        ]
        data, truth = geometry.levels(layer)[0], self._reference_plane(size, layer.rgb)

        def flat(pixels: Any) -> Any:
            return np.asarray(pixels).reshape(*size, -1)[..., :3]

        def work(progress: Progress) -> tuple[list[LayerResult], list[list[Any]]]:
            plane = np.asarray(data[box])
            before, clean = flat(plane), None if truth is None else flat(truth[0][truth[1]])

            def measured(name: str, seconds: float, pixels: Any) -> list[Any]:
                scores = (np.nan, np.nan) if clean is None else similarity(flat(pixels), clean)
                return [name, 1e3 * seconds, noise_left(flat(pixels), before), np.nan, *scores]

            def report(done: int, total: int) -> None:
                progress(len(results) * total + done, len(recipes) * total)

            results: list[LayerResult] = []
            rows = [measured("Source", np.nan, plane)]
            for recipe in recipes:
                threads = ThreadPool(progress=report)
                # A corner first, so that compiling is not timed.
                job_for(recipe, plane).run_region(tuple(slice(0, 4) for _ in plane.shape), threads)
                started = time.perf_counter()
                job = job_for(recipe, plane)
                results.append(LayerResult(job, [pixels := job.run(threads)]))
                seconds, title = time.perf_counter() - started, form_of(recipe.filter).title
                if snapshots := snapshots_of(recipe):
                    states = zip(snapshots[1], pixels, strict=True)
                    rows += [measured(f"{title}, t = {t:g}", seconds, state) for t, state in states]
                else:
                    rows.append(measured(title, seconds, pixels))
            prepare_profile()
            return results, rows

        def show(done: tuple[list[LayerResult], list[list[Any]]]) -> Iterator[None]:
            finish = partial(self._measuring, paper=preset == PAPER, rows=done[1])
            return self.show_side_by_side(layer, box, done[0], finish)

        self.say("Running...")
        self.runner.start(work, show)

    def _params(self, layer: Any, name: str, preset: str) -> dict[str, Any]:
        if preset not in form_of(name).presets:
            return opening_values(name)
        values = form_of(name).presets[preset](*black_and_white(layer)) | {"time": _TIMES[preset]}
        return {key: value for key, value in values.items() if key in find_filter(name).parameters}

    def _reference_plane(self, size: list[int], rgb: bool) -> Any:
        if (layer := self.reference.layer) is None:
            return None
        box = geometry.current_slice(self.viewer, layer)
        found = [box[axis].stop for axis in geometry.shown_axes(self.viewer, layer)]
        if found != size or layer.rgb != rgb:
            raise ValueError(
                f"the reference must have the layer's colours and its size, {size[0]} x {size[1]}"
            )
        return geometry.levels(layer)[0], box

    def _measuring(self, needed: list[Any], paper: bool, rows: list[list[Any]]) -> Iterator[None]:
        viewer, source = self.viewer, needed[0]
        yield from loading_font(viewer)
        layers = list(needed)
        yield from self.filling_spare_cells(layers)
        had_line = any(map(is_profile_line, viewer.layers))
        shapes = ensure_line(viewer, source, _PAPER_ROW if paper else None)
        if not had_line and self.earlier:
            self.earlier.added.add(shapes)
        needed.append(shapes)
        yield
        world = geometry.world_points(viewer, shapes, line_in(shapes))
        curves = [curve for layer in layers for curve in curve_reader(viewer, layer, world, 1)()]
        widths = np.array([edge_width(curve.distance, curve.values) for curve in curves])
        if len(widths) == len(rows) * (3 if source.rgb else 1):
            for entry, each in zip(rows, widths.reshape(len(rows), -1), strict=True):
                entry[3] = np.fmin.reduce(each)
        self._unit = geometry.distance_unit(viewer, shapes)
        self.rows = rows
        self._fill_table()
        yield
        show_plot(viewer, shapes)
        yield
        viewer.reset_view()

    def _fill_table(self) -> None:
        self.table.setRowCount(0)
        for name, *values in self.rows:
            add_row(self.table, [name, *map(_briefly, values)])
        for column in (4, 5):
            self.table.setColumnHidden(column, bool(np.isnan(self.rows[0][4])))

    def save_csv(self, path: Path) -> None:
        header = [
            f"{name} ({self._unit})" if "width" in name else name for name in _COLUMNS.values()
        ]
        write_csv(path, [header, *self.rows])

    def _ask_csv(self) -> None:
        if not self.rows:
            raise ValueError("there is no table to save; press Run first")
        if path := ask_where(self, "comparison.csv"):
            self.save_csv(path)
            self.say(f"Saved {path.name}.")
