"""The engine's blocks as volumes of channels, for `denoise` and `noise_map`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._engine import mosaic as bayer
from ..._engine.arrays import Array, float_type
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.team import Team
from ..._noise.stabilise import Stabiliser
from ..networks.models import ANY, DEPTH
from .diagnosis import Diagnosis

if TYPE_CHECKING:
    from .volumes import Estimate

# A narrower core would be mostly halo.
_NARROWEST = 760
_VARIANCES = ("gain", "offset", "floor")


@dataclass(frozen=True)
class Denoiser:
    diagnosis: Diagnosis
    # Makes one channel's core from an estimate.
    finish: Callable[[Estimate, int], Array]
    mixing: Array
    mosaic: bool
    strength: float = 1.0
    # Whether neighbouring slices help each other.
    deep: bool = True

    def plan(self, layout: Layout, dtype: np.dtype) -> Plan:
        model, sites = self.diagnosis.model, 2 if self.mosaic else 1
        across = layout.across
        halo, alignment = np.full(3, model.halo * sites), [model.alignment * sites] * 3
        halo[across], alignment[across] = (DEPTH, DEPTH // 2) if self.deep else (0, 1)
        stage = Stage(
            _Task(self, across),
            layout.each_axis(halo),
            float_type(dtype),
            tile_pixels=1 << 20,
            core_halos=round(_NARROWEST / model.halo),
        )
        return Plan.of(
            stage, joint_channels=True, alignment=(alignment[0], alignment[1], alignment[2])
        )

    def estimates(
        self,
        team: Team,
        pixels: Array,
        core: tuple[slice, ...],
        dtype: np.dtype,
        tick: Callable[[float], None],
    ) -> Iterator[Estimate]:
        """Yield an estimate for each slice in the core of (channels, slices, y, x)."""
        from .slices import Frame
        from .volumes import estimates

        senses = self.diagnosis.model is ANY
        # The model for any noise takes the strength itself.
        strength = float(self.strength > 0) if senses else self.strength
        pairs = zip(self.diagnosis.units, pixels, strict=True)
        stabilisers = [Stabiliser(unit, strength, channel, senses) for unit, channel in pairs]
        shape, box = pixels.shape[2:], (core[1], core[2])
        frame = Frame(self.diagnosis, stabilisers, self.strength, shape, box, dtype, team)
        return estimates(frame, self.mixing, pixels, core[0], tick)

    def whole(self, team: Team, pixels: Array) -> tuple[Array, Array]:
        """Denoise float (channels, slices, y, x). Return that and the noise's deviation."""
        result, std = np.empty_like(pixels), np.empty_like(pixels)
        core = tuple(slice(0, n) for n in pixels.shape[1:])
        for z, found in enumerate(self.estimates(team, pixels, core, pixels.dtype, lambda _: None)):
            for channel in range(len(pixels)):
                result[channel, z], std[channel, z] = found.source.with_noise(*found.of(channel))
        return result, std

    def for_mean_of(self, count: float) -> Denoiser:
        """Return the denoiser for the mean of so many exposures."""
        found = self.diagnosis
        units = [
            replace(unit, **{key: getattr(unit, key) / count for key in _VARIANCES})
            for unit in found.units
        ]
        counts = [each and replace(each, quantum=each.quantum / count) for each in found.counts]
        return replace(self, diagnosis=replace(found, units=units, counts=counts))


@dataclass(frozen=True)
class _Task:
    denoiser: Denoiser
    across: int

    def __call__(self, block: Block) -> None:
        y, x = (span for axis, span in enumerate(block.core) if axis != self.across)
        wanted = block.core[self.across]
        volumes = list(
            zip(
                *(np.moveaxis(a, 2 + self.across, 2) for a in (block.pixels, block.out)),
                strict=True,
            )
        )
        if not self.denoiser.deep:
            pairs = list(enumerate(range(wanted.start, wanted.stop)))
            volumes = [(a[:, z : z + 1], b[:, k : k + 1]) for a, b in volumes for k, z in pairs]
            wanted = slice(0, 1)
        for done, (pixels, out) in enumerate(volumes):
            share = 1 / (len(volumes) - done)
            if self.denoiser.mosaic:
                self._mosaic(block, pixels[0, 0], out[0, 0], (y, x))
            else:
                self._volume(block, pixels, out, (wanted, y, x), share)
            block.tick(share)

    def _mosaic(self, block: Block, pixels: Array, out: Array, core: tuple[slice, slice]) -> None:
        y, x = (slice(span.start // 2, -(-span.stop // 2)) for span in core)
        sites = np.empty((4, 1, y.stop - y.start, x.stop - x.start), out.dtype)
        self._volume(block, bayer.split(pixels)[:, None], sites, (slice(0, 1), y, x), 0)
        top, left = (span.start % 2 for span in core)
        out[...] = bayer.weave(sites[:, 0])[top : top + out.shape[0], left : left + out.shape[1]]

    def _volume(
        self,
        block: Block,
        pixels: Array,
        out: Array,
        core: tuple[slice, slice, slice],
        share: float,
    ) -> None:
        found = self.denoiser.estimates(
            block.team, pixels, core, out.dtype, lambda part: block.tick(part * share)
        )
        for z, estimate in enumerate(found):
            for channel in range(len(pixels)):
                out[channel, z] = self.denoiser.finish(estimate, channel)
