"""The forms that segment."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Points

from ..._catalog.recipe import Recipe
from ..._filters.common.discs import discs
from ..._picture.arrays import is_lazy
from ..docks.dock import add_quietly, row
from ..docks.layer_choice import LayerChoice, is_picture
from ..layers import geometry
from ..layers.masks import blank_mask
from ..layers.origins import ORIGINS
from ..layers.results import HELPER_KEY
from ..objects.measuring import points_on
from .filter_widget import FilterWidget


def _can_seed(layer: Any) -> bool:
    ours = layer in ORIGINS or HELPER_KEY in layer.metadata
    return isinstance(layer, Labels | Points) and not ours


class Segmenting(FilterWidget):
    """Labels have no profile, and nothing was removed from them."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        for box in (self.profile_box, self.all_box):
            box.setChecked(False)
        for part in (self.profile_box, self.divider_button, self.removed_button):
            part.hide()
        self.run_button.setToolTip("<p>Segment the whole layer into a Labels layer.</p>")
        # Whoever has just filtered an image means to segment the result.
        if is_picture(active := self.viewer.layers.selection.active) and active in ORIGINS:
            self.source.choice.choose(active)

    def recipe(self, layer: Any = None) -> Recipe:
        """Of channels on a slider, the one on the screen is taken unless another is named."""
        recipe, axis = super().recipe(layer), self.source.channels.currentData()
        if axis is None or recipe.params["channel"] is not None or recipe.params.get("stain"):
            return recipe
        shown = geometry.current_slice(self.viewer, self.source.layer)[axis].start
        return replace(recipe, params=recipe.params | {"channel": shown})


class SegmentPhases(Segmenting):
    filters = ("segment_phases",)


class SegmentObjects(Segmenting):
    filters = ("segment_objects",)

    def add_extras(self, rows: Any) -> None:
        tip = "Two seeds in an object split it, and a seed on the ground adds one."
        self.seed_choice = LayerChoice(self, tip, _can_seed, nothing="None")
        self.seed_choice.chosen.connect(self._use_seeds)
        self.listen(self.viewer.layers.events, self._follow_seeds)
        rows.addRow("Seeds", self.seed_choice)
        rows.addRow(
            row(
                self.button("New points", "Add a Points layer for seeds.", self.new_points),
                self.button("New paint", "Add a Labels layer to paint seeds on.", self.new_paint),
            )
        )

    def _use_seeds(self) -> None:
        # The image's own samples still hold.
        self.revision += 1

    def _follow_seeds(self, event: Any) -> None:
        if event.type in ("paint", "data") and self.seed_choice.layer in event.sources:
            self._use_seeds()

    def _start_seeds(self, layer: Any, mode: str, words: str) -> None:
        layer.name = f"{self.source.layer.name} seeds"
        self.seed_choice.choose(add_quietly(self.viewer, layer))
        self.viewer.layers.selection.active, layer.mode = layer, mode
        self.preview_box.setChecked(self.viewer.dims.ndisplay == 2)
        self.say(words)

    def new_points(self) -> None:
        image = self.source.layer
        points = Points(ndim=image.ndim, size=5, face_color="yellow", **geometry.placement(image))
        self._start_seeds(points, "add", "Click each missing object, and each part of a clump.")

    def new_paint(self) -> None:
        words = "Paint each part of a clump with a label of its own, or join two with one stroke."
        self._start_seeds(blank_mask(self.source.layer), "paint", words)

    def companion(self, layer: Any) -> dict[str, Any]:
        if (seeds := self.seed_choice.layer) is None:
            return {}
        channel, whole = self.source.channels.currentData(), geometry.spatial_shape(layer)
        own = [axis for axis in range(layer.ndim) if axis != channel]
        shape = tuple(whole[axis] for axis in own)
        if isinstance(seeds, Points):
            places, inside = points_on(self.viewer, layer, seeds)
            places = places[inside.all(axis=1)][:, own]
            return {
                "seeds": discs(
                    places, np.zeros(len(own)), shape, is_lazy(geometry.levels(layer)[0])
                )
            }
        painted = geometry.levels(seeds)[0]
        if painted.shape == whole and channel is not None:
            painted = painted.max(axis=channel)
        if painted.shape != shape[-painted.ndim :]:
            raise ValueError(
                f"{seeds.name} has the shape {painted.shape}, and {layer.name} has {shape}"
            )
        return {"seeds": np.broadcast_to(painted.copy(), shape)}
