"""The Restore dock."""

from __future__ import annotations

from functools import partial
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget
from superqt.utils import signals_blocked

from ..._analysis.suggestions import suggest
from ..._catalog.job import Job
from ..._catalog.parameters import Values
from ..._catalog.pipeline import NOTHING, Pipeline
from ..._catalog.recipe import time_axis_of
from ..._catalog.registry import all_filters
from ..._engine.arrays import as_image
from ..docks.dock import combo, plain_label, row
from ..docks.runner import Runner
from ..forms.run_form import RunForm
from ..layers import geometry
from ..layers.descriptions import FORMS
from .step import Step

_SETTLE_MS = 100
# One returns no restored image, and the other needs a field of vectors.
_NOT_OFFERED = ("noise_map", "line_integral_convolution")


class Restore(RunForm):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.steps: list[Step] = []
        # Steps that the user has changed stay until another layer is chosen.
        self._own = self._run_when_examined = False
        self._offered = [name for name in all_filters() if name not in _NOT_OFFERED]
        self.notes, holder = plain_label(), QWidget()
        self._column = QVBoxLayout(holder)
        self._column.setContentsMargins(0, 0, 0, 0)
        titles = (FORMS[name].title for name in self._offered)
        self.adder = combo("Add a step at the end.", "Add a filter...", *titles)
        self.again_button = self.button(
            "Look again", "Replace the steps by what the layer needs.", self._look_again
        )
        self.batch_button = self.button("To Batch", "Apply these steps to a folder.", self.to_batch)
        self.rows.addRow("Channels", self.source.channels)
        self.examiner, self._settle = Runner(self), self.timer(self._examine)
        self.examiner.failed.connect(self._fail)
        self.inspection.snapshots_box.hide()
        adding = row(self.adder, self.again_button)
        self.assemble([self.source_rows, holder, self.notes, adding], self.batch_button)
        self.adder.currentIndexChanged.connect(self._add_chosen)
        self.source.layer_changed.connect(self._look_again)
        self._look_again()

    def _look_again(self) -> None:
        self._own = False
        self._set_steps(Pipeline([]))
        self.forget_pixels()

    def forget_pixels(self) -> None:
        super().forget_pixels()
        self.rows.setRowVisible(self.source.channels, self.source.channels.count() > 1)
        if self._own:
            return
        self.examiner.cancel()
        if self.source.choice.layer is None:
            self._settle.stop()
            self.notes.setText("Open an image, or use File > Open Sample.")
        else:
            self.notes.setText("Looking at the layer...")
            self._settle.start(_SETTLE_MS)

    def _examine(self) -> None:
        with self.reporting():
            recipe = self.source.recipe("denoise", {})
            image = as_image(geometry.levels(self.source.layer)[0])
            where = {name: getattr(recipe, name) for name in ("axes", "channel_axis", "spacing")}
            look = partial(suggest, image[..., :-1] if recipe.alpha else image, **where)
            self.examiner.start(lambda progress: look(progress=progress), self._show_findings)

    def _show_findings(self, found: Pipeline) -> None:
        self._set_steps(found)
        for step in self.steps if self.source.is_mosaic else ():
            with signals_blocked(step):
                step.fields.set_mosaic(True)
        self.notes.setText("\n\n".join(found.notes if found.steps else [NOTHING, *found.notes]))
        if self._run_when_examined:
            self._run_when_examined = False
            with self.reporting():
                self.run()

    def _fail(self, error: Exception) -> None:
        self._run_when_examined = False
        self.notes.clear()
        self.show_error(error)

    def _set_steps(self, pipeline: Pipeline) -> None:
        for step in list(self.steps):
            self._remove(step)
        reasons = pipeline.reasons or [""] * len(pipeline.steps)
        for recipe, reason in zip(pipeline.steps, reasons, strict=True):
            self._append(recipe.filter, recipe.params, reason)

    def _append(self, name: str, params: Values, reason: str = "") -> Step:
        step = Step(self, self.source, name, reason)
        step.fields.fill(params)
        step.changed.connect(self._edited)
        step.up_button.clicked.connect(lambda: self._move(step, -1))
        step.down_button.clicked.connect(lambda: self._move(step, 1))
        step.remove_button.clicked.connect(lambda: self._remove(step))
        step.remove_button.clicked.connect(self._edited)
        self.steps.append(step)
        self._column.addWidget(step)
        self._offer_outputs()
        return step

    def _remove(self, step: Step) -> None:
        step.changed.disconnect()
        self.steps.remove(step)
        self._column.removeWidget(step)
        self.stop_listening(step)
        step.hide()
        step.deleteLater()
        self._offer_outputs()

    def _offer_outputs(self) -> None:
        self.outputs.offer_for(step.filter_name for step in self.steps if step.box.isChecked())

    def _move(self, step: Step, by: int) -> None:
        index = min(max(self.steps.index(step) + by, 0), len(self.steps) - 1)
        self.steps.remove(step)
        self.steps.insert(index, step)
        self._column.insertWidget(index, step)
        self._edited()

    def _add_chosen(self, index: int) -> None:
        if index:
            self.adder.setCurrentIndex(0)
            self._append(self._offered[index - 1], {}).adjust_button.setChecked(True)
            self._edited()

    def _edited(self) -> None:
        if self._is_examining or self.notes.text() == NOTHING:
            self.notes.clear()
        self._own = True
        self._offer_outputs()
        self._settle.stop()
        self.examiner.cancel()
        self.preview.update()

    @property
    def _is_examining(self) -> bool:
        return self._settle.isActive() or self.examiner.busy

    def pipeline(self, layer: Any = None) -> Pipeline:
        ticked = [step for step in self.steps if step.box.isChecked()]
        return Pipeline(
            self.source.recipe(s.filter_name, s.fields.read(layer), layer) for s in ticked
        )

    def load_pipeline(self, pipeline: Pipeline) -> None:
        for step in pipeline.steps:
            if step.filter in _NOT_OFFERED:
                raise ValueError(f"{step.filter} cannot be a step here; run it from the console")
        # The steps share the form's axes, and only denoise knows of time.
        lead = sorted(pipeline.steps, key=lambda step: time_axis_of(step) is None)[:1]
        remark = "".join(map(self.source.adopt, lead))
        if len({step.axes for step in pipeline.steps}) > 1:
            remark += " Its steps had different axes, and now share the form's."
        self._set_steps(pipeline)
        self._edited()
        self.say("Loaded the steps." + remark)

    def show_automatic(self, job: Job) -> None:
        for step in [step for step in self.steps if step.box.isChecked()][-1:]:
            step.fields.show_automatic(job)

    def run(self) -> None:
        if self._is_examining:
            self._run_when_examined = True
            self.say("Run starts as soon as the layer has been looked at.")
        else:
            super().run()

    def to_batch(self) -> None:
        if not (pipeline := self.pipeline()).steps:
            raise ValueError("there is no step to hand over")
        if (batch := self.open_beside("Batch")) is not None:
            batch.take(pipeline)

    def wake_up(self) -> None:
        super().wake_up()
        self.forget_pixels()
