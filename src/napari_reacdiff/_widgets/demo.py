"""The window that `reacdiff demo` opens."""

from __future__ import annotations

from typing import Any

import napari
from qtpy.QtCore import Qt
from skimage import data

from .docks.dock import PLUGIN


def fill_viewer(viewer: Any) -> Any:
    """Start reaction-diffusion on a photograph, with Restore in a tab. Return its form."""
    viewer.add_image(data.coins(), name="coins")
    viewer.window.add_plugin_dock_widget(PLUGIN, "Restore")
    holder, form = viewer.window.add_plugin_dock_widget(PLUGIN, "Reaction-diffusion")
    # Two docks that arrive together would take a third of the window.
    width, across = form.sizeHint().width(), Qt.Orientation.Horizontal
    form.timer(lambda: form.window().resizeDocks([holder], [width], across)).start(50)
    form.run()
    return form


def run_demo() -> None:
    fill_viewer(napari.Viewer())
    napari.run()
