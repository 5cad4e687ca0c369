"""The window that `reacdiff demo` opens."""

from __future__ import annotations

from typing import Any

import napari

from .docks.dock import PLUGIN


def fill_viewer(viewer: Any) -> Any:
    """Open the sample and start restoring it. Return the form."""
    viewer.open_sample(PLUGIN, "raw_frame")
    form = viewer.window.add_plugin_dock_widget(PLUGIN, "Restore")[1]
    form.run()
    return form


def run_demo() -> None:
    fill_viewer(napari.Viewer())
    napari.run()
