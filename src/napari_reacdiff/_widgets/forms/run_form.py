"""What Restore and every filter's form share: the source, the preview, Run and its results."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget
from superqt import QCollapsible

from ..._catalog.pipeline import Pipeline
from ..._catalog.recipe import growth_of
from ..._catalog.registry import find_filter
from ..._catalog.runner import outputs_of, part_of
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import is_lazy
from ..docks.dock import add_quietly, form_layout, row, tipped
from ..docks.window import canvas_of, drawn_between, loading_font
from ..evidence.verdict import VerdictLine
from ..layers import geometry, together
from ..layers.origins import is_blended, remember, select_results, stand_ins
from ..layers.pictures import variance_for
from ..layers.results import LayerResult, compute, result_layer
from ..objects.table import ObjectTable
from ..profile.line import ensure_line
from ..profile.opening import prepare_profile, show_plot
from .before_after import KEY, Divider, bind_key, lend_key
from .host import Host
from .inspection import COMPANION_KEY, Inspection
from .misread import MisreadNotice
from .outputs import Outputs
from .preview import Preview
from .scope import Scope
from .source import Source

# White on this blue reads in the light theme and in the dark.
_PROMINENT = (
    "QPushButton { font-weight: bold; } "
    "QPushButton:enabled { background: #0a6fc2; color: white; } "
    "QPushButton:enabled:hover { background: #1684dd; }"
)


@dataclass(frozen=True)
class _Done:
    result: LayerResult
    companion: dict[str, Any]
    extra: dict[str, Any]


def section(title: str, *parts: QWidget) -> QCollapsible:
    # Its own arrows are black in every theme; text takes the theme's colour.
    section = QCollapsible(f"▸ {title}")
    section.toggleButton().setIconSize(QSize(0, 0))
    section.toggled.connect(lambda opened: section.setText(f"{'▸▾'[opened]} {title}"))
    section.setDuration(0)
    for part in parts:
        section.addWidget(part)
    for layout in (section.layout(), section.content().layout()):
        layout.setContentsMargins(0, 2, 0, 0)
    return section


class RunForm(Host):
    """Subclasses give the pipeline, and may override the hooks at the end."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.samples, self.revision = {}, 0
        self._running_on: list[Any] = []
        # The layers that the message is about.
        self._spoken_of: weakref.WeakSet[Any] = weakref.WeakSet()
        self.source = Source(self)
        self.preview_box = tipped(
            QCheckBox("Live preview"), "Filter the visible part of this slice as you work."
        )
        self.profile_box = tipped(
            QCheckBox("Profile line"), "Run also adds a line, and plots before and after along it."
        )
        self.profile_box.setChecked(True)
        self.run_button = self.button("Run", "Filter the whole layer into a new one.", self.run)
        self.run_button.setStyleSheet(_PROMINENT)
        self.scope = Scope(self.source)
        self.all_box, self.together_box = self.scope.all_box, self.scope.together_box
        self._members: list[Any] = []
        # Whether the chosen layers are a file's channels, which go together unasked.
        self._is_file = False
        self.inspection, self.preview, self.divider = Inspection(self), Preview(self), Divider(self)
        self.inspect = section("Inspect and reuse", self.inspection)
        self.outputs, self.table = Outputs(self), ObjectTable(self)
        self.verdict = VerdictLine(self)
        self.misread = MisreadNotice(self)
        self.divider_button = self.button(
            "Before | after",
            f"Drag a divider between source and result. Or hold {KEY} to see the source.",
            self.toggle_divider,
        )
        self.divider_button.setCheckable(True)
        self.divider.closed.connect(partial(self.divider_button.setChecked, False))
        self.removed_button = self.button(
            "Removed", "Show source minus result, or end that view.", self.inspection.toggle_removed
        )
        self.source_rows = QWidget()
        self.rows = form_layout(self.source_rows)
        self.rows.addRow("Layer", self.source.choice)
        self.rows.addRow(self.scope)
        bind_key(self.viewer)

    def assemble(self, parts: list[QWidget], beside_run: QWidget) -> None:
        """Lay the form out, and begin to listen."""
        column = QVBoxLayout(body := QWidget())
        column.setContentsMargins(0, 0, 2, 0)
        for part in (self.misread, *parts, self.outputs, self.table, self.inspect):
            column.addWidget(part)
        column.addStretch()
        looks = row(self.divider_button, self.removed_button, self.inspection.back_button)
        boxes = row(self.preview_box, self.profile_box)
        self.lay_out(body, boxes, looks, row(beside_run, self.run_button))
        self.layout().addWidget(self.verdict)
        self.preview_box.toggled.connect(self.divider.close)
        self.preview_box.toggled.connect(self.preview.set_enabled)
        self.source.changed.connect(self.forget_pixels)
        self.source.changed.connect(self._describe_source)
        self.runner.busy_changed.connect(self.update_run)
        self.source.layer_changed.connect(self._forget_error)
        self.listen(self.viewer.layers.events.removed, self._notice_removal)
        self.listen(self.viewer.layers.selection.events.changed, self._describe_source)
        self.all_box.toggled.connect(self._describe_source)
        self.together_box.toggled.connect(self._describe_source)
        self._describe_source()

    def _describe_source(self) -> None:
        count = len(selected := self._tied() or self.source.selected)
        is_file = count > 1 and set(selected) == set(self.source.file_channels)
        if is_file != self._is_file:
            self._is_file = is_file
            self.together_box.setChecked(is_file)
        if is_tied := bool(self._tied()):
            self.all_box.setChecked(True)
        if (members := self.channel_layers()) != self._members:
            self._members, self.samples = members, {}
            self.revision += 1
        layers = f"{count} {'channels' if is_file else 'layers'}" * (count > 1)
        self.scope.offer(layers, not is_tied, self._may_join() and not is_tied, self.uses_time)
        is_timed = self.needs_time or (self.uses_time and self.source.time_box.isChecked())
        self.scope.describe(layers * self.all_box.isChecked(), bool(members), is_timed)
        self.update_run()

    def update_run(self) -> None:
        self.run_button.setEnabled(self.can_run and not self.runner.busy)

    def _forget_error(self) -> None:
        if self.message.text().startswith("Error"):
            self.say("")

    def chosen_layers(self) -> list[Any]:
        """Return the layers that Run would filter."""
        own = [] if self.source.choice.layer is None else [self.source.layer]
        return self._tied() or (self.all_box.isChecked() and self.source.selected) or own

    def _tied(self) -> list[Any]:
        """Return the channels of the layer's file, if they must not be treated apart."""
        is_plain = self.source.channels.currentData() is None
        return self.source.file_channels if self.moves and is_plain else []

    def _may_join(self) -> bool:
        plain = self.source.channels.currentData() is None and not self.source.is_mosaic
        wanted = self.joins_channels and plain and self.all_box.isChecked()
        return wanted and together.can_stack(self.source.selected)

    def channel_layers(self) -> list[Any]:
        is_joint = self.together_box.isChecked() and self._may_join()
        return self._tied() or (self.source.selected if is_joint else [])

    def forget_pixels(self) -> None:
        self.samples = {}
        self.revision += 1

    def toggle_divider(self) -> None:
        self.divider_button.setChecked(False)
        if self.divider.parts:
            self.divider.close()
        else:
            self.preview_box.setChecked(False)
            self.divider.open()
            self.divider_button.setChecked(True)
            self.say("Before is on the left of the divider, and after on the right.")

    def run(self) -> None:
        layers, tasks = self.chosen_layers() or [self.source.layer], []
        layers = [layer for layer in layers if self.pipeline(layer).steps] or layers
        pictures = [self.picture(layer) for layer in layers]
        for layer in layers:
            levels, pipeline = geometry.levels(layer), self.pipeline(layer)
            tasks.append(
                (levels, pipeline, self.companion(layer), self.inspection.extra_work(levels))
            )
        plot, asked = self.profile_box.isChecked(), self.outputs.wanted

        names, settle = [layer.name for layer in self.channel_layers()], self.inspection.settling()

        def computed(
            levels: list[Any],
            pipeline: Pipeline,
            companion: dict[str, Any],
            progress: Progress | None,
            flags: Any = None,
        ) -> LayerResult:
            outputs = asked & set(outputs_of(pipeline.steps))
            return compute(
                levels,
                settle(pipeline, levels[0], ThreadPool(progress=progress)),
                companion,
                flags=flags,
                outputs=outputs,
                summarise=len(tasks) == 1,
                progress=progress,
            )

        def work(progress: Progress) -> list[_Done | str]:
            done: list[_Done | str] = []
            shares: list[LayerResult] = []
            if names:
                levels, ndim = together.stacked([task[0] for task in tasks]), layers[0].ndim
                each = [task[1].steps for task in tasks]
                pipeline = Pipeline(together.joined(each[0], ndim, each))
                joint = together.picture_of(pictures, levels[0])
                companion = variance_for(pipeline.steps, joint.variance) | tasks[0][2]
                shares = together.parted(
                    computed(levels, pipeline, companion, progress, joint.flags), names, ndim
                )
            for number, (levels, pipeline, companion, extra_work) in enumerate(tasks):
                part = part_of(progress, number, len(tasks))
                if excuse := self.nothing_to_do(levels[0], companion):
                    done.append(excuse)
                    continue
                result = (
                    shares[number]
                    if shares
                    else computed(levels, pipeline, companion, part, pictures[number].flags)
                )
                done.append(_Done(result, companion, extra_work(result, ThreadPool(progress=part))))
            if plot:
                prepare_profile()
            return done

        if canvas := canvas_of(self.viewer):
            # Else the disabled button hands the keyboard to a field, which would take the key.
            canvas.setFocus()
        self._running_on = layers
        self.verdict.clear()
        self.table.clear()
        self.say("Running...")
        self.runner.start(
            work, lambda done: drawn_between(self.viewer, self._add_all(layers, done))
        )

    def _notice_removal(self, event: Any) -> None:
        if event.value in self._spoken_of:
            self._spoken_of.clear()
            self.outputs.clear_tables()
            self.say("")
        if event.value in self._running_on:
            self._running_on = []
            if self.runner.busy:
                self.runner.cancel()
                self.say("Cancelled, as the layer was removed.")

    def _add_all(self, sources: list[Any], outcomes: list[_Done | str]) -> Iterator[None]:
        self.preview_box.setChecked(False)
        self.divider.close()
        self.inspection.go_back()
        pairs = [
            (x, done)
            for x, done in zip(sources, outcomes, strict=True)
            if not isinstance(done, str)
        ]
        made, remarks = [], list[str]()
        is_labels = any(done.result.labels for _, done in pairs)
        has_line = self.profile_box.isChecked() and not is_labels
        if has_line:
            yield from loading_font(self.viewer)
        for source, done in pairs:
            made.append(result_layer(self.viewer, source, done.result))
            yield
            self._add(source, made[-1], done)
            remarks += self.remarks_on(done.result)
            yield
            for output in done.result.outputs:
                self.outputs.show_output(source, made[-1].name, output)
                yield
        self._running_on = []
        if not pairs:
            self.say(str(outcomes[0]))
            return
        if is_lazy(pairs[0][1].result.levels[0]):
            remarks.insert(0, "It is computed as you browse.")
        line = None
        if has_line:
            line = ensure_line(self.viewer, pairs[0][0])
            lend_key(self.viewer, line)
            yield
        select_results(self.viewer, [x for x in made if x in self.viewer.layers])
        names, self._spoken_of = ", ".join(layer.name for layer in made), weakref.WeakSet(made)
        cautioned = any(done.result.cautions for _, done in pairs)
        self.say(
            " ".join([f"Added {names}.", *dict.fromkeys(remarks)]),
            "warning" if cautioned else "plain",
        )
        runs = [(s, x, done.result) for (s, done), x in zip(pairs, made, strict=True)]
        if all(s in self.viewer.layers and x in self.viewer.layers for s, x, _ in runs):
            if not is_labels:
                self.verdict.judge(runs, with_band=line is not None)
            elif runs[0][2].labels == "objects":
                self._measure(*runs[0])
        yield
        show_plot(self.viewer, line)

    def _measure(self, source: Any, made: Any, result: LayerResult) -> None:
        purposes = [find_filter(step.filter).purpose for step in result.earlier]
        if any(p.moves or p.reduces_time for p in purposes) or any(
            growth_of(s) != 1 for s in result.earlier
        ):
            words = "These do not lie on the raw pixels; to measure them, segment in a further run."
            self.say(f"{self.message.text()} {words}", "warning")
            return
        self.table.follow(made, source)
        self.timer(lambda: self.scroll_area.ensureWidgetVisible(self.table)).start(50)

    def _add(self, source: Any, made: Any, done: _Done) -> None:
        viewer, result = self.viewer, done.result
        for array in done.companion.values():
            made.metadata[COMPANION_KEY] = array
        # In a blend a result takes its source's place, or the two would be summed.
        # So it does where it has moved, as the source would show along its empty edges.
        moved = any(find_filter(step.filter).purpose.moves for step in result.pipeline.steps)
        is_replaced = (moved or is_blended(viewer, source)) and not result.labels
        replaced = stand_ins(viewer, source) if is_replaced else []
        remember(made, source, result)
        add_quietly(viewer, made, replaced[-1] if replaced else None)
        for layer in replaced:
            layer.visible = False
        self.inspection.add_views(source, made, result, done.extra)
        if source is self.source.choice.layer:
            self.show_automatic(result.job)

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():
            self.preview_box.setChecked(False)

    def shut_down(self) -> None:
        self.preview_box.setChecked(False)
        self.divider.close()
        super().shut_down()

    def wake_up(self) -> None:
        super().wake_up()
        self.source.choice.refresh()

    @property
    def can_run(self) -> bool:
        return True

    @property
    def joins_channels(self) -> bool:
        return True

    @property
    def moves(self) -> bool:
        return False

    @property
    def uses_time(self) -> bool:
        return True

    @property
    def needs_time(self) -> bool:
        return False

    def nothing_to_do(self, image: Any, companion: dict[str, Any]) -> str:
        """Say why a run would change nothing. It is called off the GUI thread."""
        return ""

    def remarks_on(self, result: LayerResult) -> list[str]:
        return [*result.summaries, *map(self.cautioning, result.cautions)]
