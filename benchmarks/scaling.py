"""The same work at ten times the size."""

from functools import partial

import numpy as np

import napari_reacdiff as rd

from .harness import goal, noisy, peak_bytes, scene, seconds, table

# Each filter, and its usual shape.
CASES = {
    "`denoise`": (rd.denoise, (1024, 1024)),
    "`denoise`, movie": (partial(rd.denoise, time_axis=0), (48, 96, 96)),
    "`remove_outliers`": (rd.remove_outliers, (1024, 1024)),
    "`destripe`": (rd.destripe, (1024, 1024)),
    "`deconvolve`": (partial(rd.deconvolve, fwhm=3), (512, 512)),
    "`perona_malik`": (partial(rd.perona_malik, time=5, contrast=20), (2048, 2048)),
    "`perona_malik`, 3-D": (
        partial(rd.perona_malik, time=2.5, contrast=20, axes=(0, 1, 2)),
        (64, 256, 256),
    ),
    "`susan`": (partial(rd.susan, sigma=2, contrast=40, radius=5), (1024, 1024)),
    "`lic_smooth`": (rd.lic_smooth, (512, 512)),
    "`grain_filter`": (partial(rd.grain_filter, polarity="bright"), (1024, 1024)),
    "`connected_median`": (rd.connected_median, (512, 512)),
    "`brusselator`": (partial(rd.brusselator, time=0.8, dt=0.002), (512, 512)),
}


def _image(name, shape):
    """A tiled photograph repeats, which `destripe` would take for ripple at one size only."""
    if name != "`destripe`":
        return scene(*shape)
    return noisy(noisy(np.zeros(shape[1]), 5, seed=1) + np.zeros(shape), 20)


def _growth():
    for name, (function, shape) in CASES.items():
        larger = (
            (10 * shape[0], *shape[1:])
            if "movie" in name
            else (*shape[:-2], *(round(n * 10**0.5) for n in shape[-2:]))
        )
        usual, large = (partial(function, _image(name, each)) for each in (shape, larger))
        # Compiling may take so long that `seconds` would not try again.
        usual()
        time, memory = (measure(large) / measure(usual) / 10 for measure in (seconds, peak_bytes))
        yield [name, time, memory, goal(max(time, memory), most=1.3)]


def tables(data):
    yield table(
        ["For each pixel, at ten times the size", "Time", "Memory", "Target"], list(_growth())
    )
