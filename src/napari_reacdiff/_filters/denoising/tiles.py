"""The engine's blocks as volumes of channels, for `denoise` and `noise_map`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..._engine import mosaic
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.thread_pool import ThreadPool
from ..._noise.model import scaled
from ..._noise.stabilise import Stabiliser
from ..._picture.arrays import Array, float_type
from .diagnosis import DEPTH, Diagnosis

if TYPE_CHECKING:
    from .channels import ChannelBasis
    from .corrections import Taps
    from .volumes import Estimate

Product = Literal["image", "noise"]

# These two set the speed and the memory, and no result. A narrower core would be mostly halo,
# but all channels of the narrowest core may hold only so many values.
_NARROWEST, _CORE_VALUES = 760, 1 << 22


@dataclass(frozen=True)
class Denoiser:
    diagnosis: Diagnosis
    # For each group of channels, by its first one. Without any, each channel is on its own.
    bases: dict[int, ChannelBasis] = field(default_factory=dict)
    strength: float = 1.0
    # Whether the image is a magnitude, whose floor is removed.
    magnitude: bool = False
    protect: Taps | None = None
    # What the plan makes: the denoised image, the noise's deviation, or both.
    products: tuple[Product, ...] = ("image",)
    # Whether neighbouring slices help each other.
    deep: bool = True
    # Whether a plane's four mirror images are denoised, and averaged. A block must hold all of it.
    mirrors: bool = False

    @property
    def channel_cuts(self) -> tuple[int, ...]:
        return tuple(self.bases or range(len(self.diagnosis.units)))

    @property
    def widest_group(self) -> int:
        return max((len(basis.synthesis) for basis in self.bases.values()), default=1)

    def plan(self, layout: Layout, dtype: np.dtype) -> Plan:
        model, sites = self.diagnosis.model, 2 if layout.mosaic else 1
        across = layout.across
        halo, alignment = np.full(3, model.halo * sites), [model.alignment * sites] * 3
        halo[across], alignment[across] = (DEPTH, DEPTH // 2) if self.deep else (0, 1)
        narrowest = min(_NARROWEST, math.isqrt(_CORE_VALUES // self.widest_group))
        stage = Stage(
            _Task(self, across, layout.mosaic),
            layout.each_axis(halo),
            self.dtype_for(dtype),
            # A lone plane needs little memory, and larger tiles have less halo.
            tile_pixels=1 << (21 if layout.rank == 2 and self.widest_group == 1 else 20),
            core_halos=max(1, round(narrowest / model.halo)),
            tall=True,
        )
        z, y, x = alignment
        return Plan.of(
            stage, joint_channels=True, channel_cuts=self.channel_cuts, alignment=(z, y, x)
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

    def of_block(self, block: Block, is_mosaic: bool) -> Denoiser:
        """Return the denoiser for a block's own channels, counted from zero."""
        group = slice(block.channel, block.channel + (4 if is_mosaic else block.pixels.shape[1]))
        bases = {0: self.bases[block.channel]} if self.bases else {}
        return replace(self, diagnosis=self.diagnosis.of_channels(group), bases=bases)

    def estimates(
        self,
        threads: ThreadPool,
        pixels: Array,
        variance: Array | None,
        core: tuple[slice, ...],
        dtype: np.dtype,
        tick: Callable[[float], None],
    ) -> Iterator[Estimate]:
        """Yield an estimate for each slice in the core of one group's (channels, slices, y, x)."""
        from .channels import ChannelBasis
        from .slices import Tile
        from .volumes import estimates

        senses = self.diagnosis.model.senses
        # The model for any noise takes the strength itself.
        strength = float(self.strength > 0) if senses else self.strength
        pairs = zip(self.diagnosis.units, pixels, strict=True)
        stabilisers = [Stabiliser(unit, strength, channel, senses) for unit, channel in pairs]
        basis = self.bases.get(0) or ChannelBasis.apart(len(pixels))
        options = self.strength, self.magnitude, self.protect
        tile = Tile(
            self.diagnosis,
            basis,
            stabilisers,
            *options,
            pixels.shape[2:],
            (core[1], core[2]),
            dtype,
            threads,
        )
        return estimates(tile, pixels, variance, core[0], tick)

    def whole(
        self, threads: ThreadPool, pixels: Array, variance: Array | None = None
    ) -> tuple[Array, Array]:
        """Denoise float (channels, slices, y, x). Return that and the noise's deviation."""
        result, std = np.empty_like(pixels), np.empty_like(pixels)
        core = tuple(slice(0, n) for n in pixels.shape[1:])
        found = self.estimates(threads, pixels, variance, core, pixels.dtype, lambda _: None)
        for z, estimate in enumerate(found):
            for channel in range(len(pixels)):
                result[channel, z], std[channel, z] = estimate.result(channel)
        return result, std

    def for_mean_of(self, count: float) -> Denoiser:
        """Return the denoiser for the mean of so many exposures."""
        found = self.diagnosis
        units = [scaled(unit, 1 / count) for unit in found.units]
        counts = [each and replace(each, quantum=each.quantum / count) for each in found.counts]
        return replace(self, diagnosis=replace(found, units=units, counts=counts))


