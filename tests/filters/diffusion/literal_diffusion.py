"""Morfu's, the Bordeaux report's and the two-species updates, as they are printed."""

import numpy as np
from scipy import ndimage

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
):
    u = np.array(image, float)
    r = np.ones(u.ndim) if spacing is None else np.divide(spacing, min(spacing))
    g = CONDUCTANCES[conductance]
    low, high = value_range
    a = (threshold - low) / (high - low)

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
                x = (u[p] - low) / (high - low)
                f = -beta * x * (x - a) * (x - 1) if 0 <= x <= 1 else 0
                new[p] += size * (diffusivity * spread(u, seen, p) + f * (high - low))
        u = new
    return u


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
