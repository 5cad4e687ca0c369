"""`denoise` and `tune`. Ours gets the image alone; peers are told the noise."""

import itertools
import warnings
from importlib import resources

import bm3d
import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import color
from skimage import data as samples

import napari_reacdiff as rd
from napari_reacdiff._analysis.tuning import tunable
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._samples import fluorescence_scene

from . import scenes
from .harness import (
    bounds,
    duration,
    goal,
    noisy,
    peak_bytes,
    peer_seconds,
    psnr,
    race,
    races,
    seconds,
    table,
)
from .instruments import INSTRUMENTS, structured_illumination


def _bm3d(image, sigma):
    return 255 * bm3d.bm3d(image / 255, sigma / 255)


def _photographs(name, images, sigma, least_gain):
    ours, *peers = np.mean(
        [
            [psnr(rd.denoise(image := noisy(clean, sigma, seed)), clean)]
            + [psnr(peer(image, sigma), clean) for peer in (_released, _bm3d)]
            for seed, clean in enumerate(images)
        ],
        axis=0,
    )
    gain = ours - peers[-1]
    return [f"{name}, noise {sigma}", ours, *peers, gain, goal(gain, least_gain)]


def _fitted(result, truth):
    return psnr(np.polyval(np.polyfit(result.ravel(), truth.ravel(), 1), result), truth)


def _released(image, _sigma=None):
    with warnings.catch_warnings(action="ignore"):
        return rd.denoise(image, model="reaction1")


def _above_gaussian(image, truth, score):
    """Return our gain and reaction1's over the Gaussian that the truth shows to be best."""
    blurs = (ndimage.gaussian_filter(image, width) for width in np.geomspace(0.4, 8, 32))
    best = max(score(blurred.astype(float), truth) for blurred in blurs)
    return [score(f(image).astype(float), truth) - best for f in (rd.denoise, _released)]


def _pairs(data, folders=("microscopy/pairs", "instruments")):
    for path in sorted(p for folder in folders for p in (data / folder).glob("*_noisy.tif")):
        name = path.name.removesuffix("_noisy.tif")
        yield (
            name,
            *(iio.imread(p).astype(np.float32) for p in (path, path.with_stem(f"{name}_gt"))),
        )


def _real_pairs(data):
    gains = []
    for name, image, truth in _pairs(data):
        gains.append(gain := _above_gaussian(image, truth, _fitted))
        model = prepare("denoise", image, {}).settings.model
        yield [name, f"`{model}`", *gain, goal(gain[0], -0.1)]
    mean = np.mean(gains, axis=0)
    yield ["**Mean**", "", *mean, goal(mean[0], 0.9)]


def _simulated(photographs):
    """None of these scenes is trained on."""
    clean = [samples.cell()[200:456, 200:456], samples.shepp_logan_phantom()[72:328, 72:328]]
    clean += [fluorescence_scene(np.random.default_rng(1))[12], samples.moon()[:256, :256]]
    clean += [picture[:256, :256] for picture in photographs]
    clean = [np.interp(s, np.quantile(s, [0, 0.999]), (0, 1)) for s in clean]
    gains = []
    for instrument in INSTRUMENTS:
        pairs = (instrument(np.random.default_rng(n), s) for n, s in enumerate(clean))
        found = np.array([_above_gaussian(*pair, psnr) for pair in pairs])
        gains.append(found.mean(axis=0))
        worst = found[:, 0].min()
        yield [instrument.__name__.replace("_", " "), *gains[-1], worst, goal(worst, -0.5)]
    mean = np.mean(gains, axis=0)
    yield ["**Mean**", *mean, "", goal(mean[0], 0.8)]


def _wiener_constants():
    rng = np.random.default_rng(2)
    truths = scenes.stars(rng, 256, 0.003, 4), scenes.fibres(rng, 256), scenes.bodies(rng, 256)
    for wiener in (0.3, 0.1, 0.03, 0.01, 0.003, 0.001):
        pairs = (structured_illumination(rng, truth, wiener) for truth in truths)
        gains = [_above_gaussian(*pair, psnr)[0] for pair in pairs]
        yield [str(wiener), *gains, goal(min(gains), 0)]


def _noise(rng, grain, side):
    noise = ndimage.gaussian_filter(rng.normal(size=(side, side)), grain)
    return noise / noise.std()


def _spots():
    """Return the share of their height and of their flux that 256 spots keep."""
    rng = np.random.default_rng(0)
    grid = np.mgrid[16:512:32, 16:512:32] + rng.integers(-5, 5, (2, 16, 16))
    centres, spots = tuple(grid.reshape(2, -1)), np.zeros((512, 512))
    spots[centres] = 1
    spots = ndimage.gaussian_filter(spots, 1.5)
    spots /= spots.max()
    inside = spots > 0.005
    for name, grain in (("White", 0), ("Blurred by 0.8 px", 0.8)):
        row, noise = [name], _noise(rng, grain, 512)
        for height in (2, 3, 5, 10, 30):
            result = rd.denoise(image := height * spots + noise)
            shares = (result[part].sum() / image[part].sum() for part in (centres, inside))
            row.append(" / ".join(f"{100 * share:.0f}" for share in shares))
        yield [*row, rd.denoise(noise).std()]


