"""Noise as real instruments make it, and results that can be measured."""

import json

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, gain_over_blur, noisy, photons, psnr, rng
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd
from benchmarks import instruments
from napari_reacdiff._catalog.recipe import job_for, recipe_of
from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.common.plateaus import plateaus

CELLS = cells()
each_instrument = pytest.mark.parametrize("expose", instruments.INSTRUMENTS)
each_unet = pytest.mark.parametrize("model", ["unet3-white", "unet3-any"])


def correlated(shape, width, seed=0):
    noise = ndimage.gaussian_filter(rng(seed).normal(size=shape), width)
    return noise / noise.std()


def chosen(image, **params):
    return recipe_of(job_for(rd.Recipe("denoise", params), image)).params["model"]


@each_instrument
def test_it_beats_the_best_blur_and_keeps_the_flux(expose):
    image, truth = expose(rng(), CELLS)
    result = rd.denoise(image)
    assert gain_over_blur(result, image, truth) > 0
    assert result.sum() == pytest.approx(image.sum(), rel=2e-3)


@each_instrument
def test_only_noise_that_the_camera_model_explains_is_taken_for_white(expose):
    others = {instruments.camera: "unet3-white", instruments.few_photons: "unet2-any"}
    assert chosen(expose(rng(), CELLS)[0]) == others.get(expose, "unet3-any")


def test_a_result_names_its_model_and_its_recipe_gives_it_again():
    image = instruments.registered(rng(), CELLS)[0]
    text = recipe_of(job_for(rd.Recipe("denoise"), image)).to_json()
    assert json.loads(text)["params"]["model"] == "unet3-any"
    assert_array_equal(rd.Recipe.from_json(text).apply(image), rd.denoise(image))
    assert chosen(image, noise=2) == "unet3-white"
    assert chosen(image, noise=rd.estimate_noise(image)) == "unet3-any"


@pytest.mark.parametrize("peak", [0.1, 0.3, 1])
@pytest.mark.parametrize(("gain", "dark"), [(1, 0), (37.5, 100)])
def test_sparse_counts_keep_their_flux_and_stay_positive(peak, gain, dark):
    counts = rng().poisson(truth := peak * (cells(384, 1) + 0.003))
    result = (rd.denoise(dark + gain * counts) - dark) / gain
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert result.min() > -1e-4
    assert gain_over_blur(result, counts, truth) > -0.5


def test_a_point_source_among_sparse_counts_stays_sharp():
    truth = np.full((128, 128), 0.02)
    truth[60:62, 70:72] = 200
    counts = rng().poisson(truth)
    assert rd.denoise(counts)[60:62, 70:72].sum() == pytest.approx(counts[60:62, 70:72].sum(), 0.05)


@pytest.mark.parametrize(("width", "left"), [(0, 0.04), (0.6, 0.08), (1, 0.15), ((0, 1.5), 0.1)])
def test_pure_noise_comes_out_flat(width, left):
    results = [rd.denoise(correlated((320, 320), width, seed)) for seed in range(5)]
    assert max(result.std() for result in results) < left
    assert np.mean([np.abs(result).max() for result in results]) < (8 if width else 10) * left


def test_an_empty_background_beside_cells_gets_no_pits():
    image = photons(1 + 25 * np.hstack([CELLS, 0 * CELLS]), 2, 100, 3).round()
    assert np.abs(rd.denoise(image)[:, 280:] - 102).max() < 0.7 * image[:, 280:].std()


@pytest.mark.parametrize(("grain", "width", "height"), [(0, 1.5, 4), (0, 1, 7), (0.7, 2, 7)])
def test_faint_spots_keep_their_height(grain, width, height):
    spots = np.zeros((256, 256))
    places = tuple(np.mgrid[16:256:32, 16:256:32].reshape(2, -1) + rng().integers(-5, 5, (2, 64)))
    spots[places] = 1
    spots = ndimage.gaussian_filter(spots, width)
    result = rd.denoise(height * spots / spots.max() + correlated(spots.shape, grain))
    assert result[places].mean() == pytest.approx(height, rel=0.1)


