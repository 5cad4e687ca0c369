"""Blurred, noisy images with their truth. Light also comes from beyond their borders."""

import numpy as np
from scipy import signal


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
