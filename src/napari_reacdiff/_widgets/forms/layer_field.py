"""A field whose value may be another layer's pixels, such as a flat field."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._catalog.exact_array import ExactArray
from ..._catalog.parameters import Parameter
from ..._picture.arrays import as_image
from ..docks.dock import Dock
from ..docks.layer_choice import LayerChoice, is_image
from ..layers import geometry
from .field import Field


class LayerField(Field):
    def __init__(self, dock: Dock, parameter: Parameter, default: Any) -> None:
        self.choice = LayerChoice(dock, parameter.description, is_image, nothing="No layer")
        self._read: tuple[Any, ExactArray] | None = None
        super().__init__(parameter, default, sliding=False)
        self.layout().addWidget(self.choice, 3)
        self.choice.chosen.connect(self._use_choice)

    def _use_choice(self) -> None:
        self.editor.native.setHidden(self.choice.layer is not None)
        self.changed.emit()

    def value(self) -> Any:
        if self.choice.layer is None:
            return super().value()
        data = geometry.levels(self.choice.layer)[0]
        if self._read is None or self._read[0] is not data:
            pixels = as_image(data)
            # This refuses what is too large, before anything is read.
            checked = self.parameter.check(pixels if pixels.ndim < 3 else np.squeeze(pixels))
            assert isinstance(checked, ExactArray)
            self._read = data, checked
        return self._read[1]

    def set_value(self, value: Any) -> None:
        self.choice.choose(None)
        super().set_value(value)
