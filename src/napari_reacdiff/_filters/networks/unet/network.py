"""Running the U-Net on a plane, on all of a pool's idle threads."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...._engine.thread_pool import ThreadPool
from ...._picture.arrays import Array
from ...._vector.padded import VECTOR, aligned
from ..hints import Box, Sensed
from .cells import CELL, cell_means, enlarge, soften
from .kernels import rows, winograd
from .sensor import dense
from .streaming import Layer, Rows, Span, stream
from .weights import Weights, blocks

_LEVELS = 3
# Multiply-adds in one task: about a millisecond, so that threads end together.
_TASK = 1.5e8
# Up to so many features a channel, each layer takes a whole plane, which threads share best. A
# larger plane goes in bands of so many rows. Both set the speed and the memory, and no result.
_AT_ONCE, _BAND = 1 << 17, 48
_scratch = threading.local()


def _empty(*shape: int) -> Array:
    return aligned(math.prod(shape), np.float32).reshape(shape)


def _share(
    threads: ThreadPool, count: int, work: float, task: Callable[..., object], unit: int = 1
) -> None:
    """Call `task` on spans of range(count), which start at multiples of `unit`."""
    parts = threads.size * math.ceil(work / _TASK / threads.size) if work > _TASK / 20 else 1
    size = unit * math.ceil(count / parts / unit)
    threads.map(task, [(at, min(count, at + size)) for at in range(0, count, size)])


def _convolve(
    threads: ThreadPool, source: Rows, layer: tuple[Array, Array], out: Rows, add: bool, span: Span
) -> None:
    given, made = source.ring, out.ring
    start, stop = (row // winograd.TILE * (given.shape[2] // winograd.TILE) for row in span)

    def task(tiles: Span) -> None:
        if getattr(_scratch, "widest", 0) < given.shape[3]:
            widest = _scratch.widest = given.shape[3]
            sizes = ((winograd.POINTS + 1) * (winograd.BATCH * widest + VECTOR), 42 * VECTOR)
            _scratch.work = tuple(map(_empty, sizes))
        own = start + tiles[0], start + tiles[1]
        winograd.convolve(given, source.height, layer, made, add, own, _scratch.work)

    work = 9 * (stop - start) * (winograd.TILE * given.shape[3]) ** 2
    _share(threads, stop - start, work, task, winograd.BATCH)


def _blocks(threads: ThreadPool, stored: Weights, x: Rows, way: str, level: int) -> Iterator[Layer]:
    """Yield the layers of one level's residual blocks, which work in place."""
    for first, bias, second in blocks(stored, way, level):
        hidden = Rows(x.height, *x.row_shape)
        for source, layer, out in ((x, (first, bias), hidden), (hidden, (second, 0 * bias), x)):
            work = partial(_convolve, threads, source, layer, out, out is x)
            yield Layer(work, x.height, ((source, 1), (out, 1)), winograd.TILE)


def _run(
    threads: ThreadPool, stored: Weights, phases: Array, wide: Array, code: Array
) -> tuple[Array, Array]:
    """Return each pixel's noise, and for each 2 x 2 the log of its deviation over the scale."""
    _, height, width = wide.shape
    steering = [stored[f"steer{level}"] for level in range(_LEVELS)]
    levels = [Rows(height >> n, width >> n, each.shape[1]) for n, each in enumerate(steering)]
    noise, log_ratio = _empty(2 * height, 2 * width), _empty(height, width)

    def by_rows(out: Array, task: Callable[..., object]) -> None:
        _share(threads, out.shape[1], 500 * out.size, task)

    def bias_of(level: int, first: int, last: int) -> Array:
        side = CELL // 2 >> level
        return dense(code[first // side : last // side], steering[level])

    def enter(span: Span) -> None:
        (first, last), out = span, levels[0].view(*span)
        given = phases[2 * first : 2 * last + 4], wide[:, first:last].copy(), stored["head"]
        bias = bias_of(0, *span)
        scratch = partial(_empty, rows.INPUTS, width | VECTOR)
        by_rows(out, lambda part: rows.enter(*given, bias, out, part, scratch()))

    def shrink(n: int, span: Span) -> None:
        fine, out = levels[n - 1].view(2 * span[0], 2 * span[1]), levels[n].view(*span)
        by_rows(out, partial(rows.shrink, fine, stored[f"shrink{n}"], bias_of(n, *span), out))

    def grow(n: int, span: Span) -> None:
        coarse, out = levels[n + 1].view(span[0] // 2, span[1] // 2), levels[n].view(*span)
        by_rows(out, partial(rows.grow, coarse, stored[f"grow{n + 1}"], out))

    def leave(span: Span) -> None:
        (first, last), features = span, levels[0].view(*span)
        given = features, stored["tail"], wide[:1, first:last]
        results = noise[2 * first : 2 * last], log_ratio[first:last]
        scratch = partial(_empty, width, rows.OUTPUTS)
        work = 100 * features.size
        _share(
            threads, last - first, work, lambda part: rows.leave(*given, results, part, scratch())
        )

    layers = [Layer(enter, height, ((levels[0], 1),))]
    for n, x in enumerate(levels):
        if n:
            layers.append(Layer(partial(shrink, n), x.height, ((levels[n - 1], 2), (x, 1))))
        layers += _blocks(threads, stored, x, "down", n)
    for n, x in reversed(list(enumerate(levels[:-1]))):
        layers.append(Layer(partial(grow, n), x.height, ((levels[n + 1], 0.5), (x, 1))))
        layers += _blocks(threads, stored, x, "up", n)
    layers.append(Layer(leave, height, ((levels[0], 1),)))
    stream(layers, height if height * width <= _AT_ONCE else _BAND)
    return noise, log_ratio


def predict(
    threads: ThreadPool,
    stored: Weights,
    plane: Array,
    box: Box,
    sensed: Sensed | None,
    std: Array | None,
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
    wide = enlarge(maps, CELL // 2, (cells[0], cells[1]))
    if std is not None:
        wide[0] = std[tuple(slice(span.start // 2, span.stop // 2) for span in box)]
    padded = np.pad(plane[box], 2, "reflect")
    phases = np.stack([padded[:, ::2], padded[:, 1::2]], axis=1)
    del padded
    results = _run(threads, stored, phases, wide, code[cells])
    if std is not None or (sensed and is_white):
        return results[0], wide[0]
    return results[0], None if sensed is None else wide[0] * np.exp(results[1].clip(-4, 4))
