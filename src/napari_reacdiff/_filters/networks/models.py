"""The trained models, as values. A name always stands for the same weights."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from ..._catalog import references
from ..._engine.arrays import Array
from ..._engine.team import Team

Name = Literal["unet1-any", "unet1-white", "reaction1"]
Box = tuple[slice, slice]


@dataclass(frozen=True)
class SensorOptions:
    """What is known beforehand of noise that a model senses."""

    # The cells that show it, if not all do.
    known: Array | None = None
    # Its scale is cut at the ceiling, and then multiplied by the boost.
    ceiling: float = math.inf
    boost: float = 1


@dataclass(frozen=True)
class Model:
    name: Name
    # The file, beside the code that runs it.
    weights: str
    # Beyond so many pixels a pixel's influence is lost in rounding; the test of seams checks it.
    halo: int
    # Derived: tiles start at multiples of the coarsest stride, or they would differ from the whole.
    alignment: int
    # Whether it finds the noise for itself. If not, the noise must be white with a variance of one.
    senses: bool = False

    @property
    def is_network(self) -> bool:
        """Whether it is a U-Net, which takes whole tiles and whose result needs corrections."""
        return False

    @property
    def words(self) -> str:
        return "a learned reaction-diffusion (Chen and Pock 2017)"

    @property
    def reference(self) -> str:
        return references.CHEN_POCK

    def predict(
        self, team: Team, plane: Array, box: Box, options: SensorOptions | None = None
    ) -> tuple[Array, Array | None]:
        """Return the noise in a box of a float32 plane.

        A model that senses also returns the noise's deviation, at half the resolution.
        """
        from .reaction.equation import evolve

        return -evolve(team, self.weights, plane)[box], None


@dataclass(frozen=True)
class UNet(Model):
    @property
    def is_network(self) -> bool:
        return True

    @property
    def words(self) -> str:
        return "a pretrained U-Net (Ronneberger et al. 2015)"

    @property
    def reference(self) -> str:
        return references.UNET

    def predict(
        self, team: Team, plane: Array, box: Box, options: SensorOptions | None = None
    ) -> tuple[Array, Array | None]:
        from .unet import network, weights

        sensor = (options or SensorOptions()) if self.senses else None
        return network.predict(team, weights.load(self.weights), plane, box, sensor)


# The U-Net's tiles: a cell of 8 pixels, times the 4 of its convolutions' own tiles.
TILE = 32
# How far its convolutions reach. The sensor reaches further, and needs no convolving there.
NETWORK_HALO = 96
SENSING = UNet("unet1-any", "unet_1.npz", 160, TILE, senses=True)
WHITE = UNet("unet1-white", "unet_1.npz", NETWORK_HALO, TILE)
REACTION = Model("reaction1", "reaction_1.npz", 100, 4)
MODELS: dict[str, Model] = {model.name: model for model in (SENSING, WHITE, REACTION)}
