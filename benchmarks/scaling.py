"""The same work compiled for another processor, and at ten times the size."""

import platform
import tempfile
from functools import partial

import numpy as np

import napari_reacdiff as rd

from .harness import (
    duration,
    for_haswell,
    goal,
    in_new_process,
    noisy,
    peak_bytes,
    scene,
    seconds,
    table,
)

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


def times():
    # Compiling may take so long that `seconds` would not try again.
    rd.denoise(scene(64, 64))
    return [seconds(partial(function, scene(*shape))) for function, shape in CASES.values()]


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
        time, memory = (measure(large) / measure(usual) / 10 for measure in (seconds, peak_bytes))
        yield [name, time, memory, goal(max(time, memory), most=1.3)]


def tables(data):
    if platform.machine().lower() in ("x86_64", "amd64"):
        with tempfile.TemporaryDirectory() as cache:
            code = "from benchmarks.scaling import times; print(*times())"
            both = np.transpose([in_new_process(code, each) for each in (None, for_haswell(cache))])
        rows = [
            [name, " x ".join(map(str, shape)), *map(duration, pair)]
            for (name, (_, shape)), pair in zip(CASES.items(), both, strict=True)
        ]
        yield table(["Filter", "Shape", "As found", "`haswell`"], rows)
    yield table(
        ["For each pixel, at ten times the size", "Time", "Memory", "Target"], list(_growth())
    )
