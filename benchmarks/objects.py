"""Simulated fields of objects, with their labels."""

import numpy as np
from scipy import ndimage


def scatter(rng, shape, count, radius, spread=0.15, stretch=1.3, gap=0.0, lobes=0.0, spacing=None):
    """Return numbered ellipsoids that lie `gap` radii apart. Below zero, they press together."""
    spacing = np.array(spacing or [1.0] * len(shape))
    labels, depth = np.zeros(shape, np.int32), np.full(shape, np.inf)
    number = 0
    for _ in range(30 * count):
        own = radius * rng.lognormal(0, spread)
        axes = own * rng.uniform(1, stretch) ** np.linspace(-0.5, 0.5, len(shape))
        turn = np.linalg.qr(rng.normal(size=(len(shape),) * 2))[0]
        centre, reach = rng.uniform(0, shape), (1 + max(gap, 0) + 2 * lobes) * axes[-1] / spacing
        box = tuple(
            slice(max(0, int(c - r)), min(n, int(c + r) + 2))
            for c, r, n in zip(centre, reach, shape, strict=True)
        )
        offsets = (np.moveaxis(np.mgrid[box], 0, -1) - centre) * spacing @ turn / axes
        angle = np.arctan2(offsets[..., -1], offsets[..., -2])
        waves = sum(np.cos(k * angle + rng.uniform(0, 7)) for k in (3, 4, 5)) / 3
        distance = np.linalg.norm(offsets, axis=-1) / (1 + lobes * waves)
        if labels[box][distance < 1 + gap].any() or np.sum(distance < 1) < 3:
            continue
        number += 1
        taken = distance < np.minimum(depth[box], 1)
        labels[box][taken], depth[box][taken] = number, distance[taken]
        if number == count:
            break
    return labels


def photographed(rng, labels, heights=100, ground=20, blur=1.0, texture=0.0, grain=2.0, light=1.0):
    """Return the photons of objects whose heights lie between two bounds, or are all alike."""
    low, high = np.broadcast_to(heights, 2)
    own = np.r_[0, low * (high / low) ** rng.random(labels.max())][labels]
    pattern = ndimage.gaussian_filter(rng.normal(size=labels.shape), grain)
    scene = ndimage.gaussian_filter(own * np.exp(texture * pattern / pattern.std()), blur)
    return rng.poisson(np.maximum(ground + scene, 0) * light).astype(np.float32)


def fields(rng):
    """Return images with their labels, by what is special in them."""
    side = (384, 384)
    ramp = np.linspace(0.5, 1.5, side[1])
    vignette = 1.5 - (np.hypot(*np.indices(side) - 192) / 272) ** 2

    def field(count, radius, shapes=None, **optics):
        labels = scatter(rng, side, count, radius, **(shapes or {"gap": 0.3}))
        return photographed(rng, labels, **optics), labels

    balls = scatter(rng, (40, 80, 80), 70, 7, gap=-0.1)
    touching = {"gap": -0.15}
    return {
        "Separate discs": field(60, 10),
        "Touching, all alike": field(130, 11, touching),
        "Touching and textured": field(110, 12, touching, heights=(60, 150), texture=0.2),
        "Large and textured": field(
            12, 36, {"gap": -0.1}, heights=(60, 150), texture=0.25, grain=3
        ),
        "Five pixels wide": field(400, 2.5, heights=(40, 100), blur=0.7),
        "Rods": field(80, 6, {"gap": 0.3, "stretch": 5}),
        "Lobed": field(35, 15, {"gap": 0.3, "lobes": 0.3}, texture=0.1),
        "Sizes that differ threefold": field(60, 10, {"gap": 0.2, "spread": 0.4}),
        "Heights from 25 to 200": field(60, 10, heights=(25, 200)),
        "Light from 0.5 to 1.5": field(60, 10, heights=40, ground=100, light=ramp),
        "Dark and vignetted": field(60, 10, heights=-40, ground=140, light=vignette),
        "0.5 photons on 0.05": field(40, 14, heights=0.5, ground=0.05),
        "10 photons on 100": field(40, 14, heights=10, ground=100),
        "Out of focus": field(50, 10, {"gap": 0.5}, blur=3.5),
        "A crowded volume": (photographed(rng, balls, (60, 150), blur=1.2, texture=0.15), balls),
    }


def material(rng, levels, grain, noise, blur=1.0, shape=(384, 384)):
    """Return an image of grains in which every phase meets every other, and its phases."""
    fields = rng.normal(size=(len(levels), *shape))
    truth = ndimage.gaussian_filter(fields, (0, *[grain] * len(shape))).argmax(axis=0)
    scene = ndimage.gaussian_filter(np.array(levels, float)[truth], blur)
    return rng.normal(scene, noise).astype(np.float32), truth


def materials(rng):
    return {
        "Two phases, noise 0.7": material(rng, (0, 1), 5, 0.7),
        "Three, noise 0.15": material(rng, (0, 1, 2), 5, 0.15),
        "Three, noise 0.3, sharp": material(rng, (0, 1, 2), 4, 0.3, blur=0),
        "Three, noise 0.5": material(rng, (0, 1, 2), 6, 0.5),
        "Three, noise 1": material(rng, (0, 1, 2), 10, 1),
        "Three, blurred by 2": material(rng, (0, 1, 2), 10, 0.3, blur=2),
        "Three at 0, 1 and 3": material(rng, (0, 1, 3), 6, 0.4),
        "Five, noise 0.3": material(rng, range(5), 8, 0.3),
        "Eight, noise 0.2": material(rng, range(8), 10, 0.2),
        "Three in a volume, noise 0.5": material(rng, (0, 1, 2), 5, 0.5, shape=(64, 64, 64)),
    }
