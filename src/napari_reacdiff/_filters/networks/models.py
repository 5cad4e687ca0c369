"""The models that `denoise` can run. A name always stands for the same weights and method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Name = Literal["unet1-any", "unet1-white", "reaction1"]


@dataclass(frozen=True)
class Model:
    name: Name
    # Beyond this a pixel's influence is lost in rounding.
    halo: int
    # Tiles start at multiples of this.
    alignment: int


ANY = Model("unet1-any", 160, 32)
WHITE = Model("unet1-white", 96, 32)
REACTION = Model("reaction1", 100, 4)
MODELS: dict[str, Model] = {model.name: model for model in (ANY, WHITE, REACTION)}
# In 3-D, this many slices are transformed together, in windows that overlap by half.
DEPTH = 8
