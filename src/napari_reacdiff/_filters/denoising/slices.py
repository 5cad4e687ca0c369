"""One slice on its way through the denoiser: into units of its noise, and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.arrays import Array
from ..._engine.team import Team
from ..._noise.stabilise import Stabiliser
from ..common.missing import fill_from_nearest
from ..common.plateaus import plateaus
from ..common.reflection import fill_with_reflection
from ..networks.models import NETWORK_HALO, TILE, Box, SensorOptions
from ..networks.unet.cells import cell_means, enlarge
from . import rician
from .corrections import CORRECTIONS, Residual
from .diagnosis import Diagnosis
from .signals import THIN, denoise_signal

# A cell shows the noise if this share of its pixels is known. Set by hand.
_KNOWN_SHARE = 0.4


@dataclass(frozen=True)
class Tile:
    """What the slices of one tile share. The work is done in `box`, around the `core`."""

    diagnosis: Diagnosis
    stabilisers: list[Stabiliser]
    strength: float
    shape: tuple[int, int]
    core: Box
    dtype: np.dtype
    team: Team

    @property
    def is_plain(self) -> bool:
        """Whether the planes go to a method that takes them whole, and needs no finishing."""
        return not self.diagnosis.model.is_network or min(self.shape) < THIN

    @property
    def senses(self) -> bool:
        return self.diagnosis.model.senses and not self.is_plain

    @property
    def padding(self) -> list[tuple[int, int]]:
        return [(0, 0 if self.is_plain else -n % TILE) for n in self.shape]

    @property
    def box(self) -> Box:
        step, margin = TILE, max(self.shape) if self.is_plain else NETWORK_HALO
        y, x = (
            slice(
                max(0, (s.start - margin) // step * step),
                min(n + more, -(-(s.stop + margin) // step) * step),
            )
            for s, n, (_, more) in zip(self.core, self.shape, self.padding, strict=True)
        )
        return y, x

    def denoise(self, plane: Array, known: Array | None) -> tuple[Array, Array | None]:
        """Return what denoising adds in the box, and the noise's deviation if that is sensed."""
        if min(self.shape) < THIN:
            return denoise_signal(plane) - plane, None
        if not plane.any():
            return np.zeros_like(plane[self.box]), None
        model = self.diagnosis.model
        options = SensorOptions(known, self.diagnosis.ceiling, max(1, self.strength))
        noise, std = model.predict(self.team, plane, self.box, options)
        # Told of less noise than it sees, a model that senses would not believe it.
        noise *= -(min(1, self.strength) ** 2) if model.senses else -1
        return noise, std


class Slice:
    """Channels (c, y, x), stabilised and made up to whole tiles."""

    def __init__(self, tile: Tile, pixels: Array) -> None:
        self.tile, self.pixels = tile, pixels.astype(tile.dtype, copy=False)
        self.stabilised = np.array([self._forward(c) for c in range(len(pixels))])
        self.finite = np.isfinite(self.pixels)
        # The cells that are mostly known, unless all are.
        self.known = None
        if tile.senses and not self.finite.all():
            finite = np.pad(self.finite.any(axis=0), tile.padding, "reflect")
            self.known = cell_means(finite.astype(np.float32)) > _KNOWN_SHARE

    def _forward(self, channel: int) -> Array:
        tile, plane = self.tile, self.pixels[channel]
        if tile.stabilisers[channel].silent:
            plane = np.zeros(plane.shape, np.float32)
        else:
            filled = (
                fill_from_nearest(plane[None])[0] if tile.is_plain else fill_with_reflection(plane)
            )
            plane = tile.stabilisers[channel].forward(filled)
        return np.pad(plane, tile.padding, "reflect")

    def _has_noise(self, channel: int) -> Array:
        """Mark the pixels in the box that have noise."""
        noisy = self.finite[channel]
        if not self.tile.diagnosis.counts[channel]:
            flat = plateaus(self.pixels[channel])
            noisy = noisy if flat is None else noisy & ~flat
        return np.pad(noisy, self.tile.padding)[self.tile.box]

    def _corrected(self, channel: int, added: Array, sensed: Array | None) -> tuple[Array, Array]:
        """Return the change in the box and the noise's deviation, in the stabiliser's unit."""
        tile, stabiliser = self.tile, self.tile.stabilisers[channel]
        before = self.stabilised[channel][tile.box]
        change, std = stabiliser.change(before, added), stabiliser.relative_std(before + added)
        if sensed is not None:
            std *= enlarge(sensed, 2)
        elif stabiliser.gain:
            # The transform counts 3/8 of a photon that is not there.
            std = np.sqrt(np.maximum(std * std - 3 / 8 * stabiliser.gain**2, 1e-6))
        if tile.is_plain:
            return change, std
        residual = Residual(
            change,
            std,
            stabiliser.level(before),
            self._has_noise(channel),
            stabiliser,
            tile.diagnosis.counts[channel],
            tile.strength,
        )
        for correct in CORRECTIONS:
            correct(residual)
        return residual.change, residual.std

    def cut(self, boxed: Array) -> Array:
        """Return the core of something that covers the box."""
        spans = zip(self.tile.core, self.tile.box, strict=True)
        return boxed[tuple(slice(s.start - b.start, s.stop - b.start) for s, b in spans)]

    def result(
        self, channel: int, added: Array, sensed: Array | None, magnitude: bool
    ) -> tuple[Array, Array]:
        """Return one channel's core and the noise that it had, given what denoising has added."""
        tile, stabiliser = self.tile, self.tile.stabilisers[channel]
        pixels, unit = self.pixels[channel][tile.core], tile.dtype.type(stabiliser.std)
        if stabiliser.silent:
            return pixels, np.zeros_like(pixels)
        change, std = self._corrected(channel, added, sensed)
        if not magnitude:
            return pixels + self.cut(change) * unit, self.cut(std) * unit
        sigma = std
        if sensed is not None:
            level = stabiliser.level(self.stabilised[channel][tile.box]) + change
            level += stabiliser.origin / stabiliser.std
            common = tile.diagnosis.sigmas.get(channel)
            sigma = rician.channel_noise(level, std, common and common / stabiliser.std)
        signal = rician.unbiased(pixels / unit + self.cut(change), self.cut(sigma)) * unit
        return np.where(np.isfinite(pixels), signal, pixels), self.cut(std) * unit
