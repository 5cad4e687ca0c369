"""Simulated exposures of the sky, in electrons."""

import numpy as np


def draw_star(image, y, x, flux, fwhm):
    sigma, reach = fwhm / 2.3548, 4 + int(2 * fwhm)
    box = tuple(
        slice(max(0, round(c) - reach), min(n, round(c) + reach + 1))
        for c, n in zip((y, x), image.shape, strict=True)
    )
    rows, columns = np.mgrid[box]
    distances = (rows - y) ** 2 + (columns - x) ** 2
    image[box] += flux / (2 * np.pi * sigma**2) * np.exp(-distances / (2 * sigma**2))


def star_field(rng, side, fwhm, count, sky=200):
    """Return a frame with a read noise of 5, and its stars as (y, x, flux)."""
    light = np.full((side, side), float(sky))
    places, fluxes = rng.uniform(4, side - 5, (count, 2)), 10 ** rng.uniform(2.7, 5, count)
    stars = np.column_stack([places, fluxes])
    for star in stars:
        draw_star(light, *star, fwhm)
    return (rng.poisson(light) + rng.normal(0, 5, light.shape)).astype(np.float32), stars


def strike(rng, frame, count):
    """Add single pixels and tracks of up to 12, some two wide, of 10 to 500 times the noise."""
    added = np.zeros_like(frame)
    for _ in range(count):
        length, angle = rng.choice([1, 1, 2, 3, 5, 8, 12]), rng.uniform(0, np.pi)
        path = rng.uniform(0, frame.shape) + np.outer(range(length), [np.sin(angle), np.cos(angle)])
        if rng.random() < 0.25:
            path = np.vstack([path, path + np.array([np.cos(angle), -np.sin(angle)])])
        y, x = np.clip(path.astype(int), 0, np.subtract(frame.shape, 1)).T
        added[y, x] = 10 ** rng.uniform(2.4, 3.7) * rng.uniform(0.6, 1.4, len(y))
    return frame + added
