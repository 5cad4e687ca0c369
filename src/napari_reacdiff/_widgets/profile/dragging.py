"""Dragging the line's ends while another layer is selected."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.layers import Shapes

from ..layers import geometry
from .line import line_in, line_index

# In pixels of the screen.
_REACH = 9


def line_dragger(followed: Callable[[], Any]) -> Callable[[Any, Any], Iterator[None]]:
    """Return a callback for the viewer's mouse, which moves the followed line's vertices."""

    def drag(viewer: Any, event: Any) -> Iterator[None]:
        shapes, active = followed(), viewer.layers.selection.active
        busy = active is not None and (active is shapes or active.mode != "pan_zoom")
        if busy or shapes is None or not shapes.visible or viewer.dims.ndisplay == 3:
            return
        if not isinstance(shapes, Shapes) or (line := line_in(shapes)) is None:
            return
        camera, shown = viewer.scene.camera, list(viewer.dims.displayed)
        offsets = (geometry.world_points(viewer, shapes, line) - event.position)[:, shown]
        vertex = int((distances := np.linalg.norm(offsets, axis=1)).argmin())
        if distances[vertex] * camera.zoom > _REACH:
            return
        index, panning, camera.mouse_pan = line_index(shapes), camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                moved = [each.copy() for each in shapes.data]
                moved[index or 0][vertex] = geometry.data_points(viewer, shapes, event.position)[0]
                shapes.data = moved
                yield
        finally:
            camera.mouse_pan = panning

    return drag
