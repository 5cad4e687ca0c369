"""The "Measure objects" dock."""

from __future__ import annotations

from typing import Any

from napari.layers import Labels, Points
from qtpy.QtWidgets import QVBoxLayout, QWidget

from .._analysis.objects.measure import RADIUS
from .docks.dock import Dock, combo, form_layout
from .docks.layer_choice import LayerChoice
from .forms.field import Field
from .layers.geometry import in_pixels
from .layers.origins import source_of
from .layers.results import HELPER_KEY
from .objects.table import ObjectTable

_RADIUS = 3.0
_RANKS = {"Automatic": 0, "In each slice": 2, "3-D": 3}


def _has_objects(layer: Any) -> bool:
    return isinstance(layer, Labels | Points) and HELPER_KEY not in layer.metadata


class MeasureObjects(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.objects = LayerChoice(
            self, "Any Labels layer, or points to measure about.", _has_objects
        )
        self.image = LayerChoice(
            self, "Of a filtered image, its raw source is measured too, and so is every channel."
        )
        self.radius = Field(RADIUS, _RADIUS, sliding=False)
        self.extent = combo("Whether objects go on through the slices.", *_RANKS)
        self.table = ObjectTable(self)
        self.run_button = self.button("Measure", "Measure, and follow corrections.", self.run)
        body, choices = QWidget(), QWidget()
        self.rows = form_layout(choices)
        for label, widget in (
            ("Objects", self.objects),
            ("Image", self.image),
            ("Radius", self.radius),
            ("Extent", self.extent),
        ):
            self.rows.addRow(label, widget)
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 2, 0)
        column.addWidget(choices)
        column.addWidget(self.table, 100)
        column.addStretch(1)
        self.lay_out(body, self.run_button)
        self.objects.chosen.connect(self._use_objects)
        self.image.chosen.connect(self._describe)
        self.table.runner.busy_changed.connect(self._show_busy)
        self.table.runner.progressed.connect(self._show_progress)
        self.table.measured.connect(lambda: self.say(""))
        selected = [x for x in self.viewer.layers.selection if _has_objects(x)]
        if found := selected or [x for x in self.viewer.layers if _has_objects(x)]:
            self.objects.choose(found[-1])
        self._use_objects()

    def _use_objects(self) -> None:
        layer = self.objects.layer
        if layer is not None and (source := source_of(self.viewer, layer)) is not None:
            self.image.choose(source)
        self._describe()

    def _describe(self) -> None:
        image = self.image.layer
        self.rows.setRowVisible(self.radius, isinstance(self.objects.layer, Points))
        self.rows.setRowVisible(self.extent, image is not None and image.ndim > 2)

    def run(self) -> None:
        if self.objects.layer is None:
            raise ValueError("there is no Labels or Points layer; segment an image first")
        if self.image.layer is None:
            raise ValueError("there is no image layer to measure")
        rank = _RANKS[self.extent.currentText()] if self.image.layer.ndim > 2 else 0
        self.say("")
        image, length = self.image.layer, self.radius.length()
        radius = in_pixels(image, [-2, -1], *length) if length else self.radius.value()
        self.table.follow(self.objects.layer, image, radius=radius, rank=rank)

    def cancel(self) -> None:
        self.table.clear()
        self.say("Cancelled.")

    def wake_up(self) -> None:
        super().wake_up()
        self.objects.refresh()
        self.image.refresh()
