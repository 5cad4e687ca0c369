"""`deconvolve` invents nothing, and bad pixels and odd PSFs spoil nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, rng
from scipy import ndimage

import napari_reacdiff as rd
from napari_reacdiff._catalog.recipe import job_for, recipe_of
from napari_reacdiff._filters.deconvolution import psf as psfs
from napari_reacdiff._filters.deconvolution.solver import SATURATED
from napari_reacdiff._filters.deconvolution.unobserved import weights

SIGMA = 1.5
FWHM = SIGMA * psfs.SIGMAS_IN_FWHM
SCENE = 100 + 300 * ndimage.gaussian_filter(cells(128, 3), 0.7)
FRAME = rng().poisson(ndimage.gaussian_filter(SCENE, SIGMA)).astype(np.float32)
each_method = pytest.mark.parametrize("method", ["learned", "richardson_lucy"])


def error(result, truth=SCENE):
    return np.sqrt(np.mean((result - truth)[8:-8, 8:-8] ** 2))


def test_dim_spots_stay_as_many():
    truth = np.zeros((12, 60, 60))
    truth[6, 10::20, 10::20] = 1000
    stack = 500 + 900 * rng().poisson(ndimage.gaussian_filter(truth, 1.2) + 0.5)
    result = rd.deconvolve(stack, fwhm=2.8, axes=(0, 1, 2))
    peaks = (result == ndimage.maximum_filter(result, 3)) & (result > stack.max() / 3)
    assert peaks.sum() == 9


def test_stars_dig_no_moats_into_a_nebula():
    y, x = np.indices((128, 128))
    nebula, stars = 200 + 2 * x + y, np.zeros((128, 128))
    stars[64, 64] = 2e5
    result = rd.deconvolve(rng().poisson(ndimage.gaussian_filter(nebula + stars, SIGMA)), fwhm=FWHM)
    radii = np.hypot(y - 64, x - 64).round().astype(int)
    assert ndimage.mean((result - nebula) / nebula**0.5, radii, range(2, 14)).min() > -3


def test_the_floor_leaves_dark_detail_free_to_deepen():
    truth = np.full((96, 96), 4000.0)
    truth[:, 47:50] = 500
    blurred = ndimage.gaussian_filter(truth, SIGMA)
    result = rd.deconvolve(rng().poisson(blurred), fwhm=FWHM)
    assert result[:, 48].mean() < 0.6 * blurred[:, 48].mean()


@each_method
def test_a_resampled_frame_is_no_worse_than_its_input(method):
    frame, truth = (ndimage.shift(a, 0.5, order=1, mode="nearest") for a in (FRAME, SCENE))
    assert error(rd.deconvolve(frame, fwhm=FWHM, method=method), truth) < error(frame, truth)


@each_method
@pytest.mark.parametrize("fill", [0, -9999, np.finfo("f4").min, 9.97e36])
def test_no_data_stays_and_spoils_nothing(method, fill):
    padded, missing = FRAME.copy(), FRAME.copy()
    padded[:20], missing[:20] = fill, np.nan
    result, expected = (rd.deconvolve(a, fwhm=FWHM, method=method) for a in (padded, missing))
    assert_array_equal(result[:20], padded[:20])
    assert_allclose(result[20:], expected[20:], rtol=1e-4)


def test_dead_pixels_get_no_rings():
    dead, lit = rng(1).random(FRAME.shape) < 0.002, FRAME + 400
    result, whole = (rd.deconvolve(a, fwhm=FWHM) for a in (np.where(dead, 0, lit), lit))
    assert not result[dead].any()
    assert error(np.where(dead, whole, result), whole) < 0.2 * error(lit, SCENE + 400)


def test_a_saturated_star_gets_no_bright_rim():
    star = np.zeros((64, 64))
    star[32, 32] = 1e6
    frame = rng().poisson(100 + ndimage.gaussian_filter(star, 2)).clip(0, 12000)
    assert_array_equal(weights(frame[None] * 1.0)[0] == SATURATED, frame == 12000)
    result = rd.deconvolve(frame, fwhm=2 * psfs.SIGMAS_IN_FWHM)
    assert result[32, 32] == result.max() > 2 * frame.max()
    assert np.all(np.diff(result[32, 32:37]) < 0)


@pytest.mark.parametrize("level", [0.05, 1, 5, 1000])
def test_plain_noise_is_all_observed(level):
    for seed in range(5):
        assert weights(rng(seed).poisson(level, (1, 200, 200)) * 1.0).all()
        assert weights(rng(seed).normal(level, 1, (3, 50, 50))).all()


def test_a_psf_in_the_corner_or_far_too_large_gives_the_same():
    psf = psfs.gaussian(np.array([FWHM, FWHM]))
    expected = rd.deconvolve(FRAME, psf, num_iter=5)
    for other in (np.fft.ifftshift(np.pad(psf, (10, 9))), np.pad(psf, (200, 900))):
        assert_allclose(rd.deconvolve(FRAME, other, num_iter=5), expected, rtol=1e-3)


def test_a_streak_from_the_middle_is_not_moved():
    psf = np.zeros((21, 21))
    psf[10, 10:19] = 1
    result = rd.deconvolve(rng().poisson(ndimage.convolve(SCENE, psf)) / 9, psf)
    errors = [error(np.roll(result, shift, 1)) for shift in range(-5, 6)]
    assert np.argmin(errors) == 5


def test_a_width_counts_in_the_finest_pixels():
    psf = psfs.gaussian(np.array([2.0, 4.0]))
    result = rd.deconvolve(FRAME, fwhm=4, spacing=(2, 1), num_iter=4)
    assert_allclose(result, rd.deconvolve(FRAME, psf, num_iter=4), rtol=2e-3)


@pytest.mark.parametrize("ratio", [0.5, 1.8])
def test_resampling_keeps_a_psfs_real_width(ratio):
    psf = psfs.resampled(psfs.gaussian(np.array([8.0, 3.0])), np.array([ratio, 1]))
    offsets = ratio * (np.arange(len(psf)) - len(psf) // 2)
    assert np.sqrt(psf.sum(axis=1) @ offsets**2) == pytest.approx(8 / 2.355, rel=0.02)


@pytest.mark.parametrize(
    "blur",
    [
        {"fwhm": rd.PerChannel([2, [3, 4]])},
        {"psf": rd.PerChannel([psfs.gaussian(np.full(2, width)) for width in (2.0, 4.0)])},
        {"optics": {"aperture": 1.2, "emission": [450, 670], "pixel_size": 0.08}},
    ],
    ids=["fwhm", "psf", "optics"],
)
def test_each_channel_has_its_own_psf_and_the_recipe_keeps_it(blur):
    image = np.stack([FRAME, FRAME])
    result = rd.deconvolve(image, channel_axis=0, **blur)
    assert error(*result) > 1
    ((name, value),) = blur.items()
    second = value | {"emission": 670} if name == "optics" else value.values[1]
    assert_allclose(result[1], rd.deconvolve(FRAME, **{name: second}), rtol=1e-4)
    recipe = recipe_of(job_for(rd.Recipe("deconvolve", blur, channel_axis=-3), image))
    recipe = rd.Recipe.from_json(recipe.to_json())
    exec(recipe.to_python(), scope := {"image": image})
    assert_array_equal(scope["result"], result)
    assert name != "optics" or (recipe.params["psf"] and recipe.params["optics"] == value)


def test_coarse_sampling_gets_a_caution():
    with pytest.warns(UserWarning, match="too coarse"):
        rd.deconvolve(FRAME, optics={"aperture": 1.4, "emission": 500, "pixel_size": 0.3})


def test_noise_that_reaches_saturation_makes_no_beads():
    frame = rng().normal(200, 25, (128, 128))
    clipped, whole = (rd.deconvolve(a, fwhm=4, num_iter=8) for a in (frame.clip(0, 255), frame))
    assert np.abs(clipped - whole).max() < 5
