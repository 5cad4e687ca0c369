"""What a form offers to its parts, the preview and the inspection."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qtpy.QtWidgets import QCheckBox

from ..._catalog.job import Job
from ..._catalog.pipeline import Pipeline
from ..._engine.sampler import Samples
from ..._picture.picture import Picture
from ..docks.dock import Dock
from ..layers.pictures import picture_of_layer, variance_for
from .source import Source


class Host(Dock):
    source: Source
    preview_box: QCheckBox
    # What has been read of the source, and a number that changes with its pixels.
    samples: Samples
    revision: int

    def pipeline(self, layer: Any = None) -> Pipeline:
        """Return the form's steps for a layer, with automatic values left automatic."""
        raise NotImplementedError

    def load_pipeline(self, pipeline: Pipeline) -> None:
        raise NotImplementedError

    def show_automatic(self, job: Job) -> None:
        raise NotImplementedError

    def channel_layers(self) -> list[Any]:
        """Return the layers that are filtered together as channels, if any are."""
        return []

    def companion(self, layer: Any) -> dict[str, Any]:
        """Return the filter's second array for a layer, by its argument's name."""
        variance = None if self.channel_layers() else self.picture(layer).variance
        return variance_for(self.pipeline(layer).steps, variance)

    def picture(self, layer: Any) -> Picture:
        """Return what the form uses of all that is known about a layer. Only Restore uses flags."""
        return replace(picture_of_layer(layer), flags=None)
