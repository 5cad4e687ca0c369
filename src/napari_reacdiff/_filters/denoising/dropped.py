"""What the dropped components of one slice hold: noise, but for two exceptions.

Their slow part stays, and so does a rare object whose spectrum the sample has missed.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array
from ..common.frames import correlated, ramp, unit_gaussian
from ..networks.unet.cells import CELL, cell_means, enlarge, smooth_maps
from .channels import ChannelBasis, Truncation, combined

# Objects are sought in pixels binned by two, with Gaussians of these widths in space and in
# channels. They span lines of one channel to a few dozen, and objects of 2 to 10 pixels.
_SPATIAL_WIDTHS, _SPECTRAL_WIDTHS = (0.5, 1.5), (0, 1.5, 6)
# In deviations. Derived: noise passes the first in one test of 26 million.
_SIGNIFICANT = (5.5, 6.5)
# In cells: the reach of the slow part, as for the local mean, and of the noise's own estimate.
_SLOW, _WIDE = 3, 3


class Dropped:
    """Takes stabilised channels and their kept components, over the same whole cells."""

    def __init__(
        self,
        threads: ThreadPool,
        basis: ChannelBasis,
        channels: Array,
        components: Array,
        quanta: Array,
    ) -> None:
        """`quanta` has the height of one photon in each channel, or zero."""
        assert basis.truncation is not None
        self._basis, self._channels, self._components = basis, channels, components
        truncation, self._row = (
            basis.truncation,
            {c: n for n, c in enumerate(basis.truncation.channels)},
        )
        halves = np.empty((len(self._row), *(n // 2 for n in channels.shape[1:])), np.float32)
        cells = np.empty((len(halves), *(n // CELL for n in channels.shape[1:])), np.float32)

        def measure(channel: int) -> None:
            halves[self._row[channel]] = half = cell_means(self._whole(channel), 2)
            cells[self._row[channel]] = cell_means(half, CELL // 2)

        threads.map(measure, truncation.channels)
        self._slow = smooth_maps(smooth_maps(cells, _SLOW), _SLOW)
        halves -= enlarge(self._slow, CELL // 2)
        halves *= truncation.weights.astype(np.float32)[:, None, None]
        quantum = quanta[truncation.channels] * truncation.weights / 4
        self._rare = _rare_objects(threads, halves, truncation, quantum.astype(np.float32))

    def _whole(self, channel: int) -> Array:
        return self._channels[channel] - combined(self._basis.synthesis[channel], self._components)

    def noise(self, channel: int) -> Array | None:
        """Return what is to be taken from a channel, if it has dropped components."""
        if (row := self._row.get(channel)) is None:
            return None
        noise = self._whole(channel) - enlarge(self._slow[row], CELL)
        if self._rare is not None and self._rare[row].any():
            noise *= 1 - enlarge(self._rare[row], 2)
        return noise


def _rare_objects(
    threads: ThreadPool, residual: Array, truncation: Truncation, quantum: Array
) -> Array | None:
    """Return from 0 to 1 where (channels, y, x) holds more than noise, or None if nowhere.

    A filtered sum S of variance V scores ``|S| / sqrt(V + q |S| / 3)``, where q is the most that
    one photon adds. By Bernstein's inequality that has a Gaussian's tail even for sparse counts.
    """
    side = CELL // 2
    power = np.array([cell_means(np.square(plane), side) for plane in residual])
    # An object raises its own channels or its own place, but not both of these.
    across = smooth_maps(power.mean(axis=0, keepdims=True), 1)
    variance = np.maximum(across, smooth_maps(power, _WIDE)) * max(1, truncation.grain) ** 2
    found = np.zeros_like(residual)

    def test(width: float) -> list[Array]:
        taps, shares = unit_gaussian(width), []
        blurred = correlated(residual, [None, taps, taps], "constant")
        for spectral in _SPECTRAL_WIDTHS:
            along = unit_gaussian(spectral) if spectral else np.ones(1)
            sums = correlated(blurred, [along, None, None], "constant") if spectral else blurred
            gain = truncation.spectral_gain(along)
            cells = np.abs(sums).reshape(len(sums), -1, side, sums.shape[2]).max(axis=2)
            peak = np.maximum.reduce([cells[..., k::side] for k in range(side)])
            photon = quantum[:, None, None] * (taps.max() ** 2 * along.max() / 3)
            if (peak**2 > _SIGNIFICANT[0] ** 2 * (gain * variance + photon * peak)).any():
                spread = gain * np.repeat(np.repeat(variance, side, 1), side, 2)
                score = np.abs(sums) / np.sqrt(spread + photon * np.abs(sums) + 1e-30)
                # An object reaches further than the place where it is certain.
                size = 2 * np.ceil([spectral + 1, width + 0.5, width + 0.5]).astype(int) + 1
                shares.append(ndimage.maximum_filter(ramp(score, *_SIGNIFICANT), size))
        return shares

    results = threads.results(*(partial(test, width) for width in _SPATIAL_WIDTHS))
    for share in (share for shares in results for share in shares):
        np.maximum(found, share, out=found)
    return found if any(results) else None
