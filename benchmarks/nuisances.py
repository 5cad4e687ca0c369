"""Acquisitions with what real ones have besides the fault that a step corrects."""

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


COMBINING = (
    "none",
    "seeing",
    "wide seeing",
    "flip",
    "turn",
    "cloud",
    "moonlight",
    "exposures",
    "trail",
)


def exposures(rng, nuisance, count=7, side=160):
    """Return frames of a star field, and the places and fluxes of its stars in the first."""
    grid = np.mgrid[30 : side - 29 : 33, 30 : side - 29 : 33].reshape(2, -1).T
    places = grid + rng.uniform(-4, 4, grid.shape)
    fluxes, middle = rng.permutation(np.geomspace(4e4, 1e6, len(grid))), (side - 1) / 2
    (y, x), frames = np.indices((side, side)), []
    for t in range(count):
        angle = {"flip": np.pi * (t > 3), "turn": 0.2 * t}.get(nuisance, 0)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        moved = (places - middle) @ turn + middle + rng.uniform(-6, 6, 2) * (t > 0)
        width = rng.uniform(
            *{"seeing": (0.9, 1.9), "wide seeing": (2, 3.4)}.get(nuisance, (1.3, 1.3))
        )
        rows, columns = (np.exp(-0.5 * np.square((y[:, 0] - p[:, None]) / width)) for p in moved.T)
        light = (rows.T * fluxes) @ columns / (2 * np.pi * width**2)
        light *= 1 - 0.6 * (t % 3 == 1) * (nuisance == "cloud")
        light += 200 + (nuisance == "moonlight") * 30 * t * (1 + np.square(x / side) + y / side)
        light += 400 * (np.abs(y - 0.5 * x - 20) < 1.5) * (nuisance == "trail" and t == 2)
        hits = 2000 * (rng.random(light.shape) < 3e-4)
        frames.append(rng.poisson(light * (1 + 4 * (t % 2) * (nuisance == "exposures"))) + hits)
    return np.array(frames, np.float32), places, fluxes


def flux_error(image, places, fluxes):
    """The largest share by which a star's flux departs from the scale that all of them share."""
    y, x = np.indices(image.shape)
    radii = [np.hypot(y - v, x - u) for v, u in places]
    kept = [np.sum(image[r < 12] - np.median(image[(r > 13) & (r < 16)])) for r in radii] / fluxes
    return float(np.abs(kept / np.median(kept) - 1).max())


SHADING = ("black ground", "faint ground", "few photons", "field stop", "uneven exposure", "debris")


def fields(rng, nuisance, count=40, side=128):
    """Return fields of view above a dark of 100, and their flat field where it is lit."""
    flat, (y, x) = made.flat_field(rng, side), np.indices((side, side)) - side / 2
    ground = {"black ground": 0, "faint ground": 0.004}.get(nuisance, 0.3)
    light = np.array([ground + crowd(rng, side, 0.25, 4) for _ in range(count)])
    light *= 3 if nuisance == "few photons" else 500
    if nuisance == "uneven exposure":
        light *= rng.uniform(0.3, 3, (count, 1, 1))
    for t, v, u in rng.integers(0, (count, side, side), (10 * (nuisance == "debris"), 3)):
        light[t, v : v + 15, u : u + 25] *= 20
    is_lit = (np.hypot(y, x) < 0.5 * side) | (nuisance != "field stop")
    frames = rng.poisson(light * flat * is_lit) + rng.normal(100, 1.5, light.shape)
    return frames.astype(np.float32), np.where(
        ndimage.binary_erosion(is_lit, iterations=8, border_value=1), flat, np.nan
    )


def flat_error(found, flat):
    return float(np.nanstd(found / flat) / np.nanmean(found / flat))


def crowd(rng, side, cover, radius):
    """Round cells of about one brightness that cover this share of the field."""
    (y, x), scene = np.indices((side, side)), np.zeros((side, side))
    for v, u, size, light in rng.uniform(
        (0, 0, 0.7, 0.7),
        (side, side, 1.3, 1.3),
        (int(-np.log(1 - cover) * side**2 / np.pi / radius**2), 4),
    ):
        box = np.s_[
            max(0, int(v) - 2 * radius) : int(v) + 2 * radius,
            max(0, int(u) - 2 * radius) : int(u) + 2 * radius,
        ]
        scene[box][np.hypot(y[box] - v, x[box] - u) < size * radius] = light
    return ndimage.gaussian_filter(scene, 0.8)


BACKGROUND = ("crowd", "dark crowd", "turned", "mosaic", "few photons", "saturated")


def on_a_ground(rng, nuisance, side=192):
    """Return an image, its background where that is seen, and the objects' height."""
    cover = {"crowd": 0.62, "dark crowd": 0.45}.get(nuisance, 0.15)
    height = 6 if nuisance == "few photons" else 300
    ground = (
        (rng.uniform(0.05, 1) if nuisance == "few photons" else 500) * made.sky(rng, side) / 100
    )
    light = ground + crowd(rng, side, cover, 7) * height * (-1 if nuisance == "dark crowd" else 1)
    seen = np.ones(light.shape, bool)
    if nuisance == "turned":
        seen = ndimage.rotate(seen * 1.0, rng.uniform(5, 45), reshape=False, order=0) > 0
    elif nuisance == "mosaic":
        seen[: side // 2, : side // 3] = False
    image = rng.poisson(light.clip(0)) * seen
    image = image.clip(max=ground.max() + height / 2) if nuisance == "saturated" else image
    return image.astype(np.float32), np.where(seen, ground, np.nan), height


BLEACHING = (
    "sparse",
    "fading ground",
    "steady gradient",
    "steady beads",
    "fixed pattern",
    "shaking",
)


def fading(rng, nuisance, count=40, side=128):
    """Return a fading movie on an offset, and where its cells and its ground lie in each frame."""
    scene = crowd(rng, side, 0.03 if nuisance == "sparse" else 0.2, 4)
    steps = rng.integers(-3, 4, (count, 2)) * (nuisance == "shaking")
    cells = np.array([np.roll(scene, step, (0, 1)) for step in steps])
    decay = 0.25 + 0.75 * np.exp(-np.arange(count) / rng.uniform(10, 40))[:, None, None]
    light = 10 ** rng.uniform(1.8, 2.8) * (cells + 0.5 * (nuisance == "fading ground")) * decay + 2
    light += np.linspace(0, 30, side) * (nuisance == "steady gradient")
    beads = ndimage.binary_dilation(rng.random(scene.shape) < 3e-4 * (nuisance == "steady beads"))
    offset = rng.uniform(50, 2000) + rng.normal(0, 3 * (nuisance == "fixed pattern"), scene.shape)
    movie = rng.poisson(light + 300 * beads) + rng.normal(offset, 1.5, light.shape)
    return movie.astype(np.float32), (cells > 0.5) & ~beads, (cells < 0.02) & ~beads


def fading_error(movie, cells, ground):
    net = [f[a].mean() - f[b].mean() for f, a, b in zip(movie, cells, ground, strict=True)]
    return float(abs(np.mean(net[-5:]) / np.mean(net[:5]) - 1))
