"""Real structure that resembles a defect. Each scene is a frame of photons with no defect."""

import numpy as np
from scipy import ndimage


def _line(across, at, fwhm):
    return 0.5 ** np.square(2 * (across - at) / fwhm)


def kymograph(rng, frames=256, side=200):
    """Particles along a line, with time running down. Some rest all the while."""
    t, x = np.indices((frames, side))
    fwhm, light = rng.uniform(2, 4), np.full(t.shape, rng.uniform(5, 50))
    height = 10 ** rng.uniform(1.3, 2.7)
    for speed in np.r_[np.zeros(rng.integers(3, 25)), rng.normal(0, 0.7, rng.integers(15))]:
        path = rng.uniform(0, side) + speed * (t - frames / 2)
        light += height * rng.uniform(0.3, 1) * _line(x, path, fwhm)
    return rng.poisson(light).astype(np.float32)


def long_slit(rng, side=256):
    """Sky lines that lean or bend a little, and the trace of one object."""
    y, x = np.indices((side, side))
    across = x - rng.normal(0, 0.02) * y - rng.normal(0, 1e-4) * np.square(y - side / 2)
    fwhm, light = rng.uniform(2, 4), 100 + 500 * _line(y, side / 2, 4)
    for at in rng.uniform(0, side, rng.integers(4, 25)):
        light = light + 10 ** rng.uniform(2, 3.7) * _line(across, at, fwhm)
    return (rng.poisson(light) + rng.normal(0, 4, x.shape)).astype(np.float32)


def turned_frame(rng, side=192):
    """A frame that was turned and padded with zeros, so that its border is a staircase."""
    light = ndimage.gaussian_filter(rng.normal(size=(side, side)), 5)
    frame = rng.poisson(10 ** rng.uniform(1.5, 3.5) * (1 + 3 * light).clip(0.2)) + 100.0
    return ndimage.rotate(frame, rng.uniform(1, 45), order=rng.integers(2)).astype(np.float32)


def gel(rng, side=200):
    """Upright lanes with soft edges, and bands across them."""
    y, x = np.indices((side, side))
    lanes = np.cos(2 * np.pi * x / rng.uniform(15, 30)) > -0.3
    bands = sum(_line(y, at, rng.uniform(3, 6)) for at in rng.uniform(0, side, 6))
    light = ndimage.gaussian_filter(lanes * (0.3 + bands), 1.2)
    return rng.poisson(50 + 10 ** rng.uniform(2, 3) * light).astype(np.float32)


def straight_fibres(rng, side=200):
    """A few fibres that cross the whole frame, nearly upright."""
    y, x = np.indices((side, side))
    fwhm, count = rng.uniform(2, 3.5), rng.integers(2, 12)
    paths = (at + rng.normal(0, 0.01) * y for at in rng.uniform(0, side, count))
    light = sum(rng.uniform(0.3, 1) * _line(x, path, fwhm) for path in paths)
    return rng.poisson(20 + 10 ** rng.uniform(1.5, 3) * light).astype(np.float32)


SCENES = (kymograph, long_slit, turned_frame, gel, straight_fibres)
