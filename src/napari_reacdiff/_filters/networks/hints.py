"""What a network is told of a plane's noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._picture.arrays import Array

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Sensed:
    """For each cell of 8 x 8 pixels: the noise's scale, and a code for its kind."""

    scale: Array
    # None stands for white, Gaussian noise.
    code: Array | None


@dataclass(frozen=True)
class PlainNoise:
    """The noise of an image's plain places: its scale over its finest part, and its code."""

    ratio: float
    code: Array


@dataclass(frozen=True)
class NoiseHints:
    """What is known beforehand of a plane's noise."""

    # The cells that show it, if not all do.
    known: Array | None = None
    # A sensed scale is brought between these, and then multiplied by the boost.
    floor: float = 0
    ceiling: Array | float = math.inf
    boost: float = 1
    # What takes the place of the sensor's guess, in textures.
    plain: PlainNoise | None = None
    # What was sensed in another plane with the same noise and no scene.
    sensed: Sensed | None = None
    # Its deviation at half the resolution, which overrules all else.
    std: Array | None = None
