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
from ..networks.models import ANY, REACTION, WHITE
from ..networks.reaction import equation
from ..networks.unet import network
from ..networks.unet.cells import cell_means, enlarge
from . import flux, rician, sparse
from .diagnosis import Diagnosis
from .signals import THIN, denoise_signal

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Frame:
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
        return self.diagnosis.model is REACTION or min(self.shape) < THIN

    @property
    def senses(self) -> bool:
        return self.diagnosis.model is ANY and not self.is_plain

    @property
    def padding(self) -> list[tuple[int, int]]:
        return [(0, 0 if self.is_plain else -n % WHITE.alignment) for n in self.shape]

    @property
    def box(self) -> Box:
        step, margin = WHITE.alignment, max(self.shape) if self.is_plain else WHITE.halo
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
        if self.diagnosis.model is REACTION:
            return equation.evolve(self.team, plane), None
        if self.diagnosis.model is WHITE:
            return -network.predict(self.team, plane, self.box, None)[0], None
        sensing = network.Sensing(known, self.diagnosis.ceiling, max(1, self.strength))
        noise, std = network.predict(self.team, plane, self.box, sensing)
        # Told of less noise than it sees, this model would not believe it.
        noise *= -(min(1, self.strength) ** 2)
        return noise, std


class Slice:
    """Channels (c, y, x), stabilised and made up to whole tiles."""

    def __init__(self, frame: Frame, pixels: Array) -> None:
        self.frame, self.pixels = frame, pixels.astype(frame.dtype, copy=False)
        self.stabilised = np.array([self._forward(c) for c in range(len(pixels))])
        self.finite = np.isfinite(self.pixels)
        # The cells that are mostly known, unless all are.
        self.known = None
        if frame.senses and not self.finite.all():
            finite = np.pad(self.finite.any(axis=0), frame.padding, "reflect")
            self.known = cell_means(finite.astype(np.float32)) > 0.4

    def _forward(self, channel: int) -> Array:
        frame, plane = self.frame, self.pixels[channel]
        if frame.stabilisers[channel].silent:
            plane = np.zeros(plane.shape, np.float32)
        else:
            filled = (
                fill_from_nearest(plane[None])[0] if frame.is_plain else fill_with_reflection(plane)
            )
            plane = frame.stabilisers[channel].forward(filled)
        return np.pad(plane, frame.padding, "reflect")

    def _counted(self, channel: int) -> Array:
        """Mark the pixels in the box that have noise."""
        counted = self.finite[channel]
        if not self.frame.diagnosis.counts[channel]:
            flat = plateaus(self.pixels[channel])
            counted = counted if flat is None else counted & ~flat
        return np.pad(counted, self.frame.padding)[self.frame.box]

    def _finished(self, channel: int, added: Array, sensed: Array | None) -> tuple[Array, Array]:
        """Return the change in the box and the noise's deviation, in the stabiliser's unit."""
        frame, stabiliser = self.frame, self.frame.stabilisers[channel]
        before = self.stabilised[channel][frame.box]
        change, std = stabiliser.change(before, added), stabiliser.relative_std(before + added)
        if sensed is not None:
            std *= enlarge(sensed, 2)
        elif stabiliser.gain:
            # The transform counts 3/8 of a photon that is not there.
            std = np.sqrt(np.maximum(std * std - 3 / 8 * stabiliser.gain**2, 1e-6))
        if frame.is_plain:
            return change, std
        if counts := frame.diagnosis.counts[channel]:
            quantum = counts.quantum / stabiliser.std
            given = (
                stabiliser.level(before) + (stabiliser.origin - counts.dark) / stabiliser.std
            ) / quantum
            photons = given + change / quantum
            photons += min(1, frame.strength) ** 2 * (sparse.settle(photons) - photons)
            photons = np.maximum(photons, np.minimum(given, 0))
            change = (photons - given) * quantum
            std += (2 - photons).clip(0, 1) * (np.sqrt(np.maximum(photons, 1e-9)) * quantum - std)
        std *= self._counted(channel)
        change *= std > 0
        if not counts:
            flux.conserve_spots(change, (stabiliser.level(before) + change) / stabiliser.scale, std)
        flux.conserve(change, np.square(std))
        return change, std

    def cut(self, boxed: Array) -> Array:
        """Return the core of something that covers the box."""
        spans = zip(self.frame.core, self.frame.box, strict=True)
        return boxed[tuple(slice(s.start - b.start, s.stop - b.start) for s, b in spans)]

    def noise_map(self, channel: int, added: Array, sensed: Array | None) -> Array:
        pixels = self.pixels[channel][self.frame.core]
        return np.where(np.isfinite(pixels), self.with_noise(channel, added, sensed)[1], pixels)

    def with_noise(self, channel: int, added: Array, sensed: Array | None) -> tuple[Array, Array]:
        """Return one channel's core and the noise that it had."""
        frame, stabiliser = self.frame, self.frame.stabilisers[channel]
        pixels, unit = self.pixels[channel][frame.core], frame.dtype.type(stabiliser.std)
        if stabiliser.silent:
            return pixels, np.zeros_like(pixels)
        change, std = self._finished(channel, added, sensed)
        return pixels + self.cut(change) * unit, self.cut(std) * unit

    def result(self, channel: int, added: Array, sensed: Array | None, magnitude: bool) -> Array:
        """Return one channel's core, given what denoising has added to the stabilised box."""
        frame, stabiliser = self.frame, self.frame.stabilisers[channel]
        if not magnitude or stabiliser.silent:
            return self.with_noise(channel, added, sensed)[0]
        pixels, unit = self.pixels[channel][frame.core], frame.dtype.type(stabiliser.std)
        change, std = self._finished(channel, added, sensed)
        if sensed is not None:
            level = stabiliser.level(self.stabilised[channel][frame.box]) + change
            level += stabiliser.origin / stabiliser.std
            common = frame.diagnosis.sigmas.get(channel)
            std = rician.channel_noise(level, std, common and common / stabiliser.std)
        signal = rician.unbiased(pixels / unit + self.cut(change), self.cut(std)) * unit
        return np.where(np.isfinite(pixels), signal, pixels)
