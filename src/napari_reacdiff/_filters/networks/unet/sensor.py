"""Sensing the noise's local strength and kind, cell by cell."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...._engine.thread_pool import ThreadPool
from ...._picture.arrays import Array
from ...._vector.product import product
from . import texture
from .cells import CellFeatures, pool
from .weights import Weights

# The radii, in cells, over which evidence is gathered. The weights were trained with them,
# as with every number in this folder that shapes a feature.
_REACHES = (2, 7)


def dense(features: Array, matrix: Array) -> Array:
    """Multiply (y, x, in), of an even number of cells, by (in, out)."""
    depth, columns = matrix.shape
    out = np.empty((*features.shape[:2], columns), np.float32)
    left, shape = (np.ascontiguousarray(features), 0, depth), (out.size // columns, depth, columns)
    product(left, (matrix, 0, columns), (out, 0, columns), 1, shape, False)
    return out


def _coverage(length: int, radius: int) -> Array:
    """Return the share of each window that lies inside."""
    window = (radius + 1 - np.abs(np.arange(-radius, radius + 1))) / (radius + 1) ** 2
    return np.convolve(np.ones(length), window)[radius:-radius].astype(np.float32)


def sense(
    threads: ThreadPool, stored: Weights, plane: Array, known: Array | None, reads_texture: bool
) -> tuple[Array, Array, Array]:
    """Return, for each cell, the noise's scale, a code for its kind, and all that varies there.

    Each cell rates how well it shows the noise, and neighbours' evidence counts by that.
    Cells that are not `known` give none.
    """
    parts = CellFeatures.of, *(texture.PARTS if reads_texture else ())
    cells, *textures = threads.results(*(partial(part, plane) for part in parts))
    if reads_texture:
        cells.features[..., -texture.COUNT :] = np.concatenate(textures, -1)
    has_energy = cells.has_energy if known is None else cells.has_energy & known
    level, has_energy = cells.level[..., None], has_energy[..., None] + np.float32(1e-12)
    hidden = np.maximum(dense(cells.features, stored["sense.cell"]), 0)
    gathered, levels, confidences = [hidden], [], []
    halves = np.split(dense(hidden, stored["sense.evidence"]), 2, -1)
    for radius, evidence in zip(_REACHES, halves, strict=True):
        confidence = np.exp(6 * np.tanh(evidence[..., :1] / 6)) * has_energy
        evidence[..., :1], evidence[..., 1:2] = 1, level
        sums = pool(confidence * evidence, radius)
        inside = np.outer(*(_coverage(n, radius) for n in level.shape[:2]))[..., None]
        gathered.append(sums[..., 2:] / sums[..., :1])
        levels.append(sums[..., 1:2] / sums[..., :1])
        confidences.append(np.maximum(np.log(sums[..., :1] / inside), -10) / 2)
    contrasts = [(other - levels[1]).clip(-10, 10) / 2 for other in (level, levels[0])]
    combined = dense(
        np.concatenate([*gathered, *contrasts, *confidences], -1), stored["sense.judge"]
    )
    combined += stored["sense.bias"]
    code = dense(np.maximum(combined, 0, out=combined), stored["sense.code"])
    scale = np.exp(levels[1][..., 0] / 2 + code[..., 0].clip(-8, 8))
    code[..., 0] = 0
    return scale, np.tanh(code), np.exp(cells.level / 2)
