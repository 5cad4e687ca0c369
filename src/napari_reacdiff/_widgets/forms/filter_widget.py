"""The one widget behind every filter's form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget
from superqt import QCollapsible

from ..._analysis.tuning import TUNABLE, tune
from ..._catalog.job import Job
from ..._catalog.parameters import spell
from ..._catalog.recipe import Recipe, job_for
from ..._catalog.registry import find_filter
from ..._engine.arrays import as_image, is_lazy
from ..._engine.team import Progress, Team
from ..docks.dock import add_quietly, combo, form_layout, plain_label, row, tipped
from ..docks.runner import Runner
from ..docks.window import drawn_between
from ..layers import geometry
from ..layers.descriptions import FORMS, black_and_white
from ..layers.origins import is_blended, remember, select_results, stand_ins
from ..layers.results import Result, compute, result_layer
from ..profile.line import ensure_line
from ..profile.widget import prepare_profile, show_plot
from .before_after import KEY, Divider, bind_key
from .fields import Fields
from .host import Host
from .inspection import COMPANION_KEY, Inspection
from .misread import MisreadNotice
from .preview import Preview
from .source import Source

_SETTLE_MS = 150
_DEFAULTS = "Automatic"


@dataclass(frozen=True)
class _Done:
    result: Result
    companion: dict[str, Any]
    extra: dict[str, Any]
    findings: Any


def _section(title: str, *parts: QWidget) -> QCollapsible:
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


class FilterWidget(Host):
    """Subclasses name their filters, and may override the hooks at the end."""

    filters: ClassVar[tuple[str, ...]]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.samples, self.revision = {}, 0
        self._running_on: list[Any] = []
        self.source = Source(self)
        self.model = combo("The kinetics.", *(FORMS[name].title for name in self.filters))
        self.preset = combo("Fill the form with a known set of values.")
        self.preview_box = tipped(
            QCheckBox("Live preview"), "Filter the visible part of this slice as you work."
        )
        self.profile_box = tipped(
            QCheckBox("Profile line"), "Run also adds a line, and plots before and after along it."
        )
        self.profile_box.setChecked(True)
        self.run_button = self.button("Run", "Filter the whole layer into a new one.", self.run)
        self.auto_button = self.button(
            "Auto", "Fill in the values with the least estimated error.", self.tune
        )
        self.all_box = tipped(QCheckBox(), "Run filters each selected image, with these values.")
        self.all_box.setChecked(True)
        self.inspection, self.preview, self.divider = Inspection(self), Preview(self), Divider(self)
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
        bind_key(self.viewer)
        self._resolver, self._settle = Runner(self), self.timer(self._resolve)
        self._build()
        self._use_model()
        self.model.currentIndexChanged.connect(self._use_model)
        self.preset.currentIndexChanged.connect(self._use_preset)
        self.preview_box.toggled.connect(self.divider.close)
        self.preview_box.toggled.connect(self.preview.set_enabled)
        self.source.layer_changed.connect(self._use_layer)
        self.source.changed.connect(self.forget_pixels)
        self.runner.busy_changed.connect(self.run_button.setDisabled)
        self.runner.busy_changed.connect(self.auto_button.setDisabled)
        self.source.changed.connect(self._describe_source)
        self.listen(self.viewer.layers.events.removed, self._notice_removal)
        self.listen(self.viewer.layers.selection.events.changed, self._describe_source)
        self._describe_source()

    def _build(self) -> None:
        shown, folded, body = QWidget(), QWidget(), QWidget()
        self.rows, self._folded = form_layout(shown), form_layout(folded)
        self.summary = plain_label()
        self.rows.addRow("Layer", self.source.choice)
        self.rows.addRow(self.all_box)
        self.rows.addRow("Mode", self.source.mode)
        self.rows.addRow("Depth", self.source.depth)
        self.rows.addRow(self.source.time_box, self.source.time)
        if len(self.filters) > 1:
            self.rows.addRow("Model", self.model)
        if FORMS[self.filters[0]].presets:
            self.rows.addRow("Preset", self.preset)
        self._folded.addRow("Channels", self.source.channels)
        self._fixed_rows = self.rows.rowCount()
        self.extras = QWidget()
        self.add_extras(form_layout(self.extras))
        self.advanced = _section("Advanced", folded)
        self.inspect = _section("Inspect and reuse", self.inspection)
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 2, 0)
        for part in (self.misread, self.summary, shown, self.extras, self.advanced, self.inspect):
            column.addWidget(part)
        column.addStretch()
        looks = row(self.divider_button, self.removed_button, self.inspection.back_button)
        buttons = row(self.auto_button, self.run_button)
        self.auto_button.setHidden(self.filters[0] not in TUNABLE)
        self.lay_out(body, row(self.preview_box, self.profile_box), looks, buttons)

    def _describe_source(self) -> None:
        count = len(self.source.selected)
        self.all_box.setText(f"All {count} selected layers")
        self.rows.setRowVisible(self.all_box, count > 1)
        self.rows.setRowVisible(self.source.depth, bool(self.source.mode.currentIndex()))
        timed = "time_axis" in find_filter(self.filter_name).parameters
        self.rows.setRowVisible(self.source.time, timed and self.source.time.count() > 0)

    def toggle_divider(self) -> None:
        self.divider_button.setChecked(False)
        if self.divider.parts:
            self.divider.close()
        else:
            self.preview_box.setChecked(False)
            self.divider.open()
            self.divider_button.setChecked(True)
            self.say("Before is on the left of the divider, and after on the right.")

    @property
    def filter_name(self) -> str:
        return self.filters[self.model.currentIndex()]

    def _use_model(self) -> None:
        entry, form = find_filter(self.filter_name), FORMS[self.filter_name]
        for layout, kept in ((self.rows, self._fixed_rows), (self._folded, 1)):
            while layout.rowCount() > kept:
                layout.removeRow(kept)
        self.fields = Fields(self, self.source, entry.name, self.rows, self._folded)
        self.fields.on_change(self._edited)
        self.preset.blockSignals(True)
        self.preset.clear()
        self.preset.addItems([_DEFAULTS, *form.referrals, *form.presets])
        self.preset.blockSignals(False)
        self.summary.setText(entry.summary)
        self.inspection.offer_for(entry.name)
        self._edited()

    def _use_preset(self) -> None:
        form, chosen = FORMS[self.filter_name], self.preset.currentText()
        if better := form.referrals.get(chosen):
            self.preset.setCurrentIndex(0)
            self.say(f"Use {FORMS[better].title} for {chosen.lower()}: it changes nothing else.")
            self.open_beside(FORMS[better].title)
            return
        preset = form.presets.get(chosen)
        layer = self.source.choice.layer
        levels = (0.0, 1.0) if layer is None else black_and_white(layer)
        self.fields.fill(preset(*levels) if preset else {})

    def _use_layer(self) -> None:
        self.fields.forget_layer()
        if self.preset.currentIndex():
            self._use_preset()

    def forget_pixels(self) -> None:
        self.samples = {}
        self.revision += 1
        self._edited()

    def _edited(self) -> None:
        self._resolver.cancel()
        self._settle.start(_SETTLE_MS)
        self.describe_form()
        self.preview.update()

    def _resolve(self) -> None:
        """Show the automatic values before any run, unless that would read a lazy layer."""
        try:
            recipe, image = self.recipe(), as_image(geometry.levels(self.source.layer)[0])
        except (TypeError, ValueError):
            return
        if not is_lazy(image) and not self.preview_box.isChecked():
            samples = self.samples
            self._resolver.start(
                lambda _: job_for(recipe, image, None, samples), self.show_automatic
            )

    def show_automatic(self, job: Job) -> None:
        self.fields.show_automatic(job)

    def recipe(self) -> Recipe:
        params = self.inspection.with_snapshots(self.fields.read())
        return self.source.recipe(self.filter_name, params)

    def load_recipe(self, recipe: Recipe) -> None:
        if recipe.filter not in self.filters:
            title = FORMS[recipe.filter].title
            raise ValueError(f"this recipe is for {recipe.filter}; load it in the {title} form")
        self.model.setCurrentIndex(self.filters.index(recipe.filter))
        self.preset.setCurrentIndex(0)
        self.inspection.snapshots_box.setChecked(False)
        remark = self.source.adopt(recipe)
        self.fields.fill(recipe.params)
        self.say("Loaded the recipe." + remark)

    def tune(self) -> None:
        layer = self.source.layer
        recipe = self.source.recipe(self.filter_name, self.fields.read())
        free = (TUNABLE[recipe.filter][0], "contrast")
        fixed = {name: value for name, value in recipe.params.items() if name not in free}
        where = {key: getattr(recipe, key) for key in ("axes", "channel_axis", "spacing")}
        image = as_image(geometry.levels(layer)[0])
        image = image[..., :-1] if recipe.alpha else image

        def fill(found: Recipe) -> None:
            if layer is self.source.choice.layer:
                for name in set(free) & set(self.fields):
                    self.fields[name].set_value(
                        self.fields[name].parameter.parse(spell(found.params[name], 3))
                    )
            self.say("Filled in the values with the least estimated error.")

        self.say("Tuning...")
        self.runner.start(lambda p: tune(recipe.filter, image, progress=p, **where, **fixed), fill)

    def run(self) -> None:
        params = self.recipe().params
        layers = (self.all_box.isChecked() and self.source.selected) or [self.source.layer]
        tasks = []
        for layer in layers:
            levels, recipe = (
                geometry.levels(layer),
                self.source.recipe(self.filter_name, params, layer),
            )
            tasks.append(
                (levels, recipe, self.companion(layer), self.inspection.extra_work(levels))
            )
        plot = self.profile_box.isChecked()

        def work(progress: Progress) -> list[_Done | str]:
            done: list[_Done | str] = []
            for levels, recipe, companion, extra_work in tasks:
                team = Team(
                    progress=lambda part, total: progress(
                        len(done) * total + part, len(tasks) * total
                    )
                )
                if excuse := self.nothing_to_do(levels[0], companion):
                    done.append(excuse)
                    continue
                result = compute(levels, recipe, companion, team)
                done.append(
                    _Done(result, companion, extra_work(result, team), self.findings(result))
                )
            if plot:
                prepare_profile()
            return done

        self._running_on = layers
        self.say("Running...")
        self.runner.start(
            work, lambda done: drawn_between(self.viewer, self._add_all(layers, done))
        )

    def _notice_removal(self, event: Any) -> None:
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
        made, remarks = [], []
        for source, done in pairs:
            made.append(self._add(source, done))
            remarks.append(self.after_run(source, made[-1], done.result, done.findings))
            yield
        self._running_on = []
        if not pairs:
            self.say(str(outcomes[0]))
            return
        lazy = " It is computed as you browse." * is_lazy(pairs[0][1].result.levels[0])
        line = ensure_line(self.viewer, pairs[0][0]) if self.profile_box.isChecked() else None
        select_results(self.viewer, [x for x in made if x in self.viewer.layers])
        names = ", ".join(layer.name for layer in made)
        self.say(f"Added {names}.{lazy} {remarks[0] * (len(made) == 1)}".strip())
        yield
        show_plot(self.viewer, line)

    def _add(self, source: Any, done: _Done) -> Any:
        viewer, result = self.viewer, done.result
        made = result_layer(viewer, source, result)
        for array in done.companion.values():
            made.metadata[COMPANION_KEY] = array
        # In a blend a result takes its source's place, or the two would be summed.
        replaced = stand_ins(viewer, source) if is_blended(viewer, source) else []
        remember(made, source, result)
        add_quietly(viewer, made, replaced[-1] if replaced else None)
        for layer in replaced:
            layer.visible = False
        self.inspection.add_views(source, made, result, done.extra)
        if source is self.source.choice.layer:
            self.show_automatic(result.job)
        return made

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

    def add_extras(self, rows: Any) -> None:
        """Add rows of this filter's own."""

    def describe_form(self) -> None:
        """Bring those rows up to date with the fields."""

    def nothing_to_do(self, image: Any, companion: dict[str, Any]) -> str:
        """Say why a run would change nothing. It is called off the GUI thread."""
        return ""

    def findings(self, result: Result) -> Any:
        """Work out, off the GUI thread, what `after_run` may say or show."""
        return ""

    def after_run(self, source: Any, made: Any, result: Result, findings: Any) -> str:
        """Add further layers, and return a sentence about the run."""
        return findings
