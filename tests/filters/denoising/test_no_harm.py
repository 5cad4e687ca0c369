"""`denoise` keeps fine structure, faint objects that it is told of, and what slices share."""

import warnings
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, gain_over_blur, noisy, psnr, rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import scenes
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._catalog.recipe import recipe_of
from napari_reacdiff._engine.layout import Layout
from napari_reacdiff._engine.sampler import Sampler
from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.common.periodic import periodic_part
from napari_reacdiff._filters.denoising.diagnosis import diagnose
from napari_reacdiff._filters.denoising.tiles import Denoiser
from napari_reacdiff._filters.denoising.verification import verified
from napari_reacdiff._filters.networks.hints import NoiseHints
from napari_reacdiff._filters.networks.models import MODELS, UNet

CELLS = cells(192)


def grain(shape, width, seed=0):
    noise = ndimage.gaussian_filter(rng(seed).normal(size=shape), width, axes=(-2, -1))
    return noise / noise.std()


@pytest.mark.parametrize("seed", range(12))
def test_no_random_scene_is_harmed(seed):
    random = rng(seed)
    image, truth, variance = scenes.exposed(random, scenes.any_scene(random)[1])
    with warnings.catch_warnings(action="ignore"):
        error = (rd.denoise(image) - truth) / np.sqrt(variance)
    assert np.mean(error**2) < 1.1
    assert np.abs(ndimage.gaussian_filter(error, 1.5)).max() < 2


@pytest.mark.filterwarnings("ignore:fine structure")
@pytest.mark.parametrize("density", [0.03, 0.3])
@pytest.mark.parametrize("shift", [0, 0.4])
def test_crowded_stars_keep_their_light(density, shift):
    truth = 50 + 2e4 * scenes.stars(rng(), density=density)
    image, truth = (
        ndimage.shift(a, shift, order=1, mode="nearest")
        for a in (rng().poisson(truth) * 1.0, truth)
    )
    ground = ndimage.median_filter(truth, 9)
    peaks = (truth == ndimage.maximum_filter(truth, 5)) & (truth - ground > 10 * np.sqrt(truth))
    assert peaks.sum() > 50
    assert np.mean((rd.denoise(image) - ground)[peaks] < 0.8 * (truth - ground)[peaks]) < 0.03


@pytest.mark.parametrize("photons", [3, 30, 3000])
def test_a_lattice_is_kept(photons):
    image = rng().poisson(truth := 10 + photons * scenes.lattice(rng(1)))
    assert gain_over_blur(rd.denoise(image), image, truth) > (1.5 if photons < 100 else 0)


def test_only_sharp_spectral_peaks_are_put_back():
    wave = 0.5 * np.sin(np.tensordot([0.7, 0.4], np.indices((192, 192)), 1))
    for noise in (
        grain(wave.shape, 0),
        grain(wave.shape, 1),
        grain((1, 192), 0) + grain(wave.shape, 0),
    ):
        assert periodic_part(noise.astype("f4")).std() < 0.15 * noise.std()
    assert (
        periodic_part((wave + grain(wave.shape, 0)).astype("f4")) - wave
    ).std() < 0.4 * wave.std()


def claim(image):
    """Test the claim of the first sensing model, which is known to erase stars."""
    sampler = Sampler(image, Layout.of(image.ndim))
    return verified(sampler, diagnose(sampler, None, MODELS["unet1-any"]), MODELS["unet3-white"])


def test_a_claim_that_skewed_structure_is_noise_is_refuted():
    points = rng().pareto(1.5, (192, 192)).clip(0, 40) * (rng(1).random((192, 192)) < 0.3)
    image = noisy(100 * ndimage.gaussian_filter(points, 0.8), 1)
    assert not claim(image).model.senses
    assert claim(noisy(100 * CELLS + 10 * grain(CELLS.shape, 0.8), 1)).model.senses


