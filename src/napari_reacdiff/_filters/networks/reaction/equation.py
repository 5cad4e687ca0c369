"""The learned reaction-diffusion, on planes whose noise has unit variance."""

from __future__ import annotations

import itertools
from functools import cache
from importlib import resources

import numpy as np

from ...._engine.thread_pool import ThreadPool
from ...._picture.arrays import Array
from ...._vector.padded import VECTOR, aligned, whole_vectors
from . import kernels

# The coarsest scale has one pixel for this many, and needs five to be mirrored.
ALIGNMENT = 4
SMALLEST = 5 * ALIGNMENT
_PAD = 4
_BAND_PIXELS = 1 << 17

Term = tuple[Array, Array, Array]


@cache
def stages(file_name: str) -> list[tuple[list[Term], float, float]]:
    """Return each stage's terms, fine to coarse, its reaction and its inertia."""
    path = resources.files(__package__) / file_name
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        terms = zip(
            stored["analysis"].transpose(0, 2, 3, 1).copy(),
            stored["coupling"].transpose(0, 2, 1).copy(),
            stored["synthesis"].transpose(0, 1, 3, 2).copy(),
            strict=True,
        )
        rates = zip(
            *(stored[key].tolist() for key in ("scales", "reaction", "inertia")), strict=True
        )
        return [(list(itertools.islice(terms, n)), rate, inertia) for n, rate, inertia in rates]


def _zeros(*shape: int) -> Array:
    array = aligned(int(np.prod(shape)), np.float32).reshape(shape)
    array.fill(0)
    return array


class _Level:
    def __init__(self, height: int, width: int) -> None:
        self.height, self.width = height, width
        row = whole_vectors(width + _PAD) + VECTOR
        self.u, self.update = _zeros(height + 2 * _PAD, row), _zeros(height, row)

    def bands(self, threads: int) -> list[tuple[int, int]]:
        """Cut the rows into bands. Every cut gives the same bits."""
        count = max(self.height * self.width // _BAND_PIXELS, min(threads, self.height // 32))
        edges = np.linspace(0, self.height, max(1, count) + 1).astype(int).tolist()
        return list(itertools.pairwise(edges))


def _band(task: tuple[_Level, Term, int, int]) -> None:
    level, weights, first, last = task
    row = level.u.shape[1]
    # An odd number of cache lines a row keeps the rows out of each other's sets.
    flux = _zeros(kernels.FILTERS, row | VECTOR)
    work = (flux, _zeros(2 * kernels.FILTERS * VECTOR), _zeros(4 * row))
    kernels.term(level.u, level.update, first, last, weights, work)


def evolve(threads: ThreadPool, weights: str, plane: Array) -> Array:
    """Return what denoising adds to a plane."""
    rows, columns = plane.shape
    height, width = (max(SMALLEST, -(-n // ALIGNMENT) * ALIGNMENT) for n in plane.shape)
    if (height, width) != plane.shape:
        plane = np.pad(plane, [(0, height - rows), (0, width - columns)], "reflect")
    levels = [_Level(height >> scale, width >> scale) for scale in range(3)]
    top = levels[0]
    top.u[_PAD:-_PAD, _PAD : _PAD + width] = plane
    noisy, before, line = top.u.copy(), top.u.copy(), _zeros(top.u.shape[1])
    for terms, reaction, inertia in stages(weights):
        used = levels[: len(terms)]
        for finer, level in itertools.pairwise(used):
            kernels.halve(finer.u, level.u, level.height, level.width)
        tasks = []
        for level, term in zip(used, terms, strict=True):
            kernels.mirror(level.u, level.height, level.width)
            tasks += [(level, term, *band) for band in level.bands(threads.size)]
        threads.map(_band, tasks)
        for level, finer in itertools.pairwise(reversed(used)):
            kernels.add_doubled(level.update, finer.update, level.height, level.width, line)
        kernels.advance(top.u, before, noisy, top.update, reaction, inertia)
    inside = np.s_[_PAD : _PAD + rows, _PAD : _PAD + columns]
    return top.u[inside] - noisy[inside]
