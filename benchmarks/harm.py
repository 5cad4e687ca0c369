"""The worst cases of the restoration steps, over random scenes and cameras."""

import warnings

import numpy as np
from scipy import ndimage
from skimage.transform import iradon, radon

import napari_reacdiff as rd

from . import scenes
from .blurs import best_richardson_lucy, gain
from .harness import goal, table

_DRAWS = 100


def _above_gaussian(image, truth, variance=1, where=...):
    def error(result):
        return np.mean((np.square(result - truth) / variance)[where])

    best = min(error(ndimage.gaussian_filter(image, s)) for s in [0, *np.geomspace(0.3, 12, 24)])
    return 10 * np.log10(best / error(rd.denoise(image))), error(rd.denoise(image)) > error(image)


def _denoised(rng):
    return _above_gaussian(*scenes.exposed(rng, scenes.any_scene(rng)[1]))


def _deconvolved(rng):
    """The width that both methods are told is off by up to a tenth."""
    scene, sigma, seed = scenes.any_scene(rng)[1], rng.uniform(1, 2.5), rng.integers(1 << 30)
    frame = scenes.exposed(np.random.default_rng(seed), ndimage.gaussian_filter(scene, sigma))[0]
    truth = scenes.exposed(np.random.default_rng(seed), scene)[1]
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 11), sigma * rng.uniform(0.9, 1.1))
    result = rd.deconvolve(frame, psf)
    is_worse = np.square(result - truth).sum() > np.square(frame - truth).sum()
    return gain(result, best_richardson_lucy(frame, psf, truth), truth), is_worse


def _change(step, spoilt, truth, variance):
    """Return a step's gain in dB, and whether it has raised the error by over a twentieth."""
    before, after = (np.mean(np.square(a - truth) / variance) for a in (spoilt, step(spoilt)))
    return 10 * np.log10(before / after), after > 1.05 * before


def _spoilt(rng, striped, hit):
    """Return a frame with some defects, its truth, and its variance."""
    frame, truth, variance = scenes.exposed(rng, scenes.any_scene(rng)[1])
    noise = np.sqrt(np.median(variance))
    if striped:
        frame = frame + rng.normal(0, noise * rng.uniform(0.3, 2), frame.shape[1])
    if hit:
        frame = frame + (rng.random(frame.shape) < 1e-3) * noise * rng.uniform(10, 200, frame.shape)
    return frame, truth, variance


def _destriped(rng):
    return _change(rd.destripe, *_spoilt(rng, rng.random() < 0.5, False))


def _cleaned(rng):
    return _change(rd.remove_outliers, *_spoilt(rng, False, rng.random() < 0.5))


def _restored(rng):
    return _change(
        lambda image: rd.suggest(image).apply(image), *_spoilt(rng, *rng.random(2) < 0.5)
    )


def _tomograph():
    """The inside of a uniform body, reconstructed with Shepp and Logan's sharp kernel."""
    radii, angles = np.hypot(*(np.indices((256, 256)) - 128)), np.arange(0, 180, 0.5)
    rays = radon(1.0 * (radii < 110), angles)
    noisy = rays + np.random.default_rng(0).normal(0, 3, rays.shape)
    pair = (iradon(each, angles, filter_name="shepp-logan") for each in (noisy, rays))
    return _above_gaussian(*pair, where=radii < 85)[0]


def tables(data):
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for name, draw in (
            ("`denoise`, above the best Gaussian", _denoised),
            ("`deconvolve`, above the best Richardson-Lucy", _deconvolved),
            ("`destripe`, above its input", _destriped),
            ("`remove_outliers`, above its input", _cleaned),
            ("Restore, above its input", _restored),
        ):
            gains, worse = np.transpose(
                [draw(np.random.default_rng([7, n])) for n in range(_DRAWS)]
            )
            count = int(worse.sum())
            rows.append(
                [name, gains.mean(), np.median(gains), gains.min(), count, goal(count, most=0)]
            )
    yield table(
        [f"dB, {_DRAWS} draws", "Mean", "Median", "Worst", "Worse than the input", "Target"], rows
    )
    row = ["Sharp CT kernel, uniform body", value := _tomograph(), goal(value, -0.5)]
    yield table(["`denoise`", "dB above the best Gaussian", "Target"], [row])
