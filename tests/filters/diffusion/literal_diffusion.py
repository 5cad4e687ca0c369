"""Morfu's, the Bordeaux report's and the two-species updates, as they are printed."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.interpolate import interp1d

CONDUCTANCES = {
    "constant": lambda s: 1.0,
    "lorentz": lambda s: 1 / (1 + s**2),
    "exponential": lambda s: np.exp(-(s**2)),
    "tukey": lambda s: (1 - s**2) ** 2 if s < 1 else 0.0,
}


def step_sizes(time, dt):
    whole = int(time / dt + 1e-9)
    rest = time - whole * dt
    return [dt] * whole + [rest] * (rest > 1e-9)


def neighbour(u, p, axis, side):
    q = (*p[:axis], p[axis] + side, *p[axis + 1 :])
    return q if 0 <= q[axis] < u.shape[axis] and np.isfinite(u[q]) else None


def smooth_known(u, sigmas, truncate):
    known = np.isfinite(u)
    total, weight = (
        ndimage.gaussian_filter(part, sigmas, mode="constant", truncate=truncate)
        for part in (np.where(known, u, 0), known.astype(float))
    )
    return np.where(known, total / np.where(known, weight, 1), np.nan)


def diffuse(
    image,
    time,
    dt,
    diffusivity=1,
    contrast=1,
    conductance="constant",
    scheme="neighbors",
    presmooth=0,
    beta=0,
    threshold=0.5,
    value_range=(0, 1),
    spacing=None,
    levels=None,
    thresholds=None,
):
    u = np.array(image, float)
    r = np.ones(u.ndim) if spacing is None else np.divide(spacing, min(spacing))
    g = CONDUCTANCES[conductance]
    levels, thresholds = levels or value_range, thresholds or [threshold]

    def reaction(value):
        for (low, high), between in zip(itertools.pairwise(levels), thresholds, strict=True):
            x, a = (value - low) / (high - low), (between - low) / (high - low)
            if 0 <= x <= 1:
                return -beta * x * (x - a) * (x - 1) * (high - low)
        return 0

    def by_neighbours(u, seen, p):
        total = count = 0
        for axis, side in np.ndindex(u.ndim, 2):
            if q := neighbour(u, p, axis, 2 * side - 1):
                s = abs(seen[q] - seen[p]) / r[axis] / contrast
                total += g(s) * (u[q] - u[p]) / r[axis] ** 2
                count += 1 / r[axis] ** 2
        return total / count if count else 0

    def gradient(u, p):
        ahead = [neighbour(u, p, axis, 1) for axis in range(u.ndim)]
        return np.array([u[q] - u[p] if q else 0 for q in ahead]) / r

    def flux(u, seen, p):
        return g(np.linalg.norm(gradient(seen, p)) / contrast) * gradient(u, p)

    def by_divergence(u, seen, p):
        total = 0
        for axis in range(u.ndim):
            q = neighbour(u, p, axis, -1)
            behind = flux(u, seen, q)[axis] if q else 0
            total += (flux(u, seen, p)[axis] - behind) / r[axis]
        return total / (2 * np.sum(1 / r**2))

    spread = by_neighbours if scheme == "neighbors" else by_divergence
    for size in step_sizes(time, dt):
        seen = smooth_known(u, presmooth / r, 4) if presmooth else u
        new = u.copy()
        for p in np.ndindex(u.shape):
            if np.isfinite(u[p]):
                new[p] += size * (diffusivity * spread(u, seen, p) + reaction(u[p]))
        u = new
    return u


def cell_means(values, chosen, sides, guess=0, sloped=False):
    """Return the mean of some pixels around each cell, at the cell's own middle."""
    cells = np.array(np.indices(values.shape).T // sides).T
    means = np.zeros(-(-np.array(values.shape) // sides))
    bell = np.exp(-0.5 * (np.arange(-3, 4) / 1.4) ** 2)
    for cell in np.ndindex(means.shape):
        away = cells[:, chosen].T - cell
        near = (np.abs(away) <= 3).all(axis=1)
        away, seen = away[near], values[chosen][near]
        weights = np.prod(bell[away + 3] / bell.sum(), axis=1) / np.prod(sides)
        # The guess is one more pixel, in the cell itself.
        away = np.vstack([away, np.zeros(values.ndim)])
        seen = np.append(seen, np.broadcast_to(guess, means.shape)[cell])
        weights = np.append(weights, 0.005)
        means[cell] = mean = np.average(seen, weights=weights)
        for x in away.T if sloped else ():
            centre = np.average(x, weights=weights)
            covariance = np.average((x - centre) * (seen - mean), weights=weights)
            means[cell] -= (
                centre * covariance / (np.average((x - centre) ** 2, weights=weights) + 0.1)
            )
    return means


def at_pixels(means, sides, shape):
    for axis, (side, length) in enumerate(zip(sides, shape, strict=True)):
        line = interp1d(
            (np.arange(means.shape[axis]) + 0.5) * side, means, axis=axis, fill_value="extrapolate"
        )
        means = line(np.arange(length) + 0.5)
    return means


def level(image, levels, thresholds, window, smoothing, polarity, faintest, spacing=None):
    """Bring the local ground and the local objects to the common levels."""
    r = np.ones(image.ndim) if spacing is None else np.divide(spacing, min(spacing))
    order = -1 if polarity == "dark" else 1
    base, span = levels[::order][0], levels[::order][-1] - levels[::order][0]
    x, levels, thresholds = ((np.array(v) - base) / span for v in (image, levels, thresholds))
    levels, thresholds = levels[::order], thresholds[::order]
    smooth = smooth_known(x, smoothing / r, 3)

    sides = np.maximum(1, np.round(window / 4 / r)).astype(int)
    ground, chosen = 0, np.isfinite(x)
    for fit, limit in enumerate([0] + [faintest * thresholds[0]] * 4):
        if fit < 3:
            ground = cell_means(smooth, chosen, sides, ground, sloped=True)
        else:
            ground = ground + cell_means(height, chosen, sides, sloped=True)  # noqa: F821
        height = smooth - at_pixels(ground, sides, x.shape)
        chosen = height < limit

    sides = np.maximum(1, np.round(window / 12 / r)).astype(int)
    contrast = start = faintest if len(levels) == 2 else 1
    for _ in range(3):
        classes = np.sum([height / contrast > each for each in thresholds], axis=0)
        own = np.minimum(height / levels[np.maximum(classes, 1)], 2)
        means = cell_means(own, classes > 0, sides, start)
        contrast = np.maximum(at_pixels(means, sides, x.shape), faintest)
    x = np.clip(height / contrast, 0, 1) + (x - smooth) / np.maximum(contrast, height)
    return np.where(np.isfinite(image), base + span * x, image)


def two_species(u, v, kinetics, spreads, dt, steps, ratios):
    """Return the activator, and its highest level so far."""

    def laplacian(a):
        return sum(
            ndimage.correlate1d(a, [1, -2, 1], axis, mode="nearest") / ratio**2
            for axis, ratio in enumerate(ratios)
        )

    highest = u
    for _ in range(steps):
        f, g = kinetics(u, v)
        u, v = u + dt * (spreads[0] * laplacian(u) + f), v + dt * (spreads[1] * laplacian(v) + g)
        highest = np.maximum(highest, u)
    return u, highest
