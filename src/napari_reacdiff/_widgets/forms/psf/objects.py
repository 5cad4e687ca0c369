"""The beads or stars that make a PSF, as a Points layer that the user may edit."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Points
from qtpy.QtCore import QObject, Signal

from ...._filters.deconvolution.beads import measure_psf
from ...._picture.arrays import Array, as_image
from ...docks.dock import Dock, add_quietly
from ...docks.runner import Runner
from ...layers import geometry
from ..source import Source

_MARK_SIZE = 12


def _measure(
    image: Any, axes: list[int], channel: int | None, places: Array | None
) -> tuple[list[Array], Array]:
    """Return a PSF for each channel, and the objects. A channel without any takes the others'."""
    image = as_image(image)
    if channel is None:
        psf, used = measure_psf(image, axes=axes, objects=places, return_objects=True)
        return [psf], used
    own, found, inner = {}, [], [axis - (axis > channel) for axis in axes]
    for number in range(image.shape[channel]):
        picked = None if places is None else places[places[:, channel].round() == number]
        try:
            picked = None if picked is None else np.delete(picked, channel, 1)
            psfs, used = _measure(np.take(image, number, channel), inner, None, picked)
        except ValueError:
            continue
        own[number] = psfs[0]
        found.append(np.insert(used, channel, number, 1))
    if len(own) == image.shape[channel]:
        return list(own.values()), np.concatenate(found)
    shared, used = _measure(image, axes, None, places)
    return [own.get(n, shared[0]) for n in range(image.shape[channel])], np.concatenate(
        found or [used]
    )


class PsfObjects(QObject):
    changed = Signal()

    def __init__(self, dock: Dock, source: Source, parent: QObject) -> None:
        super().__init__(parent)
        self.dock, self.source, self._runner = dock, source, Runner(self)
        self.points: Any = None
        # The layer and the axes that the points are for, and their PSFs or why there are none.
        self._subject: tuple[Any, ...] = ()
        self._found: list[Array] | str = ""
        self._runner.failed.connect(self._failed)

    def _current(self) -> tuple[Any, ...]:
        layer, axes = self.source.layer, self.source.recipe("deconvolve", {}).axes or ()
        return (
            layer,
            [axis + layer.rgb + layer.ndim for axis in axes],
            self.source.channels.currentData(),
        )

    def _start(self, places: Array | None, on_done: Any) -> None:
        layer, axes, channel = self._subject
        image = geometry.levels(layer)[0]
        self._found = "the PSF is still being measured"
        self._runner.start(
            lambda _: _measure(
                image[..., :3].mean(-1) if layer.rgb else image, axes, channel, places
            ),
            on_done,
        )

    def show(self) -> None:
        """Find the objects anew, and mark them."""
        self._subject = self._current()
        self._start(None, self._mark)

    def _mark(self, found: tuple[list[Array], Array]) -> None:
        layer, viewer = self._subject[0], self.dock.viewer
        if self.points in viewer.layers:
            viewer.layers.remove(self.points)
        look = {"size": _MARK_SIZE, "face_color": "transparent", "border_color": "yellow"}
        self.points = Points(
            found[1], name=f"{layer.name} PSF objects", **look, **geometry.placement(layer)
        )
        add_quietly(viewer, self.points)
        self.dock.listen(self.points.events.data, self._edited)
        self.dock.say(f"Marked {len(found[1])} objects. Add or delete points to change the PSF.")
        self._take(found)

    def _edited(self, event: Any) -> None:
        # napari tells of an edit before it too.
        if event.source is self.points and not str(event.action).endswith("ing"):
            self._start(np.array(self.points.data), self._take)

    def _take(self, found: tuple[list[Array], Array]) -> None:
        self._found = found[0]
        self.changed.emit()

    def _failed(self, error: BaseException) -> None:
        self._found = str(error)
        self.dock.show_error(error)
        self.changed.emit()

    def psfs(self, layer: Any) -> list[Array] | None:
        """Return what the points give, if they are for this layer and its present axes."""
        if self.points not in self.dock.viewer.layers or self._subject != self._current():
            return None
        if layer is self._subject[0] and isinstance(self._found, str):
            raise ValueError(self._found)
        return list(self._found) if layer is self._subject[0] else None  # type: ignore[arg-type]
