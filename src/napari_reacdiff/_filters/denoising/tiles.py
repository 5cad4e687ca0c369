"""The engine's blocks as volumes of channels, for `denoise` and `noise_map`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..._engine import mosaic
from ..._engine.arrays import Array, float_type
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.team import Team
from ..._noise.stabilise import Stabiliser
from .diagnosis import DEPTH, Diagnosis

if TYPE_CHECKING:
    from .volumes import Estimate

Product = Literal["image", "noise"]

# A narrower core would be mostly halo. It sets the speed, and no result.
_NARROWEST = 760
_VARIANCES = ("gain", "offset", "floor")


@dataclass(frozen=True)
class Denoiser:
    diagnosis: Diagnosis
    mixing: Array
    strength: float = 1.0
    # Whether the image is a magnitude, whose floor is removed.
    magnitude: bool = False
    # What the plan makes: the denoised image, the noise's deviation, or both.
    products: tuple[Product, ...] = ("image",)
    # Whether neighbouring slices help each other.
    deep: bool = True

    def plan(self, layout: Layout, dtype: np.dtype) -> Plan:
        model, sites = self.diagnosis.model, 2 if layout.mosaic else 1
        across = layout.across
        halo, alignment = np.full(3, model.halo * sites), [model.alignment * sites] * 3
        halo[across], alignment[across] = (DEPTH, DEPTH // 2) if self.deep else (0, 1)
        stage = Stage(
            _Task(self, across, layout.mosaic),
            layout.each_axis(halo),
            self.dtype_for(dtype),
            tile_pixels=1 << 20,
            core_halos=round(_NARROWEST / model.halo),
        )
        return Plan.of(
            stage, joint_channels=True, alignment=(alignment[0], alignment[1], alignment[2])
        )

    def dtype_for(self, dtype: np.dtype) -> np.dtype:
        real = float_type(dtype)
        return np.dtype([(n, real) for n in self.products]) if len(self.products) > 1 else real

    def chosen(self, pixels: Array, result: Array, std: Array) -> list[Array]:
        """Return the products that are wanted. A missing pixel stays missing in each."""
        return [
            result if name == "image" else np.where(np.isfinite(pixels), std, pixels)
            for name in self.products
        ]

    def estimates(
        self,
        team: Team,
        pixels: Array,
        core: tuple[slice, ...],
        dtype: np.dtype,
        tick: Callable[[float], None],
    ) -> Iterator[Estimate]:
        """Yield an estimate for each slice in the core of (channels, slices, y, x)."""
        from .slices import Tile
        from .volumes import estimates

        senses = self.diagnosis.model.senses
        # The model for any noise takes the strength itself.
        strength = float(self.strength > 0) if senses else self.strength
        pairs = zip(self.diagnosis.units, pixels, strict=True)
        stabilisers = [Stabiliser(unit, strength, channel, senses) for unit, channel in pairs]
        shape, box = pixels.shape[2:], (core[1], core[2])
        tile = Tile(self.diagnosis, stabilisers, self.strength, shape, box, dtype, team)
        return estimates(tile, self.mixing, pixels, core[0], tick)

    def whole(self, team: Team, pixels: Array) -> tuple[Array, Array]:
        """Denoise float (channels, slices, y, x). Return that and the noise's deviation."""
        result, std = np.empty_like(pixels), np.empty_like(pixels)
        core = tuple(slice(0, n) for n in pixels.shape[1:])
        for z, found in enumerate(self.estimates(team, pixels, core, pixels.dtype, lambda _: None)):
            for channel in range(len(pixels)):
                result[channel, z], std[channel, z] = found.result(channel)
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
    is_mosaic: bool

    def __call__(self, block: Block) -> None:
        y, x = (span for axis, span in enumerate(block.core) if axis != self.across)
        wanted = block.core[self.across]
        arrays = (np.moveaxis(a, 2 + self.across, 2) for a in (block.pixels, *block.outs))
        volumes = [(pixels, outs) for pixels, *outs in zip(*arrays, strict=True)]
        if not self.denoiser.deep:
            volumes = [
                (pixels[:, z : z + 1], [out[:, k : k + 1] for out in outs])
                for pixels, outs in volumes
                for k, z in enumerate(range(wanted.start, wanted.stop))
            ]
            wanted = slice(0, 1)
        for done, (pixels, outs) in enumerate(volumes):
            share = 1 / (len(volumes) - done)
            if self.is_mosaic:
                self._mosaic(block, pixels[0, 0], [out[0, 0] for out in outs], (y, x))
            else:
                self._volume(block, pixels, outs, (wanted, y, x), share)
            block.tick(share)

    def _mosaic(
        self, block: Block, pixels: Array, outs: list[Array], core: tuple[slice, slice]
    ) -> None:
        y, x = (slice(span.start // 2, -(-span.stop // 2)) for span in core)
        sites = [np.empty((4, 1, y.stop - y.start, x.stop - x.start), out.dtype) for out in outs]
        self._volume(block, mosaic.split(pixels)[:, None], sites, (slice(0, 1), y, x), 0)
        top, left = (span.start % 2 for span in core)
        for out, each in zip(outs, sites, strict=True):
            out[...] = mosaic.weave(each[:, 0])[
                top : top + out.shape[0], left : left + out.shape[1]
            ]

    def _volume(
        self,
        block: Block,
        pixels: Array,
        outs: list[Array],
        core: tuple[slice, slice, slice],
        share: float,
    ) -> None:
        denoiser = self.denoiser
        found = denoiser.estimates(
            block.team, pixels, core, outs[0].dtype, lambda part: block.tick(part * share)
        )
        for z, estimate in enumerate(found):
            for channel, given in enumerate(pixels[:, *core][:, z]):
                products = denoiser.chosen(given, *estimate.result(channel, denoiser.magnitude))
                for out, product in zip(outs, products, strict=True):
                    out[channel, z] = product
