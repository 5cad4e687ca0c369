"""A movie as cells of space and windows of time, placed by its shape alone."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...._engine import mosaic
from ...._engine.cells import Cells
from ...._engine.layout import Layout
from ...._engine.plan import Block, Plan
from ...._engine.tiles import cuts
from ...._picture.arrays import Array
from ..tiles import Denoiser

if TYPE_CHECKING:
    from .window import FrameWindow

# Windows start about this many frames apart, and fade into each other over twice the next. Set by
# hand: longer windows cost more memory. Tune on benchmarks/movies.py.
_HOP, _FADE = 48, 8
# The largest cell and its margin, along (depth, y, x).
_PLANE = (1, 512, 512), (0, 32, 32)
_VOLUME = (24, 192, 192), (2, 16, 16)


def windows(count: int) -> list[tuple[range, Array]]:
    """Return each window's frames and their weights, which sum to one over the windows."""
    found = []
    for start, stop in itertools.pairwise(cuts(count, max(1, round(count / _HOP)))):
        frames = range(max(0, start - _FADE), min(count, stop + _FADE))
        rise = (np.array(frames) + 0.5 - start) / (2 * _FADE) + 0.5 if start else 1
        fall = (stop - 0.5 - np.array(frames)) / (2 * _FADE) + 0.5 if stop < count else 1
        found.append((frames, np.minimum(np.ones(len(frames)), np.minimum(rise, fall))))
    return found


@dataclass(frozen=True)
class Movie:
    denoiser: Denoiser
    shape: tuple[int, ...]

    def plan(self, layout: Layout, dtype: np.dtype) -> Plan:
        assert layout.time_axis is not None
        across = layout.across
        order = [across, *(axis for axis in range(3) if axis != across)]
        sites = np.array([1, 2, 2]) if layout.mosaic else 1
        sizes = np.array(_VOLUME if layout.rank == 3 else _PLANE) * sites
        # Many channels get smaller cells, which bounds the memory.
        sizes[0, 1:] //= min(4, max(1, math.isqrt(self.denoiser.widest_group // 4)))
        largest, margin = sizes[:, np.argsort(order)]
        cells = Cells.of(layout, self.shape, largest, margin, margin.clip(1))
        spans = windows(self.shape[layout.time_axis])
        longest = max(len(frames) for frames, _ in spans)
        task = _Task(self, layout.mosaic, order, cells, spans)
        return cells.plan(
            task,
            self.denoiser.dtype_for(dtype),
            joint_channels=True,
            channel_cuts=self.denoiser.channel_cuts,
            frames=longest,
        )


@dataclass(frozen=True)
class _Task:
    movie: Movie
    is_mosaic: bool
    # The block's axes as (depth, y, x).
    order: list[int]
    cells: Cells
    windows: list[tuple[range, Array]]

    def __call__(self, block: Block) -> None:
        axes, cells = (0, 1, *(2 + axis for axis in self.order)), self.cells.within(block)
        for done, cell in enumerate(cells):
            inputs = [
                a[:, :, *cell.read].transpose(axes) for a in (block.pixels, *block.companions)
            ]
            outs = [out[:, :, *cell.written].transpose(axes) for out in block.outs]
            kept = tuple(cell.kept[axis] for axis in self.order)
            self._cell(block, inputs, kept, outs, len(cells) - done)

    def _cell(
        self,
        block: Block,
        inputs: list[Array],
        kept: tuple[slice, ...],
        outs: list[Array],
        cells_left: int,
    ) -> None:
        from .window import FrameWindow, denoise_window

        wanted, first = block.wanted_frames, block.first_frame
        denoiser = self.movie.denoiser.of_block(block, self.is_mosaic)
        needed = [w for w in self.windows if w[0][0] < wanted.stop and wanted.start <= w[0][-1]]
        steps = 2 * sum(len(frames) for frames, _ in needed)
        share = block.unreported / cells_left / steps
        block.unreported -= share * steps
        full = replace(denoiser, strength=max(denoiser.strength, 1), magnitude=False, protect=None)
        alone: dict[int, tuple[Array, ...]] = {}

        def denoise_alone(t: int) -> None:
            if t not in alone:
                given = [array[t - first].astype(outs[0].dtype) for array in inputs]
                if self.is_mosaic:
                    given = [mosaic.split(array[0, 0])[:, None] for array in given]
                alone[t] = given[0], *full.whole(block.threads, *given)
            block.threads.tick(share)

        for frames, weights in needed:
            # The frames that are still here have begun to fade in.
            begun = {t for t in alone if t in frames}
            block.threads.map(denoise_alone, frames)
            pixels, apart, std = (np.stack([alone[t][k] for t in frames]) for k in range(3))
            window = FrameWindow(pixels, apart, std, has_variance=len(inputs) > 1)
            alone = {t: alone[t] for t in frames[-2 * _FADE :]}
            result = _finished(denoiser, denoise_window(block.threads, full, window), window)
            products = denoiser.chosen(window.pixels, result, window.std)
            for out, product in zip(outs, products, strict=True):
                for t, weight, frame in zip(frames, weights.tolist(), product, strict=True):
                    if t in wanted:
                        part = mosaic.weave(frame[:, 0])[None, None] if self.is_mosaic else frame
                        out[t - first] = weight * part[:, *kept] + (
                            out[t - first] if t in begun else 0
                        )
            block.threads.tick(share * len(frames))


def _finished(denoiser: Denoiser, result: Array, window: FrameWindow) -> Array:
    from .. import rician
    from ..corrections import protected

    pixels, found, known = window.pixels, denoiser.diagnosis, np.isfinite(window.pixels)
    if denoiser.strength < 1:
        result = pixels + denoiser.strength**2 * (result - pixels)
    for index in np.ndindex(result.shape[:3]):
        std = window.std[index]
        if denoiser.protect and (unit := std.max()):
            change = ((result[index] - pixels[index]) / unit).astype(np.float32)
            kept = protected(change, known[index] & (std > 0), denoiser.protect)
            result[index] = pixels[index] + kept * unit
        if denoiser.magnitude:
            level = np.where(known[index], result[index], np.nan)
            sensed = found.model.senses and not window.has_variance
            result[index] = rician.signal_of(level, std, sensed, found.sigmas[index[1]])
    return np.where(known, result, pixels)