@dataclass(frozen=True)
class _Task:
    denoiser: Denoiser
    across: int
    is_mosaic: bool

    def __call__(self, block: Block) -> None:
        denoiser, wanted = self.denoiser.of_block(block, self.is_mosaic), block.core[self.across]
        y, x = (span for axis, span in enumerate(block.core) if axis != self.across)
        # The pixels and, if it is given, their variance.
        inputs, outs = (
            [np.moveaxis(array, 2 + self.across, 2) for array in arrays]
            for arrays in ((block.pixels, *block.companions), block.outs)
        )
        parts = [([a[n] for a in inputs], [a[n] for a in outs]) for n in range(len(block.pixels))]
        if not denoiser.deep:
            parts = [
                ([a[:, z : z + 1] for a in given], [a[:, k : k + 1] for a in made])
                for given, made in parts
                for k, z in enumerate(range(wanted.start, wanted.stop))
            ]
            wanted = slice(0, 1)
        for done, (given, made) in enumerate(parts):
            share = 1 / (len(parts) - done)
            if self.is_mosaic:
                _mosaic(denoiser, block, given, made, (y, x))
            elif denoiser.mirrors:
                _mirrored(denoiser, block, given, made, (wanted, y, x))
            else:
                _volume(denoiser, block, given, made, (wanted, y, x), share)
            block.tick(share)


def _mosaic(
    denoiser: Denoiser,
    block: Block,
    inputs: list[Array],
    outs: list[Array],
    core: tuple[slice, slice],
) -> None:
    y, x = (slice(span.start // 2, -(-span.stop // 2)) for span in core)
    sites = [np.empty((4, 1, y.stop - y.start, x.stop - x.start), out.dtype) for out in outs]
    split = [mosaic.split(array[0, 0])[:, None] for array in inputs]
    _volume(denoiser, block, split, sites, (slice(0, 1), y, x), 0)
    top, left = (span.start % 2 for span in core)
    for out, each in zip(outs, sites, strict=True):
        out[0, 0] = mosaic.weave(each[:, 0])[top : top + out.shape[2], left : left + out.shape[3]]


def _mirrored(
    denoiser: Denoiser,
    block: Block,
    inputs: list[Array],
    outs: list[Array],
    core: tuple[slice, slice, slice],
) -> None:
    height, width = inputs[0].shape[2:]
    parts = [np.empty((*out.shape[:2], height, width), out.dtype) for out in outs]
    sums = [np.zeros_like(part) for part in parts]
    for axes in ((), (2,), (3,), (2, 3)):
        turned = [np.flip(each, axes) for each in inputs]
        _volume(denoiser, block, turned, parts, (core[0], slice(0, height), slice(0, width)), 0)
        for total, part in zip(sums, parts, strict=True):
            total += np.flip(part, axes) / 4
    for out, total in zip(outs, sums, strict=True):
        out[...] = total[..., core[1], core[2]]


def _volume(
    denoiser: Denoiser,
    block: Block,
    inputs: list[Array],
    outs: list[Array],
    core: tuple[slice, slice, slice],
    share: float,
) -> None:
    pixels, variance = inputs[0], inputs[1] if len(inputs) > 1 else None

    def write(estimate: Estimate, z: int, channel: int) -> None:
        products = denoiser.chosen(pixels[channel][core][z], *estimate.result(channel))
        for out, product in zip(outs, products, strict=True):
            out[channel, z] = product

    found = denoiser.estimates(
        block.threads, pixels, variance, core, outs[0].dtype, lambda part: block.tick(part * share)
    )
    for z, estimate in enumerate(found):
        block.threads.map(partial(write, estimate, z), range(len(pixels)))
