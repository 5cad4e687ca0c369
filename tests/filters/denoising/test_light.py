"""`denoise` leaves light where it was, works evenly, and keeps what is measured."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import gain_over_blur, rng
from scipy import ndimage
from skimage import data, transform

import napari_reacdiff as rd
from benchmarks import instruments, real_spots, scenes, spectra
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._filters.denoising import kernels, light
from napari_reacdiff._noise.related import related_noise


def test_the_kernels_equal_sums_over_hat_functions():
    change, variance, classes = rng().random((3, 16, 24), np.float32) * np.float32(6.9)
    hats = (1 - np.abs(classes[..., None] - np.arange(8))).clip(0)
    kernels.gather(change, variance, classes, sums := np.zeros((2, 3, 16), np.float32))
    both = np.concatenate([hats * change[..., None], hats * variance[..., None]], -1)
    assert_allclose(sums, both.reshape(2, 8, 3, 8, 16).sum(axis=(1, 3)), rtol=1e-4)
    expected = change - variance * (hats * sums[..., :8].repeat(8, 0).repeat(8, 1)).sum(axis=-1)
    kernels.give_back(change, variance, classes, sums)
    assert_allclose(change, expected, rtol=1e-3, atol=1e-3)


def test_what_the_ground_has_lost_goes_back_to_the_ground():
    variance = np.ones((96, 96), np.float32)
    variance[44:50, 44:50] = 400
    change = -np.float32(variance == 1)
    light.conserve_by_class(change, variance)
    light.conserve(change, variance)
    light.conserve(plain := -np.float32(variance == 1), variance)
    assert np.abs(change[44:50, 44:50]).max() < 0.15 * plain[44:50, 44:50].mean()
    assert change.sum() == pytest.approx(0, abs=0.01 * change.size)


def test_bright_spots_keep_their_light_under_a_random_gain():
    stack, truth = instruments.dim_spots(rng())
    is_spot = (truth == ndimage.maximum_filter(truth, (1, 5, 5))) & (truth > truth.max() / 2)
    assert np.median(real_spots.kept(stack, is_spot)) == pytest.approx(100, abs=5)
    assert np.median(real_spots.kept(stack, is_spot, model="unet2-any")) > 110


@pytest.mark.parametrize("wiener", [0.1, 0.01, 0.003])
def test_structured_illumination_is_cleaned_everywhere(wiener):
    image, truth = instruments.structured_illumination(rng(), scenes.fibres(rng(), 192, 20), wiener)
    result = rd.denoise(image)
    assert gain_over_blur(result, image, truth) > 2
    assert (result - truth).reshape(6, 32, 6, 32).std(axis=(1, 3)).max() < 0.06
    assert [step.filter for step in rd.suggest(image).steps] == ["denoise"]


def test_a_texture_has_the_noise_of_the_plain_places_beside_it():
    image, truth = instruments.stained_section(rng())
    assert prepare("denoise", image, {}).settings.denoiser.diagnosis.plain
    errors = (rd.denoise(image) - truth).reshape(12, 32, 12, 32).std(axis=(1, 3))
    assert errors.max() < 1.15 * (image - truth).std()


def test_fine_fibres_keep_their_anisotropy():
    weights = np.r_[np.zeros(3), np.ones(16)]
    gradients = np.r_[np.zeros((3, 3)), rng(4).normal(size=(16, 3))]
    gradients[3:] /= np.linalg.norm(gradients[3:], axis=1, keepdims=True)
    image, truth = spectra.diffusion(rng(4), directions=16, snr=20, grain=1)
    result = rd.denoise(image, channel_axis=0, rician=True)
    ours, true = (spectra.anisotropy(each, weights, gradients) for each in (result, truth))
    assert ours[true > 0.3].mean() == pytest.approx(true[true > 0.3].mean(), rel=0.03)


def test_restore_finds_the_noise_of_a_diffusion_series_beside_its_anatomy():
    image, truth = spectra.diffusion(rng(), directions=16, snr=25, grain=1)
    series = np.abs(truth + ndimage.gaussian_filter(2 * (image - truth), (0, 0.6, 0.6)))
    picture = rd.Picture(series, axes="TYX", modality="diffusion MR")
    (step,) = rd.suggest(picture).steps
    assert (step.filter, step.params["rician"]) == ("denoise", True)
    assert related_noise(series[:, None])[0] == pytest.approx((series - truth).std(), rel=0.25)
    assert related_noise(truth[:, None]) is None


WAYS = [{}, {"time_axis": 0}, {"channel_axis": 0}, {"axes": (0, 1, 2)}, {"bayer": True}]
WAYS += [{"time_axis": 0, "bayer": True}]
NOISES = [
    {},
    {"noise": 5},
    {"variance": np.full(32, 25.0)},
    {"model": "unet3-any", "strength": 0.7},
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("way", "noise"), list(itertools.product(WAYS, NOISES)), ids=str)
def test_missing_pixels_stay_and_reach_no_other_with_any_options(way, noise):
    stack = rng().poisson(20 + 40 * scenes.bodies(rng())[:32, :32], (9, 32, 32)).astype("f4")
    stack[:, 7], stack[:, :, 20], stack[3, 12:16] = np.inf, -np.inf, np.nan
    known = np.isfinite(stack)
    for rician, protect in itertools.product((False, True), (None, 4)):
        result = rd.denoise(stack, rician=rician, protect=protect, **way, **noise)
        assert_array_equal(result[~known], stack[~known])
        assert np.abs(result[known] - stack[known]).max() < 45


def test_air_in_an_enlarged_magnitude_does_not_stand_for_the_noise_of_tissue():
    head = 200 * transform.resize(data.shepp_logan_phantom(), (128, 128))
    noise = 15 * rng().normal(size=(128, 256)).view(complex)
    image, truth = (
        np.abs(np.fft.ifft2(np.fft.ifftshift(np.pad(np.fft.fftshift(np.fft.fft2(each)), 64))))
        for each in (head + noise, head)
    )
    inside = truth > 8
    assert (rd.denoise(image) - truth)[inside].std() < 0.5 * (image - truth)[inside].std()
