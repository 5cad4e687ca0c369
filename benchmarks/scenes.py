"""Random scenes for counting harm, written apart from the training's. Each peaks at about one."""

import numpy as np
from scipy import ndimage


def stars(rng, side=192, density=0.1, fwhm=2.2, oval=1.0):
    """Points with a power law of fluxes, placed to a quarter of a pixel."""
    fine, count = np.zeros((4 * side, 4 * side)), max(1, int(density * side**2))
    fluxes = np.minimum(rng.random(count) ** -1.1, 400)
    np.add.at(fine, tuple(rng.integers(4 * side, size=(2, count))), fluxes)
    sigma = 4 * fwhm / 2.355
    scene = ndimage.gaussian_filter(fine, (sigma, sigma * oval))
    scene = scene.reshape(side, 4, side, 4).mean(axis=(1, 3))
    return scene / scene.max()


def lattice(rng, side=192, period=7.0):
    """Gaussian atoms on a turned square grid."""
    angle, (y, x) = rng.uniform(0, np.pi / 2), np.indices((side, side))
    u, v = np.cos(angle) * y + np.sin(angle) * x, np.cos(angle) * x - np.sin(angle) * y
    return np.exp(1.2 * (np.cos(2 * np.pi * u / period) + np.cos(2 * np.pi * v / period) - 2))


def fibres(rng, side=192, count=40):
    """Arcs of circles."""
    y, x = np.indices((side, side))
    scene = np.zeros((side, side))
    for row, column, radius in rng.uniform((-side, -side, side / 2), 2 * side, (count, 3)):
        distance = np.hypot(y - row, x - column) - radius
        scene += rng.uniform(0.2, 1) * np.exp(-0.5 * np.square(distance / 1.2))
    return scene / max(scene.max(), 1e-9)


def bodies(rng, side=192):
    """Textured blobs with sharp outlines."""
    outline, texture = (ndimage.gaussian_filter(rng.normal(size=(side, side)), s) for s in (9, 2))
    scene = ndimage.gaussian_filter((outline > 0.01) * (1 + texture / texture.std() / 5), 1.2)
    return scene.clip(0) / scene.max()


def sinogram(rng, side=192):
    """Transmission through a rod with a few grains in it. The angle runs down the rows."""
    angle, place = np.pi * np.arange(side)[:, None] / side, np.linspace(-1, 1, side)
    path = np.sqrt((0.6**2 - (place - 0.08 * np.cos(angle)) ** 2).clip(0))
    for orbit, radius, phase in rng.uniform((0.05, 0.03, 0), (0.4, 0.15, 7), (5, 3)):
        path = path + np.sqrt((radius**2 - (place - orbit * np.cos(angle + phase)) ** 2).clip(0))
    return ndimage.gaussian_filter(np.exp(-rng.uniform(0.5, 3) * path), 0.8)


def any_scene(rng):
    """Return a scene's name, and the scene in photons."""
    density, fwhm = np.exp(rng.uniform(np.log((1e-3, 1.7)), np.log((0.25, 4))))
    choices = {
        "stars": lambda: 30 * stars(rng, density=density, fwhm=fwhm, oval=rng.uniform(1, 1.3)),
        "lattice": lambda: lattice(rng, period=rng.uniform(5, 13)),
        "fibres": lambda: fibres(rng, count=rng.integers(20, 150)),
        "bodies": lambda: bodies(rng),
        "sinogram": lambda: 20 * sinogram(rng),
    }
    name = rng.choice(list(choices))
    return str(name), choices[name]() * 10 ** rng.uniform(1, 3) + 10 ** rng.uniform(0, 2)


def exposed(rng, photons):
    """Return a camera's frame, its mean and its variance."""
    gain, read = rng.uniform(1, 8), rng.uniform(0.5, 2.5)
    frame = (gain * (rng.poisson(photons) + rng.normal(0, read, photons.shape)) + 200).round()
    return frame.astype(np.float32), gain * photons + 200, gain**2 * (photons + read**2)
