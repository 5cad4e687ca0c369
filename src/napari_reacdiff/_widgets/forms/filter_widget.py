"""The one widget behind every filter's form."""

from __future__ import annotations

from typing import Any, ClassVar

from qtpy.QtWidgets import QWidget

from ..._analysis.tuning import tunable, tune
from ..._catalog.job import Job
from ..._catalog.parameters import spell
from ..._catalog.pipeline import Pipeline
from ..._catalog.recipe import Recipe, job_for
from ..._catalog.registry import find_filter, form_of
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import as_image, is_lazy
from ..docks.dock import combo, form_layout, plain_label
from ..docks.option_names import field_named
from ..docks.runner import Runner
from ..layers import geometry
from ..layers.pictures import black_and_white, variance_for
from .fields import Fields
from .run_form import RunForm, section

_SETTLE_MS = 150
_DEFAULTS = "Automatic"


class FilterWidget(RunForm):
    """Subclasses name their filters, and may override the hooks at the end."""

    filters: ClassVar[tuple[str, ...]]

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.model = combo("The kinetics.", *(form_of(name).title for name in self.filters))
        self.preset = combo("Fill the form with a known set of values.")
        self.auto_button = self.button(
            "Auto", "Fill in the values with the least estimated error.", self.tune
        )
        self._resolver, self._settle = Runner(self), self.timer(self._resolve)
        self._build()
        self._use_model()
        self._told_mosaic = False
        self._follow_file()
        self.model.currentIndexChanged.connect(self._use_model)
        self.preset.currentIndexChanged.connect(self._use_preset)
        self.source.layer_changed.connect(self._use_layer)
        self.runner.busy_changed.connect(self.auto_button.setDisabled)

    def _build(self) -> None:
        self.summary, self.extras, folded = plain_label(), QWidget(), QWidget()
        self._folded = form_layout(folded)
        if len(self.filters) > 1:
            self.rows.addRow("Model", self.model)
        if form_of(self.filters[0]).presets:
            self.rows.addRow("Preset", self.preset)
        self._fixed_rows = self.rows.rowCount()
        self.add_extras(form_layout(self.extras))
        self.advanced = section("Advanced", folded)
        self.assemble(
            [self.summary, self.source_rows, self.extras, self.advanced], self.auto_button
        )
        self.auto_button.setHidden(self.filters[0] not in tunable())
        entry = find_filter(self.filters[0])
        self.preview_box.setHidden(entry.purpose.reduces_time)
        if entry.needs_time:
            # There is nothing to switch off, so the box becomes the row's label.
            self.source.time_box.setText("Time axis")
            self.source.time_box.setStyleSheet(
                "QCheckBox { spacing: 4px } "
                "QCheckBox::indicator { width: 0px; padding: 0px; border: none; background: none }"
            )

    @property
    def joins_channels(self) -> bool:
        return form_of(self.filter_name).joins_channels

    @property
    def moves(self) -> bool:
        purpose = find_filter(self.filter_name).purpose
        return purpose.moves or purpose.reduces_time

    @property
    def uses_time(self) -> bool:
        return bool(find_filter(self.filter_name).parameter_for("time axis"))

    @property
    def needs_time(self) -> bool:
        return find_filter(self.filter_name).needs_time

    def name_option(self, option: str, value: str) -> str:
        return field_named(option, value, self.fields.labels.get(option))

    @property
    def filter_name(self) -> str:
        return self.filters[self.model.currentIndex()]

    def _use_model(self) -> None:
        entry, form = find_filter(self.filter_name), form_of(self.filter_name)
        for layout, kept in ((self.rows, self._fixed_rows), (self._folded, 0)):
            while layout.rowCount() > kept:
                layout.removeRow(kept)
        self.fields = Fields(self, self.source, entry.name, self.rows, self._folded)
        self.fields.on_change(self._edited)
        self.preset.blockSignals(True)
        self.preset.clear()
        self.preset.addItems([_DEFAULTS, *form.referrals, *form.presets])
        self.preset.blockSignals(False)
        self.advanced.setVisible(self._folded.rowCount() > 0)
        self.summary.setText(entry.summary)
        self.inspection.offer_for(entry.name)
        self.outputs.offer_for([entry.name])
        self._edited()

    def _use_preset(self) -> None:
        form, chosen = form_of(self.filter_name), self.preset.currentText()
        if better := form.referrals.get(chosen):
            self.preset.setCurrentIndex(0)
            self.say(f"Use {form_of(better).title} for {chosen.lower()}: it changes nothing else.")
            self.open_beside(form_of(better).title)
            return
        preset = form.presets.get(chosen)
        layer = self.source.choice.layer
        levels = (0.0, 1.0) if layer is None else black_and_white(layer)
        self.fields.fill(preset(*levels) if preset else {})

    def _use_layer(self) -> None:
        self.fields.forget_layer()
        self._follow_file()
        if self.preset.currentIndex():
            self._use_preset()

    def _follow_file(self) -> None:
        if self.source.is_mosaic or self._told_mosaic:
            self._told_mosaic = self.source.is_mosaic
            self.fields.set_mosaic(self._told_mosaic)

    def forget_pixels(self) -> None:
        super().forget_pixels()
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
            samples, variance = (
                self.samples,
                variance_for([recipe], self.picture(self.source.layer).variance),
            )
            self._resolver.start(
                lambda progress: job_for(
                    recipe, image, variance, samples, ThreadPool(progress=progress)
                ),
                self.show_automatic,
            )

    def show_automatic(self, job: Job) -> None:
        self.fields.show_automatic(job)

    def recipe(self, layer: Any = None) -> Recipe:
        params = self.inspection.with_snapshots(self.fields.read(layer))
        return self.source.recipe(self.filter_name, params, layer)

    def pipeline(self, layer: Any = None) -> Pipeline:
        return Pipeline([self.recipe(layer)])

    def load_pipeline(self, pipeline: Pipeline) -> None:
        if len(pipeline.steps) != 1:
            raise ValueError(f"this has {len(pipeline.steps)} steps; load it in Restore")
        self.load_recipe(pipeline.steps[0])

    def load_recipe(self, recipe: Recipe) -> None:
        if recipe.filter not in self.filters:
            title = form_of(recipe.filter).title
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
        free = [name for name in (tunable()[recipe.filter], "contrast") if name in recipe.params]
        fixed: dict[str, Any] = {
            name: value for name, value in recipe.params.items() if name not in free
        }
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

    def add_extras(self, rows: Any) -> None:
        """Add rows of this filter's own."""

    def describe_form(self) -> None:
        """Bring those rows up to date with the fields."""
