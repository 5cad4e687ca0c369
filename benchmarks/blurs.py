"""Blurred, noisy images with their truth. Light also comes from beyond their borders."""

import numpy as np
from scipy import ndimage, signal


def blurred(scene, psf):
    """Return the part of a scene that a PSF sees whole: blurred, and as it is."""
    inner = tuple(slice(k // 2, n - k // 2) for n, k in zip(scene.shape, psf.shape, strict=True))
    return signal.fftconvolve(scene, psf / psf.sum(), "valid").clip(0), scene[inner]


def best_richardson_lucy(image, psf, truth, most=300):
    """Return the plain method's least squared error over its iterations, on a mirrored image."""
    psf = (psf / psf.sum()).astype(np.float32)
    padded = np.pad(image.clip(0), [(k, k) for k in psf.shape], "symmetric").astype(np.float32)
    estimate, errors = np.full_like(padded, padded.mean()), []
    while len(errors) < min(most, 6 + 1.3 * np.argmin(errors or [0])):
        ratio = padded / (signal.fftconvolve(estimate, psf, "same") + 1e-6)
        estimate *= signal.fftconvolve(ratio, np.flip(psf), "same")
        errors.append(np.mean(np.square(estimate[tuple(slice(k, -k) for k in psf.shape)] - truth)))
    return min(errors)


def gain(result, least_error, truth):
    return 10 * np.log10(least_error / np.mean(np.square(result - truth)))


def fibres_3d(rng, shape=(40, 112, 112), count=25):
    """Thin, gently bent fibres in a volume, which peak at one."""
    scene = np.zeros(shape)
    for _ in range(count):
        headings = rng.normal(size=3) * [0.3, 1, 1] + rng.normal(0, 0.02, (500, 3)).cumsum(axis=0)
        steps = 0.3 * headings / np.linalg.norm(headings, axis=1, keepdims=True)
        path = rng.uniform(0, shape) + steps.cumsum(axis=0)
        np.add.at(scene, tuple((path.astype(int) % shape).T), rng.uniform(0.3, 1))
    scene = ndimage.gaussian_filter(scene, 0.6)
    return scene / scene.max()


def peaks(rng, side=192, count=60, width=0.6):
    """Points that are hardly wider than a pixel, and peak at one."""
    scene = np.zeros((side, side))
    scene[tuple(rng.integers(side, size=(2, count)))] = rng.uniform(0.2, 1, count)
    scene = ndimage.gaussian_filter(scene, width)
    return scene / scene.max()
