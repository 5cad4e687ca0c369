"""`deconvolve` with defaults, against Richardson-Lucy that is stopped with the ground truth."""

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data as samples
from skimage import restoration
from skimage.registration import phase_cross_correlation

import napari_reacdiff as rd
from napari_reacdiff._filters.deconvolution.psf import gaussian
from napari_reacdiff._samples import fluorescence_scene

from .blurs import best_richardson_lucy, blurred, fibres_3d, gain, peaks
from .harness import goal, race, races, scene, table

_OPTICS = {"numerical_aperture": 1.3, "wavelength": 0.52, "spacing": (0.15, 0.08, 0.08)}


def _scores(image, psf, truth):
    least, axes = best_richardson_lucy(image, psf, truth), range(image.ndim)
    results = [
        rd.deconvolve(image, psf, method=m, axes=axes) for m in ("learned", "richardson_lucy")
    ]
    return [*(gain(r, least, truth) for r in results), 100 * (results[0].sum() / truth.sum() - 1)]


def _photographs(data):
    files = sorted((data / "denoise" / "Set12").glob("*.png"))[:7] if data else []
    photos = [np.array(Image.open(path), float) for path in files] or [samples.camera()[::2, ::2]]
    blurs = [("Gaussian of 3.8 px", gaussian(np.array([3.8, 3.8])), noise) for noise in (2.5, 8)]
    if data:
        blurs.append(("camera shake", np.load(data / "blur" / "levin09.npz")["k0"], 2.5))
    for name, psf, noise in blurs:
        rng, scores = np.random.default_rng(3), []
        for photo in photos:
            image, truth = blurred(photo, psf)
            scores.append(_scores(image + rng.normal(0, noise, image.shape), psf, truth))
        means = np.mean(scores, axis=0)
        yield [f"Photographs, {name}, noise {noise}", means[0], goal(means[0], 0), *means[1:]]


def _volumes():
    cells = np.concatenate([fluorescence_scene(np.random.default_rng(seed)) for seed in (21, 22)])
    for kind, shape in (("widefield", (17, 41, 41)), ("confocal", (11, 15, 15))):
        psf = rd.microscope_psf(shape, kind=kind, **_OPTICS)
        for peak in (30, 300):
            image, truth = blurred(cells[:, :150, :150], psf)
            factor = peak / image.max()
            first, *rest = _scores(
                np.random.default_rng(4).poisson(factor * image), psf, factor * truth
            )
            yield [f"3-D, {kind}, {peak} photons", first, goal(first, 0), *rest]


def _sharp_scenes():
    rng = np.random.default_rng(31)
    cases = {
        "3-D fibres, confocal": (
            fibres_3d,
            rd.microscope_psf((11, 15, 15), kind="confocal", **_OPTICS),
        ),
        "3-D fibres, widefield": (fibres_3d, rd.microscope_psf((17, 33, 33), **_OPTICS)),
        "Sharp peaks": (peaks, gaussian(np.array([4.5, 4.5]))),
    }
    for name, (make, psf) in cases.items():
        for peak in (50, 1000):
            image, truth = blurred(make(rng), psf)
            factor = peak / image.max()
            first, *rest = _scores(rng.poisson(factor * image + 5), psf, factor * truth + 5)
            yield [f"{name}, {peak} photons", first, goal(first, 0), *rest]


def _mitochondria(data):
    """Each result is fitted linearly to the registered SIM image, away from the borders."""
    *frames, sim = (
        np.asarray(rd.read(data / "blur" / f"mitochondria_{name}.tif").data, np.float32)
        for name in ("one_frame", "mean", "sim")
    )
    shift = phase_cross_correlation(frames[1], sim, upsample_factor=20, normalization=None)[0]
    truth = ndimage.shift(sim, shift, mode="nearest")[16:-16, 16:-16].ravel()

    def score(result):
        return -10 * np.log10(1 - np.corrcoef(result[16:-16, 16:-16].ravel(), truth)[0, 1] ** 2)

    for name, frame in zip(("one frame", "the mean of 400"), frames, strict=True):
        estimate, best = np.full_like(frame, frame.mean()), 0
        for _ in range(100):
            ratio = frame / ndimage.gaussian_filter(estimate, 5 / 2.355)
            estimate *= ndimage.gaussian_filter(ratio, 5 / 2.355)
            best = max(best, score(estimate))
        ours, plain = (
            score(rd.deconvolve(frame, fwhm=5, method=m)) - best
            for m in ("learned", "richardson_lucy")
        )
        yield [f"Real mitochondria, {name}", ours, goal(ours, -0.1), plain, ""]


def _race(name, image, psf):
    options = {"method": "richardson_lucy", "num_iter": 30, "axes": range(image.ndim)}
    return race(
        f"30 iterations, {name}",
        lambda: rd.deconvolve(image, psf, **options),
        ("scikit-image", lambda: restoration.richardson_lucy(image, psf, 30, clip=False), 4),
    )


def speeds():
    plane, volume = scene(1024, 1024), scene(32, 256, 256)
    airy = rd.microscope_psf((25, 25), **_OPTICS | {"spacing": 0.08})
    return [
        _race("1024², Gaussian", plane, gaussian(np.array([4.0, 4.0]))),
        _race("1024², Airy", plane, airy),
        _race("32 x 256², Gaussian", volume, gaussian(np.array([5.0, 3.0, 3.0]))),
        _race("32 x 256², widefield", volume, rd.microscope_psf((17, 33, 33), **_OPTICS)),
        race(
            "`learned`, 1024², Airy",
            lambda: rd.deconvolve(plane, airy),
            ("`denoise`", lambda: rd.denoise(plane), 0.4),
        ),
    ]


def tables(data):
    header = ["dB above the best-stopped", "`learned`", "Target", "`richardson_lucy`", "Flux, %"]
    yield table(
        header,
        [
            *_photographs(data),
            *_volumes(),
            *_sharp_scenes(),
            *(_mitochondria(data) if data else ()),
        ],
    )
    yield races(speeds())
