"""Reaction-diffusion with an automatic time, by the Dice score of a threshold after it."""

from functools import partial
from timeit import timeit

import numpy as np
import tifffile
from scipy import ndimage
from skimage.filters import threshold_otsu

import napari_reacdiff as rd

from .harness import bounds, goal, seconds, table

# Whether the labelled class is the darker one. The targets are for the first four.
SETS = {
    "nuclei": False,
    "dim_nuclei": False,
    "dim_cells": False,
    "alloy": True,
    "histology": True,
}
WIDTHS = (0.5, 1, 1.5, 2, 3, 4, 6, 8)
automatic = partial(rd.reaction_diffusion, time=None)


def dice(result, truth, is_dark=False):
    found = (result > threshold_otsu(result)) != is_dark
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


def _scores(image, truth, is_dark=False):
    """Return our score, and that of each Gaussian."""
    results = [automatic(image), *(ndimage.gaussian_filter(image, width) for width in WIDTHS)]
    return [dice(result, truth, is_dark) for result in results]


def _three(value):
    return f"{value:.3f}"


def labelled(data):
    scores = {}
    for name, is_dark in SETS.items():
        scores[name] = []
        for path in sorted((data / "labelled" / name).glob("*_image.tif")):
            image = tifffile.imread(path).astype(np.float32)
            truth = tifffile.imread(path.with_name(path.name.replace("_image", "_labels"))) > 0
            scores[name].append(
                _scores(image.mean(-1) if image.ndim == 3 else image, truth, is_dark)
            )
    means = {name: np.mean(each, axis=0) for name, each in scores.items()}
    overall = np.mean(list(means.values())[:4], axis=0)
    single = 1 + overall[1:].argmax()
    rows = [
        [
            f"`{name}`, {len(scores[name])} images",
            *map(_three, (mean[0], np.min(scores[name], axis=0)[0], mean[single], mean[1:].max())),
            goal(mean[0], round(mean[1:].max() - 0.02, 3)),
        ]
        for name, mean in means.items()
    ]
    own_best = np.mean([mean[1:].max() for mean in list(means.values())[:4]])
    cells = _three(overall[0]), "", _three(overall[single]), _three(own_best)
    rows.append(
        ["Mean of the first four", *cells, goal(overall[0], round(overall[single] + 0.03, 3))]
    )
    header = [
        "Ours",
        "Our worst image",
        f"Gaussian of {WIDTHS[single - 1]}",
        "The set's best Gaussian",
    ]
    return table(["Dice on real images", *header, "Target"], rows)


def _discs(rng, side, radius, count):
    """Return numbered discs that do not touch."""
    (y, x), labels = np.indices((side, side)), np.zeros((side, side), int)
    while labels.max() < count:
        row, column = rng.uniform(radius, side - radius, 2)
        distance = np.hypot(y - row, x - column)
        if not labels[distance < 1.4 * radius].any():
            labels[distance < radius] = labels.max() + 1
    return labels


def _scenes(rng):
    """Return each scene's photons, its objects, whether they are dark, and the target."""
    labels = _discs(rng, 512, 12, 60)
    discs, ramp = labels > 0, np.linspace(0.5, 1.5, 512)
    vignette = 1.5 - (np.hypot(*np.indices(discs.shape) - 256) / 362) ** 2
    few, small = (_discs(rng, 512, *each) > 0 for each in ((5, 4), (3, 400)))
    heights = np.r_[0, np.geomspace(25, 200, 60)]
    return {
        "Discs of 40 photons on 100, light from 0.5 to 1.5": (
            (100 + 40 * discs) * ramp,
            discs,
            False,
            0.9,
        ),
        "The same, vignetted": ((100 + 40 * discs) * vignette, discs, False, 0.9),
        "The same, dark on bright": ((140 - 40 * discs) * ramp, discs, True, 0.9),
        "Discs of 25 to 200 photons on 20": (20 + heights[labels], discs, False, None),
        "Discs of 0.4 photons on 0.05": (0.05 + 0.4 * discs, discs, False, None),
        "Discs of 5 photons on 100": (100 + 5 * discs, discs, False, None),
        "Four small discs of 20 photons on 100": (100 + 20 * few, few, False, None),
        "400 discs of radius 3, 20 photons on 10": (10 + 20 * small, small, False, None),
    }


def simulated(seeds=range(100, 105)):
    scores, targets = {}, {}
    for rng in map(np.random.default_rng, seeds):
        for name, (photons, truth, is_dark, targets[name]) in _scenes(rng).items():
            image = rng.poisson(photons).astype(np.float32)
            scores.setdefault(name, []).append(_scores(image, truth, is_dark))
    rows = []
    for name, each in scores.items():
        mean, worst = np.mean(each, axis=0), np.min(each, axis=0)[0]
        rows.append([name, mean[0], worst, mean[1:].max(), goal(worst, targets[name])])
    return table(
        ["Dice in simulation", "Ours", "Our worst of five", "Best Gaussian", "Target"], rows
    )


def phases():
    rows = []
    for grain in (3, 6, 12):
        rng = np.random.default_rng(100 + grain)
        truth = ndimage.gaussian_filter(rng.normal(size=(3, 512, 512)), (0, grain, grain)).argmax(0)
        image = rng.normal(truth, 0.5).astype(np.float32)
        results = [automatic(image, levels=3), *(ndimage.gaussian_filter(image, w) for w in WIDTHS)]
        ours, *blurs = (100 * np.mean(np.abs(result - truth) < 0.25) for result in results)
        width = truth.size / np.count_nonzero(np.diff(truth))
        rows.append([f"Grains {width:.0f} pixels wide", ours, max(blurs), goal(ours, 85)])
    return table(["Three phases: % within a quarter step", "Ours", "Best Gaussian", "Target"], rows)


def speeds():
    rng, rows = np.random.default_rng(100), []
    discs, ramp = _discs(rng, 1024, 40, 40) > 0, np.linspace(0, 2, 1024)

    def slower(call, than):
        call(), than()
        # In turns, so that a drift in the machine's speed reaches both.
        return np.median([timeit(call, number=1) / timeit(than, number=1) for _ in range(9)])

    for sigma in (0.1, 1, 4):
        image = rng.normal(discs + ramp, sigma).astype(np.float32)
        case = f"Noise of {sigma:g} on a contrast of 1"
        ratio = seconds(partial(automatic, image)) / seconds(partial(rd.denoise, image))
        guided, plain = (partial(automatic, image, presmooth=width) for width in (1, 0))
        rows += [
            (f"{case}, over `denoise`", ratio, 2),
            ("The same, `presmooth=1` over 0", slower(guided, plain), 2),
        ]
    image = rng.normal(discs, 0.1).astype(np.float32)
    given = {"time": 30, "contrast": 0.1, "threshold": 0.5, "value_range": (0, 1)}
    for case, values, most in (
        ("the defaults", {}, 2),
        ("120 steps and every value given", given, None),
    ):
        guided, plain = (
            partial(rd.reaction_diffusion, image, presmooth=w, **values) for w in (1, 0)
        )
        rows.append((f"With {case}, `presmooth=1` over 0", slower(guided, plain), most))
    return bounds(["Time at 1024²", "Ratio"], rows)


def tables(data):
    if data:
        yield labelled(data)
    yield simulated()
    yield phases()
    yield speeds()
