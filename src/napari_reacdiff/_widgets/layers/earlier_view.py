"""The way back from a view that hides the user's layers."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator
from typing import Any

# A view outlasts the dock that has made it, so the way back must too.
_OPEN: weakref.WeakKeyDictionary[Any, dict[str, EarlierView]] = weakref.WeakKeyDictionary()


def left_behind(viewer: Any, kind: str) -> EarlierView | None:
    """Return the way back from a kind of view, if the viewer still shows that."""
    earlier = _OPEN.get(viewer, {}).get(kind)
    return earlier if earlier and any(x in earlier.added for x in viewer.layers) else None


class EarlierView:
    def __init__(self, viewer: Any, kind: str) -> None:
        _OPEN.setdefault(viewer, {})[kind] = self
        self._viewer, camera = weakref.proxy(viewer), viewer.scene.camera
        self._visible = weakref.WeakKeyDictionary({x: x.visible for x in viewer.layers})
        self._places = weakref.WeakKeyDictionary({x: n for n, x in enumerate(viewer.layers)})
        self._selected = weakref.WeakSet(viewer.layers.selection)
        self._camera = {key: getattr(camera, key) for key in ("center", "zoom", "angles")}
        self._named = weakref.WeakKeyDictionary({x: x.name_overlay.visible for x in viewer.layers})
        self._grid, self._ndisplay = viewer.canvas.grid.enabled, viewer.dims.ndisplay
        self._grid_shape = viewer.canvas.grid.shape
        self._order, self._point = viewer.dims.order, viewer.dims.point
        self.is_restored = False
        # What was added for the other view, and goes with it.
        self.added: weakref.WeakSet[Any] = weakref.WeakSet()

    def removing_added(self) -> Iterator[None]:
        # napari builds the whole grid anew for each layer that comes or goes.
        self._viewer.canvas.grid.enabled = False
        yield
        while found := [x for x in self._viewer.layers if x in self.added]:
            self._viewer.layers.remove(found[-1])
            yield

    def restore_grid_shape(self) -> None:
        self._viewer.canvas.grid.shape = self._grid_shape

    def restoring(self) -> Iterator[None]:
        viewer = self._viewer
        yield from self.removing_added()
        self.restore_grid_shape()
        viewer.canvas.grid.enabled = self._grid
        for place, layer in enumerate(
            sorted(viewer.layers, key=lambda x: self._places.get(x, math.inf))
        ):
            viewer.layers.move(viewer.layers.index(layer), place)
        viewer.dims.ndisplay = self._ndisplay
        for layer in viewer.layers:
            layer.visible = self._visible.get(layer, layer.visible)
            layer.name_overlay.visible = self._named.get(layer, False)
        if viewer.dims.ndim == len(self._order):
            viewer.dims.order, viewer.dims.point = self._order, self._point
        viewer.layers.selection.clear()
        viewer.layers.selection.update(x for x in viewer.layers if x in self._selected)
        viewer.scene.camera.update(self._camera)
        self.is_restored = True
