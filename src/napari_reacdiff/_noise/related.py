"""Many channels of one scene show their noise alone, in their weakest principal components."""

from __future__ import annotations

import numpy as np

from .._engine.sampling import spread
from .._picture.arrays import Array
from .spectra import cut_blocks

# Between so many channels are used. The weakest third of their components are noise if their powers
# agree within the third number, and the strongest has the fourth times as much. Set by hand; tune
# on test_light.py.
FEWEST, MOST, _BULK, _ONE_SCENE = 8, 48, 2, 10


def related_noise(planes: Array) -> tuple[float, float] | None:
    """Return the noise of (channels, planes, y, x), and its usual share of the local contrast."""
    if len(planes) < FEWEST or min(planes.shape[-2:]) < 8:
        return None
    blocks = cut_blocks(planes[spread(len(planes), MOST), :, None], enough=0)
    blocks = blocks[:, :: 1 + blocks.shape[1] // 1000].astype(float)
    is_live = (np.ptp(blocks, axis=(2, 3)) > 0) & np.isfinite(blocks).all(axis=(2, 3))
    if (blocks := blocks[:, is_live.all(axis=0)]).shape[1] < len(blocks):
        return None
    blocks = (blocks / (unit := np.abs(blocks).max())).reshape(*blocks.shape[:2], -1)
    blocks -= blocks.mean(axis=2, keepdims=True)
    values, vectors = np.linalg.eigh(np.einsum("abn,cbn->ac", blocks, blocks))
    # The very weakest may be the difference of two channels that share their noise.
    if not values[len(values) // 3] < _BULK * values[1] < _BULK * values[-1] / _ONE_SCENE:
        return None
    noise = np.einsum("a,abn->bn", vectors[:, 1], blocks).std(axis=1)
    share = np.median(noise / np.median(blocks.std(axis=2), axis=0))
    return float(unit * np.median(noise)), min(1.0, float(share))
