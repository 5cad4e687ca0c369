"""The "Which filter?" dock: one slice through the filters for a task, to choose among them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QPushButton, QWidget

from ..._catalog.forms import TASKS
from ..._catalog.recipe import job_for
from ..._catalog.registry import all_filters, form_of, opening_values
from ..._catalog.runner import part_of
from ..._engine.thread_pool import Progress, ThreadPool
from ..docks.dock import combo, form_layout, plain_label, row
from ..layers import geometry
from ..layers.origins import ORIGINS
from ..layers.results import LayerResult, layer_recipe
from .side_by_side import SideBySide

# A cell of the grid has room for about so many rows and columns.
_SIZE = 384, 256
# In pixels of the screen: a longer move of the mouse pans the view.
_CLICK = 4


class WhichFilter(SideBySide):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.task = combo("What you want to do to the image.", *TASKS)
        self.buttons: dict[str, QPushButton] = {}
        self._entries: dict[str, QWidget] = {}
        self._rows = form_layout(body := QWidget())
        self._rows.addRow(
            plain_label("See this slice through the filters for a task, and click the best one.")
        )
        self._rows.addRow("Layer", self.choice)
        self._rows.addRow(self.task)
        for name, entry in all_filters().items():
            if entry.form.tasks:
                button = self.button(entry.form.title, "Open its form.", partial(self.take, name))
                self.buttons[name], self._entries[name] = button, QWidget()
                own = form_layout(self._entries[name])
                own.addRow(button)
                own.addRow(plain_label(entry.summary))
                self._rows.addRow(self._entries[name])
        self.run_button = self.button("Show", "Filter the middle of the view with each.", self.run)
        self.lay_out(body, row(self.back_button, self.run_button))
        self._list_filters()
        self.task.currentIndexChanged.connect(self._list_filters)
        self.task.activated.connect(self.run_button.click)
        self.viewer.mouse_drag_callbacks.append(self._take_clicked)

    @property
    def names(self) -> list[str]:
        return [name for name in self.buttons if self.task.currentText() in form_of(name).tasks]

    def _list_filters(self) -> None:
        for name, entry in self._entries.items():
            self._rows.setRowVisible(entry, name in self.names)

    def take_place(self) -> None:
        super().take_place()
        if self.choice.layer is not None and not self.runner.busy:
            self.run_button.click()

    def wake_up(self) -> None:
        super().wake_up()
        self.viewer.mouse_drag_callbacks.append(self._take_clicked)

    def shut_down(self) -> None:
        if self._take_clicked in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._take_clicked)
        super().shut_down()

    def run(self) -> None:
        if (layer := self.choice.layer) is None:
            raise ValueError("there is no image layer; open one, or use File > Open Sample")
        shown = geometry.shown_axes(self.viewer, layer)
        box = list(geometry.current_slice(self.viewer, layer))
        for axis, side in zip(shown, _SIZE, strict=True):
            middle, length = sum(geometry.visible_bounds(layer, axis)) // 2, box[axis].stop
            start = max(0, min(middle - side // 2, length - side))
            box[axis] = slice(start, min(length, start + side))
        recipes = [layer_recipe(layer, name, opening_values(name), shown) for name in self.names]
        data = geometry.levels(layer)[0]

        def work(progress: Progress) -> list[LayerResult]:
            plane, results = np.asarray(data[tuple(box)]), []
            for number, recipe in enumerate(recipes):
                threads = ThreadPool(progress=part_of(progress, number, len(recipes)))
                job = job_for(recipe, plane, threads=threads)
                results.append(LayerResult(job, [job.run(threads)]))
            return results

        self.say("Running...")
        self.runner.start(work, lambda done: self.show_side_by_side(layer, box, done, self._fit))

    def _fit(self, layers: list[Any]) -> Iterator[None]:
        """Fill the cells with the part that was filtered, which may be little of the source."""
        viewer, made = self.viewer, layers[-1]
        yield
        viewer.reset_view()
        corners = [[0] * made.ndim, np.subtract(geometry.spatial_shape(made), 1)]
        ends = geometry.world_points(viewer, made, np.array(corners))[:, viewer.dims.displayed]
        camera, room = viewer.scene.camera, viewer.canvas.viewbox_size(viewer.layers)
        if viewer.dims.ndisplay == 2 and np.ptp(ends, axis=0).all():
            camera.center = (0, *ends.mean(axis=0))
            camera.zoom = 0.97 * np.min(room / np.ptp(ends, axis=0))

    def _take_clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        grid, start = viewer.canvas.grid, np.array(event.pos)
        if event.button != 1 or self.visibleRegion().isEmpty() or self.runner.busy:
            return
        clicked = [viewer.layers[n] for n in grid.contents_at(event.viewbox, viewer.layers)]
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - start).max() <= _CLICK and self.earlier:
            for layer in [x for x in clicked if x in self.earlier.added and x in ORIGINS][-1:]:
                self.take(ORIGINS[layer].result.job.filter.name)

    def take(self, name: str) -> None:
        layer = self.choice.layer

        def open_form() -> None:
            form = self.open_beside(form_of(name).title)
            if form is not None and layer in self.viewer.layers:
                form.source.choice.choose(layer)

        self.go_back(open_form)
