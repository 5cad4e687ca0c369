"""Tschumperlé's (2005) removal of film grain and of moiré, simulated on `astronaut`.

Prints each result's PSNR beside that of the best Gaussian blur. Given a file name, it also saves
the pictures, one experiment a row.
"""

import sys

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, metrics

import napari_reacdiff as rd

clean = data.astronaut()[:320, 80:400].astype(float)
y, x, colour = np.indices(clean.shape)
grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=clean.shape), (0.7, 0.7, 0))
# A print has a screen for each ink, each at its own angle.
angle = np.radians([15, 45, 75])[colour]
screens = [np.cos(1.6 * (x * np.cos(a) + y * np.sin(a))) for a in (angle, angle + np.pi / 2)]
experiments = {"Film grain": clean + 15 * grain / grain.std(), "Moiré": clean + 15 * sum(screens)}


def psnr(u):
    return metrics.peak_signal_noise_ratio(clean, u, data_range=255)


rows = []
for title, spoilt in experiments.items():
    blurs = (rd.gaussian_blur(spoilt, w, channel_axis=-1) for w in np.arange(0.5, 2, 0.1))
    results = {
        "input": spoilt,
        "the best Gaussian": max(blurs, key=psnr),
        "one pass of LIC": rd.lic_smooth(spoilt, channel_axis=-1),
    }
    print(title)
    for name, result in results.items():
        print(f"  {psnr(result):.1f} dB  {name}")
    rows.append(np.hstack(list(results.values())))

if len(sys.argv) > 1:
    Image.fromarray(np.vstack(rows).clip(0, 255).astype(np.uint8)).save(sys.argv[1])
