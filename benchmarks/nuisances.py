"""Movies with what real ones have besides their drift."""

import numpy as np
from scipy import ndimage
from skimage import data

from . import acquisitions as made
from . import scenes

DRIFT = (
    "none",
    "dust",
    "column pattern",
    "fibre bundle",
    "field stop",
    "time stamp",
    "swimmers",
    "crawling cell",
    "reversing contrast",
    "flashes",
    "blank frames",
    "defocus",
    "hits",
    "missing pixels",
)


def _cloud(rng, shape, width):
    field = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return field / field.std()


def _scene(rng, side):
    kind = rng.integers(5)
    if kind == 0:
        scene = np.sqrt(
            scenes.stars(rng, side, 10 ** rng.uniform(-3, -2), rng.uniform(2.5, 5)).clip(0)
        )
    elif kind == 1:
        scene = [data.gravel, data.camera, data.brick][rng.integers(3)]()[100:, 100:][:side, :side]
    else:
        scene = [scenes.bodies, scenes.fibres, lambda r, n: made.discs(r, n, 0.3)][kind - 2](
            rng, side
        )
    return scene / scene.max()


def _path(rng, count):
    kind, path = rng.integers(4), np.zeros((count, 2))
    if kind == 1:
        path = made.wander(rng, count)
    elif kind == 2:
        path[rng.integers(2, count - 2) :] = rng.uniform(-10, 10, 2)
    elif kind == 3:
        path = rng.normal(0, rng.uniform(0.5, 3), (count, 2))
    return (path - path[0]).clip(-24, 24)


def _in_the_sample(rng, nuisance, scene, count):
    y, x = np.indices(scene.shape)
    starts, speeds = rng.uniform(0.3, 0.7, (3, 2)) * len(scene), rng.normal(0, 1.2, (3, 2))
    places, halves = starts + np.arange(count)[:, None, None] * speeds, _cloud(rng, scene.shape, 25)
    for t in range(count):
        if nuisance == "swimmers":
            yield scene + sum(6 * np.exp(-((y - v) ** 2 + (x - u) ** 2) / 12) for v, u in places[t])
        elif nuisance == "crawling cell":
            yield scene + 2 / (1 + np.exp(np.hypot(y - places[t, 0, 0], x - places[t, 0, 1]) - 14))
        elif nuisance == "reversing contrast":
            yield 0.5 + (scene - 0.5) * np.tanh(8 * (t / count - 0.4 + 0.1 * halves))
        elif nuisance == "flashes":
            yield scene * (1 + 4 * (_cloud(rng, scene.shape, 6) - 1).clip(0))
        else:
            yield ndimage.gaussian_filter(scene, 3 * t / count * (nuisance == "defocus"))


def drifting(rng, nuisance, count=20, side=160):
    """Return a movie with this nuisance, and its true shifts."""
    path, peak = _path(rng, count), 10 ** rng.uniform(1.4, 2.8)
    frames = _in_the_sample(rng, nuisance, _scene(rng, side + 64), count)
    light = np.array(
        [ndimage.shift(f, d)[32:-32, 32:-32] for f, d in zip(frames, path, strict=True)]
    )
    light, (y, x) = peak * (light.clip(0) + rng.uniform(0.02, 0.5)), np.indices((side, side))
    if nuisance == "dust":
        for v, u, radius in rng.uniform((0, 0, 2), (side, side, 6), (8, 3)):
            light *= 1 - 0.6 * np.exp(-((np.hypot(y - v, x - u) / radius) ** 4))
    elif nuisance == "fibre bundle":
        waves = [np.cos(1.1 * (y * np.sin(a) + x * np.cos(a))) for a in (0.2, 1.25, 2.3)]
        light *= 1 + 0.15 * sum(waves)
    elif nuisance == "field stop":
        light *= (np.abs(y - side / 2) < 0.35 * side) & (x > 0.2 * side)
    elif nuisance == "blank frames":
        light[rng.integers(1, count - 1, 2)] = light.min()
    movie = rng.poisson(light) + rng.normal(100, 2, light.shape)
    noise = np.sqrt(np.median(light) + 4)
    if nuisance == "column pattern":
        movie += rng.normal(0, noise, side) + rng.normal(0, noise / 2, (side, side))
    elif nuisance == "time stamp":
        movie[:, 6:18, 6:70] = 100 + 3 * peak * np.kron(rng.random((6, 32)) < 0.4, np.ones((2, 2)))
    elif nuisance == "hits":
        movie += ndimage.maximum_filter(rng.random(movie.shape) < 4e-4, (1, 2, 5)) * 50 * peak
    elif nuisance == "missing pixels":
        movie[:, (rng.random((side, side)) < 0.02) | (np.abs(x - 60) < 4)] = np.nan
    return movie.astype(np.float32), path


def drift_error(found, path):
    """The root of the mean square, but for an offset that all frames share."""
    return float(np.sqrt(np.square(found - path - np.median(found - path, axis=0)).mean()))
