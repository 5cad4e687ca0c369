"""Opening the plot, for a form or from the console."""

from __future__ import annotations

import contextlib
import importlib
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Shapes
from numpy.typing import ArrayLike

from ..docks.dock import PLUGIN
from ..docks.layer_choice import is_picture
from ..layers import geometry
from .line import ensure_line, line_in
from .widget import TITLE, LineProfile


def open_plot(viewer: Any) -> LineProfile:
    """Return the plot, opened below the canvas if it is not there yet."""
    window = viewer.window
    found: list[Any] = [w for w in window.dock_widgets.values() if isinstance(w, LineProfile)]
    widget = found[0] if found else window.add_plugin_dock_widget(PLUGIN, TITLE)[1]
    widget.parentWidget().show()
    widget.parentWidget().raise_()
    return widget


def prepare_profile() -> None:
    """Import, off the GUI thread, what napari imports for its first Shapes layer."""
    for name in ("pandas", "bermuda"):
        with contextlib.suppress(ImportError):
            importlib.import_module(name)


def show_plot(viewer: Any, line: Any) -> None:
    """Plot along a line, if there is a window."""
    if hasattr(viewer, "window") and line in viewer.layers:
        (plot := open_plot(viewer)).mode.setCurrentIndex(0)
        plot.line_choice.choose(line)


def show_profile(viewer: ViewerModel, line: ArrayLike | Shapes | None = None) -> Shapes:
    """Add the profile line and its plot to a napari viewer.

    Parameters
    ----------
    viewer : ViewerModel
        napari's viewer. The plot has a curve for each of its visible images, and for their sources.
    line : array_like or Shapes, optional
        Two or more points as (row, column), in pixels of the selected image or else the top
        one, or a Shapes layer that holds a line. Default: a line across that image.

    Returns
    -------
    shapes : Shapes
        The layer with the line. Drag its ends, and the plot follows.

    References
    ----------
    Sofroniew N et al. (2019). napari: a multi-dimensional image viewer for Python. Zenodo.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> viewer = ViewerModel()
    >>> _ = viewer.add_image(np.eye(8))
    >>> show_profile(viewer, [(1, 0), (6, 7)]).data[0].tolist()
    [[1.0, 0.0], [6.0, 7.0]]
    """
    shown: Any = getattr(viewer, "__wrapped__", viewer)
    if not hasattr(shown, "layers"):
        raise TypeError(f"viewer is a {type(viewer).__name__}; it must be a napari viewer")
    images = [x for x in (*shown.layers, shown.layers.selection.active) if is_picture(x)]
    if not images:
        raise ValueError("the viewer has no image layer to draw a line on")
    shapes = getattr(line, "__wrapped__", line)
    if not isinstance(shapes, Shapes):
        shapes = ensure_line(shown, images[-1], points=_points(shown, images[-1], line))
    elif line_in(shapes) is None:
        raise ValueError(f"line is the layer {shapes.name}, which holds no line or path")
    elif shapes not in shown.layers:
        shown.add_layer(shapes)
    show_plot(shown, shapes)
    return shapes


def _points(viewer: Any, image: Any, line: Any) -> Any:
    """Return points of the displayed plane with all of the image's axes."""
    if line is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        given = np.asarray(line, float)
        if given.shape[1:] == (2,) and np.isfinite(given).all() and np.ptp(given, axis=0).any():
            corner = [span.start for span in geometry.current_slice(viewer, image)]
            points = np.array([corner] * len(given), float)
            points[:, geometry.shown_axes(viewer, image)] = given
            return points
    raise ValueError(f"line={line!r} must be two or more different points, each as (row, column)")
