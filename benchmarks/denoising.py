"""`denoise` and `tune`. Ours gets the image alone; peers are told the noise."""

import itertools

import bm3d
import imageio.v3 as iio
import numpy as np
from skimage import color, restoration
from skimage import data as samples

import napari_reacdiff as rd
from napari_reacdiff._analysis.tuning import TUNABLE
from napari_reacdiff._noise.stabilise import Stabiliser
from napari_reacdiff._samples import fluorescence_scene

from .harness import goal, noisy, peak_bytes, psnr, race, races, scene, table


def _bm3d(image, sigma):
    return 255 * bm3d.bm3d(image / 255, sigma / 255)


def _means(image, sigma):
    return restoration.denoise_nl_means(image, 7, 11, h=0.6 * sigma, sigma=sigma)


def _variation(image, sigma):
    return restoration.denoise_tv_chambolle(image, weight=0.75 * sigma)


def _photographs(name, images, sigma, least_gain):
    ours, *peers = np.mean(
        [
            [psnr(rd.denoise(image := noisy(clean, sigma, seed)), clean)]
            + [psnr(peer(image, sigma), clean) for peer in (_bm3d, _means, _variation)]
            for seed, clean in enumerate(images)
        ],
        axis=0,
    )
    target = goal(ours - peers[0], least_gain)
    return [f"{name}, noise {sigma}", ours, *peers, ours - peers[0], target]


def _fitted(result, truth):
    return psnr(np.polyval(np.polyfit(result.ravel(), truth.ravel(), 1), result), truth)


def _stabilised_bm3d(image):
    stabiliser = Stabiliser(rd.estimate_noise(image), 1, image)
    before = stabiliser.forward(image)
    return image + stabiliser.std * stabiliser.change(before, bm3d.bm3d(before, 1) - before)


def _pairs(data, prefix):
    for path in sorted((data / "microscopy" / "pairs").glob(f"{prefix}*_noisy.tif")):
        name = path.name.removesuffix("_noisy.tif")
        yield (
            name,
            *(iio.imread(p).astype(np.float32) for p in (path, path.with_stem(f"{name}_gt"))),
        )


def _real_pairs(data):
    references = data / "microscopy" / "reference_results"
    for kind, prefix in (("Widefield", "w2s"), ("Confocal", "fmd")):
        rows = []
        for name, image, truth in _pairs(data, prefix):
            published = references / f"{name}_vst_bm3d.tif"
            peer = iio.imread(published) if prefix == "w2s" else _stabilised_bm3d(image)
            scores = [_fitted(a.astype(float), truth) for a in (image, rd.denoise(image), peer)]
            rows.append([*scores, scores[1] - scores[2]])
            yield [name, *rows[-1], ""]
        mean = np.mean(rows, axis=0)
        yield [f"**{kind}, mean**", *mean, goal(mean[-1], 0)]


def _loss_of_tuning(name, image, truth):
    """Climb from the tuned values to the best ones, knowing the truth."""
    start = rd.tune(name, image).params
    free = [key for key in (TUNABLE[name][0], "contrast") if key in start]
    scores = {}

    def score(steps):
        if steps not in scores:
            moved = {key: start[key] * 1.5**step for key, step in zip(free, steps, strict=True)}
            moved |= {"radius": None} if name == "susan" else {}
            scores[steps] = _fitted(rd.Recipe(name, start | moved).apply(image), truth)
        return scores[steps]

    best = origin = (0,) * len(free)
    for _ in range(5):
        best = max(itertools.product(*[(n, n - 1, n + 1) for n in best]), key=score)
    return score(best) - score(origin)


def _stacks():
    where = {"axes": (0, 1, 2), "spacing": (3, 1, 1)}
    for brightness in (0.25, 1, 4):
        clean = brightness * fluorescence_scene(np.random.default_rng(1))
        image = np.random.default_rng(2).poisson(clean).astype(np.float32)
        root = 2 * np.sqrt(image + 3 / 8)
        tensor = rd.tune(rd.tensor_diffusion, root, **where).apply(root) ** 2 / 4 - 1 / 8
        results = (image, rd.denoise(image), rd.denoise(image, **where), tensor)
        yield [f"{clean.mean():.1f}", *(psnr(result, clean, clean.max()) for result in results)]


def tables(data):
    image = noisy(samples.camera(), 25)
    yield races(
        race(
            "`denoise`, 512²",
            lambda: rd.denoise(image),
            ("`bm3d`", lambda: _bm3d(image, 25), 50),
            ("Non-local means", lambda: _means(image, 25)),
            ("Total variation", lambda: _variation(image, 25)),
        )
    )
    huge = np.tile(scene(2048, 2048), (8, 8))
    extra = peak_bytes(lambda: rd.denoise(huge)) - huge.nbytes
    row = ["16384² float32", f"{huge.nbytes / 1e6:.0f} MB", f"{extra / 1e6:.0f} MB"]
    yield table(["Memory", "Image", "Beyond input and output"], [row])
    header = ["Simulated stack, photons a voxel", "Noisy", "Slices", "3-D", "Tuned 3-D tensor"]
    yield table(header, list(_stacks()))
    if not data:
        return
    set12 = [iio.imread(path) for path in sorted((data / "denoise" / "Set12").iterdir())]
    others = sorted((data / "denoise" / "colour").iterdir())
    others = [255 * color.rgb2gray(iio.imread(path)) for path in others]
    rows = [_photographs("Set12", set12, *c) for c in ((15, -0.1), (25, 0.05), (50, -0.1))]
    rows.append(_photographs("Other photographs, grey", others, 25, 0.1))
    peers = ["BM3D", "Non-local means", "Total variation"]
    yield table(["PSNR, dB", "Ours", *peers, "Above BM3D", "Target"], rows)
    header = ["Real pairs, dB", "Noisy", "Ours", "BM3D", "Above BM3D", "Target"]
    yield table(header, list(_real_pairs(data)))
    losses = {n: [_loss_of_tuning(n, *pair[1:]) for pair in _pairs(data, "")] for n in TUNABLE}
    rows = [[f"`{n}`", np.mean(x), max(x), goal(max(x), most=0.5)] for n, x in losses.items()]
    yield table(["`tune` on the real pairs", "Mean loss, dB", "Worst", "Target"], rows)
