"""The experiments of Masnou and Morel's figures 1 to 7, on `camera` and on two signals.

Prints what each figure claims. Given a file name, it also saves the pictures of figures 2, 3, 5
and 6, one a row.
"""

import sys

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, metrics

import napari_reacdiff as rd

clean, rng = data.camera(), np.random.default_rng(0)
impulses = np.where(rng.random(clean.shape) < 0.2, rng.integers(0, 256, clean.shape), clean)
gaussian = clean + rng.normal(0, 5, clean.shape)

figures = {
    "2, no noise": {
        "input": clean,
        "median, radius 3": rd.disk_median(clean, 3),
        "connected median, area 20": rd.connected_median(clean, 20),
    },
    "3, 20 % impulses": {
        "input": impulses,
        "connected median, area 10": rd.connected_median(impulses, 10),
        "the same after a median of radius 1": rd.connected_median(impulses, 10, pre_median=1),
    },
    "5, Gaussian noise of 5": {
        "input": gaussian,
        "SUSAN, radius 5, contrast 12": rd.susan(gaussian, 5 / 3, contrast=12, radius=5),
        "grain filter, area 5, after a median": rd.grain_filter(gaussian, 5, pre_median=1),
    },
    "6, 20 % impulses": {
        "two medians of radius 1.5": rd.disk_median(impulses, 1.5, num_iter=2),
        "grain filter, area 10": rd.grain_filter(impulses, 10),
        "the same with a selective median": rd.grain_filter(impulses, 10, post_median=1.5),
    },
}

# Saturation leaves a plateau, below which the filter should act as it did before.
rough = np.cumsum(rng.integers(-3, 4, (200, 60)), axis=1)
ceiling = np.quantile(rough, 0.7, axis=1, keepdims=True).astype(int)
whole, cut = (rd.connected_median(u, 5, axes=1) for u in (rough, np.minimum(rough, ceiling)))
print("Figure 1, saturated signals")
print(f"  {100 * np.mean(np.minimum(whole, ceiling) == cut):.1f} % of the samples agree")

places = np.arange(-100, 101)
peak = rd.connected_median(hill := 10_000 - places**2, 10)
print("Figure 4, a smooth peak")
changed = places[(peak != hill) & (np.abs(places) < 80)]
print(f"  {np.abs(changed).max()} samples from the top, the changes end")
print(f"  {np.count_nonzero(peak == peak.max())} samples form the new plateau")

rows = []
for figure, results in figures.items():
    print(f"Figure {figure}")
    panels = [result.astype(float) for result in results.values()]
    for name, panel in zip(results, panels, strict=True):
        if not np.array_equal(panel, clean):
            score = metrics.peak_signal_noise_ratio(clean.astype(float), panel, data_range=255)
            print(f"  {score:.1f} dB  {name}")
    # The paper shows figure 5 with its edges enhanced, which brings out the noise left.
    rows.append([u - ndimage.laplace(u) * figure.startswith("5") for u in panels])

# Their figure 7 shows a patch as a relief. Its slopes say how alike two reliefs are.
print("Figure 7, the correlation of a patch's slopes with those of the clean one")
patch = np.s_[120:200, 220:320]
for name, u in {"input": impulses, **figures["6, 20 % impulses"]}.items():
    slopes = (np.ravel(np.gradient(each[patch] / 1)) for each in (u, clean))
    print(f"  {np.corrcoef(*slopes)[0, 1]:.2f}  {name}")

if len(sys.argv) > 1:
    Image.fromarray(np.block(rows).clip(0, 255).astype(np.uint8)).save(sys.argv[1])
