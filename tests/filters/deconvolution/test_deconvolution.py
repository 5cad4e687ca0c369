"""`deconvolve` sharpens, keeps flux and place, and invents nothing."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from command_line import reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, noisy, rng
from scipy import ndimage, signal
from skimage import data

import napari_reacdiff as rd
from benchmarks.blurs import best_richardson_lucy, blurred, fibres_3d, gain, peaks
from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.deconvolution import deconvolve as module
from napari_reacdiff._filters.deconvolution import fft_convolver
from napari_reacdiff._filters.deconvolution.blur import Blur
from napari_reacdiff._filters.deconvolution.psf import gaussian
from napari_reacdiff._filters.deconvolution.solver import SATURATED, TINY, Solver
from napari_reacdiff._io.formats import table

FLAT, DEEP = gaussian(np.array([4.0, 4.0])), gaussian(np.array([4.0, 3.0, 3.0]))
VOLUME = {"axes": (0, 1, 2)}
each_method = pytest.mark.parametrize("method", ["learned", "richardson_lucy"])


def bead(place=(10, 20, 20), shape=(20, 40, 40)):
    truth = np.zeros(shape)
    truth[place] = 3e4
    return signal.fftconvolve(truth, DEEP, "same").clip(0)


def literal_solver(image, weight, psf, shift, count):
    seen, light = (
        signal.convolve(each, np.flip(psf)) for each in (abs(weight), abs(weight) * image)
    )
    estimate = ahead = (light + 1e-5) / (seen + 1e-5)
    step, seen = 0 * ahead, np.maximum(seen, 0.1)
    for _ in range(count):
        level = signal.convolve(ahead, psf, "valid")
        excess = (image + shift) / (level + shift) - 1
        excess = np.where(weight == SATURATED, excess.clip(0), weight * excess)
        move = np.maximum((ahead + shift) * signal.convolve(excess, np.flip(psf)) / seen, -ahead)
        momentum = np.clip((move * step).sum() / max((step * step).sum(), 1e-30), 0, 0.97)
        new, step = ahead + move, move
        estimate, ahead = new, np.maximum(new + momentum * (new - estimate), new / 4)
    return estimate[
        tuple(slice(k // 2, n - k // 2) for k, n in zip(psf.shape, seen.shape, strict=True))
    ]


@pytest.mark.parametrize("separable", [False, True])
@pytest.mark.parametrize("shift", [TINY, 0.3])
@pytest.mark.parametrize(("depth", "slices"), [(3, 6), (1, 1), (9, 5)])
def test_the_solver_equals_the_literal_one(separable, shift, depth, slices):
    psf = rng().random((depth, 5, 7))
    psf = np.einsum("a,b,c", psf[:, 0, 0], psf[0, :, 1], psf[0, 2]) if separable else psf
    psf, image = psf / psf.sum(), 2 * rng(1).random((slices, 70, 18))
    weight = rng(2).choice([1, 0, SATURATED], image.shape, p=[0.8, 0.1, 0.1])
    solver = Solver(Blur(ThreadPool(), psf, image.shape), image, weight, shift)
    for _ in range(6):
        solver.iterate()
    assert_allclose(solver.result, literal_solver(image, weight, psf, shift, 6), atol=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_any_blur_and_its_transpose_equal_plain_convolutions(monkeypatch, seed):
    monkeypatch.setattr(fft_convolver, "_TASK", 1 << (8 + seed))
    shape = tuple(rng(seed).integers(1, (12, 90, 90)).tolist())
    psf = rng(seed).random([2 * rng(seed + n).integers(n) + 1 for n in shape])
    blur = Blur(ThreadPool(), psf := psf / psf.sum(), shape)
    image, light = rng().random(shape), rng().random(np.add(shape, psf.shape) - 1)
    field, out, box = blur.zeros(), blur.zeros(), tuple(map(slice, light.shape))
    blur.view(field)[box] = light
    blur.forward(field, out)
    assert_allclose(blur.view(out)[blur.inside], signal.convolve(light, psf, "valid"), atol=2e-6)
    blur.backward(blur.placed(image), out)
    assert_allclose(blur.view(out)[box], signal.convolve(image, np.flip(psf)), atol=2e-6)


def test_the_search_for_a_count_can_be_cancelled(monkeypatch):
    steps = []
    monkeypatch.setattr(Solver, "iterate", lambda solver: steps.append(solver))

    def cancel(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rd.deconvolve(rng().poisson(50, (40, 40)), FLAT, method="richardson_lucy", progress=cancel)
    assert not steps


def test_a_photograph_beats_the_best_stopped_richardson_lucy():
    image, truth = blurred(data.camera()[60:220, 150:310] * 1.0, FLAT)
    image = noisy(image, 3)
    least = best_richardson_lucy(image, FLAT, truth)
    assert gain(rd.deconvolve(image, FLAT), least, truth) > 0.4
    assert gain(rd.deconvolve(image, fwhm=4, method="richardson_lucy"), least, truth) > -0.5


def test_photons_in_a_volume_do_too():
    points = 4000.0 * (rng().random((30, 60, 60)) < 5e-4)
    scene = 3 + ndimage.gaussian_filter(points, 1) + 30 * np.tile(cells(60, 5), (30, 1, 1))
    image, truth = blurred(scene, DEEP)
    result = rd.deconvolve(image := rng(1).poisson(image), DEEP, **VOLUME)
    assert gain(result, best_richardson_lucy(image, DEEP, truth), truth) > 0
    assert result.min() >= 0
    assert result.sum() == pytest.approx(image.sum(), rel=0.02)


@pytest.mark.parametrize("fwhm", [0, 1.5, 5])
def test_flat_regions_stay_flat_out_to_the_border(fwhm):
    result = rd.deconvolve(rng().poisson(100, (96, 96)), fwhm=fwhm)
    assert result.std() < 1.5
    assert np.abs(result - 100).max() < (5 if fwhm else 10)


@each_method
@pytest.mark.parametrize("kind", ["zeros", "negative", "missing"])
def test_awkward_pixels_keep_the_flux(method, kind):
    image = signal.convolve(np.pad(np.full((20, 20), 100.0), 22), FLAT, "same", "direct")
    image = noisy(image, 2) if kind == "negative" else image
    if kind == "missing":
        image[5:9, 5:9] = image[30, 30] = np.nan
    result = rd.deconvolve(image, FLAT, method=method)
    assert_array_equal(np.isfinite(result), np.isfinite(image))
    assert np.nansum(result) == pytest.approx(np.nansum(image), rel=0.01)


@each_method
def test_integers_and_fractions_agree(method):
    image = (30 * rng().poisson(20 + 900 * blurred(cells(96, 3), FLAT)[0])).astype(np.uint16)
    large, small = (rd.deconvolve(each, FLAT, method=method) for each in (image, image / 3e4))
    assert_allclose(large / 3e4, small, atol=2e-3)


@pytest.mark.parametrize(
    "psf",
    [
        ndimage.shift(np.pad(DEEP, (0, 1)), 0.5),
        7000 * DEEP + 30,
        noisy(np.pad(1e5 * DEEP, 4) + 100, 3),
        np.pad(DEEP, [(6, 0), (0, 0), (0, 0)]),
        np.pad(DEEP, 20),
    ],
    ids=["even", "baseline", "noisy", "off centre", "larger than the volume"],
)
def test_any_form_of_the_psf_leaves_the_bead_in_place(psf):
    image = rng().poisson(bead() + 2)
    result = rd.deconvolve(image, psf, method="richardson_lucy", num_iter=25, **VOLUME)
    assert_allclose(ndimage.center_of_mass(result > result.max() / 4), (10, 20, 20), atol=0.3)
    assert result.max() > 8 * image.max()
    assert result.sum() == pytest.approx(image.sum(), rel=0.02)


def test_a_shaken_psf_is_not_moved():
    psf = np.zeros((9, 9))
    psf[1, 1:8], psf[1:7, 7], psf[1, 1] = 1, 1, 4
    image, truth = blurred(10 + 200 * cells(96, 3), psf)
    inner = np.pad(np.ones((72, 72), bool), 8)
    assert np.std(rd.deconvolve(noisy(image, 1), psf) - truth, where=inner) < 1.5


@each_method
def test_no_ringing_at_borders_and_no_ghost(method):
    ramp = np.linspace(100, 300, 40) + np.zeros((20, 40, 1))
    result = rd.deconvolve(ramp + bead((1, 20, 20)), DEEP, method=method, **VOLUME)
    for side in (np.s_[-1], np.s_[:, 0], np.s_[:, :, 0], np.s_[:, :, -1]):
        assert_allclose(result[side], ramp[side], rtol=0.03)


@each_method
def test_cells_leave_no_seam_and_dask_equals_memory(method, monkeypatch):
    image = rng().poisson(10 + 200 * blurred(cells(420, 3)[:100], FLAT)[0])
    whole = rd.deconvolve(image, FLAT, method=method)
    monkeypatch.setattr(module, "_PLANE", (1, 128, 128))
    tiled, lazy = (rd.deconvolve(a, FLAT, method=method) for a in (image, da.from_array(image, 50)))
    assert lazy.numblocks[1] > 1
    assert_allclose(lazy.compute(), tiled, atol=1e-3)
    assert np.std(tiled - whole) < 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "give psf or fwhm"),
        ({"psf": FLAT, "fwhm": 2}, "only one"),
        ({"psf": DEEP}, "3 axes"),
        ({"psf": 0 * FLAT}, "above zero"),
        ({"psf": {"shape": [3, 3], "float32": "AAAA"}}, "psf="),
        ({"fwhm": (1, 2, 3)}, "one for each"),
        ({"fwhm": rd.PerChannel([2, 3])}, "2 values for 1 channel"),
        ({"optics": {"aperture": 1.2}}, "must give emission and pixel_size"),
        ({"optics": {"na": 1.2}}, "keys among"),
        ({"optics": {"aperture": 1.2}, "fwhm": 2}, "only one"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        rd.deconvolve(rng().random((40, 40)), **options)


@pytest.mark.parametrize("suffix", [".tif", ".fits", ".mrc", ".nii"])
def test_an_output_carries_its_psf(tmp_path, suffix):
    image, psf = rng().poisson(bead() + 2).astype(np.uint16), noisy(1e4 * DEEP, 0.1)
    for name, array in (("in.tif", image), ("psf.tif", psf)):
        tifffile.imwrite(tmp_path / name, array, metadata={"axes": "ZYX"})
    output, flags = tmp_path / f"out{suffix}", ("--3d", "--method", "richardson_lucy")
    reacdiff(
        "run",
        "deconvolve",
        tmp_path / "in.tif",
        "-o",
        output,
        "--psf",
        tmp_path / "psf.tif",
        *flags,
    )
    written = table.read(output)
    recipe = rd.Recipe.from_json(json.dumps(written.recipe))
    exec(recipe.to_python(), scope := {"image": image})
    assert_array_equal(scope["result"], written.data)
    assert_array_equal(recipe.apply(image), written.data)
    assert len(reacdiff("info", output).out) < 2000


@pytest.mark.parametrize("photons", [50, 1000])
def test_sharp_scenes_reach_richardson_lucy_at_its_best(photons):
    for scene, psf in ((fibres_3d(rng(), (30, 64, 64), 8), DEEP), (peaks(rng(), 128, 30), FLAT)):
        image, truth = blurred(scene, psf)
        factor = photons / image.max()
        image, truth = rng().poisson(factor * image + 5), factor * truth + 5
        result = rd.deconvolve(image, psf, axes=range(psf.ndim))
        assert gain(result, best_richardson_lucy(image, psf, truth), truth) > 0


def test_a_bright_star_that_the_psf_does_not_quite_fit_has_no_ring():
    radius = np.hypot(*np.mgrid[-48:49, -48:49])
    nebula = 300 + 30 * ndimage.gaussian_filter(rng().normal(size=radius.shape), 3) / 0.094
    image = rng().poisson(nebula + 3e4 * 0.5 ** np.square(2 * radius / 3.8))

    def deepest_ring(**options):
        rest = rd.deconvolve(image, FLAT, num_iter=25, **options) - nebula
        return max(-rest[radius.round() == r].mean() for r in range(3, 12))

    # The noise is 17, and the nebula varies by 30.
    assert deepest_ring(model="unet3") < 35 < deepest_ring() / 2
