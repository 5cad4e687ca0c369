"""The part of a form that shows what a filter did, and how to do it again."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtWidgets import QApplication, QCheckBox, QFileDialog, QWidget

from ..._catalog.declarations import VARIANCE
from ..._catalog.pipeline import Pipeline
from ..._catalog.recipe import IMPORT, job_for, recipe_of
from ..._catalog.registry import find_filter, form_of
from ..._engine.thread_pool import ThreadPool
from ..docks.dock import add_quietly, form_layout, row, tipped
from ..docks.export import ask_where
from ..layers import geometry, views
from ..layers.earlier_view import EarlierView, left_behind
from ..layers.origins import ORIGINS, source_of
from ..layers.results import HELPER_KEY, LayerResult
from .host import Host

# A result keeps the mask or field that made it under this key.
COMPANION_KEY = "reacdiff_companion"
RECIPE_FILES = "Recipes (*.json)"
_SNAPSHOTS = 5
_VIEW = "surfaces"


def _script(pipeline: Pipeline, names: Sequence[str], multiscale: bool, holder: str | None) -> str:
    """Return code for the console. Names go in through `repr`, so they stay text."""
    data = ".data[0]" if multiscale else ".data"
    arrays = [f"viewer.layers[{name!r}]{data}" for name in names]
    lines = ["# In a script, load the image from its file instead.", f"image = {arrays[0]}"]
    if len(arrays) > 1:
        lines[1:] = ["import numpy as np", f"image = np.stack([{', '.join(arrays)}])"]
    companions = {find_filter(step.filter).companion for step in pipeline.steps}
    for companion in (each for each in companions if each and not each.optional):
        kept = f"viewer.layers[{holder!r}].metadata[{COMPANION_KEY!r}]" if holder else "None"
        lines.append(f"{companion.name} = {kept}")
    if holder and len(given := [each for each in companions if each]) == 1 and given[0].optional:
        # Only a whole pipeline hands a variance on from step to step.
        stored = f"viewer.layers[{holder!r}].metadata"
        lines.append(f"steps = rd.Pipeline.from_json({pipeline.to_json()!r})")
        lines.append(f"result = steps.apply(image, {given[0].name}={stored}[{COMPANION_KEY!r}])\n")
        return IMPORT + "\n".join(lines)
    imports, _, call = pipeline.to_python().partition("\n\n")
    return "\n".join([imports, "", *lines, call])


def _with_snapshots(params: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(time := params.get(name), float):
        return params
    earlier = [float(f"{time * k / _SNAPSHOTS:.6g}") for k in range(1, _SNAPSHOTS)]
    return params | {name: [*earlier, time]}


class Inspection(QWidget):
    def __init__(self, form: Host) -> None:
        super().__init__()
        self.form, self.viewer = form, form.viewer
        self._last: Callable[[], Any] = lambda: None
        # The parameter that takes several times, if the form's filter has one.
        self._time = ""
        self.removed_box = tipped(
            QCheckBox("Add what was removed"),
            "Run also adds source minus result: red was taken away, blue was added.",
        )
        self.edges_box = tipped(
            QCheckBox("Add the edge-enhanced view"),
            "Run also adds the result minus its Laplacian, which shows any noise that is left.",
        )
        self.snapshots_box = tipped(
            QCheckBox("Keep snapshots of the evolution"),
            f"Run keeps {_SNAPSHOTS} evenly spaced times on a slider. For others, type them "
            "into Time with commas.",
        )
        self.surface_button = form.button(
            "Height surface",
            "Show a rectangle as a relief, before and after. It is the newest one in any "
            "Shapes layer.",
            self.show_surfaces,
        )
        self._earlier = left_behind(self.viewer, _VIEW)
        self.back_button = form.button(
            "Back", "Remove the surfaces, and return to the earlier view.", self.go_back
        )
        self.back_button.setParent(self)
        self.back_button.setHidden(self._earlier is None)
        copy = form.button(
            "Copy as Python", "Copy code that recreates the result.", self.copy_script
        )
        save = form.button("Save recipe", "Save the form's values as JSON.", self._ask_save)
        load = form.button("Load recipe", "Fill the form from a JSON file.", self._ask_load)
        layout = form_layout(self)
        for widget in (
            self.removed_box,
            self.edges_box,
            self.snapshots_box,
            row(self.surface_button, copy),
            row(save, load),
        ):
            layout.addRow(widget)

    def offer_for(self, name: str) -> None:
        entry = find_filter(name)
        is_labels = bool(entry.purpose.labels)
        self.removed_box.setHidden(
            is_labels or bool(entry.parameter_for("factor")) or not form_of(name).comparable
        )
        for part in (self.edges_box, self.surface_button):
            part.setHidden(is_labels)
        self._time = next((p.name for p in entry.parameters.values() if p.kind == "times"), "")
        self.snapshots_box.setHidden(not self._time)

    def with_snapshots(self, params: dict[str, Any]) -> dict[str, Any]:
        return _with_snapshots(params, self._time) if self.snapshots_box.isChecked() else params

    def settling(self) -> Callable[[Pipeline, Any, ThreadPool], Pipeline]:
        """Return what gives snapshots to an automatic time. It resolves, so a worker calls it."""
        name = self._time if self.snapshots_box.isChecked() else ""

        def settle(pipeline: Pipeline, image: Any, threads: ThreadPool) -> Pipeline:
            if not name or pipeline.steps[0].params[name] is not None:
                return pipeline
            found = recipe_of(job_for(pipeline.steps[0], image, threads=threads))
            return Pipeline([replace(found, params=_with_snapshots(found.params, name))])

        return settle

    def extra_work(self, levels: list[Any]) -> Callable[[LayerResult, ThreadPool], dict[str, Any]]:
        """Return what the worker should compute besides the result."""
        removed = self.removed_box.isChecked() and not self.removed_box.isHidden()
        edges = self.edges_box.isChecked()
        return lambda result, threads: {
            "removed": removed and result.comparable and views.removed(levels, result),
            "edges": edges and not result.labels and views.edge_enhanced(result, threads),
        }

    def add_views(self, source: Any, made: Any, result: LayerResult, extra: dict[str, Any]) -> None:
        self._last = weakref.ref(made)
        if extra["edges"]:
            add_quietly(self.viewer, views.edge_layer(source, result, made, extra["edges"]))
        if extra["removed"]:
            add_quietly(
                self.viewer, views.removed_layer(source, result, made.name, *extra["removed"])
            )

    def _result(self) -> Any:
        """Return the selected result, or else this form's last one."""
        for layer in (self.viewer.layers.selection.active, self._last()):
            if layer is not None and layer in ORIGINS and layer in self.viewer.layers:
                return layer
        return None

    def copy_script(self) -> None:
        if (made := self._result()) is not None:
            origin = ORIGINS[made]
            name = getattr(origin.source(), "name", origin.name)
            holder = made.name if COMPANION_KEY in made.metadata else None
            self._copy(
                _script(
                    origin.result.pipeline, origin.result.members or [name], made.multiscale, holder
                ),
                made.name,
            )
            return
        layer, wanted = self.form.source.layer, self.form.pipeline()
        if self.form.companion(layer).keys() - {VARIANCE.name}:
            raise ValueError("press Run first, so that there is a mask for the code to use")
        finest = geometry.levels(layer)[0]
        # The numbers of later steps would be known only after a run.
        self.form.runner.start(
            lambda _: Pipeline(
                [*(recipe_of(job_for(s, finest)) for s in wanted.steps[:1]), *wanted.steps[1:]]
            ),
            lambda found: self._copy(
                _script(found, [layer.name], layer.multiscale, None), "the form"
            ),
        )

    def _copy(self, code: str, what: str) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(code)
        self.form.say(f"Copied the code for {what}.")

    def show_surfaces(self) -> None:
        self.go_back()
        made = self._result()
        if made is None or (source := source_of(self.viewer, made)) is None:
            raise ValueError("press Run first; the surfaces show a source and its result")
        if (corners := views.rectangle_of(self.viewer)) is None:
            self._offer_rectangle(source)
            return
        reliefs = [
            views.height_surface(self.viewer, layer, corners, layer, place)
            for place, layer in enumerate((source, made))
        ]
        self._earlier = EarlierView(self.viewer, _VIEW)
        self._earlier.added.update(add_quietly(self.viewer, relief) for relief in reliefs)
        self.back_button.show()
        for layer in self.viewer.layers:
            layer.visible = layer in reliefs
        self.viewer.dims.ndisplay = 3
        self._look_at(np.concatenate([relief.vertices for relief in reliefs]))
        self.form.say("Before is on the left and after on the right. Back ends this view.")

    def go_back(self) -> None:
        earlier, self._earlier = self._earlier, None
        self.back_button.hide()
        if earlier:
            list(earlier.restoring())
            self.form.say("")

    def toggle_removed(self) -> None:
        """Show what the last or the selected result has lost, or take that view away."""
        made, layers = self._result(), self.viewer.layers
        # The view of an earlier result lies hidden under this one.
        above = list(layers)[0 if made is None else layers.index(made) :]
        if shown := [x for x in above if x.metadata.get(HELPER_KEY) == views.REMOVED]:
            for layer in shown:
                layers.remove(layer)
            return
        if made is None or (source := source_of(self.viewer, made)) is None:
            raise ValueError("press Run first; this shows a source minus its result")
        result, levels = ORIGINS[made].result, geometry.levels(source)
        if not result.comparable:
            raise ValueError("this result cannot be subtracted from its source")

        def add(found: tuple[list[Any], float]) -> None:
            add_quietly(self.viewer, views.removed_layer(source, result, made.name, *found))
            self.form.say(
                "Red was taken away, and blue was added. Press Removed again to end this."
            )

        self.form.runner.start(lambda _: views.removed(levels, result), add)

    def _look_at(self, points: Any) -> None:
        """Frame these points alone: napari's own reset counts hidden layers too."""
        camera, everything = self.viewer.scene.camera, self.viewer.layers.extent.world[:, -3:]
        self.viewer.reset_view()
        camera.zoom *= 0.9 * np.min(np.ptp(everything, axis=0)[1:] / np.ptp(points, axis=0)[1:])
        camera.center = tuple((points.min(axis=0) + points.max(axis=0)) / 2)
        camera.angles = (0, 0, 45)

    def _offer_rectangle(self, source: Any) -> None:
        box = geometry.current_slice(self.viewer, source)
        corners = np.array([[(span.start + span.stop - 1) / 2 for span in box]] * 4)
        reach = [min(32, box[axis].stop / 4) for axis in geometry.shown_axes(self.viewer, source)]
        corners[:, geometry.shown_axes(self.viewer, source)] += np.multiply(
            [(-1, -1), (-1, 1), (1, 1), (1, -1)], reach
        )
        look = {"shape_type": "rectangle", "face_color": "transparent", "edge_color": "cyan"}
        options = geometry.placement(source) | {"metadata": {HELPER_KEY: True}}
        shapes = Shapes([corners], name="Surface rectangle", **look, **options)
        self.viewer.add_layer(shapes).mode = "select"
        self.form.say("Move the rectangle, then press Height surface again.")

    def _ask_save(self) -> None:
        pipeline = self.form.pipeline()
        name = pipeline.steps[0].filter if len(pipeline.steps) == 1 else "pipeline"
        if path := ask_where(self, f"{name}.json"):
            path.write_text(pipeline.to_json() + "\n", encoding="utf-8")
            self.form.say(f"Saved {path.name}.")

    def _ask_load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Load recipe", "", RECIPE_FILES)
        if name:
            self.form.load_pipeline(Pipeline.from_json(Path(name).read_bytes()))
