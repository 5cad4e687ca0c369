"""One slice on its way through the denoiser: into units of its noise, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._engine.thread_pool import ThreadPool
from ..._noise.model import tail_variance
from ..._noise.stabilise import Stabiliser
from ..._picture.arrays import Array
from ..common.missing import fill_from_nearest, fill_with_reflection
from ..common.plateaus import lettering, plateaus
from ..networks.hints import Box, NoiseHints, Sensed
from ..networks.models import NETWORK_HALO, TILE, Correction, UNet
from ..networks.unet.cells import CELL, cell_means, enlarge
from . import rician
from .anisotropy import with_their_power
from .channels import ChannelBasis, combined
from .corrections import ON_RESIDUAL, Residual, Taps, protected
from .diagnosis import Diagnosis
from .dropped import Dropped
from .signals import THIN, denoise_signal
from .variance import even_out, relative_variance

# A cell shows the noise if this share of its pixels is known. Set by hand, and guarded by
# test_the_rim_of_a_large_hole_is_denoised_too.
_KNOWN_SHARE = 0.4
# A component's noise may pass that of its cluster's weakest by this factor, as both are sensed with
# some error. Set by hand; tune on test_no_harm.py.
_WITNESS_MARGIN = 1.15
# Dropped components with less grain than this show white noise. Set by hand; tune on
# benchmarks/channels.py.
_WHITE_GRAIN = 1.1

# Ink differs from its ground by so many deviations. Set by hand, above a step of dim whole numbers.
# Tune on test_lettering_on_a_blank_ground_stays.
_INK = 6.0


@dataclass(frozen=True)
class Tile:
    """What the slices of one tile share. The work is done in `box`, around the `core`."""

    diagnosis: Diagnosis
    basis: ChannelBasis
    stabilisers: list[Stabiliser]
    strength: float
    magnitude: bool
    protect: Taps | None
    shape: tuple[int, int]
    core: Box
    dtype: np.dtype
    threads: ThreadPool

    @property
    def is_plain(self) -> bool:
        """Whether the planes go to a method that takes them whole, and needs no corrections."""
        return not self.diagnosis.model.is_network or min(self.shape) < THIN

    @property
    def senses(self) -> bool:
        return self.diagnosis.model.senses and not self.is_plain

    @property
    def padding(self) -> list[tuple[int, int]]:
        return [(0, 0 if self.is_plain else -n % TILE) for n in self.shape]

    @property
    def box(self) -> Box:
        margin = max(self.shape) if self.is_plain else NETWORK_HALO
        y, x = (
            slice(
                max(0, (s.start - margin) // TILE * TILE),
                min(n + more, -(-(s.stop + margin) // TILE) * TILE),
            )
            for s, n, (_, more) in zip(self.core, self.shape, self.padding, strict=True)
        )
        return y, x

    @property
    def share_removed(self) -> float:
        """Told of less noise than it sees, a sensor would not believe it, so less is removed."""
        return min(1, self.strength) ** 2

    def denoise(self, plane: Array, hints: NoiseHints) -> tuple[Array, Array | None]:
        """Return what denoising adds in the box, and the noise's deviation if it is not one."""
        if min(self.shape) < THIN:
            return denoise_signal(plane) - plane, None
        if not plane.any():
            return np.zeros_like(plane[self.box]), None
        noise, std = self.diagnosis.model.predict(self.threads, plane, self.box, hints)
        noise *= -self.share_removed if self.senses else -1
        return noise, std


