"""Generated scenes that fill the field with fine structure, which a denoiser may take for noise."""

from __future__ import annotations

import numpy as np
from generated import SIDE, Array, Random, blur, clouds, deposit, log_uniform, smooth_field
from scipy import ndimage


def _normalised(scene: Array) -> Array:
    scene = (scene - min(0, scene.min())).clip(0)
    return 180 * scene / (np.quantile(scene, 0.98) + 1e-9)


def _in_part(rng: Random, texture: Array) -> Array:
    """Let a texture fade over the field, or end at an outline."""
    texture = texture * np.exp(log_uniform(rng, 0.01, 0.5) * smooth_field(rng, rng.uniform(8, 40)))
    if rng.random() < 0.25:
        inside = smooth_field(rng, rng.uniform(12, 40)) > rng.uniform(-1, 0.3)
        share = blur(1.0 * inside, log_uniform(rng, 1, 6))
        texture = share * texture + (1 - share) * rng.uniform(0, 1.2) * texture.mean()
    return texture


def crowded_stars(rng: Random) -> Array:
    """So many stars or molecules that little or no sky is left between them."""
    count = int(SIDE**2 * log_uniform(rng, 0.005, 0.7))
    places = rng.uniform(0, SIDE, (2, count))
    if rng.random() < 0.75:
        fluxes = rng.random(count) ** (-1 / rng.uniform(0.6, 1.7))
        fluxes = np.minimum(fluxes, log_uniform(rng, 60, 5000))
    else:
        fluxes = rng.lognormal(0, rng.uniform(0.7, 1.6), count)
    # Clusters and dust lanes.
    density = np.exp(rng.uniform(0, 0.9) ** 2 * clouds(rng))[tuple(places.astype(int))]
    kept = rng.random(count) < density / np.quantile(density, 0.8)
    sigma = log_uniform(rng, 0.27, 2.2)
    widths = sigma * np.exp(rng.normal(0, 0.1, 2))
    scene = ndimage.gaussian_filter(deposit(places[:, kept], fluxes[kept]), widths, mode="wrap")
    scene += rng.uniform(0, 0.7) * (rng.random() < 0.5) * blur(scene, 2 * sigma)
    if rng.random() < 0.3:
        scene += (
            np.median(scene) * log_uniform(rng, 0.2, 4) * np.exp(0.5 * blur(clouds(rng), sigma))
        )
    return _normalised(scene)


def _strained(rng: Random) -> Array:
    """Return the coordinates (2, y, x) of a turned, strained and perhaps jittered crystal."""
    y, x = np.indices((SIDE, SIDE), float)
    if rng.random() < 0.2:
        x = x + rng.normal(0, log_uniform(rng, 0.03, 0.3), (SIDE, 1))
    angle = rng.uniform(0, np.pi) if rng.random() < 0.7 else rng.integers(4) * np.pi / 2
    turned = np.cos(angle) * y + np.sin(angle) * x, np.cos(angle) * x - np.sin(angle) * y
    strain = log_uniform(rng, 0.01, 3)
    return np.array([axis + strain * smooth_field(rng, rng.uniform(15, 50)) for axis in turned])


def _crystal(rng: Random) -> Array:
    """Gaussian atoms on a lattice with a basis, summed as a Fourier series; or a grating."""
    period, (u, v) = log_uniform(rng, 3.2, 22), _strained(rng)
    cells = (0, 1), (0.5, 0.866), (rng.uniform(0, 0.5), rng.uniform(0.7, 1.5))
    shear, aspect = cells[rng.integers(3)]
    sites, weights = rng.integers(6, size=(rng.integers(1, 4), 2)) / 6, rng.lognormal(0, 0.5, 3)
    sigma, is_grating = max(0.6, period * rng.uniform(0.1, 0.3)), rng.random() < 0.25
    scene = np.zeros((SIDE, SIDE))
    for h in range(5):
        for k in (0,) if is_grating else range(-4 if h else 0, 5):
            f_u, f_v = h / period, (k - shear * h) / (aspect * period)
            strength = np.exp(-2 * (np.pi * sigma) ** 2 * (f_u**2 + f_v**2))
            if (h or k) and strength > 0.01 and np.hypot(f_u, f_v) < 0.48:
                factor = np.exp(-2j * np.pi * sites @ (h, k)) @ weights[: len(sites)]
                phase = 2 * np.pi * (f_u * u + f_v * v) + np.angle(factor)
                scene += strength * abs(factor) * np.cos(phase)
    scene *= -1 if rng.random() < 0.2 else 1
    return scene - scene.min() + 1e-3


