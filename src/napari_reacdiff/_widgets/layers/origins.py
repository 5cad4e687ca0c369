"""Which layer each result was made from, and how a result takes its source's place."""

from __future__ import annotations

import weakref
from dataclasses import dataclass, replace
from typing import Any

from napari.layers import Image

from .results import LayerResult


@dataclass(frozen=True)
class Origin:
    source: weakref.ref[Any]
    # The source's name at the time.
    name: str
    result: LayerResult


# The standard error of a result layer's pixels, once it has been computed.
ERRORS: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
ORIGINS: weakref.WeakKeyDictionary[Any, Origin] = weakref.WeakKeyDictionary()


def remember(made: Any, source: Any, result: LayerResult) -> None:
    # The traces hold every step's image, which only the verdict needs.
    ORIGINS[made] = Origin(weakref.ref(source), source.name, replace(result, traces=()))


def source_of(viewer: Any, layer: Any) -> Any:
    """Return the layer that a result was made from, if the viewer still has it."""
    source = ORIGINS[layer].source() if layer in ORIGINS else None
    return source if source is not None and source in viewer.layers else None


def is_blended(viewer: Any, source: Any) -> bool:
    """Whether a layer shows mixed with others, so that a result on top would spoil the picture."""
    above = viewer.layers[viewer.layers.index(source) :]
    mixing = (x for x in above if isinstance(x, Image) and (x.visible or x is source))
    return source.opacity < 1 or any(x.blending in ("additive", "minimum") for x in mixing)


def stand_ins(viewer: Any, source: Any) -> list[Any]:
    """Return a source and its results, from the bottom up."""
    return [
        x for x in viewer.layers if isinstance(x, Image) and source in (x, source_of(viewer, x))
    ]


# Results that Run has selected, for as long as the user selects nothing else.
JUST_SELECTED: weakref.WeakSet[Any] = weakref.WeakSet()


def select_results(viewer: Any, made: list[Any]) -> None:
    selection = viewer.layers.selection
    selection.clear()
    selection.update(made)
    JUST_SELECTED.update(made)
    selection.events.changed.connect(_forget_selection)


def _forget_selection(_event: Any) -> None:
    JUST_SELECTED.clear()
