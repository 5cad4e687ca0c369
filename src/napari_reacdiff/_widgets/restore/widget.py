"""The Restore dock."""

from __future__ import annotations

import contextlib
import weakref
from dataclasses import replace
from typing import Any

from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget
from superqt.utils import signals_blocked

from ..._analysis.choices import chosen_layout
from ..._analysis.suggestions import suggest_for
from ..._analysis.thumbnails import thumbnail
from ..._catalog.forms import JOBS
from ..._catalog.job import Job
from ..._catalog.parameters import Values
from ..._catalog.pipeline import NO_STEP, NOTHING, Pipeline, place_among
from ..._catalog.recipe import layout_of, recipe_for, time_axis_of
from ..._catalog.registry import all_filters, find_filter, form_of
from ..._catalog.runner import part_of
from ..._engine.layout import Layout
from ..._engine.thread_pool import Progress, ThreadPool
from ..._io.layers import FILE_KEY
from ..._picture.arrays import as_image
from ..._picture.picture import Picture
from ..docks.dock import combo, plain_label, row, tipped
from ..docks.option_names import field_named
from ..docks.runner import Runner, is_compiling
from ..forms.run_form import RunForm
from ..layers import geometry, together
from ..layers.pictures import picture_of_layer
from .findings import needs_of
from .step import Step

_SETTLE_MS, _REPAINT_MS = 100, 400
# A filter that takes time and a mosaic, so that its recipe holds all that the form says of axes.
_ANY_AXES = "denoise"
_LOOKING = "Looking at the layer..."
_COMPILING = "The filters are being compiled, which happens only once and takes some seconds."


