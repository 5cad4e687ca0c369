"""Denoising the slices of a tile together, in windows along its depth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..._engine.arrays import Array
from ..._noise.spectra import dct_matrix
from ..networks.unet.cells import CELL, cell_means, enlarge, local_means
from .diagnosis import DEPTH
from .slices import Slice, Tile


@dataclass
class Estimate:
    """What denoising adds to a slice's channels, and the noise that was sensed in each."""

    source: Slice
    added: Array = field(default_factory=lambda: np.empty(0))
    sensed: Array | None = None

    def result(self, channel: int, magnitude: bool = False) -> tuple[Array, Array]:
        """Return one channel's core, and the noise that it had."""
        sensed = None if self.sensed is None else self.sensed[channel]
        return self.source.result(channel, self.added[channel], sensed, magnitude)


@dataclass
class _Held:
    alone: Estimate
    # What its windows have added so far, and their weight.
    total: Array | float = 0
    weight: float = 0


def _transform(matrix: Array, planes: Array, axis: int) -> Array:
    if np.array_equal(matrix, np.eye(len(matrix))):
        return planes
    path = "ab,bzyx->azyx" if axis == 0 else "ab,cbyx->cayx"
    return np.einsum(path, matrix.astype(np.float32), planes)


def _together(tile: Tile, mixing: Array, window: list[Slice]) -> tuple[Array, Array | None]:
    """Denoise the planes of a transform across channels and slices."""
    cosines = dct_matrix(len(window))
    stacked = np.stack([each.stabilised for each in window], axis=1)
    planes = _transform(cosines, _transform(mixing, stacked, 0), 1)
    added = np.empty_like(planes[(..., *tile.box)])
    sensed = np.zeros_like(added[..., ::2, ::2]) if tile.senses else None

    def denoise_plane(index: tuple[int, ...]) -> None:
        added[index], std = tile.denoise(planes[index], window[len(window) // 2].known)
        if std is not None and sensed is not None:
            sensed[index] = std

    indices = list(np.ndindex(planes.shape[:2]))
    # Whole rounds of planes share out best; what is left over shares out its rows.
    shared = len(indices) - len(indices) % tile.team.size
    tile.team.map(denoise_plane, indices[:shared])
    for index in indices[shared:]:
        denoise_plane(index)
    unmixing = np.linalg.inv(mixing)
    if sensed is not None:
        sensed = np.sqrt(_transform(unmixing**2, np.square(sensed), 0))
    return _transform(unmixing, _transform(cosines.T, added, 1), 0), sensed


def _alone(tile: Tile, mixing: Array, source: Slice) -> Estimate:
    added, sensed = _together(tile, mixing, [source])
    return Estimate(source, added[:, 0], None if sensed is None else sensed[:, 0])


def estimates(
    tile: Tile, mixing: Array, pixels: Array, wanted: slice, tick: Callable[[float], None]
) -> Iterator[Estimate]:
    """Yield the wanted slices of (channels, slices, y, x), holding one window at a time."""
    count = pixels.shape[1]
    if count == 1:
        yield _alone(tile, mixing, Slice(tile, pixels[:, 0]))
        return
    depth = min(DEPTH, count)
    taper = np.sin(np.pi * (np.arange(depth) + 0.5) / depth).tolist()
    starts = [*range(0, count - depth, DEPTH // 2), count - depth]
    starts = [s for s in starts if wanted.start < s + depth and s < wanted.stop]
    held: dict[int, _Held] = {}
    for number, start in enumerate(starts):
        window = range(start, start + depth)
        for z in window:
            if z not in held:
                source = Slice(tile, pixels[:, z])
                held[z] = _Held(Estimate(source) if tile.is_plain else _alone(tile, mixing, source))
        flat = [held[z].alone for z in window]
        added = _together(tile, mixing, [each.source for each in flat])[0]
        if not tile.is_plain:
            _blend(tile, added, flat)
        for k, z in enumerate(window):
            held[z].total += taper[k] * added[:, k]
            held[z].weight += taper[k]
        for z in range(start, [*starts, start + depth][number + 1]):
            done = held.pop(z)
            if wanted.start <= z < wanted.stop:
                yield replace(done.alone, added=np.divide(done.total, done.weight))
        tick(1 / (len(starts) - number + 1))


def _blend(tile: Tile, deep: Array, flat: list[Estimate]) -> None:
    """Move what was added to a window back toward the slices' own results, where those are better.

    Slices denoised apart err apart, which roughens them along the depth. So the joint result
    counts as far as it is smoother. Where slices really differ, both are equally rough. The
    weights are set by hand, and checked on the simulated stacks of benchmarks/denoising.py.
    """
    for channel, joint in enumerate(deep):
        apart = np.array([each.added[channel] for each in flat])
        steps = np.diff([each.source.stabilised[channel][tile.box] for each in flat], axis=0)
        maps = [np.square(steps + np.diff(added, axis=0)) for added in (joint, apart)]
        maps += [apart[1:] * apart[:-1], np.square(apart[1:]) + np.square(apart[:-1])]
        smooth, rough, shared, removed = local_means(2, *(cell_means(m.sum(axis=0)) for m in maps))
        joint_weight = (1.5 - 1.6 * smooth / np.maximum(rough, 1e-20)).clip(0, 0.9)
        # Noise that slices share is not averaged away, only blurred with the structure.
        joint_weight *= (1 - 2 * shared / np.maximum(removed, 1e-20)).clip(0, 1)
        joint[...] = apart + enlarge(joint_weight, CELL) * (joint - apart)
