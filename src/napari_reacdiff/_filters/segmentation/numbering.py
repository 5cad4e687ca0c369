"""From a link image to labels, numbered by their first pixels, in memory or chunk by chunk.

Cells and chunks cannot agree on numbers. They say which neighbours share an object instead.
"""

from __future__ import annotations

import itertools
import uuid
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.layout import Layout
from ..._engine.sampling import computed
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array, Pixels, is_lazy
from .regions import numbered

# The share of what is left of a run that a lazy image's pass takes.
_PASS_SHARE = 0.8


def number_objects(links: Pixels, layout: Layout, threads: ThreadPool) -> Pixels:
    """A lazy image is read once, here. Its links are kept compressed, and its labels are lazy."""
    if not links.size:
        return links.astype(np.int32)
    order = (*layout.independent, *layout.axes)
    if is_lazy(links):
        with threads.phase(_PASS_SHARE):
            labels = _lazily(links.transpose(order), layout.rank, threads)
    else:
        labels = _labels(np.asarray(links).transpose(order), layout.rank)
    return labels.transpose(np.argsort(order).tolist())


def _labels(links: Array, rank: int) -> Array:
    plane = (1, *links.shape[-rank:])[-2:]
    return numbered(links.reshape(-1, *plane))[0].reshape(links.shape)


@dataclass
class _Chunk:
    packed: bytes
    shape: tuple[int, ...]
    # For each of its own labels, the first pixel's index in the whole image.
    firsts: Array
    # Along the last axis, the one before and so on: the labels of its first face that are linked
    # to the chunk before, and those of its last face.
    entries: list[Array]
    exits: list[Array]


def _read(links: Array, rank: int, corner: list[int], whole: tuple[int, ...]) -> _Chunk:
    links, linked = np.array(links, order="C"), []
    for back in range(1, rank + 1):
        face, bit = np.moveaxis(links, -back, 0)[:1], np.uint8(1 << back)
        linked.append(face[0] & bit > 0)
        face &= ~bit
    labels = _labels(links, rank)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(labels.ravel()), prepend=0))
    places = np.add(np.unravel_index(firsts, links.shape), np.array(corner)[:, None])
    return _Chunk(
        zlib.compress(links.data, 1),
        links.shape,
        np.ravel_multi_index(tuple(places), whole),
        [labels.take(0, -back) * each for back, each in enumerate(linked, 1)],
        [labels.take(-1, -back) for back in range(1, rank + 1)],
    )


def _relabelled(packed: bytes, shape: tuple[int, ...], rank: int, numbers: Array) -> Array:
    links = np.frombuffer(bytearray(zlib.decompress(packed)), np.uint8).reshape(shape)
    return numbers[_labels(links, rank)]


def _lazily(links: Any, rank: int, threads: ThreadPool) -> Any:
    import dask.array

    from .kernels.regions import unite_pairs

    starts = [[0, *itertools.accumulate(sizes)] for sizes in links.chunks]
    indices, pairs = list(np.ndindex(links.numblocks)), [np.zeros((0, 2), int)]
    chunks: dict[tuple[int, ...], _Chunk] = {}
    # A chunk's label k is the node offset + k, and node 0 is unused.
    offsets, count = {}, 0
    for first in range(0, len(indices), threads.size):
        some = indices[first : first + threads.size]
        for index, part in zip(some, computed([links.blocks[i] for i in some]), strict=True):
            corner = [each[i] for each, i in zip(starts, index, strict=True)]
            chunk = chunks[index] = _read(part, rank, corner, links.shape)
            offsets[index], count = count, count + len(chunk.firsts)
            for back, own in enumerate(chunk.entries, 1):
                before = tuple(i - (a == len(index) - back) for a, i in enumerate(index))
                if before in chunks:
                    other, chunks[before].exits[back - 1] = chunks[before].exits[back - 1], own[:0]
                    met = np.column_stack([own.ravel(), other.ravel()])
                    met = np.unique(met[met.all(axis=1)], axis=0)
                    pairs.append(met + np.array([offsets[index], offsets[before]]))
            chunk.entries = []
            threads.tick(1 / len(indices))
    unite_pairs(roots := np.arange(count + 1), np.concatenate(pairs))
    firsts = np.concatenate([[-1], *(chunk.firsts for chunk in chunks.values())])
    np.minimum.at(firsts, roots, firsts.copy())
    numbers = np.unique(firsts[roots], return_inverse=True)[1].astype(np.int32)
    name, graph = f"reacdiff-{uuid.uuid4().hex}", {}
    for index, chunk in chunks.items():
        own = np.insert(numbers[offsets[index] + 1 :][: len(chunk.firsts)], 0, 0)
        graph[(name, *index)] = (_relabelled, chunk.packed, chunk.shape, rank, own)
    return dask.array.Array(graph, name, links.chunks, meta=np.empty((0,) * links.ndim, np.int32))
