"""Simulated images with many channels. Each gives (noisy, truth), with the channels first."""

import numpy as np
from scipy import ndimage


def _abundances(rng, count, side):
    """Return maps from 0 to about 1: textured bodies, each of one kind."""
    y, x = np.indices((side, side))
    maps = np.zeros((count, side, side))
    for number in range(max(count, side * side // 900)):
        row, column = rng.uniform(0, side, 2)
        maps[number % count][np.hypot(y - row, x - column) < rng.uniform(4, 16)] = rng.uniform(
            0.3, 1
        )
    texture = ndimage.gaussian_filter(rng.normal(size=maps.shape), (0, 2, 2))
    return ndimage.gaussian_filter(maps * (1 + texture).clip(0), (0, 1.2, 1.2))


def decays(rng, side=192, bins=32, peak=3.0):
    """Lifetime imaging: three exponential decays after a pulse, as photon counts."""
    time = np.linspace(-0.1, 1, bins)
    curves = ndimage.gaussian_filter1d((time > 0) * np.exp(-time / np.c_[[0.08, 0.2, 0.5]]), 1)
    truth = 0.02 + peak * np.tensordot(curves.T, _abundances(rng, 3, side) + 0.03, 1)
    return rng.poisson(truth).astype(np.float32), truth


def spectra(rng, side=192, channels=48, peak=12.0):
    """Spectral imaging: four dyes with overlapping emission, on a camera."""
    wavelength = np.linspace(0, 1, channels)[:, None]
    curves = np.exp(-0.5 * np.square((wavelength - [0.2, 0.4, 0.6, 0.8]) / 0.13))
    truth = 2 + peak * np.tensordot(curves, _abundances(rng, 4, side), 1)
    return (rng.poisson(truth) + rng.normal(0, 1, truth.shape)).astype(np.float32), truth


def anisotropy(series, weights, gradients):
    """Return the fractional anisotropy of a tensor that is fitted to each voxel's logarithms."""
    products = weights[:, None] * np.einsum("ni,nj->nij", gradients, gradients).reshape(-1, 9)
    logs = np.log(np.maximum(series, 1e-3 * series.mean())).reshape(len(series), -1)
    tensors = (np.linalg.pinv(np.c_[-products, np.ones(len(series))]) @ logs)[:9].T
    values = np.linalg.eigvalsh(tensors.reshape(-1, 3, 3)).clip(0)
    squares = np.square(values).sum(axis=1) + 1e-30
    return np.sqrt(4.5 * values.var(axis=1) / squares).reshape(series.shape[1:])


def diffusion(rng, side=64, directions=30, snr=12, grain=2):
    """Diffusion MRI: magnitudes of fine, crossing fibres, after three volumes with no gradient."""
    gradients = rng.normal(size=(directions, 3))
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    fibres = ndimage.gaussian_filter(rng.normal(size=(3, side, side)), (0, grain, grain))
    fibres /= np.sqrt(np.square(fibres).sum(axis=0) + fibres.var())
    decay = 0.5 + np.square(np.tensordot(gradients, fibres, 1))
    density = 1 + ndimage.gaussian_filter(rng.normal(size=(side, side)), 1) / 2
    truth = snr * density * np.concatenate([np.ones((3, side, side)), np.exp(-decay)])
    noisy = np.hypot(truth + rng.normal(size=truth.shape), rng.normal(size=truth.shape))
    return noisy.astype(np.float32), truth


def stains(rng, side=192, channels=12, peak=20.0):
    """Stains that have nothing to do with each other."""
    truth = 2 + peak * np.concatenate([_abundances(rng, 1, side) for _ in range(channels)])
    return rng.poisson(truth).astype(np.float32), truth


def rare_line(shape, height):
    """Return one small object that shines in three channels alone, and a mask of its core."""
    c, y, x = np.indices(shape) - np.reshape([0.7 * shape[0], 50, 70], (3, 1, 1, 1)).round()
    line = np.exp(-0.5 * (c * c + (y * y + x * x) / 1.5**2))
    return height * line, line > 0.5
