"""Masnou and Morel's filters, written with sets as they are defined."""

import itertools

import numpy as np


def known_pixels(u):
    return [p for p in np.ndindex(u.shape) if np.isfinite(u[p])]


def lower_median(values):
    return sorted(values)[(len(values) - 1) // 2]


def disk(u, p, radius, spacing=None):
    """Return the known pixels within the radius, with their squared distances."""
    r = np.ones(u.ndim) if spacing is None else np.divide(spacing, min(spacing))
    squared = (((np.moveaxis(np.indices(u.shape), 0, -1) - p) * r) ** 2).sum(-1)
    inside = (squared <= radius**2 + 1e-9) & np.isfinite(u)
    return u[inside], squared[inside]


def each_pixel(u, rule, dtype=None):
    out = u.astype(dtype or u.dtype)
    for p in known_pixels(u):
        out[p] = rule(p)
    return out


def disk_median(u, radius, spacing=None):
    return each_pixel(u, lambda p: lower_median(disk(u, p, radius, spacing)[0]))


def yaroslavsky(u, radius, operator, below=0, above=0, num_below=None, num_above=None):
    take = {"mean": np.mean, "median": lower_median, "min": min, "max": max}[operator]

    def rule(p):
        values, own = disk(u, p, radius)[0].astype(float), float(u[p])

        def belongs(y):
            if num_below is None:
                return own - below <= y <= own + above
            between = np.sum((values >= min(y, own)) & (values <= max(y, own)))
            return y == own or between <= (num_below if y < own else num_above)

        return take([y for y in values if belongs(y)])

    return each_pixel(u, rule, float if operator == "mean" else None)


def susan(u, sigma, contrast, radius, exclude_center=False, spacing=None):
    def rule(p):
        values, squared = disk(u, p, radius, spacing)
        weights = np.exp(-squared / (2 * sigma**2) - ((values - u[p]) / contrast) ** 2)
        if exclude_center:
            weights[squared == 0] = 0
        if weights.sum() < 1e-6:
            values, squared = disk(u, p, np.sqrt(u.ndim))
            return lower_median(values[squared > 0]) if len(values) > 1 else u[p]
        return weights @ values / weights.sum()

    return each_pixel(u, rule, float)


def adjacency(u, connectivity):
    steps = [
        step
        for step in itertools.product((-1, 0, 1), repeat=u.ndim)
        if 0 < np.abs(step).sum() <= connectivity
    ]
    known = set(known_pixels(u))
    return {p: {tuple(np.add(p, s).tolist()) for s in steps} & known for p in known}


def component(u, touching, p, low, high):
    found, rim = {p}, {p}
    while rim:
        rim = {q for y in rim for q in touching[y] if low <= u[q] <= high} - found
        found |= rim
    return found


def area_opening(u, area, connectivity=1):
    touching = adjacency(u, connectivity)

    def rule(p):
        island = component(u, touching, p, -np.inf, np.inf)
        for level in sorted({u[q] for q in island if u[q] <= u[p]}, reverse=True):
            if len(component(u, touching, p, level, np.inf)) >= area:
                break
        return level

    return each_pixel(u, rule)


def connected_median_pass(u, area, connectivity=1):
    touching = adjacency(u, connectivity)
    levels = np.unique(u[np.isfinite(u)])

    def grow(p, side, size):
        """Return the set at the level before it has `size` pixels, and at that level."""
        before = now = set()
        for level in side:
            before, now = now, component(u, touching, p, *sorted((level, u[p])))
            if len(now) >= size:
                break
        return before, now

    def rule(p):
        flat = component(u, touching, p, u[p], u[p])
        sides = [levels[levels <= u[p]][::-1], levels[levels >= u[p]]]
        sets = [grow(p, side, area)[1] for side in sides]
        reach = [len(found) >= area for found in sets]
        if len(flat) >= area or all(reach):
            return u[p]
        if any(reach):
            which, size = reach.index(True), len(flat) + area - 1
            kept, available = grow(p, sides[which], size)
            while len(kept) < min(size, len(available)):
                ring = {q for y in kept for q in touching[y]} & available - kept
                order = sorted(ring, key=lambda q: (abs(float(u[q]) - u[p]), q in sets[1 - which]))
                kept = kept | set(order[: size - len(kept)])
            sets[which] = kept
        return lower_median([u[q] for q in sets[0] | sets[1]])

    return each_pixel(u, rule)


def connected_median(u, area, connectivity=1):
    states = [u]
    while True:
        u = connected_median_pass(u, area, connectivity)
        if any(np.array_equal(u, state, equal_nan=True) for state in states):
            return u
        states.append(u)
