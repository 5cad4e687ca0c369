"""The fields of the optics: those that all channels share, and a row for each channel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QGridLayout, QWidget
from superqt.utils import signals_blocked

from ...._catalog.parameters import Parameter, Values, given_for
from ...._filters.deconvolution.microscope import FIELDS, NEEDED, joined
from ...._io.layers import CHANNELS_KEY, FILE_KEY
from ...docks.dock import form_layout, plain_label
from ...layers import geometry
from ..field import Field
from ..source import Source

LABELS = {
    "aperture": "Aperture, NA",
    "immersion_index": "Immersion, n",
    "sample_index": "Sample, n",
    "depth": "Depth, µm",
    "z_direction": "Z runs",
    "sheet_thickness": "Sheet, µm",
    "pixel_size": "Pixel, µm",
    "emission": "Emission, nm",
    "excitation": "Laser, nm",
    "pinhole": "Pinhole, AU",
}
_OWN = [replace(each, by_channel=False) for each in FIELDS if each.by_channel]
_SHARED = [each for each in FIELDS if not each.by_channel]


def _field(parameter: Parameter, value: Any) -> Field:
    field = Field(parameter, value or next(iter(parameter.choices), None), False)
    if parameter.name in NEEDED:
        field.editor.native.setPlaceholderText("needed")
    return field


class OpticsRows(QWidget):
    changed = Signal()

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source = source
        self.shared = {each.name: _field(each, None) for each in _SHARED}
        # By a layer's ID and the channel's number in it. What was typed outlives a selection.
        self.channels: dict[tuple[object, int], dict[str, Field]] = {}
        self._parts: dict[tuple[object, int], QWidget] = {}
        self._from_file: Values = {}
        self._rows = form_layout(self)
        for name, field in self.shared.items():
            self._rows.addRow(LABELS[name], field)
            field.changed.connect(self.changed)

    def _count(self, layer: Any) -> int:
        axis = self.source.channels.currentData()
        if layer.rgb:
            return 3
        return (
            1
            if axis is None or layer.ndim != self.source.layer.ndim
            else geometry.spatial_shape(layer)[axis]
        )

    def stated(self, layer: Any, channel: int = 0) -> Values:
        """Return what a layer and its file say about one of its channels."""
        axes = self.source.recipe("deconvolve", {}, layer).axes or ()
        found: Values = {"pixel_size": geometry.microns(layer, [axis + layer.rgb for axis in axes])}
        if (origin := layer.metadata.get(FILE_KEY)) is None:
            return found
        number = channel if self._count(layer) > 1 else origin.channel
        return found | origin.picture.optics.stated(number)

    def follow_source(self) -> None:
        """Fill in what the source says, wherever that has changed, and list the channels."""
        stated = self.stated(self.source.layer)
        for name, field in self.shared.items():
            if stated.get(name) != self._from_file.get(name):
                with signals_blocked(field):
                    field.set_value(stated.get(name) or field.default)
        self._from_file, wanted = stated, set()
        for layer in self.source.selected or [self.source.layer]:
            wanted |= {self._row(layer, channel) for channel in range(self._count(layer))}
        for key, part in self._parts.items():
            self._rows.setRowVisible(part, key in wanted)
        self._hide_idle()

    def _row(self, layer: Any, channel: int) -> tuple[object, int]:
        count = self._count(layer)
        if (key := (layer.unique_id, channel if count > 1 else -1)) in self.channels:
            return key
        stated, names = self.stated(layer, channel), layer.metadata.get(CHANNELS_KEY) or ()
        name = (
            names[channel]
            if len(names) == count
            else f"channel {channel}"
            if count > 1
            else layer.name
        )
        fields = self.channels[key] = {p.name: _field(p, stated.get(p.name)) for p in _OWN}
        grid = QGridLayout(self._parts.setdefault(key, QWidget()))
        grid.setContentsMargins(0, 4, 0, 0)
        grid.setSpacing(2)
        grid.addWidget(plain_label(name), 0, 0)
        grid.addWidget(fields["microscope"], 0, 1, 1, 2)
        for column, own in enumerate(("emission", "excitation", "pinhole")):
            fields[own].editor.native.setMinimumWidth(46)
            grid.addWidget(plain_label(LABELS[own]), 1, column)
            grid.addWidget(fields[own], 2, column)
        for field in fields.values():
            field.changed.connect(self._hide_idle)
            field.changed.connect(self.changed)
        self._rows.addRow(self._parts[key])
        return key

    def _hide_idle(self) -> None:
        kinds = set()
        for key, fields in self.channels.items():
            kind = fields["microscope"].value()
            fields["excitation"].setEnabled(kind in ("confocal", "two_photon"))
            fields["pinhole"].setEnabled(kind == "confocal")
            kinds |= {kind} if self._rows.isRowVisible(self._parts[key]) else set()
        is_deep = bool(self.source.mode.currentIndex())
        self._rows.setRowVisible(self.shared["z_direction"], is_deep)
        self._rows.setRowVisible(self.shared["sheet_thickness"], is_deep and "light_sheet" in kinds)

    def read(self, layer: Any) -> Values:
        """Another layer keeps its own objective and pixels, unless the user has typed over them."""
        stated, shared = self.stated(layer), dict[str, Any]()
        for name, field in self.shared.items():
            is_typed = field.value() != (self._from_file.get(name) or field.default)
            shared[name] = field.value() if is_typed else stated.get(name) or field.value()
        rows = [self.channels[self._row(layer, n)] for n in range(self._count(layer))]
        optics = joined([shared | {n: f.value() for n, f in row.items()} for row in rows])
        if missing := [LABELS[name].partition(",")[0] for name in NEEDED if name not in optics]:
            raise ValueError(f"fill in {' and '.join(missing)} for {layer.name}")
        return optics

    def fill(self, optics: dict[str, Any]) -> None:
        for name, field in self.shared.items():
            field.set_value(optics.get(name, field.default))
        count = self._count(layer := self.source.layer)
        for channel in range(count):
            for name, field in self.channels[self._row(layer, channel)].items():
                value = optics.get(name, field.default)
                if not isinstance(value, list) or len(value) == count:
                    field.set_value(given_for(value, channel))
