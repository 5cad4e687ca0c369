"""All the fields of one filter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QFormLayout

from ..._catalog.job import Job
from ..._catalog.parameters import Values
from ..._catalog.registry import find_filter, form_of, opening_values
from ..docks.dock import Dock
from ..docks.option_names import label_of
from ..layers import geometry
from .field import Field
from .layer_field import LayerField
from .psf.choice import PsfChoice
from .source import Source


class Fields(dict[str, Field]):
    """The main fields go into one layout, and the rest into another."""

    def __init__(
        self, dock: Dock, source: Source, name: str, shown: QFormLayout, folded: QFormLayout
    ) -> None:
        entry, main = find_filter(name), form_of(name).main
        defaults = opening_values(name)
        self.filter_name, self.psf, self._source = name, None, source
        self.labels: dict[str, str] = {}
        # The source has the row for time.
        elsewhere = {entry.parameter_for("time axis")}
        for psf in (each for each in entry.parameters.values() if each.kind == "psf"):
            self.psf = PsfChoice(dock, source)
            shown.addRow(self.psf)
            elsewhere |= {psf.name, *psf.replaces}
        for key, parameter in entry.parameters.items():
            if key not in elsewhere:
                label = self.labels[key] = form_of(name).labels.get(key) or label_of(key)
                if parameter.kind == "array" and key in main:
                    self[key] = LayerField(dock, parameter, defaults[key])
                else:
                    self[key] = Field(parameter, defaults[key], sliding=key in main)
                (shown if key in main else folded).addRow(label, self[key])
        self.on_change(self._disable_idle)
        self._disable_idle()

    def on_change(self, action: Callable[[], object]) -> None:
        for part in filter(None, [*self.values(), self.psf]):
            part.changed.connect(action)

    def _disable_idle(self) -> None:
        for name, (other, choice) in form_of(self.filter_name).needs.items():
            self[name].setEnabled(applies := self[other].value() == choice)
            if not applies:
                self[name].set_value(self[name].default)

    def set_mosaic(self, is_mosaic: bool) -> None:
        if name := find_filter(self.filter_name).parameter_for("mosaic"):
            self[name].set_value(is_mosaic)

    def _value(self, field: Field, layer: Any) -> Any:
        if not (length := field.length()):
            try:
                return field.value()
            except (TypeError, ValueError):
                if not field.is_typed:
                    raise
                parameter = field.parameter
                raise ValueError(
                    f"{self.labels[parameter.name]} must be {parameter.allowed}"
                    f"{', or empty' * parameter.automatic}, and not {field.editor.value!r}"
                ) from None
        layer = self._source.layer if layer is None else layer
        axes = self._source.recipe(self.filter_name, {}, layer).axes or (-2, -1)
        return geometry.in_pixels(layer, [axis + layer.rgb for axis in axes], *length)

    def read(self, layer: object = None) -> Values:
        values = {name: self._value(field, layer) for name, field in self.items()}
        return values | self.psf.read(layer) if self.psf else values

    def fill(self, values: Values) -> None:
        """Set the given fields, and put the others back to their defaults."""
        for name, field in self.items():
            field.set_value(values.get(name, field.default))
        if self.psf:
            self.psf.fill(values)

    def show_automatic(self, job: Job) -> None:
        if job.filter.name == self.filter_name:
            for name, field in self.items():
                if not field.editor.value:
                    field.show_automatic(job.params[name])
            if self.psf:
                self.psf.show_automatic(job)

    def forget_layer(self) -> None:
        """Clear what was in the units of a layer that is no longer the source."""
        for field in self.values():
            field.show_automatic(None)
            if field.parameter.is_intensity:
                field.set_value(None)
