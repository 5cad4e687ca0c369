"""Clean training images, about 0 to 255: free photographs and generated scenes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage import data, transform

Array = np.ndarray
Random = np.random.Generator

# All in scikit-image's wheel, and CC0, public domain or free of known restrictions.
# `camera` is held out, to watch the training on.
PHOTOGRAPHS = {
    "astronaut": 6,
    "coffee": 4,
    "rocket": 2,
    "chelsea": 2,
    "coins": 1,
    "brick": 1,
    "grass": 0.7,
    "gravel": 1,
    "text": 0.5,
    "immunohistochemistry": 1,
    "hubble_deep_field": 0.7,
    "retina": 0.7,
    "cell": 0.3,
}
SIDE = 192


def photographs(rng: Random) -> list[tuple[Array, float]]:
    """Return each photograph at several scales and tilts, with how often to draw it."""
    found = []
    for name, share in PHOTOGRAPHS.items():
        picture = getattr(data, name)().astype(np.float32)
        for scale in (1, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4):
            grey = picture
            if picture.ndim == 3:
                grey = picture @ rng.dirichlet((2, 3, 1.5)).astype(np.float32)
            if scale < 1:
                if name != "text":
                    grey = ndimage.rotate(grey, rng.uniform(-20, 20), reshape=False, mode="reflect")
                grey = transform.rescale(grey, scale, order=3, anti_aliasing_sigma=0.25 / scale)
            found.append((grey.astype(np.float32), share))
    return found


def _surface(rng: Random, y: Array, x: Array, textures: list[Array]) -> Array:
    """The shading of one leaf: a gradient, and perhaps stripes or a photograph."""
    slope = rng.normal(0, 25 / max(12, np.abs(x).max()), 2)
    shade = rng.uniform(15, 240) + slope[0] * y + slope[1] * x
    kind = rng.random()
    if kind < 0.14:
        frequency = 2 * np.pi / np.exp(rng.uniform(np.log(5.5), np.log(30)))
        angle = rng.uniform(0, np.pi)
        for turn in (0, np.pi / 2)[: 1 + (rng.random() < 0.25)]:
            phase = np.cos(angle + turn) * y + np.sin(angle + turn) * x
            phase = phase + rng.normal(0, 0.002) * (x * x + rng.normal() * y * y)
            wave = np.tanh(rng.uniform(0.3, 2) * np.sin(frequency * phase))
            shade = shade + rng.uniform(10, 55) * wave
    elif kind < 0.45:
        texture = textures[rng.integers(len(textures))]
        top, left = (rng.integers(n) for n in texture.shape)
        patch = ndimage.map_coordinates(
            texture, [top + y / 2, left + x / 2], order=1, mode="mirror"
        )
        shade = shade + rng.uniform(0.1, 1) * (patch - patch.mean())
    return shade


def dead_leaves(rng: Random, textures: list[Array]) -> Array:
    """Occluding ellipses, boxes and bars, whose sizes follow a power law."""
    side = 2 * SIDE
    canvas = np.full((side, side), rng.uniform(30, 220))
    smallest = np.exp(rng.uniform(np.log(4), np.log(40)))
    upright = rng.random() < 0.3
    for _ in range(int(0.3 * (side / smallest) ** 2 / np.log(600 / smallest)) + 10):
        radius = min(smallest / np.sqrt(1 - rng.random()), 150)
        centre = rng.uniform(0, side, 2)
        box = tuple(
            slice(max(0, int(c - 1.5 * radius)), min(side, int(c + 1.5 * radius) + 1))
            for c in centre
        )
        y, x = np.mgrid[box] - centre[:, None, None]
        angle = rng.uniform(0, np.pi)
        if upright:
            angle = rng.integers(2) * np.pi / 2 + rng.normal(0, 0.04)
        along = (np.cos(angle) * y + np.sin(angle) * x) / radius
        across = (np.cos(angle) * x - np.sin(angle) * y) / radius
        thin = rng.random() < 0.2
        across /= rng.uniform(1, 5) / radius if thin else rng.uniform(0.4, 1)
        if upright or rng.random() < 0.4:
            inside = np.maximum(np.abs(along), np.abs(across)) < 1
        else:
            inside = along**2 + across**2 < 1
        canvas[box][inside] = _surface(rng, y, x, textures)[inside]
    canvas = ndimage.gaussian_filter(canvas, rng.uniform(0.3, 1.5))
    return rng.uniform(0.5, 1) * transform.downscale_local_mean(canvas, 2)


def _smooth_field(rng: Random, width: float) -> Array:
    field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), width)
    return (field - field.mean()) / field.std()


def fluorescence(rng: Random) -> Array:
    """Spots, filaments and textured bodies behind a point spread function."""
    psf = np.exp(rng.uniform(np.log(0.7), np.log(3)))
    peak = 2 * np.pi * psf**2
    scene = np.zeros((SIDE, SIDE))
    count = int(np.exp(rng.uniform(1, 6.3)))
    spots = tuple(rng.integers(0, SIDE, (2, count)))
    np.add.at(scene, spots, peak * rng.lognormal(np.log(70), 1.0, count))
    for _ in range(rng.integers(60) * (rng.random() < 0.6)):
        steps = rng.integers(20, 500)
        bend = rng.normal(0, rng.uniform(0.003, 0.08), steps)
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(bend)
        path = np.cumsum([np.sin(heading), np.cos(heading)], axis=1) / 2
        path = (path + rng.uniform(0, SIDE, (2, 1))).astype(int) % SIDE
        np.add.at(scene, tuple(path), np.sqrt(peak) * rng.lognormal(3, 0.7))
    if rng.random() < 0.7:
        bodies = _smooth_field(rng, rng.uniform(4, 25)) > rng.uniform(-0.5, 1.2)
        texture = rng.uniform(0, 0.5) * _smooth_field(rng, rng.uniform(0.7, 4))
        scene += bodies * rng.uniform(20, 160) * np.exp(texture)
    haze = ndimage.gaussian_filter(scene, 4 * psf) * rng.uniform(0, 1)
    scene = ndimage.gaussian_filter(scene, psf) + haze
    # The square root is what variance stabilisation does to photon counts.
    floor = np.exp(rng.uniform(np.log(5), np.log(500)))
    return 2 * np.sqrt(floor + 80) * np.sqrt(scene + floor)


def dim_fluorescence(rng: Random) -> Array:
    """A crowded scene near the noise, from which the model learns to keep faint texture."""
    scene = fluorescence(rng)
    crowd = np.exp(rng.uniform(0, 0.7) * _smooth_field(rng, rng.uniform(1, 3)))
    crowd *= np.maximum(_smooth_field(rng, rng.uniform(8, 40)) + rng.uniform(0, 1.5), 0)
    return rng.uniform(0.25, 0.7) * (scene + rng.uniform(0, 150) * np.sqrt(0.1 + crowd))


def empty_field(rng: Random) -> Array:
    """Next to nothing, from which the model learns to invent nothing."""
    return rng.uniform(0, 8) * _smooth_field(rng, rng.uniform(15, 60))


def training_images(rng: Random) -> tuple[list[Array], Array]:
    """Return the images and the probability of drawing a crop from each."""
    photos = photographs(rng)
    sharp = [photo for photo, _ in photos]

    def defocused() -> Array:
        photo = sharp[rng.integers(len(sharp))]
        return ndimage.gaussian_filter(photo, rng.uniform(0.7, 2.5))

    generated: list[tuple[Callable[[], Array], int, float]] = [
        (lambda: dead_leaves(rng, sharp), 300, 0.29),
        (lambda: fluorescence(rng), 300, 0.09),
        (lambda: dim_fluorescence(rng), 300, 0.08),
        (defocused, 60, 0.04),
        (lambda: empty_field(rng), 20, 0.02),
    ]
    images = list(sharp)
    shares = np.array([share for _, share in photos])
    chances = list(0.48 * shares / shares.sum())
    for make, count, share in generated:
        images += [make().astype(np.float32) for _ in range(count)]
        chances += [share / count] * count
    return images, np.array(chances) / sum(chances)
