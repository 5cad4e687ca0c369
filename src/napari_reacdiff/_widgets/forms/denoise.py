"""The Denoise form, which also says what noise it found."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._catalog.job import Job
from ..._catalog.pipeline import Pipeline
from ..._filters.denoising.denoise import noise_in_words
from ..docks.dock import add_quietly, plain_label
from ..docks.runner import Runner
from ..layers import geometry
from ..layers.results import HELPER_KEY, LayerResult, compute, result_layer
from .filter_widget import FilterWidget


class Denoise(FilterWidget):
    filters = ("denoise",)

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
            cautions = list(map(self.cautioning, settings.cautions))

            def show(noises: list[str]) -> None:
                self.noise_label.setText(" ".join([f"Noise: {'; '.join(noises)}.", *cautions]))

            self._describer.start(lambda _: noise_in_words(settings, job.sampler), show)

    def remarks_on(self, result: LayerResult) -> list[str]:
        return [each for each in super().remarks_on(result) if each not in self.noise_label.text()]

    def show_map(self) -> None:
        layer, recipe = self.source.layer, self.recipe()
        params = {name: recipe.params[name] for name in ("bayer", "model")}
        recipe, levels = replace(recipe, filter="noise_map", params=params), geometry.levels(layer)

        def add(result: LayerResult) -> None:
            if layer in self.viewer.layers:
                made = result_layer(self.viewer, layer, result)
                made.colormap, made.metadata[HELPER_KEY] = "viridis", True
                add_quietly(self.viewer, made)
                self.say(f"Added {made.name}.")

        self.say("Mapping the noise...")
        self.runner.start(
            lambda progress: compute(levels, Pipeline([recipe]), {}, progress=progress), add
        )
