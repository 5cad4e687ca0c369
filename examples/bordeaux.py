"""The heat equation beside Perona-Malik, as in the report of Vanhatalo et al. (2019).

Prints what each figure claims, with `camera` in place of their pictures. Given a file name, it also
saves the four results of figure 8.
"""

import sys

import numpy as np
from PIL import Image
from skimage import data, metrics

import napari_reacdiff as rd


def evolved(u, steps, alpha=None):
    """Take their steps of 0.1. Without an alpha, this is the heat equation."""
    theirs = {"time": 0.1 * steps, "dt": 0.1, "diffusivity": 2 * u.ndim}
    if alpha is None:
        return rd.linear_diffusion(u, **theirs)
    return rd.perona_malik(u, **theirs, contrast=alpha, scheme="divergence")


# They give alpha as 1000, and their edges stay only if that is its square.
models = {"heat": None, "Perona-Malik, alpha 1000": 1000, "Perona-Malik, alpha² 1000": 1000**0.5}
clean = data.camera().astype(float)

wave = np.cos(2 * np.pi * (np.arange(400) + 0.5) / 400)
exact = wave * np.exp(-1000 * (2 * np.pi / 400) ** 2)
print("Figures 2 and 4, a sinusoid after 10,000 steps: the error from the exact solution")
for name, alpha in models.items():
    print(f"  {np.abs(evolved(wave, 10_000, alpha) - exact).max():.5f}  {name}")

row = clean[200]
print(f"Figures 3 and 5, a row's steepest edge of {np.abs(np.diff(row)).max():.0f} after 100 steps")
for name, alpha in models.items():
    print(f"  {np.abs(np.diff(evolved(row, 100, alpha))).max():.1f}  {name}")

noisy, panels = clean + np.random.default_rng(0).normal(0, 20, clean.shape), []
for steps in (35, 50):
    print(f"Figures 6 to 8, noise of 20 after {steps} steps")
    results = [evolved(noisy, steps, alpha) for alpha in models.values()]
    for name, result in zip(models, results, strict=True):
        print(f"  {metrics.peak_signal_noise_ratio(clean, result, data_range=255):.1f} dB  {name}")
    panels.append(results[::2])

if len(sys.argv) > 1:
    Image.fromarray(np.block(panels).clip(0, 255).astype(np.uint8)).save(sys.argv[1])
