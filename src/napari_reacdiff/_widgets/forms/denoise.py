"""The Denoise form, which also says what noise it found."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._catalog.job import Job
from ..._catalog.pipeline import Pipeline
from ..._filters.denoising.report import noise_report
from ..docks.dock import add_quietly, plain_label
from ..docks.runner import Runner
from ..layers import geometry
from ..layers.results import HELPER_KEY, Result, compute, result_layer
from .fields import LABELS
from .filter_widget import FilterWidget


def _in_words(job: Job) -> str:
    words = "; ".join([*noise_report(job.settings, job.survey), *job.settings.cautions])
    for name in ("bayer", "rician"):
        words = words.replace(f"the option {name}", LABELS[name])
    return f"Noise: {words}."


class Denoise(FilterWidget):
    filters = ("denoise",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._told_mosaic = False
        self.source.layer_changed.connect(self._follow_file)
        self._follow_file()

    def _follow_file(self) -> None:
        if self.source.is_mosaic or self._told_mosaic:
            self._told_mosaic = self.source.is_mosaic
            self.fields["bayer"].set_value(self._told_mosaic)

    def add_extras(self, rows: Any) -> None:
        self.noise_label, self._describer = plain_label(), Runner(self)
        self._described: Any = None
        tip = "Add a layer with the noise's standard deviation at each pixel."
        self.map_button = self.button("Show noise map", tip, self.show_map)
        rows.addRow(self.noise_label)
        rows.addRow(self.map_button)

    def forget_pixels(self) -> None:
        self._describer.cancel()
        self._described = None
        self.noise_label.clear()
        super().forget_pixels()

    def show_automatic(self, job: Job) -> None:
        super().show_automatic(job)
        settings = job.settings
        if (subject := (settings.noise, settings.model, settings.bayer)) != self._described:
            self._described = subject
            self._describer.start(lambda _: _in_words(job), self.noise_label.setText)

    def findings(self, result: Result) -> str:
        return _in_words(result.job)

    def after_run(self, source: Any, made: Any, result: Result, findings: str) -> str:
        return "" if findings == self.noise_label.text() else findings

    def show_map(self) -> None:
        layer, recipe = self.source.layer, self.recipe()
        params = {name: recipe.params[name] for name in ("bayer", "model")}
        recipe, levels = replace(recipe, filter="noise_map", params=params), geometry.levels(layer)

        def add(result: Result) -> None:
            if layer in self.viewer.layers:
                made = result_layer(self.viewer, layer, result)
                made.colormap, made.metadata[HELPER_KEY] = "viridis", True
                add_quietly(self.viewer, made)
                self.say(f"Added {made.name}.")

        self.say("Mapping the noise...")
        self.runner.start(
            lambda progress: compute(levels, Pipeline([recipe]), {}, progress=progress), add
        )
