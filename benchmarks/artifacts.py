"""`remove_outliers` and `destripe`, with defaults."""

import astroscrappy
import numpy as np
from algotom.prep import removal
from scipy import ndimage
from skimage import data as samples
from skimage.transform import radon

import napari_reacdiff as rd
from napari_reacdiff._samples import fluorescence_scene

from .harness import goal, psnr, race, races, table
from .star_fields import star_field, strike


def _astroscrappy(image):
    return astroscrappy.detect_cosmics(image, gain=1, readnoise=5)[1]


def _scores(method, sky, stars, struck):
    """A hit is mended if a fifth of it is left at most. A star is harmed if it loses 2 %."""
    result, added = method(struck), struck - sky
    mended = np.mean((np.abs(result - sky) < np.maximum(0.2 * added, 3 * np.sqrt(sky)))[added > 0])
    untouched = method(sky)
    lost = 49 * ndimage.uniform_filter(np.abs(untouched - sky).astype(float), 7)
    harmed = np.mean([lost[round(y), round(x)] > 0.02 * flux for y, x, flux in stars])
    return 100 * mended, 100 * harmed, 1e4 * np.mean(untouched != sky)


def _outliers():
    for fwhm in (1.6, 2.2, 3.5):
        rng = np.random.default_rng(11)
        sky, stars = star_field(rng, 1024, fwhm, 600)
        frames = sky, stars, strike(rng, sky, 500)
        ours, theirs = (_scores(m, *frames) for m in (rd.remove_outliers, _astroscrappy))
        goals = goal(ours[0], 95), goal(ours[1], most=2), goal(ours[2], most=1)
        yield [f"{fwhm} px", "Ours", *ours, "; ".join(goals)]
        yield ["", "astroscrappy", *theirs, ""]


def _scenes():
    phantom = samples.shepp_logan_phantom()
    scenes = {
        "camera": samples.camera(),
        "moon": samples.moon(),
        "cell": samples.cell(),
        "fluorescence": fluorescence_scene(np.random.default_rng(1))[12],
        "sinogram": np.exp(-radon(phantom, np.arange(0, 180, 0.5)).T / 60),
    }
    return {name: 20 + 200.0 * (s - s.min()) / np.ptp(s) for name, s in scenes.items()}


def _best_of_algotom(image, truth):
    results = [removal.remove_stripe_based_sorting(image, size) for size in (3, 5, 9, 15, 21, 41)]
    for sigma in (1, 2, 3, 5, 8, 15, 30):
        results += [
            removal.remove_stripe_based_normalization(image, sigma, sort=sort)
            for sort in (False, True)
        ]
    return max(psnr(result, truth) for result in results)


def _stripes():
    """The truth keeps its noise. Rows are striped by transposing, and algotom is told so."""
    for seed, (name, scene) in enumerate(_scenes().items()):
        rng, row = np.random.default_rng(seed), [name]
        clean = scene + rng.normal(0, 3, scene.shape)
        for turned in (False, True):
            truth = clean.T if turned else clean
            pattern = rng.normal(size=truth.shape[1])
            for image in (truth + 6 * pattern, truth * (1 + 0.05 * pattern)):
                result = rd.destripe(image.T).T if turned else rd.destripe(image)
                row.append(psnr(result, truth) - _best_of_algotom(image, truth))
        yield [*row, goal(min(row[1:]), 1), (rd.destripe(clean) - clean).std() / 3]


def speeds():
    rng = np.random.default_rng(12)
    frame = strike(rng, star_field(rng, 2048, 2.2, 2400)[0], 2000)
    striped = frame + rng.normal(0, 8, 2048).astype(np.float32)
    return [
        race(
            "`remove_outliers`, 2048²",
            lambda: rd.remove_outliers(frame),
            ("astroscrappy", lambda: _astroscrappy(frame), 5),
        ),
        race(
            "`destripe`, 2048²",
            lambda: rd.destripe(striped),
            ("algotom, sorting", lambda: removal.remove_stripe_based_sorting(striped), 8),
            ("algotom, normalisation", lambda: removal.remove_stripe_based_normalization(striped)),
        ),
    ]


def tables(data):
    header = ["Stars", "Method", "Hit pixels mended, %", "Stars harmed, %"]
    yield table([*header, "Changed in 10,000, no hits", "Target"], list(_outliers()))
    yield races(speeds())
    cases = [f"{line} {kind}" for line in ("Column", "Row") for kind in ("offsets", "gains")]
    header = ["dB above algotom", *cases, "Target", "Change with no stripes, over the noise"]
    yield table(header, list(_stripes()))
