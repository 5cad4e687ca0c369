"""A form's field, made from a filter's parameter."""

from __future__ import annotations

import math
import re
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QHBoxLayout, QSlider, QWidget

from ..._catalog.exact_array import ExactArray
from ..._catalog.parameters import Parameter, spell
from ..._noise.model import NoiseModel
from ..docks.dock import narrow, tipped

# A slider spans this many doublings each way from the default.
_OCTAVES, _TICKS = 4, 8
_MEASURED, _AUTO = "from the recipe", "auto"
_WITH_UNIT = re.compile(r"(\d+\.?\d*|\.\d+) *([^\W\d_]+)")
_ANSWERS = (("auto", None), ("yes", True), ("no", False))


class Field(QWidget):
    """Numbers are typed as text, so that 30000, 2.5e-7 and -500 all arrive unchanged."""

    changed = Signal()

    def __init__(self, parameter: Parameter, default: Any, sliding: bool) -> None:
        super().__init__()
        self.parameter, self.default = parameter, default
        self._model: Any = None
        self._centre = default
        self.editor: Any
        if parameter.kind == "choice":
            choices = (_AUTO,) * parameter.automatic + parameter.choices
            self.editor = widgets.ComboBox(choices=choices, name=parameter.name)
            narrow(self.editor.native)
        elif parameter.kind == "flag" and parameter.automatic:
            self.editor = widgets.ComboBox(choices=_ANSWERS, name=parameter.name)
            narrow(self.editor.native)
        elif parameter.kind == "flag":
            self.editor = widgets.CheckBox(name=parameter.name)
            self.editor.native.setText("")
        else:
            self.editor = widgets.LineEdit(name=parameter.name)
            self.editor.native.setMinimumWidth(70)
        self.is_typed = parameter.kind not in ("choice", "flag")
        empty = (
            f" Leave it empty for {parameter.unset}."
            if parameter.automatic and self.is_typed
            else ""
        )
        self._is_length = parameter.unit == "pixels" and parameter.kind == "real"
        if self._is_length:
            empty += " You can also type a length with its unit, such as 0.5 um."
        tipped(self.editor.native, parameter.description + empty)
        self.editor.native.setObjectName(parameter.name)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.editor.native, 3)
        self._slider = None
        is_size = parameter.minimum >= 0 and parameter.kind not in ("psf", "array", "levels")
        if sliding and self.is_typed and is_size:
            self._slider = tipped(QSlider(Qt.Orientation.Horizontal), parameter.description)
            self._slider.setRange(-_OCTAVES * _TICKS, _OCTAVES * _TICKS)
            self._slider.setMinimumWidth(50)
            self._slider.valueChanged.connect(self._slide)
            layout.addWidget(self._slider, 2)
        self.set_value(default)
        self.show_automatic(None)
        self.editor.changed.connect(self._edited)

    def length(self) -> tuple[float, str] | None:
        """Return a length that was typed with a unit, in place of pixels."""
        found = _WITH_UNIT.fullmatch(self.editor.value.strip()) if self._is_length else None
        return (float(found[1]), found[2]) if found else None

    def value(self) -> Any:
        if self.parameter.kind == "flag":
            return self.editor.value
        if self._model is not None and self.editor.value == _MEASURED:
            return self._model
        return self.parameter.parse(self.editor.value)

    def set_value(self, value: Any) -> None:
        first = value[0] if isinstance(value, list) else value
        self._model = value if isinstance(first, NoiseModel | ExactArray) else None
        text = spell(value) if self._model is None else _MEASURED
        if self.is_typed:
            self.editor.value = text
            self.editor.native.setCursorPosition(0)
        elif self.parameter.kind == "choice":
            # Channels that differ get an entry of their own.
            if text and text not in self.editor.choices:
                self.editor.choices = (*self.editor.choices, text)
            self.editor.value = text or _AUTO
        else:
            self.editor.value = value

    def show_automatic(self, value: Any) -> None:
        """Show the number that an empty field stands for."""
        if self.parameter.automatic and self.is_typed:
            shown = value is not None and not isinstance(value, NoiseModel | ExactArray)
            self.editor.native.setPlaceholderText(
                f"auto: {spell(value, 4)}" if shown else self.parameter.unset
            )
            self._centre = value if shown else self._centre

    def _slide(self, tick: int) -> None:
        if not self._centre:
            return
        parameter, factor = self.parameter, 2 ** (tick / _TICKS)
        centres = self._centre if isinstance(self._centre, list) else [self._centre]
        values = [min(max(c * factor, parameter.minimum), parameter.maximum) for c in centres]
        whole = parameter.kind == "whole"
        self.editor.value = spell([round(v) if whole else float(v) for v in values], 3)

    def _edited(self) -> None:
        if self._slider and not self._slider.isSliderDown() and not self._slider.hasFocus():
            try:
                tick = round(_TICKS * math.log2(float(self.editor.value) / self._centre))
            except (ValueError, TypeError, OverflowError, ZeroDivisionError):
                tick = 0
            self._slider.blockSignals(True)
            self._slider.setValue(tick)
            self._slider.blockSignals(False)
        self.changed.emit()