def test_noise_that_grows_along_a_stack_is_followed():
    left = np.geomspace(1, 0.08, 6)[:, None, None]
    truth = 8 + 100 * CELLS[:128]
    stack = noisy(rng().poisson(truth * left), 1.5) / left
    for frame, result in zip(stack[::5], rd.denoise(stack)[::5], strict=True):
        assert psnr(result, truth) > psnr(rd.denoise(frame), truth) - 0.5


def test_a_patch_of_stronger_noise_is_found():
    image, truth = instruments.uneven_field(rng(), CELLS)
    middle = np.s_[96:160, 96:160]
    assert gain_over_blur(rd.denoise(image)[middle], image[middle], truth[middle]) > 0


def test_padding_and_clipped_air_stay_as_they_are():
    image, truth = (1000 * a - 1000 for a in instruments.tomograph(rng(), CELLS))
    image, truth = (np.pad(a.clip(-1000), 50, constant_values=-3024) for a in (image, truth))
    result, inside = rd.denoise(image.round().astype(np.int16)), np.s_[50:-50, 50:-50]
    assert (result[image == -3024] == -3024).all()
    assert psnr(result[inside], truth[inside]) > psnr(image[inside], truth[inside]) + 3


def test_plateaus_are_an_opening_by_a_constant_square():
    plane = rng().integers(0, 2, (8, 9)).repeat(5, 0).repeat(5, 1)[2:, 1:]
    flat = ndimage.maximum_filter(plane, 7, mode="constant", cval=9) == ndimage.minimum_filter(
        plane, 7
    )
    assert_array_equal(plateaus(plane), ndimage.maximum_filter(flat, 7, mode="constant"))
    assert plateaus(rng().random((30, 30))) is None


def test_the_rim_of_a_large_hole_is_denoised_too():
    image = correlated((200, 200), 0.7)
    image[:, 120:] = image[50:90, 30:70] = np.nan
    rim = ndimage.binary_dilation(np.isnan(image), iterations=2) & np.isfinite(image)
    assert rd.denoise(image)[rim].std() < 0.25


@each_unet
def test_tiles_and_previews_leave_no_seam(model):
    image = noisy(np.tile(20 * CELLS, (1, 3))[:100], 2).astype(np.float32)
    whole = rd.denoise(image, model=model)
    lazy = rd.denoise(da.from_array(image, (100, 384)), model=model)
    assert lazy.numblocks == (1, 2)
    assert_allclose(lazy.compute(), whole, atol=2e-3)
    region = np.s_[3:50, 333:407]
    part = job_for(rd.Recipe("denoise", {"model": model}), image).run_region(region, ThreadPool())
    assert_allclose(part, whole[region], atol=2e-3)


@each_unet
def test_strength_goes_from_nothing_to_smoother(model):
    image = noisy(data.camera()[64:192, 192:320], 15)
    removed = [np.std(image - rd.denoise(image, strength=s, model=model)) for s in (0, 0.5, 1, 2)]
    assert removed[0] == 0
    assert np.diff(removed).min() > 0.5


def blobs(shape):
    field = ndimage.gaussian_filter(rng(3).normal(size=shape), 4)
    return ndimage.gaussian_filter(1.0 * (field > 0), 1)


def exposed(expose, volume):
    random = rng()
    return map(np.array, zip(*(expose(random, plane) for plane in volume), strict=True))


def test_a_volume_with_white_noise_is_no_worse_than_with_reaction1():
    image, truth = exposed(instruments.camera, blobs((12, 96, 96)))
    new, old = (rd.denoise(image, model=m, axes=(0, 1, 2)) for m in (None, "reaction1"))
    assert psnr(new, truth) > psnr(old, truth)