class Slice:
    """Channels (c, y, x), stabilised, made up to whole tiles and turned into components."""

    def __init__(self, tile: Tile, pixels: Array, variance: Array | None = None) -> None:
        self.tile, self.pixels, self.given_variance = tile, pixels, variance
        shape = [n + more for n, (_, more) in zip(tile.shape, tile.padding, strict=True)]
        self.stabilised = np.empty((len(pixels), *shape), np.float32)
        # Of each channel at half the resolution, if it is given; and what evening it out has added.
        self._variances: list[Array] = [np.empty(0)] * len(pixels)
        self._evened: dict[int, Array] = {}
        tile.threads.map(self._stabilise, range(len(pixels)))
        analysis = tile.basis.analysis
        self.components: list[Array] = tile.threads.results(
            *(partial(combined, row, self.stabilised) for row in analysis)
        )
        self.variances = None
        if variance is not None and not tile.is_plain:
            self.variances = np.array([combined(row**2, self._variances) for row in analysis])
        self._hints = NoiseHints(
            self._known_cells(),
            tile.diagnosis.floor,
            tile.diagnosis.ceiling,
            max(1, tile.strength),
            tile.diagnosis.plain,
        )
        self._probed = self._hints
        self._dropped: Dropped | None = None
        if tile.basis.truncation:
            self._drop(tile.basis.truncation.probe, tile.basis.truncation.grain < _WHITE_GRAIN)
        self._ceilings = {
            row: self._sensed(self.components[row], 1) for row in set(tile.basis.witnesses.values())
        }

    def _stabilise(self, channel: int) -> None:
        tile, stabiliser = self.tile, self.tile.stabilisers[channel]
        plane = np.zeros(tile.shape, np.float32)
        if not stabiliser.silent:
            given = self.pixels[channel].astype(tile.dtype, copy=False)
            filled = (
                fill_from_nearest(given[None])[0] if tile.is_plain else fill_with_reflection(given)
            )
            plane = stabiliser.forward(filled)
        plane = np.pad(plane, tile.padding, "reflect")
        if self.given_variance is not None and not tile.is_plain:
            ratio = relative_variance(self.given_variance[channel], stabiliser.std**2 or 1)
            even, ratio = even_out(plane, np.pad(ratio, tile.padding, "reflect"))
            if even is not plane:
                self._evened[channel], plane = (even - plane)[tile.box], even
            self._variances[channel] = cell_means(ratio, 2)
        self.stabilised[channel] = plane

    def _known_cells(self) -> Array | None:
        """Mark the cells that are mostly known, unless all are."""
        if not self.tile.senses or (finite := np.isfinite(self.pixels).any(axis=0)).all():
            return None
        finite = np.pad(finite, self.tile.padding, "reflect")
        return cell_means(finite.astype(np.float32)) > _KNOWN_SHARE

    def _sensed(self, plane: Array, boost: float) -> Sensed | None:
        model = self.tile.diagnosis.model
        if not (isinstance(model, UNet) and self.tile.senses):
            return None
        return model.sense(self.tile.threads, plane, NoiseHints(self._hints.known, boost=boost))

    def _drop(self, probe: Array, is_white: bool) -> None:
        tile = self.tile
        sensed = self._sensed(combined(probe, self.stabilised), self._hints.boost)
        if sensed and is_white and not any(tile.diagnosis.counts):
            # Told that the noise is white, the network need not doubt any smooth texture.
            sensed = replace(sensed, code=None)
        self._probed = replace(self._hints, sensed=sensed)
        quanta = [
            (counts.quantum / each.std if counts else each.gain) / each.scale
            if not each.silent
            else 0
            for each, counts in zip(tile.stabilisers, tile.diagnosis.counts, strict=True)
        ]
        components = np.array([each[tile.box] for each in self.components])
        channels = self.stabilised[:, *tile.box]
        self._dropped = Dropped(tile.threads, tile.basis, channels, components, np.array(quanta))

    def hints(self, component: int) -> NoiseHints:
        basis = self.tile.basis
        if basis.truncation and component in basis.truncation.components:
            return self._probed
        if witness := self._ceilings.get(basis.witnesses.get(component, -1)):
            ceiling = np.minimum(self._hints.ceiling, _WITNESS_MARGIN * witness.scale)
            return replace(self._hints, ceiling=ceiling)
        return self._hints

    def finished(self, added: Array) -> Array:
        """Return what is added to the components, after the corrections that need them all."""
        tile, truncation = self.tile, self.tile.basis.truncation
        is_wanted = tile.magnitude and Correction.ANISOTROPY in tile.diagnosis.model.corrections
        if is_wanted and truncation and (weak := truncation.components[1:]):
            channels = self.stabilised[:, *tile.box]
            empty = np.array([combined(row, channels) for row in truncation.weakest])
            given = np.array([self.components[n][tile.box] for n in weak])
            added[weak] = with_their_power(given, added[weak], empty)
        return added

    def _std(self, channel: int, sensed: Array | None) -> Array | None:
        """Return a channel's noise at half the resolution, unless it is the stabiliser's."""
        tile, truncation = self.tile, self.tile.basis.truncation
        if self.variances is not None:
            return np.sqrt(
                self._variances[channel][*(slice(s.start // 2, s.stop // 2) for s in tile.box)]
            )
        if self._probed.sensed and truncation and channel in truncation.channels:
            y, x = (slice(span.start // CELL, span.stop // CELL) for span in tile.box)
            scale = self._probed.sensed.scale / float(
                truncation.weights[truncation.channels.index(channel)]
            )
            return enlarge(scale, CELL // 2, (y, x))
        if sensed is None:
            return None
        return np.sqrt(combined(tile.basis.synthesis[channel] ** 2, np.square(sensed)))

    def _has_noise(self, channel: int) -> Array:
        """Mark the pixels in the box that have noise."""
        noisy = np.isfinite(self.pixels[channel])
        if self.given_variance is not None:
            noisy &= self.given_variance[channel] != 0
        found, plane = self.tile.diagnosis, self.pixels[channel]
        if not found.counts[channel] and (flat := plateaus(plane)) is not None:
            noisy &= ~flat
            if Correction.LETTERING in found.model.corrections:
                noisy &= ~lettering(plane, flat, _INK * self.tile.stabilisers[channel].std)
        return np.pad(noisy, self.tile.padding)[self.tile.box]

    def _residual(self, channel: int, components: Array, sensed: Array | None) -> Residual:
        """Return one channel's change and noise in the box, given those of the components."""
        tile, stabiliser = self.tile, self.tile.stabilisers[channel]
        before, corrections = self.stabilised[channel][tile.box], tile.diagnosis.model.corrections
        added = combined(tile.basis.synthesis[channel], components)
        dropped = self._dropped.noise(channel) if self._dropped else None
        if dropped is not None:
            added = added - tile.share_removed * dropped
        std, variance = stabiliser.relative_std(before + added), np.float32(1)
        if (relative := self._std(channel, sensed)) is not None:
            std *= (relative := enlarge(relative, 2))
            if Correction.INFLATED_GAIN in corrections and stabiliser.gain:
                variance = np.minimum(np.square(relative), 1)
        elif stabiliser.gain:
            # The transform counts 3/8 of a photon that is not there.
            std = np.sqrt(np.maximum(std * std - tail_variance(stabiliser.gain), 1e-6))
        change = stabiliser.change(before, added, variance)
        counts, level = tile.diagnosis.counts[channel], stabiliser.level(before)
        residual = Residual(
            change,
            std,
            level,
            self._has_noise(channel),
            stabiliser,
            counts,
            tile.strength,
            dropped is not None,
            tile.diagnosis.is_periodic,
        )
        for correction in corrections:
            if correction in ON_RESIDUAL and not tile.is_plain:
                ON_RESIDUAL[correction](residual)
        if tile.protect:
            residual.change = protected(residual.change, residual.has_noise, tile.protect)
        if channel in self._evened:
            # The noise of such pixels is given back nowhere.
            residual.change += self._evened[channel] * (stabiliser.scale * tile.share_removed)
        return residual

    def _cut(self, boxed: Array) -> Array:
        """Return the core of something that covers the box."""
        spans = zip(self.tile.core, self.tile.box, strict=True)
        return boxed[tuple(slice(s.start - b.start, s.stop - b.start) for s, b in spans)]

    def result(self, channel: int, components: Array, sensed: Array | None) -> tuple[Array, Array]:
        """Return one channel's core and its noise, given what denoising adds to the components."""
        tile, stabiliser = self.tile, self.tile.stabilisers[channel]
        pixels = self.pixels[channel][tile.core].astype(tile.dtype, copy=False)
        if stabiliser.silent:
            return pixels, np.zeros_like(pixels)
        residual, unit = (
            self._residual(channel, components, sensed),
            tile.dtype.type(stabiliser.std),
        )
        change, std = self._cut(residual.change), self._cut(residual.std)
        if not tile.magnitude:
            return pixels + change * unit, std * unit
        sigma = residual.std
        if tile.senses and self.given_variance is None:
            level = residual.level + residual.change + stabiliser.origin / stabiliser.std
            common = tile.diagnosis.sigmas[channel]
            sigma = rician.channel_noise(level, residual.std, common and common / stabiliser.std)
        signal = rician.unbiased(pixels / unit + change, self._cut(sigma)) * unit
        return np.where(np.isfinite(pixels), signal, pixels), std * unit
