"""The rows of a form that say which pixels are filtered."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QCheckBox
from superqt.utils import signals_blocked

from ..._catalog.parameters import Values
from ..._catalog.recipe import Recipe, time_axis_of
from ..._catalog.registry import find_filter
from ..._io.layers import FILE_KEY
from ..._picture.axes import letter_of
from ..docks.dock import Dock, combo, tipped
from ..docks.layer_choice import LayerChoice, is_picture
from ..layers import geometry, together
from ..layers.origins import source_of
from ..layers.results import layer_recipe

_MOST_CHANNELS = 64


class Source(QObject):
    layer_changed = Signal()
    changed = Signal()

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self.viewer = dock.viewer
        self.choice = LayerChoice(dock, "The image to filter.")
        self.mode = combo(
            "Filter each displayed slice on its own, or the volume as a whole. The pixel "
            "size comes from the layer's scale.",
            "Slice by slice",
            "3-D",
        )
        self.channels = combo(
            "An axis that holds channels. Each gets its own automatic values, and 3-D skips it."
        )
        self.depth = combo("The axis that 3-D takes as z, besides the two on the screen.")
        self.time_box = tipped(
            QCheckBox("Use time"), "Let a movie's frames help each other. Each stays where it is."
        )
        self.time = combo("The axis that holds the frames.")
        # A loaded recipe's own axes and spacing, until the user chooses others.
        self._pinned: Recipe | None = None
        self._shape: Any = None
        self._depth_axes: list[int] = []
        self._time_axes: list[int] | None = None
        self._reset()
        self.choice.chosen.connect(self._reset)
        self.mode.currentIndexChanged.connect(self._edited)
        self.channels.currentIndexChanged.connect(self._edited)
        self.depth.currentIndexChanged.connect(self._edited)
        self.time_box.toggled.connect(self._edited)
        self.time.currentIndexChanged.connect(self._edited)
        dock.listen(self.viewer.dims.events.order, self._edited)
        dock.listen(self.viewer.layers.events, self._follow_data)

    @property
    def layer(self) -> Any:
        if self.choice.layer is None:
            raise ValueError("there is no image layer; open one, or use File > Open Sample")
        return self.choice.layer

    @property
    def is_mosaic(self) -> bool:
        """Whether the layer's file says that it is a raw colour mosaic."""
        layer = self.choice.layer
        found = layer.metadata.get(FILE_KEY) if layer is not None else None
        return bool(found and found.picture.bayer and not layer.rgb)

    def _follow_data(self, event: Any) -> None:
        layer = self.choice.layer
        if event.type in ("data", "axis_labels") and layer is not None and layer in event.sources:
            if geometry.spatial_shape(layer) != self._shape or event.type != "data":
                self._reset()
            self.changed.emit()

    def _reset(self) -> None:
        layer = self.choice.layer
        self._shape = () if layer is None else geometry.spatial_shape(layer)
        self.channels.blockSignals(True)
        self.channels.clear()
        self.channels.addItem("Colours" if layer is not None and layer.rgb else "None", None)
        for axis, length in enumerate(self._shape):
            is_open = len(self._shape) > 2 and not layer.rgb
            if (
                is_open
                and length <= _MOST_CHANNELS
                and letter_of(layer.axis_labels[axis]) not in "ZYX"
            ):
                self.channels.addItem(self._axis_text(axis), axis)
                if letter_of(layer.axis_labels[axis]) in "CS":
                    self.channels.setCurrentIndex(self.channels.count() - 1)
        self._depth_axes, self._time_axes = [], None
        self.channels.blockSignals(False)
        self.layer_changed.emit()
        self._edited()

    def refresh_axes(self) -> None:
        self._edited()

    def _edited(self) -> None:
        self._pinned = None
        deep = len(self._shape) - (self.channels.currentData() is not None) > 2
        self.mode.setEnabled(deep)
        if not deep:
            self.mode.setCurrentIndex(0)
        self._list_depths()
        self._list_times()
        self.changed.emit()

    def length(self, axis: int) -> int:
        return self._shape[axis]

    def _axis_text(self, axis: int) -> str:
        return f"{geometry.axis_name(self.layer, axis)} ({self._shape[axis]})"

    def _order(self, layer: Any) -> list[int]:
        channel = self.channels.currentData()
        return [axis for axis in geometry.axis_order(self.viewer, layer) if axis != channel]

    def _list_depths(self) -> None:
        layer = self.choice.layer
        axes = self._order(layer)[:-2] if layer is not None and layer in self.viewer.layers else []
        if axes != self._depth_axes:
            self._depth_axes = axes
            # Z if there is one, and time only if there is nothing else.
            ranked = sorted(
                axes,
                key=lambda a: (
                    letter_of(layer.axis_labels[a]) == "Z",
                    not geometry.is_time(layer, a),
                ),
            )
            self.depth.blockSignals(True)
            self.depth.clear()
            for axis in axes:
                self.depth.addItem(self._axis_text(axis), axis)
            self.depth.setCurrentIndex(axes.index(ranked[-1]) if axes else -1)
            self.depth.blockSignals(False)

    def _list_times(self) -> None:
        depth = self.depth.currentData() if self.mode.currentIndex() else None
        axes = [a for a in self._depth_axes if a != depth and not geometry.is_space(self.layer, a)]
        if axes != self._time_axes:
            self._time_axes = axes
            named = [a for a in axes if geometry.is_time(self.layer, a)]
            with signals_blocked(self.time), signals_blocked(self.time_box):
                self.time.clear()
                for axis in (*named, *(axis for axis in axes if axis not in named)):
                    self.time.addItem(self._axis_text(axis), axis)
                self.time_box.setChecked(self.time_box.isChecked() and bool(named))

    @property
    def selected(self) -> list[Any]:
        """The selected images, with sources for results, if the form's own is among them.

        One channel of a file stands for all of its channels.
        """
        chosen = self.viewer.layers.selection
        found = {x if x is self.choice.layer else source_of(self.viewer, x) or x for x in chosen}
        layers = [x for x in self.viewer.layers if x in found and is_picture(x)]
        layers = layers if self.choice.layer in layers else []
        return layers if len(layers) > 1 else self.file_channels or layers

    @property
    def file_channels(self) -> list[Any]:
        images = [x for x in self.viewer.layers if is_picture(x)]
        return together.file_channels(images, self.choice.layer)

    def recipe(self, function: str, params: Values, layer: Any = None) -> Recipe:
        """Return the recipe for the source, or for another layer that is filtered with it."""
        layer, channel = self.layer if layer is None else layer, self.channels.currentData()
        entry = find_filter(function)
        timed = entry.needs_time or (self.time_box.isChecked() and entry.parameter_for("time axis"))
        time = self.time.currentData() if timed else None
        if entry.needs_time and time is None and self._depth_axes and not self.mode.currentIndex():
            raise ValueError(
                f"the slider of {layer.name} is its depth, and this step needs a movie; if the "
                "file has mislabelled its frames, set the layer's axis_labels to t, y, x "
                "in the console"
            )
        if entry.needs_time and time is None:
            raise ValueError(f"{layer.name} has no frames on a slider, and this step needs a movie")
        if layer.ndim != self.layer.ndim or layer.rgb != self.layer.rgb:
            if self.mode.currentIndex() or channel is not None or timed:
                raise ValueError(
                    f"{layer.name} has other axes than {self.layer.name}; filter it apart"
                )
        elif pinned := self._pinned:
            return layer_recipe(layer, function, params, pinned.axes, channel, pinned.spacing, time)
        depth = [self.depth.currentData()] if self.mode.currentIndex() else []
        return layer_recipe(
            layer, function, params, [*depth, *self._order(layer)[-2:]], channel, None, time
        )

    def adopt(self, recipe: Recipe) -> str:
        """Take a recipe's axes if they suit the layer; otherwise say what differs."""
        layer, ndim = self.choice.layer, len(self._shape)
        if layer is None:
            return ""
        channel = recipe.channel_axis
        index = 0 if channel is None or layer.rgb else self.channels.findData(ndim + channel)
        self.channels.setCurrentIndex(max(index, 0))
        self.mode.setCurrentIndex(int(len(recipe.axes or ()) == 3))
        self._edited()
        remark = "" if recipe.axes is None else self._adopt_axes(recipe, index)
        pinned, time = self._pinned, time_axis_of(recipe)
        index = -1 if time is None else self.time.findData(time + ndim + layer.rgb)
        self.time.setCurrentIndex(max(index, 0))
        self.time_box.setChecked(index >= 0)
        self._pinned = pinned
        return remark or (
            " This layer has no such time axis." if time is not None and index < 0 else ""
        )

    def _adopt_axes(self, recipe: Recipe, index: int) -> str:
        assert recipe.axes is not None
        layer, ndim, channel = self.layer, len(self._shape), recipe.channel_axis
        taken = -1 if layer.rgb else channel if index > 0 else None
        if index < 0 or min(recipe.axes) < -ndim - layer.rgb or taken in recipe.axes:
            return " Its axes do not suit this layer, so the form's are used."
        for axis in recipe.axes:
            if (index := self.depth.findData(axis + ndim + layer.rgb)) >= 0:
                self.depth.setCurrentIndex(index)
        self._pinned = recipe
        return ""
