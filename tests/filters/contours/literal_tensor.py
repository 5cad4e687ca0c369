"""Slow, obvious versions of the tensor and line-integral filters.

Images are (channels, ...) with the filtered axes last; vectors are in the image's order.
"""

import itertools

import numpy as np
from scipy import ndimage


def gaussian(u, sigma, ratios):
    """Average over the pixels that exist."""
    sigmas = sigma / np.asarray(ratios, float)
    blur = lambda a: ndimage.gaussian_filter(a, sigmas, mode="constant", truncate=3)  # noqa: E731
    return blur(u) / blur(np.ones_like(u))


def diffusion_tensor(
    channels, ratios, contrast, tensor, presmooth, rho, epsilon=1, p_along=0.5, p_across=2
):
    rank = len(ratios)
    structure = np.zeros((*channels.shape[1:], rank, rank))
    for u in channels:
        gradient = np.gradient(gaussian(u, presmooth, ratios), *ratios)
        for a, b in np.ndindex(rank, rank):
            structure[..., a, b] += gaussian(gradient[a] * gradient[b], rho, ratios)
    sizes, axes = np.linalg.eigh(structure / contrast**2)
    if tensor == "eigenvalues":
        weights = 1 / (1 + sizes)
    else:
        powers = np.array([p_along] * (rank - 1) + [p_across])
        weights = np.minimum((epsilon + sizes.sum(-1, keepdims=True)) ** -powers, 4)
    return np.einsum("...ak,...k,...bk->...ab", axes, weights, axes)


def weickert_tensor(u, ratios, contrast, presmooth, rho, alpha=None):
    """With alpha it enhances coherence, and else edges."""
    rank, gradient = u.ndim, np.gradient(gaussian(u, presmooth, ratios), *ratios)
    structure = np.zeros((*u.shape, rank, rank))
    for a, b in np.ndindex(rank, rank):
        structure[..., a, b] = gaussian(gradient[a] * gradient[b], rho, ratios)
    sizes, axes = np.linalg.eigh(structure)
    weights = np.full(sizes.shape, 1.0 if alpha is None else alpha)
    if alpha is None:
        weights[..., -1] = 1 - np.exp(-3.31488 / (sizes[..., -1] / contrast**2) ** 4)
    else:
        pairs = itertools.combinations(range(rank), 2)
        kappa = sum(np.square(sizes[..., a] - sizes[..., b]) for a, b in pairs)
        weights[..., 0] = alpha + (1 - alpha) * np.exp(-(contrast**4) / kappa)
    return np.einsum("...ak,...k,...bk->...ab", axes, weights, axes)


def _pixel(array, place, outside=np.nan):
    inside = all(0 <= i < n for i, n in zip(place, array.shape, strict=False))
    return array[tuple(place)] if inside else outside


def trace_step(u, tensor, dt, ratios):
    unit, out = np.eye(u.ndim, dtype=int), u.copy()
    for p in np.ndindex(u.shape):
        for (a, e), (b, f) in itertools.product(enumerate(unit), repeat=2):
            if a == b:
                second = np.nansum([_pixel(u, p + e) - u[p], _pixel(u, p - e) - u[p]])
            else:
                corners = [s * t * _pixel(u, p + s * e + t * f) for s in (1, -1) for t in (1, -1)]
                second = np.nan_to_num(sum(corners) / 4)
            out[p] += dt * tensor[p][a, b] * second / (ratios[a] * ratios[b])
    return out


def divergence_step(u, tensor, dt, ratios, damping=None):
    """Each cell takes the mean gradient of its edges, and sends its flux back over them."""
    unit, out = np.eye(u.ndim, dtype=int), u.copy()
    corners = np.array(list(np.ndindex((2,) * u.ndim)))
    damping = damping or (0.3 if u.ndim == 3 else 0.15)
    for cell in np.array(list(np.ndindex(tuple(np.add(u.shape, 1))))) - 1:
        mean = sum(_pixel(tensor, cell + c, 0 * unit) for c in corners) / len(corners)
        mean = dt * mean / np.outer(ratios, ratios)
        edges = [[cell + c for c in corners if not c[a]] for a in range(u.ndim)]
        rises = np.array(
            [[_pixel(u, p + unit[a]) - _pixel(u, p) for p in ps] for a, ps in enumerate(edges)]
        )
        gradient = np.nan_to_num(rises).mean(axis=1)
        for a, starts in enumerate(edges):
            for p, rise in zip(starts, rises[a], strict=True):
                if np.isfinite(rise):
                    flux = mean[a] @ gradient + damping * mean[a, a] * (rise - gradient[a])
                    out[tuple(p)] += flux / len(starts)
                    out[tuple(p + unit[a])] -= flux / len(starts)
    return out


def _sample(arrays, places):
    options = {"order": 1, "mode": "grid-constant"}
    return np.array([ndimage.map_coordinates(a, places, **options) for a in arrays])


def _unit(vectors):
    size = np.linalg.norm(vectors, axis=0)
    return vectors / np.where(size > 1e-15, size, np.inf)


def along_lines(channels, fields, length, step, ratios):
    """Average along the streamlines of each field, with one normaliser for them all."""
    layers = np.array([*channels, np.ones(channels.shape[1:])])
    pedestal = np.exp(-0.5 * 2.75**2)
    to_pixels = 1 / np.reshape(ratios, (-1,) + (1,) * len(ratios))
    total = np.zeros_like(layers)
    for field in fields:
        width = length * np.linalg.norm(field, axis=0)
        total += (1 - pedestal) * layers
        for sign in (1, -1):
            places = np.indices(channels.shape[1:], float)
            heading = before = _unit(field)
            alive = np.ones(width.shape, bool)
            for taken in range(1, int(2.75 * width.max() / step) + 1):
                alive &= heading.any(axis=0)
                weight = np.maximum(np.exp(-0.5 * (taken * step / width) ** 2) - pedestal, 0)
                places = places + sign * step * to_pixels * _unit(3 * heading - before)
                total += alive * weight * _sample(layers, places)
                heading, before = _unit(_sample(field, places)), heading
    return total[:-1] / total[-1]