def _speed():
    image = noisy(samples.camera(), 25)
    grainy = samples.camera() + 25 * _noise(np.random.default_rng(0), 0.8, 512).astype("f4")
    theirs, rows = peer_seconds(lambda: _bm3d(image, 25)), []
    for kind, pixels, least in (("White", image, 100), ("Correlated", grainy, 75)):
        ratio = round(theirs / (own := seconds(lambda pixels=pixels: rd.denoise(pixels))))
        rows.append([f"{kind} noise", duration(own), duration(theirs), ratio, goal(ratio, least)])
    return table(["`denoise`, 512²", "Ours", "`bm3d`", "Times faster", "Target"], rows)


def _against_pytorch():
    """PyTorch runs the same weights, and has neither the noise to measure nor the corrections."""
    import torch

    from training import model

    stored = resources.files("napari_reacdiff._filters.networks.unet") / "unet_2.npz"
    weights = {name: torch.tensor(array).float() for name, array in np.load(stored).items()}
    image = noisy(samples.camera(), 25)

    @torch.inference_mode()
    def peer():
        inputs, *_ = model.describe(torch.tensor(image / 25)[None], torch.ones(1, 64, 64))
        code = weights["white"].expand(1, 64, 64, -1)
        return (
            image
            - 25 * model.unfold(model.predict(weights, inputs, code)[..., :4])[0, ..., 0].numpy()
        )

    assert np.std(peer() - rd.denoise(image, noise=25)) < 2.5
    return races([race("`denoise`, 512²", lambda: rd.denoise(image), ("PyTorch", peer))])


def _sizes():
    small, large = (noisy(np.tile(samples.camera(), (n, n)), 25) for n in (1, 8))
    ratio = seconds(lambda: rd.denoise(large)) / seconds(lambda: rd.denoise(small)) / 64
    extra = round((peak_bytes(lambda: rd.denoise(large)) - large.nbytes) / 1e6)
    rows = [
        ("Time for each pixel, over that at 512²", ratio, 1),
        ("MB beyond input and output", extra, 250),
    ]
    return bounds(["`denoise`, 4096²", "Measured"], rows)


def _loss_of_tuning(name, image, truth):
    """Climb from the tuned values to the best ones, knowing the truth."""
    start = rd.tune(name, image).params
    free = [key for key in (tunable()[name], "contrast") if key in start]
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
    for brightness, grain in ((0.25, 0), (1, 0), (4, 0), (1, 0.8)):
        clean = brightness * fluorescence_scene(np.random.default_rng(1))
        image = np.random.default_rng(2).poisson(clean).astype(np.float32)
        image, clean = (ndimage.gaussian_filter(a, (0, grain, grain)) for a in (image, clean))
        with warnings.catch_warnings(action="ignore"):
            earlier = rd.denoise(image, model="reaction1", **where)
        results = (image, rd.denoise(image), earlier, rd.denoise(image, **where))
        scores = [psnr(result, clean, clean.max()) for result in results]
        gain = scores[3] - max(scores[1:3])
        yield [f"{clean.mean():.1f}" + ", blurred" * bool(grain), *scores, gain, goal(gain, 0)]


def tables(data):
    yield _speed()
    yield _against_pytorch()
    yield _sizes()
    header = ["Simulated stack, photons a voxel", "Noisy", "Slices", "`reaction1`, 3-D", "3-D"]
    yield table([*header, "Above both", "Target"], list(_stacks()))
    header = ["Spots' height / flux kept, %", *(f"Peak of {n}" for n in (2, 3, 5, 10, 30))]
    yield table([*header, "Left of pure noise"], list(_spots()))
    header = ["Structured illumination, Wiener constant", "Spots", "Fibres", "Bodies", "Target"]
    yield table(header, list(_wiener_constants()))
    if not data:
        return
    set12 = [iio.imread(path) for path in sorted((data / "denoise" / "Set12").iterdir())]
    others = sorted((data / "denoise" / "colour").iterdir())
    others = [255 * color.rgb2gray(iio.imread(path)) for path in others]
    rows = [_photographs("Set12", set12, *c) for c in ((15, None), (25, 0.35), (50, None))]
    rows.append(_photographs("Other photographs, grey", others, 25, None))
    yield table(["PSNR, dB", "Ours", "`reaction1`", "BM3D", "Above BM3D", "Target"], rows)
    header = ["Real pairs, dB above the best Gaussian", "Model", "Ours", "`reaction1`", "Target"]
    yield table(header, list(_real_pairs(data)))
    header = ["Simulated, dB above the best Gaussian", "Ours", "`reaction1`", "Our worst scene"]
    yield table([*header, "Target"], list(_simulated(others)))
    pairs = list(_pairs(data, ["microscopy/pairs"]))
    losses = {n: [_loss_of_tuning(n, *pair[1:]) for pair in pairs] for n in tunable()}
    rows = [[f"`{n}`", np.mean(x), max(x), goal(max(x), most=0.5)] for n, x in losses.items()]
    yield table(["`tune` on the FMD and W2S pairs", "Mean loss, dB", "Worst", "Target"], rows)
