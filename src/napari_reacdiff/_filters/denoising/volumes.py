"""Denoising the slices of a tile together, in windows along its depth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._engine.arrays import Array
from ..._noise.spectra import dct_matrix
from ..networks.models import DEPTH
from ..networks.unet.cells import CELL, cell_means, enlarge, local_means
from .slices import Frame, Slice


@dataclass
class Estimate:
    """What denoising adds to a slice's channels, and the noise that was sensed in each."""

    source: Slice
    added: Any = None
    sensed: Any = None

    def of(self, channel: int) -> tuple[int, Array, Array | None]:
        return channel, self.added[channel], None if self.sensed is None else self.sensed[channel]


@dataclass
class _Held:
    alone: Estimate
    # What its windows have added so far, and their weight.
    total: Any = 0
    weight: float = 0


def _transform(matrix: Array, planes: Array, axis: int) -> Array:
    if np.array_equal(matrix, np.eye(len(matrix))):
        return planes
    path = "ab,bzyx->azyx" if axis == 0 else "ab,cbyx->cayx"
    return np.einsum(path, matrix.astype(np.float32), planes)


def _together(frame: Frame, mixing: Array, window: list[Slice]) -> tuple[Array, Array | None]:
    """Denoise the planes of a transform across channels and slices."""
    cosines = dct_matrix(len(window))
    stacked = np.stack([each.stabilised for each in window], axis=1)
    planes = _transform(cosines, _transform(mixing, stacked, 0), 1)
    added = np.empty_like(planes[(..., *frame.box)])
    sensed = np.zeros_like(added[..., ::2, ::2]) if frame.senses else None

    def denoise_plane(index: tuple[int, ...]) -> None:
        added[index], std = frame.denoise(planes[index], window[len(window) // 2].known)
        if std is not None and sensed is not None:
            sensed[index] = std

    indices = list(np.ndindex(planes.shape[:2]))
    # Whole rounds of planes share out best; what is left over shares out its rows.
    shared = len(indices) - len(indices) % frame.team.size
    frame.team.map(denoise_plane, indices[:shared])
    for index in indices[shared:]:
        denoise_plane(index)
    unmixing = np.linalg.inv(mixing)
    if sensed is not None:
        sensed = np.sqrt(_transform(unmixing**2, np.square(sensed), 0))
    return _transform(unmixing, _transform(cosines.T, added, 1), 0), sensed


def _alone(frame: Frame, mixing: Array, source: Slice) -> Estimate:
    added, sensed = _together(frame, mixing, [source])
    return Estimate(source, added[:, 0], None if sensed is None else sensed[:, 0])


def estimates(
    frame: Frame, mixing: Array, pixels: Array, wanted: slice, tick: Callable[[float], None]
) -> Iterator[Estimate]:
    """Yield the wanted slices of (channels, slices, y, x), holding one window at a time."""
    count = pixels.shape[1]
    if count == 1:
        yield _alone(frame, mixing, Slice(frame, pixels[:, 0]))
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
                source = Slice(frame, pixels[:, z])
                held[z] = _Held(
                    Estimate(source) if frame.is_plain else _alone(frame, mixing, source)
                )
        flat = [held[z].alone for z in window]
        added = _together(frame, mixing, [each.source for each in flat])[0]
        if not frame.is_plain:
            _blend(frame, added, flat)
        for k, z in enumerate(window):
            held[z].total += taper[k] * added[:, k]
            held[z].weight += taper[k]
        for z in range(start, [*starts, start + depth][number + 1]):
            done = held.pop(z)
            if wanted.start <= z < wanted.stop:
                yield replace(done.alone, added=done.total / done.weight)
        tick(1 / (len(starts) - number + 1))


def _blend(frame: Frame, deep: Array, flat: list[Estimate]) -> None:
    """Move what was added to a window back toward the slices' own results, where those are better.

    Slices denoised apart err apart, which roughens them along the depth. So the joint result
    counts as far as it is smoother. Where slices really differ, both are equally rough.
    """
    for channel, joint in enumerate(deep):
        apart = np.array([each.added[channel] for each in flat])
        steps = np.diff([each.source.stabilised[channel][frame.box] for each in flat], axis=0)
        maps = [np.square(steps + np.diff(added, axis=0)) for added in (joint, apart)]
        maps += [apart[1:] * apart[:-1], np.square(apart[1:]) + np.square(apart[:-1])]
        smooth, rough, shared, removed = local_means(2, *(cell_means(m.sum(axis=0)) for m in maps))
        trust = (1.5 - 1.6 * smooth / np.maximum(rough, 1e-20)).clip(0, 0.9)
        # Noise that slices share is not averaged away, only blurred with the structure.
        trust *= (1 - 2 * shared / np.maximum(removed, 1e-20)).clip(0, 1)
        joint[...] = apart + enlarge(trust, CELL) * (joint - apart)
