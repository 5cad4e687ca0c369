"""A box that lists the viewer's layers of some kinds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox

from ..._io.layers import FILE_KEY
from ..layers.origins import JUST_SELECTED, ORIGINS, source_of
from ..layers.results import HELPER_KEY
from .dock import Dock, narrow, tipped


def is_image(layer: Any) -> bool:
    return isinstance(layer, Image)


def is_picture(layer: Any) -> bool:
    return isinstance(layer, Image) and HELPER_KEY not in layer.metadata


class LayerChoice(QComboBox):
    """Emits `chosen` only when the layer changes, not when the list does."""

    chosen = Signal()

    def __init__(
        self,
        dock: Dock,
        tip: str,
        accepts: Callable[[Any], bool] = is_picture,
        nothing: str | None = None,
    ) -> None:
        super().__init__()
        tipped(narrow(self), tip)
        self._layers, self._accepts, self._nothing = dock.viewer.layers, accepts, nothing
        self._listed: list[Any] = []
        self.layer: Any = None
        events = self._layers.events
        for emitter in (events.inserted, events.removed, events.renamed, events.reordered):
            dock.listen(emitter, self.refresh)
        self.refresh()
        if nothing is None:
            dock.listen(self._layers.selection.events.active, self._follow_selection)
            # A result that Run has selected is not the user's choice of a source.
            meant = [
                source_of(dock.viewer, x) if x in JUST_SELECTED else self._meant(x)
                for x in self._layers.selection
            ]
            selected = [x for x in self._listed if x in meant]
            if selected:
                self.choose(selected[-1])
        self.currentIndexChanged.connect(self._take_current)

    def refresh(self) -> None:
        optional = [None] if self._nothing is not None else []
        self._listed = optional + [layer for layer in self._layers if self._accepts(layer)]
        self.blockSignals(True)
        self.clear()
        self.addItems([self._nothing if x is None else x.name for x in self._listed])
        if self.layer in self._listed:
            self.setCurrentIndex(self._listed.index(self.layer))
        self.blockSignals(False)
        self._take_current()

    def choose(self, layer: Any) -> None:
        self.setCurrentIndex(self._listed.index(layer))
        self._take_current()

    def _take_current(self) -> None:
        layer = self._listed[self.currentIndex()] if self._listed else None
        if layer is not self.layer:
            self.layer = layer
            self.chosen.emit()

    def _follow_selection(self) -> None:
        # Looking at a result must not make it the source of the next run.
        active = self._layers.selection.active
        if active is not None and self._accepts(active) and active not in ORIGINS:
            self.refresh()
            if active in self._listed:
                self.choose(self._meant(active))

    def _meant(self, layer: Any) -> Any:
        """napari selects a file's last image, which may be a hidden one, such as its errors."""
        file = layer.metadata.get(FILE_KEY)
        if file is None or layer.visible or layer is not self._layers[-1]:
            return layer
        files = [(x, x.metadata.get(FILE_KEY)) for x in self._listed if x.visible]
        return next((x for x, other in files if other and other.path == file.path), layer)