@pytest.mark.parametrize("expose", [instruments.regridded, instruments.photomultiplier])
@pytest.mark.parametrize(("related", "least"), [(True, 0.7), (False, -0.05)])
def test_a_volume_gains_on_its_slices_and_never_loses(expose, related, least):
    volume = blobs((8, 96, 96)) if related else [cells(96, seed) for seed in range(8)]
    image, truth = exposed(expose, volume)
    assert psnr(rd.denoise(image, axes=(0, 1, 2)), truth) > psnr(rd.denoise(image), truth) + least


def test_noise_that_slices_share_does_no_harm_in_3d():
    truth = blobs((8, 96, 96))
    image = truth + 0.2 * correlated(truth.shape, (1.2, 0.6, 0.6))
    assert psnr(rd.denoise(image, axes=(0, 1, 2)), truth) > psnr(rd.denoise(image), truth)


@pytest.mark.parametrize("noise", [None, 12])
@pytest.mark.parametrize("level", [12, 18, 30, 90])
def test_the_rician_floor_goes(level, noise):
    truth = np.pad(np.full((96, 96), float(level)), 48)
    image = np.hypot(noisy(truth, 12), noisy(0 * truth, 12, 1))
    result = rd.denoise(image, rician=True, noise=noise)
    assert result[60:-60, 60:-60].mean() == pytest.approx(level, abs=1.5)
    assert 0 <= result.min() <= result[:30].mean() < 3.5


def test_uneven_noise_in_air_is_not_taken_for_tissue():
    image = np.abs(rng().normal(size=(96, 256, 2)) @ (1, 1j)) * np.linspace(6, 18, 256)
    assert rd.denoise(image, rician=True)[:, 128:].mean() < 0.2 * image[:, 128:].mean()


def test_negative_values_are_no_magnitude():
    with pytest.warns(UserWarning, match="negative"):
        rd.denoise(noisy(CELLS * 100 - 50, 5), rician=True)


def mosaic(shape=(255, 253)):
    colours = np.tile([[0.4, 1], [1, 0.7]], (128, 128))
    truth = (colours * (60 + 200 * CELLS))[: shape[0], : shape[1]]
    return rng().poisson(truth).astype(np.uint16), truth


def test_a_mosaic_keeps_its_colours():
    image, truth = mosaic()
    result = rd.denoise(image, bayer=True)
    for y, x in np.ndindex(2, 2):
        assert result[y::2, x::2].mean() == pytest.approx(image[y::2, x::2].mean(), rel=2e-3)
    assert psnr(result, truth) > psnr(image, truth) + 9
    region = np.s_[31:80, 17:101]
    part = job_for(rd.Recipe("denoise", {"bayer": True}), image).run_region(region, ThreadPool())
    assert_allclose(part, result[region], atol=0.02)
    assert_allclose(rd.denoise(da.from_array(image, 77), bayer=True).compute(), result, atol=0.02)


def test_a_mosaic_is_noticed_and_a_wrong_one_refused():
    with pytest.warns(UserWarning, match="bayer"):
        rd.denoise(mosaic()[0])
    with pytest.raises(ValueError, match="bayer=True needs two filtered axes"):
        rd.denoise(np.ones((8, 8, 3)), bayer=True, channel_axis=-1)
    with pytest.raises(ValueError, match="at least 2 x 2"):
        rd.denoise(np.ones((1, 8)), bayer=True)


@each_instrument
def test_the_map_follows_the_noise(expose):
    frames = [expose(rng(seed), CELLS[:160, :160]) for seed in range(4)]
    variance = np.mean([(image - truth) ** 2 for image, truth in frames], axis=0)
    found = rd.noise_map(frames[0][0]) ** 2
    found, variance = (ndimage.gaussian_filter(a, 6) for a in (found, variance))
    assert np.median(np.abs(np.log(found / variance) / 2)) < 0.18


@pytest.mark.parametrize("expose", [instruments.regridded, instruments.slow_scanner])
def test_tune_knows_correlated_noise(expose):
    image, truth = expose(rng(), CELLS)
    assert gain_over_blur(rd.tune(rd.linear_diffusion, image).apply(image), image, truth) > -0.3