def lattice(rng: Random) -> Array:
    """One crystal or two grains, with atoms of uneven brightness, on an uneven support."""
    scene = _crystal(rng)
    if rng.random() < 0.2:
        scene = np.where(smooth_field(rng, 30) > 0, scene, _crystal(rng))
        scene = ndimage.gaussian_filter(scene, 0.5)
    if rng.random() < 0.4:
        scene = scene * np.exp(log_uniform(rng, 0.02, 0.3) * smooth_field(rng, rng.uniform(2, 5)))
    scene = _in_part(rng, scene)
    if rng.random() < 0.4:
        scene = scene + scene.std() * log_uniform(rng, 0.1, 2) * np.exp(0.4 * blur(clouds(rng), 1))
    return _normalised(scene)


def _fibres(rng: Random) -> Array:
    """Fibres that lie side by side along a field of directions, or cross as a felt."""
    count, steps = int(log_uniform(rng, 120, 1500)), int(log_uniform(rng, 50, 400))
    course = rng.uniform(0, np.pi) + rng.uniform(0, 0.8) * smooth_field(rng, rng.uniform(15, 50))
    own = rng.normal(0, log_uniform(rng, 0.02, 2), count)
    path = [rng.uniform(0, SIDE, (2, count))]
    for _ in range(steps):
        heading = course[tuple(path[-1].astype(int) % SIDE)] + own
        path.append(path[-1] + 0.6 * np.array([np.sin(heading), np.cos(heading)]))
    brightness = np.tile(rng.lognormal(0, rng.uniform(0.4, 1), count), len(path))
    return deposit(np.concatenate(path, axis=1), brightness)


def _lines(rng: Random) -> Array:
    """Long lines of very unequal brightness, as in a spectrum or in strata."""
    u, v = _strained(rng)
    across = u + rng.normal(0, 3e-4) * v * v
    places = np.arange(across.min(), across.max() + 1, 0.25)
    profile = (rng.random(len(places)) < log_uniform(rng, 0.008, 0.08)) * rng.lognormal(
        0, 1.2, len(places)
    )
    return np.interp(across, places, ndimage.gaussian_filter1d(profile, 2)) + 1e-6


def _packed(rng: Random) -> Array:
    """Cells or grains that tile the field, seen by their walls or their bodies."""
    seeds = rng.random((SIDE, SIDE)) < log_uniform(rng, 6, 22) ** -2
    nearest = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    bodies = rng.lognormal(0, rng.uniform(0.1, 0.6), seeds.shape)[tuple(nearest)]
    walls = ndimage.morphological_gradient(bodies, 2) > 0
    return bodies * ~walls if rng.random() < 0.5 else walls + rng.uniform(0, 0.3) * bodies


def fine_texture(rng: Random) -> Array:
    scene = (_fibres, _lines, _packed)[rng.choice(3, p=[0.6, 0.2, 0.2])](rng)
    sigma = log_uniform(rng, 0.55, 2)
    return _normalised(ndimage.gaussian_filter(_in_part(rng, scene), sigma, mode="wrap"))


def stained_section(rng: Random) -> Array:
    """Dark granules and membranes in a mottled ground, as an electron microscope shows cells."""
    places = rng.uniform(0, SIDE, (2, int(SIDE**2 * log_uniform(rng, 0.002, 0.04))))
    granules = blur(deposit(places, rng.lognormal(0, 0.4, places.shape[1])), rng.uniform(0.9, 2.5))
    walls = np.exp(-np.square(smooth_field(rng, rng.uniform(8, 30)) / log_uniform(rng, 0.02, 0.1)))
    mottle = np.exp(rng.uniform(0.3, 0.8) * smooth_field(rng, rng.uniform(0.8, 1.6)))
    stain = sum(rng.uniform(0.3, 1) * each / each.std() for each in (granules, walls, mottle))
    if rng.random() < 0.5:
        stain *= blur(1.0 * (smooth_field(rng, rng.uniform(20, 50)) > rng.uniform(-1, 0.3)), 1)
    return _normalised(np.exp(-log_uniform(rng, 0.05, 0.4) * blur(stain, rng.uniform(0.5, 1))))


def uniform_body(rng: Random) -> Array:
    """Even tissue with a few inclusions, where all that a denoiser leaves is seen."""
    y, x = np.indices((SIDE, SIDE))
    scene = np.full((SIDE, SIDE), 100.0)
    for _ in range(rng.integers(6)):
        centre, radii = rng.uniform(0, SIDE, 2), log_uniform(rng, 3, 70) * rng.uniform(0.6, 1, 2)
        inside = np.hypot((y - centre[0]) / radii[0], (x - centre[1]) / radii[1]) < 1
        scene[inside] = 100 * np.exp(rng.normal() * log_uniform(rng, 0.05, 1.2))
    return ndimage.gaussian_filter(scene, log_uniform(rng, 0.5, 2))
