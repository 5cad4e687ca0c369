"""Simulated instruments, written apart from the training's. Each gives (noisy, truth).

Scenes run from 0 to 1.
"""

import numpy as np
from scipy import ndimage
from skimage.transform import iradon, radon


def _counts(rng, mean):
    return rng.poisson(mean).astype(float)


def _across(scene):
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in scene.shape), indexing="ij")
    return y * y + x * x


def camera(rng, scene):
    mean = 2 + 40 * scene
    return _counts(rng, mean) + rng.normal(0, 1.5, scene.shape), mean


def few_photons(rng, scene):
    return _counts(rng, mean := 0.01 + 0.6 * scene), mean


def photomultiplier(rng, scene):
    mean = 0.1 + 6 * scene
    return rng.gamma(2 * _counts(rng, mean), 0.5) + rng.normal(0, 0.05, scene.shape), mean


def scmos(rng, scene):
    mean, read = 1 + 25 * scene, rng.lognormal(0.5, 0.5, scene.shape)
    return _counts(rng, mean) + read * rng.normal(size=scene.shape), mean


def uneven_field(rng, scene):
    return scene + 0.04 * (1 + 3 * np.exp(-3 * _across(scene))) * rng.normal(
        size=scene.shape
    ), scene


def regridded(rng, scene):
    pair = scene + rng.normal(0, 0.25, scene.shape), scene
    return tuple(ndimage.gaussian_filter(each, 1) for each in pair)


def tomograph(rng, scene):
    angles = np.arange(0, 180, 0.75)
    rays = radon(scene * (_across(scene) < 0.95), angles)
    pair = rays + rng.normal(0, 3, rays.shape), rays
    rim = len(scene) // 6
    return tuple(iradon(each, angles, filter_name="hann")[rim:-rim, rim:-rim] for each in pair)


def zero_filled(rng, scene):
    kept = np.logical_and.outer(*(np.abs(np.fft.fftfreq(n)) < 0.27 for n in scene.shape))
    pair = scene + rng.normal(0, 0.15, scene.shape), scene
    return tuple(np.fft.ifft2(np.fft.fft2(each) * kept).real for each in pair)


def registered(rng, scene):
    return tuple(ndimage.shift(a, (0.4, 0.3), order=1, mode="nearest") for a in camera(rng, scene))


def demosaicked(rng, scene):
    sites, tent = np.zeros(scene.shape), np.outer(*[[0.5, 1, 0.5]] * 2)
    sites[::2, ::2] = 1
    return tuple(ndimage.convolve(a * sites, tent, mode="mirror") for a in camera(rng, scene))


def slow_scanner(rng, scene, pole=0.5):
    smear = (1 - pole) * pole ** np.arange(15)
    pair = photomultiplier(rng, 3 * scene)
    return tuple(ndimage.convolve1d(each, smear, origin=-7) for each in pair)


def weak_stripes(rng, scene):
    noisy, mean = camera(rng, scene)
    return noisy + rng.normal(0, 1, scene.shape[1]), mean


def speckle(rng, scene):
    return (mean := 0.1 + scene) * rng.gamma(4, 1 / 4, scene.shape), mean


def structured_illumination(rng, scene, wiener=0.01, cutoff=0.15):
    """Seven shifted copies of the objective's passband, joined by a Wiener filter."""
    waves = np.add.outer(
        *(step * np.fft.fftfreq(n) for step, n in zip((1j, 1), scene.shape, strict=True))
    )
    centres = np.r_[0, 0.95 * cutoff * np.exp(1j * (0.4 + np.arange(6) * np.pi / 3))]
    passed = (1 - np.abs(waves[..., None] - centres) / cutoff).clip(0) ** 1.25
    power = np.square(passed) @ np.r_[1, np.full(6, 0.2)]
    truth = np.fft.ifft2(np.fft.fft2(scene) * power / (power + wiener**2)).real
    noise = np.fft.fft2(rng.normal(size=scene.shape)) * np.sqrt(power) / (power + wiener**2)
    noise = np.fft.ifft2(noise).real
    return truth + 0.12 * noise / noise.std(), truth


INSTRUMENTS = (
    camera,
    few_photons,
    photomultiplier,
    scmos,
    uneven_field,
    regridded,
    tomograph,
    zero_filled,
    registered,
    demosaicked,
    slow_scanner,
    weak_stripes,
    speckle,
    structured_illumination,
)


def dim_spots(rng, count=12, side=96):
    """A stack with one bright spot a plane, on a ground of few photons with a very uneven gain."""
    light = np.zeros((count, side, side))
    light[range(count), *rng.integers(20, side - 20, (2, count))] = 900
    light = ndimage.gaussian_filter(light, (0, 1.5, 1.5)) + 0.15
    light[..., : side // 2] += 0.6
    frames = rng.gamma(_counts(rng, light)) + rng.normal(0, 0.12, light.shape)
    return ndimage.gaussian_filter(frames, (0, 0.4, 0.4)), light


def stained_section(rng, side=384):
    """A cell's fine mottle beside empty resin, under one slightly blurred noise."""
    mottle, noise = (ndimage.gaussian_filter(rng.normal(size=(side, side)), s) for s in (1.3, 0.5))
    is_cell = ndimage.gaussian_filter(1.0 * (np.add.outer(*[np.arange(side)] * 2) < 1.1 * side), 1)
    truth = 240 - is_cell * 70 * np.exp(0.3 * mottle / mottle.std())
    return truth + 3 * noise / noise.std(), truth
