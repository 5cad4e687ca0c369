"""The activator-inhibitor systems, against NumPy and against Canny."""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage.feature import canny

import napari_reacdiff as rd

from .harness import duration, noisy, race, races, seconds, table

STEPS = 400
MODELS = {
    "fitzhugh_nagumo": (0.02, lambda u, v: (31.6 * u * (u - 0.1) * (1 - u) - v, u - 0.0316 * v)),
    "brusselator": (0.002, lambda u, v: (4.5 - u - (e := u * (7.8 - u * v)), e)),
    "oregonator": (
        5e-4,
        lambda u, v: ((u - u * u - 2.5 * v * (u - 0.01) / (u + 0.01)) * 50, u - v),
    ),
}


def _numpy(image, dt, kinetics, params):
    def laplacian(a):
        p = np.pad(a, 1, "edge")
        return p[:-2, 1:-1] + p[2:, 1:-1] + p[1:-1, :-2] + p[1:-1, 2:] - 4 * a

    u, v = 0.02 + 0.2 * image.clip(0, 1), np.full_like(image, 0.02)
    for _ in range(STEPS):
        f, g = kinetics(u, v)
        f += params["diffusivity_u"] * laplacian(u)
        g += params["diffusivity_v"] * laplacian(v)
        u, v = u + dt * f, v + dt * g


def _edges(image):
    strength = rd.fitzhugh_nagumo(image)
    return strength > strength.max() / 4


def _shapes():
    return ndimage.gaussian_filter(noisy(np.zeros((512, 512)), 1, seed=1), 8) > 0.01


def speeds():
    image = noisy(_shapes(), 0.1)
    return [
        race(
            f"`{name}`, 512² float32, {STEPS} steps",
            partial(getattr(rd, name), image, STEPS * dt, dt=dt),
            ("NumPy", partial(_numpy, image, dt, kinetics, rd.Recipe(name).params), 10),
        )
        for name, (dt, kinetics) in MODELS.items()
    ]


def tables(data):
    image = noisy(shapes := _shapes(), 0.1)
    yield races(speeds())
    contour = shapes & ~ndimage.binary_erosion(shapes, border_value=1)
    rows = []
    for name, find in (("`fitzhugh_nagumo`", _edges), ("Canny, sigma 2", partial(canny, sigma=2))):
        found = find(image)
        shares = [
            f"{np.mean(ndimage.distance_transform_edt(~a)[b] <= 1.5):.3f}"
            for a, b in ((contour, found), (found, contour))
        ]
        rows.append([name, *shares, duration(seconds(partial(find, image)))])
    yield table(["Edges within 1.5 pixels, noise 10 %", "Precision", "Recall", "Time"], rows)
