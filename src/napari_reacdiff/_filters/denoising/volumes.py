"""Denoising the slices of a tile together, in windows along its depth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._noise.spectra import dct_matrix
from ..._picture.arrays import Array
from ..networks.models import Correction
from ..networks.unet.cells import CELL, cell_means, enlarge, local_means
from .diagnosis import DEPTH
from .slices import Slice, Tile

# Slices so far apart share little of the noise that a reconstruction spreads. Set by hand, and
# guarded by test_what_distant_slices_share_stays_in_3d.
_DISTANT = 4
# Two such slices may correlate this much by chance. Derived: three standard errors, for the 450
# pixels of the window and grains of 5 pixels.
_CHANCE = 0.3


@dataclass
class Estimate:
    """What denoising adds to a slice's components, and the noise that was sensed in each."""

    source: Slice
    added: Array = field(default_factory=lambda: np.empty(0))
    sensed: Array | None = None

    def result(self, channel: int) -> tuple[Array, Array]:
        """Return one channel's core, and the noise that it had."""
        return self.source.result(channel, self.added, self.sensed)


@dataclass
class _Held:
    alone: Estimate
    # What its windows have added so far, and their weight.
    total: Array | float = 0
    weight: float = 0


def _along_depth(matrix: Array, planes: Array) -> Array:
    return (
        planes
        if len(matrix) == 1
        else np.einsum("ab,cbyx->cayx", matrix.astype(np.float32), planes)
    )


def _together(tile: Tile, window: list[Slice]) -> tuple[Array, Array | None]:
    """Denoise the cosine modes across the slices of each component."""
    cosines, middle = dct_matrix(len(window)), window[len(window) // 2]
    parts = [each.components for each in window]
    # A lone plane may be large, and needs no copy.
    stacked = parts[0][0][None, None] if len(parts) * len(parts[0]) == 1 else np.array(parts)
    planes = _along_depth(cosines, stacked.swapaxes(0, 1))
    variances = [each.variances for each in window if each.variances is not None]
    stds = np.sqrt(_along_depth(cosines**2, np.stack(variances, 1))) if variances else None

    def denoise_plane(index: tuple[int, ...]) -> tuple[Array, Array | None]:
        hints = replace(middle.hints(index[0]), std=None if stds is None else stds[index])
        return tile.denoise(planes[index], hints)

    calls = [partial(denoise_plane, index) for index in np.ndindex(planes.shape[:2])]
    # Whole rounds of planes share out best; what is left over shares out its rows.
    shared = len(calls) - len(calls) % tile.threads.size
    found = tile.threads.results(*calls[:shared]) + [call() for call in calls[shared:]]
    box = found[0][0].shape
    added = np.empty((*planes.shape[:2], *box), np.float32)
    sensed = np.zeros_like(added[..., ::2, ::2]) if tile.senses else None
    # The stack is made only now, so that it takes no memory while the network runs.
    for index in reversed(list(np.ndindex(planes.shape[:2]))):
        added[index], std = found.pop()
        if std is not None and sensed is not None:
            sensed[index] = std
    return _along_depth(cosines.T, added), sensed


def _alone(tile: Tile, source: Slice) -> Estimate:
    added, sensed = _together(tile, [source])
    return Estimate(source, added[:, 0], None if sensed is None else sensed[:, 0])


def estimates(
    tile: Tile, pixels: Array, variance: Array | None, wanted: slice, tick: Callable[[float], None]
) -> Iterator[Estimate]:
    """Yield the wanted slices of (channels, slices, y, x), holding one window at a time."""

    def slice_at(z: int) -> Slice:
        return Slice(tile, pixels[:, z], None if variance is None else variance[:, z])

    count = pixels.shape[1]
    if count == 1:
        alone = _alone(tile, slice_at(0))
        yield replace(alone, added=alone.source.finished(alone.added))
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
                source = slice_at(z)
                held[z] = _Held(Estimate(source) if tile.is_plain else _alone(tile, source))
        flat = [held[z].alone for z in window]
        added = _together(tile, [each.source for each in flat])[0]
        if not tile.is_plain:
            _blend(tile, added, flat)
            if Correction.SHARED_DETAIL in tile.diagnosis.model.corrections:
                _restore_shared(added)
        for k, z in enumerate(window):
            held[z].total += taper[k] * added[:, k]
            held[z].weight += taper[k]
        for z in range(start, [*starts, start + depth][number + 1]):
            done = held.pop(z)
            if wanted.start <= z < wanted.stop:
                mean = np.divide(done.total, done.weight)
                yield replace(done.alone, added=done.alone.source.finished(mean))
        tick(1 / (len(starts) - number + 1))


def _blend(tile: Tile, deep: Array, flat: list[Estimate]) -> None:
    """Move what was added to a window back toward the slices' own results, where those are better.

    Slices denoised apart err apart, which roughens them along the depth. So the joint result
    counts as far as it is smoother. Where slices really differ, both are equally rough. The
    weights are set by hand, and checked on the simulated stacks of benchmarks/denoising.py.
    """
    for component, joint in enumerate(deep):
        apart = np.array([each.added[component] for each in flat])
        steps = np.diff([each.source.components[component][tile.box] for each in flat], axis=0)
        maps = [np.square(steps + np.diff(added, axis=0)) for added in (joint, apart)]
        maps += [apart[1:] * apart[:-1], np.square(apart[1:]) + np.square(apart[:-1])]
        smooth, rough, shared, removed = local_means(2, *(cell_means(m.sum(axis=0)) for m in maps))
        joint_weight = (1.5 - 1.6 * smooth / np.maximum(rough, 1e-20)).clip(0, 0.9)
        # Noise that slices share is not averaged away, only blurred with the structure.
        joint_weight *= (1 - 2 * shared / np.maximum(removed, 1e-20)).clip(0, 1)
        joint[...] = apart + enlarge(joint_weight, CELL) * (joint - apart)


def _restore_shared(added: Array) -> None:
    """Put back what distant slices of a window have all lost, which cannot be their noise."""
    depth = added.shape[1]
    pairs = [(a, b) for a in range(depth) for b in range(a + _DISTANT, depth)]
    for planes in added if pairs else ():
        mean = planes.mean(axis=0)
        products = np.mean([planes[a] * planes[b] for a, b in pairs], axis=0)
        maps = products, np.square(planes).mean(axis=0), np.square(mean)
        shared, total, power = local_means(1, *map(cell_means, maps))
        gain = (shared - _CHANCE * total / len(pairs) ** 0.5) / np.maximum(power, 1e-20)
        if gain.max() > 0:
            planes -= enlarge(gain.clip(0, 1), CELL) * mean
