"""A source and several results in napari's grid, and the way back from there."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.layers import Vectors

from ..._catalog.registry import form_of
from ..docks.dock import Dock, add_quietly
from ..docks.layer_choice import LayerChoice
from ..docks.window import drawn_between
from ..layers import geometry
from ..layers.earlier_view import EarlierView, left_behind
from ..layers.origins import ORIGINS, remember, source_of
from ..layers.results import LOOK, LayerResult, result_layer

_VIEW, _SPARE = "comparison", "reacdiff_spare_cell"
# So many images stand in one row, which leaves no cell empty.
_IN_ONE_ROW = 3


def _shape_of(result: LayerResult) -> tuple[Any, ...]:
    return result.job.filter.name, result.levels[0].shape


def _refilled(layer: Any, fresh: Any) -> Any:
    for key in ("data", "metadata", "contrast_limits_range", "contrast_limits", *LOOK):
        setattr(layer, key, getattr(fresh, key))
    for key in ("scale", "translate", "rotate", "shear"):
        if not np.array_equal(getattr(layer, key), getattr(fresh, key)):
            setattr(layer, key, getattr(fresh, key))
    if not np.array_equal(layer.affine.affine_matrix, fresh.affine.affine_matrix):
        layer.affine = fresh.affine
    return layer


class SideBySide(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.earlier = left_behind(self.viewer, _VIEW)
        self.choice = LayerChoice(self, "The image whose current slice is filtered.")
        self.back_button = self.button(
            "Back", "Remove the results, and return to the earlier view.", self.go_back
        )
        self.back_button.setEnabled(self.earlier is not None)

    def _open_view(self) -> EarlierView | None:
        """The other dock may have opened it, or gone back from it."""
        own = self.earlier if self.earlier and not self.earlier.is_restored else None
        return left_behind(self.viewer, _VIEW) or own

    def wake_up(self) -> None:
        super().wake_up()
        self.choice.refresh()

    def show_side_by_side(self, source: Any, *details: Any) -> Iterator[None]:
        """Take the box that was filtered, the results, and what to do with their layers."""
        needed = [source]
        for _ in itertools.chain(
            [None], drawn_between(self.viewer, self._showing(needed, *details))
        ):
            yield
            if any(layer not in self.viewer.layers for layer in needed):
                self.say("Cancelled, as the layer was removed.")
                return

    def _showing(
        self,
        needed: list[Any],
        box: Any,
        results: list[LayerResult],
        finish: Callable[[list[Any]], Iterator[None]],
    ) -> Iterator[None]:
        viewer, source = self.viewer, needed[0]
        earlier = self.earlier = self._open_view() or EarlierView(viewer, _VIEW)
        earlier.added.discard(source)
        self.back_button.setEnabled(True)
        shown = [x for x in viewer.layers if x in earlier.added and x in ORIGINS]
        # Removing and adding layers is slow, so a run like the last one fills that one's.
        reused = [(source_of(viewer, x), _shape_of(ORIGINS[x].result)) for x in shown] == [
            (source, _shape_of(result)) for result in results
        ]
        if not reused:
            yield from earlier.removing_added()
        for layer in viewer.layers:
            if layer.visible != (layer is source or layer in earlier.added):
                layer.visible = not layer.visible
        if not viewer.canvas.grid.enabled:
            # A fixed shape is built once.
            count = len(results) + 1
            columns = count if count <= _IN_ONE_ROW else math.ceil(count**0.5)
            viewer.canvas.grid.shape = math.ceil(count / columns), columns
            viewer.canvas.grid.enabled = True
            yield
            # The line spans what is visible of the source.
            viewer.reset_view()
        for number, result in enumerate(results):
            made = result_layer(viewer, source, result, [span.start for span in box])
            if reused:
                made = _refilled(shown[number], made)
            remember(made, source, result)
            if not reused:
                # The grid shows a layer's name, and has room for no more than this.
                made.name = form_of(result.job.filter.name).title
                earlier.added.add(add_quietly(viewer, made))
            needed.append(made)
            yield
        layers = list(needed)
        yield from finish(needed)
        for layer in layers:
            yield
            layer.name_overlay.font_size, layer.name_overlay.visible = 8, True
        self.say("The other layers are hidden until you press Back.")

    def filling_spare_cells(self, layers: list[Any]) -> Iterator[None]:
        """napari gives every layer a cell, so only in a full grid does the next join the source."""
        viewer, source = self.viewer, layers[0]
        if not self.earlier:
            return
        taken = len(layers) + sum(_SPARE in x.metadata for x in viewer.layers)
        for _ in range(math.prod(viewer.canvas.grid.shape) - taken):
            place = geometry.last_two_axes(geometry.placement(source))
            # No dock offers a Vectors layer as an input.
            spare = Vectors(ndim=2, name="(empty cell)", metadata={_SPARE: True}, **place)
            self.earlier.added.add(add_quietly(viewer, spare))
            yield

    def shut_down(self) -> None:
        if earlier := self._open_view():
            earlier.restore_grid_shape()
        super().shut_down()

    def go_back(self, then: Callable[[], object] = lambda: None) -> None:
        def steps(_: None) -> Iterator[None]:
            if earlier := self._open_view():
                yield from drawn_between(self.viewer, earlier.restoring())
            self.earlier = None
            self.back_button.setEnabled(False)
            self.say("")
            then()

        self.runner.start(lambda _: None, steps)