def test_texture_that_frames_share_is_no_noise():
    texture = 10 * grain(CELLS.shape, 1)
    stack = noisy(np.tile(texture, (3, 1, 1)), 1)
    with pytest.warns(UserWarning, match="fine structure"):
        assert (rd.denoise(stack) - texture).std() < 1
    recipe = recipe_of(prepare("denoise", stack, {}))
    assert (recipe.apply(stack) - texture).std() < 1
    assert rd.denoise(noisy(10 * grain(stack.shape, 1), 1)).std() < 2.5


def test_repeats_and_green_sites_bound_the_noise():
    scene = 20 * grain((128, 128), 0)
    assert rd.estimate_noise(noisy(np.tile(scene, (2, 1, 1)), 3)).std(0) == pytest.approx(
        3, rel=0.1
    )
    assert rd.estimate_noise(np.tile(scene, (2, 1, 1))).std(0) == pytest.approx(20, rel=0.1)
    mosaic = np.kron(500 + 50 * grain((128, 128), 0.7), [[0.5, 1], [1, 0.8]])
    assert (rd.denoise(noisy(mosaic, 3), bayer=True) - mosaic).std() < 3


def test_what_distant_slices_share_stays_in_3d():
    truth = np.tile(3 * grain((96, 96), 0.8, 9), (8, 1, 1))
    image = truth + grain(truth.shape, 0.8)
    assert (rd.denoise(image, axes=(0, 1, 2), model="unet3-any") - truth).std() < 1


def test_a_stack_pools_its_noise_and_a_quiet_slice_keeps_its_detail():
    stack = 10 * CELLS[:96, :96] + grain((7, 96, 96), 0.7)
    found = prepare("denoise", stack, {}).settings.denoiser.diagnosis
    assert found.floor * found.units[0].std(0) == pytest.approx(0.8, rel=0.15)
    model, plane = MODELS["unet3-any"], stack[0].astype("f4")
    assert model.sense(ThreadPool(), plane, NoiseHints(floor=1.2)).scale.min() > 0.7
    assert np.median(model.sense(ThreadPool(), plane / 50, NoiseHints(floor=1.2)).scale) < 0.1
    rising = stack * np.geomspace(1, 8, 7)[:, None, None]
    assert not prepare("denoise", rising, {}).settings.denoiser.diagnosis.floor


@dataclass(frozen=True)
class AddingWings(UNet):
    def predict(self, threads, plane, box, hints=None):
        return -0.1 * ndimage.gaussian_filter(plane - np.median(plane), 1)[box], None


def test_a_spot_gets_its_own_flux_back_from_its_own_surroundings():
    image = np.zeros((192, 192))
    image[100, 100] = 3000
    image = noisy(ndimage.gaussian_filter(image, 1.5), 1)
    found = diagnose(Sampler(image, Layout.of(2)), 1.0)
    denoiser = Denoiser(replace(found, model=AddingWings(**vars(found.model))))
    added = denoiser.whole(ThreadPool(), image[None, None])[0][0, 0] - image
    assert abs(added[88:112, 88:112].sum()) < 0.02 * 3000


@pytest.mark.parametrize("width", [3, 10, 30])
@pytest.mark.parametrize(
    "options", [{}, {"time_axis": 0}, {"channel_axis": 0}, {"model": "reaction1"}]
)
def test_a_protected_disc_keeps_its_contrast_however_faint(width, options):
    noise = rng().normal(size=(2, 160, 160))
    discs = np.hypot(*np.indices((160, 160)) % 80 - 40) <= width / 2
    with_discs, without = (
        rd.denoise(noise + c * discs, protect=width, **options) for c in (0.05, 0)
    )
    assert (with_discs - without)[:, discs].mean() > 0.8 * 0.05
    assert without.std() < 4 / width


