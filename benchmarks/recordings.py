"""Simulated movies, as mean photon counts."""

import numpy as np
from scipy import ndimage

MOTIONS = {
    "still": lambda t, rng: (0, 0),
    "drifting": lambda t, rng: (0.3 * t, 0.4 * t),
    "moving": lambda t, rng: (1.2 * t, 1.6 * t),
    "shaking": lambda t, rng: rng.normal(0, 2, 2),
}


def filmed(scene, motion, count, side, seed=0):
    """Return views of a larger scene, each moved by `motion(t, rng)`."""
    rng, grid, spline = (
        np.random.default_rng(seed),
        np.indices((side, side)) + 10.0,
        ndimage.spline_filter(scene),
    )
    places = (
        [axis + step for axis, step in zip(grid, motion(t, rng), strict=True)] for t in range(count)
    )
    return np.array([ndimage.map_coordinates(spline, at, prefilter=False) for at in places]).clip(0)


def firing(frame, count, rise, decay, seed=0):
    """Return a movie with cells that fire, and each event as (frame, the cell's pixels)."""
    rng, (y, x), side = np.random.default_rng(seed), np.indices(frame.shape), len(frame)
    movie, events = np.tile(frame, (count, 1, 1)), []
    for centre in np.mgrid[16:side:32, 16:side:32].reshape(2, -1).T:
        row, column = centre + rng.uniform(-8, 8, 2)
        cell = np.hypot(y - row, x - column) < rng.uniform(4, 7)
        onsets = rng.choice(np.arange(2, count), 2, replace=False)
        trace = np.convolve(np.isin(range(count), onsets), np.exp(-np.arange(count) / decay))
        movie += (rise / 2 + rise * trace[:count, None, None]) * ndimage.gaussian_filter(
            cell * 1.0, 0.8
        )
        events += [(onset, cell) for onset in onsets]
    return movie, events


def height_kept(result, truth, events):
    def rise(movie):
        return sum(movie[t, cell].mean() - movie[t - 1, cell].mean() for t, cell in events)

    return rise(result) / rise(truth)