class Restore(RunForm):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.steps: list[Step] = []
        # Steps that the user has changed stay until another layer is chosen.
        self._own = self._run_when_examined = self._was_joint = False
        self._examined: list[weakref.ref[Any]] = []
        self._so_far: list[str] = []
        # What was taken from the file, and the axes that came of it.
        self._choices: tuple[list[str], Layout | None] = [], None
        self.notes, holder = plain_label(), QWidget()
        self._column = QVBoxLayout(holder)
        self._column.setContentsMargins(0, 0, 0, 0)
        self.adder = combo("Add a step at the end.", "Add a filter...")
        self._list_filters()
        self.again_button = self.button(
            "Analyse again", "Replace the steps by what the layer needs.", self._look_again
        )
        self.batch_button = self.button("To Batch", "Apply these steps to a folder.", self.to_batch)
        self.file_box = tipped(
            QCheckBox("Use the file's errors and flags"),
            "Take the noise from the file's errors, and leave flagged pixels as they are.",
        )
        self.file_box.setChecked(True)
        self.rows.addRow(self.file_box)
        self.examiner, self._settle = Runner(self), self.timer(self._examine)
        self.painter, self._repaint = Runner(self), self.timer(self._paint)
        self.examiner.failed.connect(self._fail)
        self.examiner.progressed.connect(self._show_findings_so_far)
        self.inspection.snapshots_box.hide()
        adding = row(self.adder, self.again_button)
        self.assemble([self.source_rows, holder, self.notes, adding], self.batch_button)
        self.adder.currentIndexChanged.connect(self._add_chosen)
        self.source.layer_changed.connect(self._use_layer)
        self.file_box.toggled.connect(self.forget_pixels)
        self.all_box.toggled.connect(self._follow_selection)
        self.together_box.toggled.connect(self.forget_pixels)
        self.listen(self.viewer.layers.selection.events.changed, self._follow_selection)
        self._use_layer()

    def _list_filters(self) -> None:
        items: Any = self.adder.model()
        for job in JOBS:
            if names := [name for name, entry in all_filters().items() if entry.form.job == job]:
                self.adder.addItem(job.upper())
                items.item(self.adder.count() - 1).setEnabled(False)
            for name in names:
                self.adder.addItem(form_of(name).title, name)
        self.adder.setMaxVisibleItems(self.adder.count())
        if view := self.adder.view():
            view.setMinimumWidth(view.sizeHintForColumn(0) + 30)

    def _use_layer(self) -> None:
        """Set the rows for depth, time and channels as the layer's labels and file advise."""
        self._run_when_examined, self._choices = False, ([], None)
        if self.source.choice.layer is not None:
            with self.reporting():
                self.source.mode.setCurrentIndex(0)
                self.source.time_box.setChecked(False)
                self.source.refresh_axes()
                picture = picture_of_layer(self.source.layer)
                layout, choices = chosen_layout(picture, self._layout(self.source.layer), True)
                if choices:
                    self.source.adopt(recipe_for(_ANY_AXES, {}, layout))
                    self._choices = choices, self._layout(self.source.layer)
        self._look_again()

    def _layout(self, layer: Any) -> Layout:
        return layout_of(self.source.recipe(_ANY_AXES, {}, layer), layer.ndim + layer.rgb)

    def _follow_selection(self) -> None:
        # Run selects its results, which stand for their sources.
        if self.source.choice.layer is not None and not self.runner.busy:
            layers = self.chosen_layers()
            chosen, examined = {weakref.ref(layer) for layer in layers}, set(self._examined)
            # What was found in several channels together holds for no fewer.
            if chosen != examined if self._was_joint else not chosen <= examined:
                self.forget_pixels()
            self.update_run()

    def _look_again(self) -> None:
        self._own = False
        self._set_steps(Pipeline([]))
        self.forget_pixels()

    def forget_pixels(self) -> None:
        super().forget_pixels()
        layer = self.source.choice.layer
        file = picture_of_layer(layer) if layer is not None and FILE_KEY in layer.metadata else None
        has_errors = file is not None and (file.variance is not None or file.flags is not None)
        self.rows.setRowVisible(self.file_box, has_errors)
        if self._own:
            return
        self.examiner.cancel()
        self.painter.cancel()
        if layer is None:
            self._settle.stop()
            self.notes.setText("Open an image, or use File > Open Sample.")
        else:
            self.notes.setText(_LOOKING)
            self._settle.start(_SETTLE_MS)
        self.update_run()

    def _examine(self) -> None:
        try:
            layers, tasks, is_joint = self.chosen_layers(), [], bool(self.channel_layers())
            # The form shows the chosen layer's own findings, where it has any.
            layers.sort(key=lambda layer: not is_joint and layer is not self.source.layer)
            for layer in layers:
                picture, layout = self.picture(layer), self._layout(layer)
                mosaic = bool(picture.bayer) and layout.rank == 2 and layout.channel_axis is None
                tasks.append((picture, replace(layout, mosaic=mosaic)))
        except Exception as error:
            self._fail(error)
            return
        self._examined = examined = [weakref.ref(layer) for layer in layers]
        self._was_joint = is_joint
        self._so_far = so_far = list[str]()

        def work(progress: Progress) -> list[Pipeline]:
            if is_joint:
                joint = together.picture_of([picture for picture, _ in tasks])
                layout, threads = together.layout_of(tasks[0][1]), ThreadPool(progress=progress)
                return [suggest_for(joint, layout, threads, (), so_far.append)] * len(tasks)
            parts = (part_of(progress, number, len(tasks)) for number in range(len(tasks)))
            return [
                suggest_for(*task, ThreadPool(progress=next(parts)), (), so_far.append)
                for task in tasks
            ]

        self.examiner.start(work, lambda found: self._show_findings(examined, found))

    def _show_findings_so_far(self) -> None:
        """The first look is slow, so the user gets something to read."""
        if is_compiling():
            self.notes.setText("\n\n".join(dict.fromkeys([_LOOKING, *self._so_far, _COMPILING])))

    def _show_findings(self, examined: list[Any], pipelines: list[Pipeline]) -> None:
        layers = [ref() for ref in examined]
        if any(layer not in self.viewer.layers for layer in layers):
            self.forget_pixels()
            return
        self._set_steps(Pipeline([]))
        for need in (needs := needs_of(layers, pipelines)):
            self._append(
                need.recipe.filter,
                need.recipe.params,
                need.reason,
                not need.is_offer,
                getattr(need.recipe, "doubt", ""),
            )
            self.steps[-1].keep_findings(need.recipes, len(layers))
        choices, chosen = self._choices
        notes = [*choices] if needs and chosen == self._layout(layers[0]) else []
        notes += [note for pipeline in pipelines for note in pipeline.notes]
        if all(need.is_offer for need in needs):
            notes.insert(0, NO_STEP if needs else NOTHING)
        self.notes.setText("\n\n".join(dict.fromkeys(notes)))
        self._paint()
        queued, self._run_when_examined = self._run_when_examined, False
        self.update_run()
        if queued and self.can_run:
            with self.reporting():
                self.run()
        elif queued:
            self.say("Nothing was run, as no step is ticked.")

    def _paint(self) -> None:
        """Show each finding on what the ticked steps before it leave."""
        if self.runner.busy:
            self._repaint.start(_REPAINT_MS)
            return
        tasks, joint = {}, self.channel_layers()
        with contextlib.suppress(TypeError, ValueError):
            for step in self.steps:
                if layers := [x for x in step.recipes if x in self.viewer.layers]:
                    recipes = [
                        self.source.recipe(each.filter_name, each.read(layers[0]), layers[0])
                        for each in (*self._before(step, layers[0]), step)
                    ]
                    steps = together.joined(recipes, layers[0].ndim) if joint else recipes
                    tasks[step] = [geometry.levels(x)[:1] for x in joint or layers[:1]], steps

        def work(progress: Progress) -> list[Any]:
            return [
                thumbnail(
                    together.stacked(levels)[0] if joint else as_image(levels[0][0]),
                    steps[:-1],
                    steps[-1],
                    progress,
                )
                for levels, steps in tasks.values()
            ]

        def show(pairs: list[Any]) -> None:
            for step, pair in zip(tasks, pairs, strict=True):
                if step in self.steps:
                    step.show_thumbnail(pair)

        self.painter.start(work, show)

    def _before(self, step: Step, layer: Any) -> list[Step]:
        """An offer is listed last, but would go among the steps."""
        ticked = self._ticked(layer)
        if step in ticked:
            return ticked[: ticked.index(step)]
        return ticked[: place_among([each.filter_name for each in ticked], step.filter_name)]

    def _fail(self, error: Exception) -> None:
        self._run_when_examined = False
        self.notes.clear()
        self.show_error(error)
        self.update_run()

    def _set_steps(self, pipeline: Pipeline) -> None:
        for step in list(self.steps):
            self._remove(step)
        for recipe in pipeline.steps:
            self._append(recipe.filter, recipe.params)

    def _append(
        self, name: str, params: Values, reason: str = "", ticked: bool = True, doubt: str = ""
    ) -> Step:
        step = Step(self, self.source, name, reason, doubt)
        step.fields.fill(params)
        step.box.setChecked(ticked)
        if not ticked:
            step.box.toggled.connect(lambda _: self._take_offer(step))
        step.changed.connect(self._edited)
        step.up_button.clicked.connect(lambda: self._move(step, -1))
        step.down_button.clicked.connect(lambda: self._move(step, 1))
        step.remove_button.clicked.connect(lambda: self._remove(step))
        step.remove_button.clicked.connect(self._edited)
        self.steps.append(step)
        self._column.addWidget(step)
        self._offer_outputs()
        return step

    def _take_offer(self, offer: Step) -> None:
        """Move an offer to where it belongs among the steps, as `Pipeline.accepting` does."""
        if not offer.box.isChecked():
            return
        place = place_among([step.filter_name for step in self.steps], offer.filter_name)
        self._move(offer, min(0, place - self.steps.index(offer)))
        if find_filter(offer.filter_name).purpose.removes == "blur":
            for step in self.steps:
                if find_filter(step.filter_name).purpose.removes == "noise":
                    step.box.setChecked(False)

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
        name = self.adder.itemData(index)
        with signals_blocked(self.adder):
            self.adder.setCurrentIndex(0)
        if name:
            self._append(name, {}).adjust_button.setChecked(True)
            self._edited()

    def _edited(self) -> None:
        text = "" if self._is_examining else self.notes.text()
        self.notes.setText(text.removeprefix(NOTHING).removeprefix(NO_STEP).strip())
        self._own = True
        self._describe_source()
        self._offer_outputs()
        self._settle.stop()
        self.examiner.cancel()
        self._repaint.start(_REPAINT_MS)
        self.preview.update()
        self.update_run()

    @property
    def joins_channels(self) -> bool:
        return not any(
            find_filter(s.filter_name).purpose.labels for s in self.steps if s.box.isChecked()
        )

    @property
    def _is_examining(self) -> bool:
        return self._settle.isActive() or self.examiner.busy

    @property
    def can_run(self) -> bool:
        return self.source.choice.layer is not None and (
            self._is_examining or bool(self._ticked(None))
        )

    def _ticked(self, layer: Any) -> list[Step]:
        """Return the ticked steps; of several layers, each gets only those that it needs."""
        apart = len(self.chosen_layers()) > 1 and not self.channel_layers()
        is_known = apart and layer is not None and weakref.ref(layer) in self._examined
        return [
            step
            for step in self.steps
            if step.box.isChecked()
            and not (is_known and step.recipes and layer not in step.recipes)
        ]

    def pipeline(self, layer: Any = None) -> Pipeline:
        own = self.source.choice.layer if layer is None else layer
        return Pipeline(
            self.source.recipe(step.filter_name, step.read(own), layer)
            for step in self._ticked(layer)
        )

    def picture(self, layer: Any) -> Picture:
        picture = picture_of_layer(layer)
        return picture if self.file_box.isChecked() else replace(picture, variance=None, flags=None)

    def load_pipeline(self, pipeline: Pipeline) -> None:
        for step in pipeline.steps:
            if form_of(step.filter).job is None:
                raise ValueError(f"{step.filter} cannot be a step here; run it from the console")
        # The steps share the form's axes, and only denoise knows of time.
        lead = sorted(pipeline.steps, key=lambda step: time_axis_of(step) is None)[:1]
        remark = "".join(map(self.source.adopt, lead))
        if len({step.axes for step in pipeline.steps}) > 1:
            remark += " Its steps had different axes, and now share the form's."
        self._set_steps(pipeline)
        self._edited()
        self.say("Loaded the steps." + remark)

    def name_option(self, option: str, value: str) -> str:
        for step in (step for step in self.steps if step.box.isChecked()):
            entry, label = find_filter(step.filter_name), step.fields.labels.get(option)
            if label:
                return f"{field_named(option, value, label)} in the Details of {entry.form.title}"
            if entry.companion and entry.companion.name == option:
                return f"{field_named(option, value)} in the {entry.form.title} form"
        return super().name_option(option, value)

    def show_automatic(self, job: Job) -> None:
        for step in [step for step in self.steps if step.box.isChecked()][-1:]:
            step.fields.show_automatic(job)

    def run(self) -> None:
        if self._is_examining:
            self._run_when_examined = True
            self.say("Run starts as soon as the layer has been analysed.")
        else:
            super().run()
            if self.painter.busy or self._repaint.isActive():
                # The run has the cores first.
                self.painter.cancel()
                self._repaint.start(_REPAINT_MS)

    def to_batch(self) -> None:
        if not (pipeline := self.pipeline()).steps:
            raise ValueError("there is no step to hand over")
        if (batch := self.open_beside("Batch")) is not None:
            batch.take(pipeline)

    def wake_up(self) -> None:
        super().wake_up()
        self.forget_pixels()
