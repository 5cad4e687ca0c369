"""What changes in a registered movie, as a few temporal components for each patch.

Mixing frames orthogonally keeps their noise as it is, so each component's picture is one more
image for the network.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ...._picture.arrays import Array
from ...common.frames import ramp
from ...networks.unet.cells import enlarge

# The numbers in this module are set by hand, and checked on benchmarks/movies.py.
# Patches are two blocks wide, and start at every block.
BLOCK, _SIDE = 16, 32
# Components are sought in squares of these sides, with these weights: most change is smooth.
BINS, _WEIGHTS = (2, 4), (0.3, 1.0)
# Between these shares of the frames, so many components are no better than the frames alone.
_RANKS = (0.12, 0.3)
# Between these, what no component explains is too strong to be noise.
_EXCESS = (1.25, 1.7)
_PER_ROW = 16
_TAPER = np.square(np.sin(np.pi * (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE))


def binned(frames: Array, side: int) -> Array:
    """Sum squares, over the root of their area. The sides are whole squares."""
    while side > 1:
        frames = frames[..., ::2, :] + frames[..., 1::2, :]
        frames, side = (frames[..., ::2] + frames[..., 1::2]) / 2, side // 2
    return frames


def _blocks(frames: Array, side: int) -> Array:
    """Return (rows, columns, t, pixels)."""
    count, height, width = frames.shape
    cut = frames.reshape(count, height // side, side, width // side, side)
    return cut.transpose(1, 3, 0, 2, 4).reshape(height // side, width // side, count, -1)


def _in_patches(blocks: Array) -> Array:
    blocks = blocks[1:] + blocks[:-1]
    return blocks[:, 1:] + blocks[:, :-1]


def find_changes(
    residual: Array, variance: Array, gains: Array, denoise: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return the changes in (t, y, x), and where frames are better off alone.

    The sides are whole blocks, and the variance is about one. `gains` says how much stronger
    than white noise the noise is in each size of square.
    """
    components, alone = _temporal_components(residual, variance, gains)
    changes, pictures, stds = np.zeros_like(residual), [], []
    boxes = {
        (i, j): np.s_[:, BLOCK * i : BLOCK * i + _SIDE, BLOCK * j : BLOCK * j + _SIDE]
        for i, j in components
    }
    for place, basis in components.items():
        own, spread = (
            each[boxes[place]].reshape(len(residual), -1) for each in (residual, variance)
        )
        stds.append(np.sqrt(np.maximum(np.square(basis) @ spread, 0.1)))
        pictures.append(basis @ own / stds[-1])
    if components:
        cleaned, first = _in_one_picture(np.concatenate(pictures), denoise), 0
        for ((i, j), basis), std in zip(components.items(), stds, strict=True):
            part = basis.T @ (cleaned[first : (first := first + len(basis))] * std)
            taper = np.outer(_taper(i, alone.shape[0]), _taper(j, alone.shape[1]))
            changes[boxes[i, j]] += part.reshape(-1, _SIDE, _SIDE) * taper
    corners = enlarge(np.pad(alone, 1, "edge"), BLOCK)
    return changes, corners[BLOCK // 2 : -BLOCK // 2, BLOCK // 2 : -BLOCK // 2]


def _taper(index: int, count: int) -> Array:
    taper = _TAPER.copy()
    taper[: BLOCK * (index == 0)] = taper[_SIDE - BLOCK * (index == count - 1) :] = 1
    return taper


def _temporal_components(
    residual: Array, variance: Array, gains: Array
) -> tuple[dict[tuple[int, int], Array], Array]:
    """Return orthonormal components, a row each, for the patches that have any."""
    count, gram = len(residual), np.zeros((), np.float32)
    for side, weight, gain in zip(BINS, _WEIGHTS, gains.tolist(), strict=True):
        blocks = _blocks(binned(residual, side), BLOCK // side)
        gram = gram + (blocks @ blocks.swapaxes(2, 3)) * (weight / gain**2)
    levels = _in_patches(_blocks(binned(variance, BLOCK), 1))[..., 0] / (4 * BLOCK)
    stds = np.sqrt(np.maximum(levels, 0.4))
    gram = _in_patches(gram) / (stds[..., None] * stds[..., None, :])
    # The spread of the noise's eigenvalues, after Marchenko and Pastur.
    (few, many), (fine, coarse) = ((_SIDE // side) ** 2 for side in BINS[::-1]), _WEIGHTS
    grain = max(1.0, float(gains[1] / gains[0]) ** 2)
    mean, top = few * coarse + many * fine, coarse + fine * grain
    square = few * top**2 + (many - few) * fine**2
    edge = mean + 2 * np.sqrt(count * square) + count * top + 2 * np.sqrt(square)
    values = np.linalg.eigvalsh(gram)
    ranks = np.count_nonzero(values > edge, axis=-1)
    # The template is denoised, so taking it away has used up next to none of the frames' noise.
    left = np.where(values > edge, 0, values).sum(axis=-1) / np.maximum(count - ranks, 1)
    chance = 3 * np.sqrt(2 * square / count) / mean
    # One component is a large share of a short series, but leaves it most of its gain.
    alone = np.maximum(
        ramp((ranks - (2 < count < 1 / _RANKS[0])) / count, *_RANKS),
        ramp(left / mean - chance, *_EXCESS),
    )
    components = {}
    for i, j in np.argwhere((ranks > 0) & (alone < 1)).tolist():
        strong = count - ranks[i, j], count - 1
        sizes, vectors = linalg.eigh(gram[i, j], subset_by_index=strong, check_finite=False)
        found = _haar_shrunk((vectors * np.sqrt(sizes / top)).T[::-1])
        components[i, j] = np.linalg.qr((found * stds[i, j]).T)[0].T
    return components, alone.astype(np.float32)


def _haar_shrunk(components: Array) -> Array:
    """Shrink Haar's details of rows whose noise is one, at every shift. Steps and spikes stay."""
    count = components.shape[1]
    smooth, details = np.concatenate([components, components[:, ::-1]], axis=1), []
    for level in range(count.bit_length() - 2):
        later = np.roll(smooth, -(1 << level), axis=1)
        smooth, detail = (smooth + later) / 2, (smooth - later) / 2
        details.append(detail * ramp(np.abs(detail) * 2 ** ((level + 1) / 2), 1.8, 3.6))
    for level, detail in reversed(list(enumerate(details))):
        smooth = (smooth + detail + np.roll(smooth - detail, 1 << level, axis=1)) / 2
    return smooth[:, :count]


def _in_one_picture(pictures: Array, denoise: Callable[[Array], Array]) -> Array:
    """Denoise flattened patches side by side, where the taper will hide their borders."""
    count = len(pictures)
    columns = min(_PER_ROW, count)
    rows = np.resize(pictures, (-(-count // columns), columns, _SIDE, _SIDE)).swapaxes(1, 2)
    sheet = rows.reshape(-1, columns * _SIDE)
    pieces = np.split(sheet, range(1024, len(sheet), 1024))
    cleaned = np.concatenate([denoise(np.ascontiguousarray(piece)) for piece in pieces])
    return cleaned.reshape(rows.shape).swapaxes(1, 2).reshape(-1, _SIDE**2)[:count]
