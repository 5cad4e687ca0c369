"""The label of a slider of snapshots, which napari would only number."""

from __future__ import annotations

import weakref
from typing import Any

from ..layers import geometry
from ..layers.results import snapshot_times

_labelled: weakref.WeakSet[Any] = weakref.WeakSet()


def label_snapshots(viewer: Any) -> None:
    """Keep the time that is shown on the slider. This outlives the dock, as its layers do."""
    if viewer in _labelled:
        return
    _labelled.add(viewer)
    known = weakref.ref(viewer)

    def relabel(_event: Any) -> None:
        if (shown := known()) is not None:
            _relabel(shown)

    # napari puts the layers' own labels back whenever the layers change.
    for emitter in (viewer.dims.events.point, viewer.dims.events.axis_labels):
        emitter.connect(relabel)
    viewer.layers.events.inserted.connect(relabel, position="last")


def _relabel(viewer: Any) -> None:
    dims = viewer.dims
    stacks = [x for x in viewer.layers if x.axis_labels[0] == geometry.SNAPSHOT]
    for layer in sorted(stacks, key=lambda x: x.visible)[-1:]:
        if layer.ndim <= dims.ndim and (times := snapshot_times(layer)):
            at = min(max(geometry.current_index(viewer, layer)[0], 0), len(times) - 1)
            if dims.axis_labels[-layer.ndim] != (label := f"time {times[at]:.3g}"):
                dims.set_axis_label(-layer.ndim, label)
