"""Running the U-Net on a plane, on all of a team's idle threads."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from ...._engine.arrays import Array
from ...._engine.team import Team
from ...._vector.padded import VECTOR, aligned
from ..hints import Box, Sensed
from .cells import CELL, cell_means, enlarge, soften
from .kernels import rows, winograd
from .sensor import dense
from .weights import Weights, blocks

_LEVELS = 3
# Multiply-adds in one task: about a millisecond, so that threads end together.
_TASK = 1.5e8
_scratch = threading.local()


def _empty(*shape: int) -> Array:
    return aligned(math.prod(shape), np.float32).reshape(shape)


def _share(team: Team, count: int, work: float, task: Callable[..., object], unit: int = 1) -> None:
    """Call `task` on spans of range(count), which start at multiples of `unit`."""
    parts = team.size * math.ceil(work / _TASK / team.size) if work > _TASK / 20 else 1
    size = unit * math.ceil(count / parts / unit)
    team.map(task, [(at, min(count, at + size)) for at in range(0, count, size)])


def _convolve(team: Team, source: Array, layer: tuple[Array, Array], out: Array, add: bool) -> None:
    def task(tiles: tuple[int, int]) -> None:
        if getattr(_scratch, "widest", 0) < source.shape[3]:
            widest = _scratch.widest = source.shape[3]
            sizes = ((winograd.POINTS + 1) * (winograd.BATCH * widest + VECTOR), 42 * VECTOR)
            _scratch.work = tuple(map(_empty, sizes))
        winograd.convolve(source, layer, out, add, tiles, _scratch.work)

    count = source[..., 0].size // winograd.TILE**2
    _share(team, count, 9 * source.size * source.shape[3], task, winograd.BATCH)


def _refine(team: Team, stored: Weights, x: Array, spare: Array, way: str, level: int) -> None:
    """Run one level's residual blocks in place."""
    hidden = spare[: x.size].reshape(x.shape)
    for first, bias, second in blocks(stored, way, level):
        _convolve(team, x, (first, bias), hidden, False)
        _convolve(team, hidden, (second, np.zeros_like(bias)), x, True)


def _features(team: Team, stored: Weights, phases: Array, wide: Array, code: Array) -> Array:
    _, height, width = wide.shape
    biases = [dense(code, stored[f"steer{level}"]) for level in range(_LEVELS)]
    levels = [_empty(1, height >> n, width >> n, bias.shape[2]) for n, bias in enumerate(biases)]
    spare = _empty(levels[0].size)

    def by_rows(out: Array, task: Callable[..., object]) -> None:
        _share(team, out.shape[1], 500 * out.size, task)

    def enter(span: tuple[int, int]) -> None:
        inputs = _empty(rows.INPUTS, width | VECTOR)
        rows.enter(phases, wide, stored["head"], biases[0], levels[0], span, inputs)

    by_rows(levels[0], enter)
    for n, x in enumerate(levels):
        if n:
            by_rows(x, partial(rows.shrink, levels[n - 1], stored[f"shrink{n}"], biases[n], x))
        _refine(team, stored, x, spare, "down", n)
    for n in reversed(range(_LEVELS - 1)):
        by_rows(levels[n], partial(rows.grow, levels[n + 1], stored[f"grow{n + 1}"], levels[n]))
        _refine(team, stored, levels[n], spare, "up", n)
    return levels[0]


def predict(
    team: Team, stored: Weights, plane: Array, box: Box, sensed: Sensed | None, std: Array | None
) -> tuple[Array, Array | None]:
    """Return the noise in a box of a float32 plane, and its deviation at half the resolution.

    The plane's sides and the box are whole tiles of 32 pixels. Unless something was `sensed`, the
    noise is white. Unless its `std` is given too, it has a variance of one, and none is returned.
    """
    means = cell_means(plane)
    cells = tuple(slice(span.start // CELL, span.stop // CELL) for span in box)
    scale, code = (sensed.scale, sensed.code) if sensed else (np.ones_like(means), None)
    is_white = code is None
    if code is None:
        code = np.broadcast_to(stored["white"], (*means.shape, len(stored["white"])))
    maps = np.stack([scale, means, soften(means)])
    wide = np.ascontiguousarray(enlarge(maps, CELL // 2, (cells[0], cells[1])))
    if std is not None:
        wide[0] = std[tuple(slice(span.start // 2, span.stop // 2) for span in box)]
    padded = np.pad(plane[box], 2, "reflect")
    phases = np.stack([padded[:, ::2], padded[:, 1::2]], axis=1)
    features = _features(team, stored, phases, wide, code[cells].copy())
    results = (_empty(*plane[box].shape), _empty(*wide.shape[1:]))

    def leave(span: tuple[int, int]) -> None:
        row = _empty(wide.shape[2], rows.OUTPUTS)
        rows.leave(features, stored["tail"], wide, results, span, row)

    _share(team, wide.shape[1], 100 * features.size, leave)
    if std is not None or (sensed and is_white):
        return results[0], wide[0]
    return results[0], None if sensed is None else wide[0] * np.exp(results[1].clip(-4, 4))
