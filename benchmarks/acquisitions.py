"""Random acquisitions of several kinds, and the truth of each."""

import numpy as np
from scipy import ndimage
from skimage import draw

from . import scenes


def _places(side):
    return np.indices((side, side)) / (side - 1) - 0.5


def flat_field(rng, side, dust=0):
    """Vignetting about some centre, a tilt, and the shadows of so many specks."""
    y, x = _places(side) - rng.uniform(-0.15, 0.15, (2, 1, 1))
    flat = (1 + (y * y + x * x) * rng.uniform(0.3, 1.5)) ** -2 * (1 + rng.normal(0, 0.1) * x)
    for row, column in rng.uniform(-0.3, 0.3, (dust, 2)):
        flat *= 1 - 0.15 * np.exp(-((np.hypot(y - row, x - column) / 0.03) ** 4))
    return flat / flat.mean()


def discs(rng, side, cover):
    """Soft, textured cells of many brightnesses that cover about this share of the field."""
    scene, radius = np.zeros((side, side)), side / 40
    for _ in range(int(cover * side**2 / (np.pi * radius**2))):
        inside = draw.disk(
            rng.uniform(0, side, 2), radius * rng.uniform(0.6, 1.3), shape=scene.shape
        )
        scene[inside] = rng.uniform(0.3, 1)
    texture = ndimage.gaussian_filter(rng.normal(size=scene.shape), 2)
    return ndimage.gaussian_filter(scene * (1 + texture), 1.2)


def fields(rng, flat, count=24):
    """Fields of view of fluorescent cells or, one time in three, of dark ones."""
    contrast, cover = rng.choice([4, 1, -0.5]), rng.uniform(0.1, 0.5)
    light = [
        rng.uniform(200, 400) * (1 + contrast * discs(rng, len(flat), cover)) for _ in range(count)
    ]
    return rng.poisson(np.clip(light, 1, None) * flat).astype(np.float32)


def sky(rng, side):
    """A gradient with some haze on it, in deviations of the noise."""
    y, x = _places(side)
    haze = ndimage.zoom(rng.normal(size=(4, 4)), side / 4, order=3, mode="nearest")
    return 100 + rng.normal(0, 20) * x + rng.normal(0, 20) * y + rng.uniform(0, 5) * haze


def drifting(rng, shifts, side=256, photons=30):
    """Return the mean of each frame of a scene that moves by exactly these shifts."""
    wide = side + 2 * (margin := int(np.abs(shifts).max()) + 8)
    kind = rng.integers(3)
    scene = [scenes.bodies, scenes.fibres, lambda r, n: discs(r, n, 0.3)][kind](rng, wide)
    spectrum = np.fft.fft2(photons * (0.1 + scene / scene.max()))
    moved = [np.fft.ifft2(ndimage.fourier_shift(spectrum, shift)).real for shift in shifts]
    return np.clip(moved, 0, None)[:, margin:-margin, margin:-margin]


def wander(rng, count):
    path = np.cumsum(rng.normal(rng.normal(0, 0.3, 2), 0.5, (count, 2)), axis=0)
    return path - path[0]


def fading(rng, count):
    times = np.linspace(0, 1, count)
    rates, shares = rng.uniform((0.2, 3), (1.5, 12)), rng.dirichlet((2, 4, 2))
    return shares[0] + shares[1:] @ np.exp(-np.outer(rates, times))


def membranes(rng, side=80):
    """The shells of a few vesicles, 3 voxels thick and of height one."""
    places, truth = np.indices((side,) * 3), np.zeros((side,) * 3)
    for *centre, radius in rng.uniform((0, 0, 0, 12), (side, side, side, 35), (6, 4)):
        distance = np.linalg.norm(places - np.reshape(centre, (3, 1, 1, 1)), axis=0) - radius
        truth = np.maximum(truth, (2 - np.abs(distance)).clip(0, 1))
    return truth + rng.normal(0, 0.8, truth.shape), truth


def fibres(rng, side=256):
    """Curved lines with a period of about 8 pixels, and an amplitude of one."""
    y, x = np.indices((side, side))
    bends = ndimage.gaussian_filter(rng.normal(size=(side, side)), 30, mode="wrap")
    distance = np.hypot(y + rng.uniform(20, 80), x - rng.uniform(0, side)) + 6 * bends / bends.std()
    truth = np.sin(2 * np.pi * distance / 8)
    return truth + rng.normal(0, 1.2, truth.shape), truth


def phantom(rng, side=256):
    """Cysts and bright lesions in tissue, under the speckle of four compounded views."""
    (y, x), truth = np.indices((side, side)), np.full((side, side), 100.0)
    for row, column, radius in rng.uniform((0, 0, 8), (side, side, 40), (12, 3)):
        truth[np.hypot(y - row, x - column) < radius] = rng.choice([20, 50, 180, 250])
    waves = ndimage.gaussian_filter(rng.normal(size=(2, 4, side, side)), (0, 0, 0.6, 0.6))
    speckle = np.hypot(*waves).mean(axis=0)
    return truth * speckle / speckle.mean(), truth