def test_a_protected_ball_keeps_its_contrast_too():
    noise = rng().normal(size=(12, 64, 64))
    ball = np.linalg.norm((np.indices(noise.shape).T - (6, 30, 30)) * (2, 1, 1), axis=-1).T <= 5
    where = {"axes": (0, 1, 2), "spacing": (2, 1, 1), "protect": 10}
    assert (rd.denoise(noise + 0.05 * ball, **where) - rd.denoise(noise, **where))[
        ball
    ].mean() > 0.04


def test_a_known_variance_keeps_texture_and_follows_the_noise():
    std = np.broadcast_to(np.where(np.arange(192) // 24 % 2, 0.3, 6), CELLS.shape)
    truth = 40 * CELLS + 3 * grain(CELLS.shape, 1, 5)
    image = truth + std * rng().normal(size=std.shape)
    result = rd.denoise(image, variance=std**2)
    assert (result - truth)[std < 1].std() < 0.35
    assert (result - truth)[std > 1].std() < 3.2
    lazy = rd.denoise(da.from_array(image, 100), variance=std[0] ** 2)
    assert_allclose(lazy.compute(), result, atol=1e-3)
    assert_allclose(rd.denoise(image * 1e20, variance=std**2 * 1e40) / 1e20, result, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"time_axis": 0}, {"channel_axis": 0}, {"axes": (0, 1, 2)}]
)
def test_noisy_exact_and_unknown_pixels_of_a_variance(options):
    truth, variance = np.tile(10 * CELLS[:96, :96], (4, 1, 1)), np.ones((4, 96, 96))
    variance[:, 5::9, 7::9], variance[:, 40, :3] = 2500, 0
    image = truth + np.sqrt(variance) * rng().normal(size=truth.shape)
    variance[:, 70:80, 70:80] = np.nan
    image[:, 70:80, 70:80] = noisy(truth[:, 70:80, 70:80], 1)
    result = rd.denoise(image, variance=variance, **options)
    assert np.abs(result - truth).max() < 3
    assert psnr(result, truth) > psnr(noisy(truth, 1), truth) + 6
    assert_array_equal(result[:, 40, :3], image[:, 40, :3])


@pytest.mark.parametrize(
    ("variance", "words"), [(-np.ones(192), "negative"), (np.ones(5), "shape")]
)
def test_a_wrong_variance_is_refused(variance, words):
    with pytest.raises(ValueError, match=f"variance.*{words}"):
        rd.denoise(CELLS, variance=variance)


def test_values_too_large_for_their_variance_are_refused():
    with pytest.raises(ValueError, match="the image has values beyond"):
        rd.denoise(noisy(CELLS, 1) * 1e300)


def test_the_photons_of_an_analogue_detector_are_not_taken_for_stars():
    truth = 100 * (0.02 + ndimage.gaussian_filter(1.0 * (rng().random((256, 256)) < 1e-3), 5) * 100)
    image = rng(1).gamma(rng(2).poisson(truth / 100) + 1e-9, 100) + rng(3).normal(0, 4, truth.shape)
    assert np.std(rd.denoise(image) - truth) < 0.25 * np.std(image - truth)


def test_a_small_plane_and_its_mirror_image_give_one_result():
    grain = ndimage.gaussian_filter(rng().normal(size=(4, 46, 43)), (0, 0.7, 0.7))
    image = (1 + 3 * (np.hypot(*(np.indices((46, 43)) - 20)) < 5)) * np.exp(grain)
    assert np.abs(rd.denoise(image) - rd.denoise(image[:, ::-1])[:, ::-1]).max() < 0.1


def test_lettering_on_a_blank_ground_stays():
    image = np.zeros((128, 160), np.uint8)
    image[50:] = 100 + 60 * ndimage.gaussian_filter(rng().normal(size=(78, 160)), 1)
    image[20:30, 20:140] = 255 * (rng(1).random((10, 120)) < 0.3)
    assert np.abs(rd.denoise(image) - image)[:45].max() < 0.01
