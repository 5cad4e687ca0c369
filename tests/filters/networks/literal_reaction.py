"""The learned equation in SciPy, straight from the stored weights."""

from importlib import resources

import numpy as np
from scipy import ndimage, signal


def term(u, analysis, coupling, synthesis):
    padded = np.pad(u, 4, "reflect")
    z = np.array([signal.correlate2d(padded, k, "valid") for k in analysis])
    flux = z / (1 + np.einsum("ab,byx->ayx", coupling, z * z))
    return sum(signal.correlate2d(f, k, "valid") for f, k in zip(flux, synthesis, strict=True))


def evolve(noisy):
    path = (
        resources.files("napari_reacdiff") / "_filters" / "networks" / "reaction" / "reaction_1.npz"
    )
    with path.open("rb") as file:
        weights = dict(np.load(file, allow_pickle=False))
    terms = zip(weights["analysis"], weights["coupling"], weights["synthesis"], strict=True)
    u = before = noisy
    for stage, scales in enumerate(weights["scales"]):
        level, updates = u, []
        for _ in range(scales):
            updates.append(term(level, *next(terms)))
            level = (level[::2, ::2] + level[1::2, ::2] + level[::2, 1::2] + level[1::2, 1::2]) / 2
        update = updates.pop()
        for finer in reversed(updates):
            update = finer + ndimage.zoom(update, 2, order=1, mode="nearest", grid_mode=True)
        update += weights["reaction"][stage] * (u - noisy)
        u, before = u - update + weights["inertia"][stage] * (u - before), u
    return u
