"""The trained models, as values. A name always stands for the same weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from ..._catalog import references
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from .hints import Box, NoiseHints, Sensed

Name = Literal[
    "unet3-any", "unet3-white", "unet2-any", "unet2-white", "unet1-any", "unet1-white", "reaction1"
]


class Correction(Enum):
    """What `denoise` may do about a model's known faults."""

    # No slice of a stack has much less noise than the others agree on.
    STACK_NOISE = auto()
    # What is drawn on a blank ground has no noise.
    LETTERING = auto()
    # A gain that fine structure has inflated must not inflate the transform's bias too.
    INFLATED_GAIN = auto()
    # What distant slices of a volume have all lost is put back.
    SHARED_DETAIL = auto()
    # The weak components of a series of magnitudes keep their power.
    ANISOTROPY = auto()
    # Textures have the kind of noise that plain places show.
    PLAIN_PLACES = auto()
    # Only a peak that stands alone makes an image periodic.
    LONE_PEAKS = auto()
    # The rest act on each plane's residual, in the order of the model's list.
    SPARSE_COUNTS = auto()
    SPARSE_COUNTS_AND_CONTRAST = auto()
    SPECTRAL_PEAKS = auto()
    NOISELESS_PIXELS = auto()
    SPOT_FLUX = auto()
    LOCAL_MEAN_BY_NOISE = auto()
    LOCAL_MEAN = auto()
    LOCAL_MEAN_BUT_AT_BORDERS = auto()
    POSITIVE_COUNTS = auto()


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
    # A released model keeps all three, so that it gives the results that it has always given.
    corrections: tuple[Correction, ...] = ()
    # Whether its sensor was trained with the features of texture.
    reads_texture: bool = False
    # Whether only related channels are rotated together, and their empty components dropped.
    clusters_channels: bool = False

    @property
    def senses_texture(self) -> bool:
        return self.senses and self.reads_texture

    @property
    def is_network(self) -> bool:
        """Whether it is a U-Net, which takes whole tiles and whose result needs corrections."""
        return False

    @property
    def words(self) -> str:
        return "a learned reaction-diffusion (Chen and Pock 2017)"

    @property
    def training(self) -> str:
        return "public images under simulated white noise"

    @property
    def reference(self) -> str:
        return references.CHEN_POCK

    def predict(
        self, threads: ThreadPool, plane: Array, box: Box, hints: NoiseHints | None = None
    ) -> tuple[Array, Array | None]:
        """Return the noise in a box of a float32 plane.

        A model that senses also returns the noise's deviation, at half the resolution.
        """
        from .reaction.equation import evolve

        return -evolve(threads, self.weights, plane)[box], None


@dataclass(frozen=True)
class UNet(Model):
    @property
    def is_network(self) -> bool:
        return True

    @property
    def words(self) -> str:
        return "a pretrained U-Net (Ronneberger et al. 2015)"

    @property
    def training(self) -> str:
        return (
            "generated scenes and public photographs, micrographs and MRI slices, all under "
            "simulated noise"
        )

    @property
    def reference(self) -> str:
        return references.UNET

    def predict(
        self, threads: ThreadPool, plane: Array, box: Box, hints: NoiseHints | None = None
    ) -> tuple[Array, Array | None]:
        from .unet import network, weights

        hints = hints or NoiseHints()
        sensed = (hints.sensed or self.sense(threads, plane, hints)) if self.senses else None
        std = hints.std if hints.std is None or not self.senses else hints.std * hints.boost
        return network.predict(threads, weights.load(self.weights), plane, box, sensed, std)

    def sense(self, threads: ThreadPool, plane: Array, hints: NoiseHints) -> Sensed:
        from .unet import plain_places, sensor, weights

        scale, code, total = sensor.sense(
            threads, weights.load(self.weights), plane, hints.known, self.reads_texture
        )
        if hints.plain:
            scale, code = plain_places.held_to(hints.plain, plane, scale, code, total)
        # Whatever other slices show, the noise is no more than all that varies here.
        scale = np.maximum(scale, np.minimum(hints.floor, total)) if hints.floor else scale
        return Sensed(np.minimum(scale, hints.ceiling) * hints.boost, code)


# The U-Net's tiles: a cell of 8 pixels, times the 4 of its convolutions' own tiles.
TILE = 32
# How far its convolutions reach. The sensor reaches further, and needs no convolving there.
NETWORK_HALO = 96
_UNET2 = UNet(
    "unet2-white",
    "unet_2.npz",
    NETWORK_HALO,
    TILE,
    corrections=(
        Correction.STACK_NOISE,
        Correction.LETTERING,
        Correction.INFLATED_GAIN,
        Correction.SHARED_DETAIL,
        Correction.SPARSE_COUNTS_AND_CONTRAST,
        Correction.SPECTRAL_PEAKS,
        Correction.NOISELESS_PIXELS,
        Correction.SPOT_FLUX,
        Correction.LOCAL_MEAN,
        Correction.POSITIVE_COUNTS,
    ),
    reads_texture=True,
    clusters_channels=True,
)
WHITE = replace(
    _UNET2,
    name="unet3-white",
    corrections=(
        Correction.STACK_NOISE,
        Correction.LETTERING,
        Correction.INFLATED_GAIN,
        Correction.SHARED_DETAIL,
        Correction.ANISOTROPY,
        Correction.PLAIN_PLACES,
        Correction.LONE_PEAKS,
        Correction.SPARSE_COUNTS_AND_CONTRAST,
        Correction.SPECTRAL_PEAKS,
        Correction.NOISELESS_PIXELS,
        Correction.SPOT_FLUX,
        Correction.LOCAL_MEAN_BY_NOISE,
        Correction.LOCAL_MEAN,
        Correction.POSITIVE_COUNTS,
    ),
)
SENSING = replace(WHITE, name="unet3-any", weights="unet_3.npz", halo=160, senses=True)
_UNET1 = UNet(
    "unet1-white",
    "unet_1.npz",
    NETWORK_HALO,
    TILE,
    corrections=(
        Correction.SPARSE_COUNTS,
        Correction.NOISELESS_PIXELS,
        Correction.SPOT_FLUX,
        Correction.LOCAL_MEAN_BUT_AT_BORDERS,
    ),
)
_EARLIER = (
    replace(_UNET2, name="unet2-any", halo=160, senses=True),
    _UNET2,
    replace(_UNET1, name="unet1-any", halo=160, senses=True),
    _UNET1,
    Model("reaction1", "reaction_1.npz", 100, 4),
)
MODELS: dict[str, Model] = {model.name: model for model in (SENSING, WHITE, *_EARLIER)}


class Family(NamedTuple):
    """The models of a generation, among which the image's noise decides."""

    white: Model
    sensing: Model
    # For single photons, of which the later training has cost `unet3-any` half a decibel.
    counting: Model = MODELS["unet2-any"]


Generation = Literal["unet3", "unet2"]
FAMILIES = {n: Family(MODELS[f"{n}-white"], MODELS[f"{n}-any"]) for n in ("unet3", "unet2")}
NEWEST = FAMILIES["unet3"]
