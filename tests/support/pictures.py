"""Seeded test images, and measures of results."""

import numpy as np
from scipy import ndimage


def rng(seed=0):
    return np.random.default_rng(seed)


def with_holes(image, seed=0):
    """Return a copy with a few NaNs and one infinity of each sign."""
    out = np.array(image, np.result_type(image, np.float32))
    places = rng(seed).choice(out.size, 2 + out.size // 15, replace=False)
    out.flat[places] = np.nan
    out.flat[places[:2]] = np.inf, -np.inf
    return out


def noisy(image, sigma, seed=0):
    return image + rng(seed).normal(0, sigma, np.shape(image))


def step(shape=(48, 64), height=1.0):
    return np.broadcast_to(height * (np.arange(shape[-1]) >= shape[-1] // 2), shape)


def psnr(result, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(result, float) - truth) ** 2))


def spread(response, axis):
    """Return the standard deviation of an impulse response along one axis."""
    weights = np.moveaxis(response, axis, 0).reshape(response.shape[axis], -1).sum(1)
    return np.sqrt(np.cov(np.arange(len(weights)), aweights=weights.clip(0), bias=True))


def impulse(shape):
    image = np.zeros(shape)
    image[tuple(n // 2 for n in shape)] = 1
    return image


def photons(scene, gain=1.0, baseline=0.0, read_noise=0.0, seed=0):
    return noisy(baseline + gain * rng(seed).poisson(scene), read_noise, seed + 1)


def cells(side=256, seed=0):
    """Return textured discs on black, from 0 to about 1."""
    random, (y, x) = rng(seed), np.indices((side, side))
    scene = np.zeros((side, side))
    for row, column, radius, level in random.random((side * side // 2500, 4)):
        scene[np.hypot(y - side * row, x - side * column) < 6 + 9 * radius] = 0.3 + 0.7 * level
    texture = ndimage.gaussian_filter(random.normal(size=scene.shape), 2)
    return ndimage.gaussian_filter(scene * (1 + texture), 1.3).clip(0)


def gain_over_blur(result, image, truth):
    """Return how many dB a result lies above the best Gaussian blur."""
    widths = np.geomspace(0.4, 8, 14)
    blurs = (ndimage.gaussian_filter(image * 1.0, width, axes=(-2, -1)) for width in widths)
    return psnr(result, truth) - max(psnr(blurred, truth) for blurred in blurs)


def discs(shape, radius, pitch):
    """Return a mask of discs on a square grid."""
    y, x = np.indices(shape) % pitch - pitch / 2
    return np.hypot(y, x) < radius
