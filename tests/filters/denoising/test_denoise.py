import numpy as np
import pytest
from pictures import noisy, photons, psnr, rng
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd

CAMERA = data.camera()[64:320, 128:384].astype(float)


@pytest.mark.parametrize(("sigma", "least"), [(15, 31), (25, 28.5), (50, 25.3)])
def test_a_photograph(sigma, least):
    assert psnr(rd.denoise(noisy(CAMERA, sigma)), CAMERA) > least


def test_strength_scales_the_assumed_noise():
    image = noisy(CAMERA, 10)
    stronger = rd.denoise(image, noise=10, strength=2)
    np.testing.assert_allclose(stronger, rd.denoise(image, noise=20), atol=1e-2)
    assert np.array_equal(rd.denoise(image, strength=0), image)


def test_colours_gain_from_being_decorrelated():
    clean = data.astronaut()[:256, 128:384]
    image = noisy(clean, 25)
    together, apart = rd.denoise(image, channel_axis=-1), rd.denoise(image, axes=(0, 1))
    assert psnr(together, clean) > psnr(apart, clean) + 0.7


def test_a_volume_beats_its_slices():
    where, gains = {"axes": (0, 1, 2), "spacing": (3, 1, 1)}, []
    # One draw's gain varies by a tenth of a decibel.
    for seed in range(4):
        spots = rng(seed).random((20, 96, 96)) < 2e-3
        clean = 3 + 1500 * ndimage.gaussian_filter(1.0 * spots, (1, 2, 2))
        image = photons(clean, seed=seed)
        volume = psnr(rd.denoise(image, **where), clean)
        assert volume > psnr(rd.denoise(image, model="reaction1", **where), clean) + 0.5
        gains.append(volume - psnr(rd.denoise(image), clean))
    assert min(gains) > 0
    assert np.mean(gains) > 0.2


@pytest.mark.parametrize("name", ["camera", "coins", "moon", "shepp_logan_phantom"])
def test_a_clean_image_comes_back_almost_unchanged(name):
    clean = getattr(data, name)()
    assert (rd.denoise(clean) - clean).std() < 0.015 * np.ptp(clean)


@pytest.mark.parametrize("flux", [1e3, 1e4, 1e5, 1e6])
def test_spots_keep_their_flux(flux):
    # With fewer spots, the photon noise of the median alone nears the tolerance.
    spots = np.zeros((768, 768))
    spots[16::32, 16::32] = flux
    image = photons(20 + ndimage.gaussian_filter(spots, 1.5), 2, 100, 3)

    def fluxes(picture):
        cells = (picture - 140).reshape(24, 32, 24, 32)
        return cells[:, 9:24, :, 9:24].sum(axis=(1, 3)) / 2

    assert np.median(fluxes(rd.denoise(image))) == pytest.approx(flux, rel=0.02)


@pytest.mark.parametrize("gain", [1, 37.5])
def test_the_mean_holds_at_half_a_photon(gain):
    scene = 0.5 + 0.3 * np.sin(np.indices((256, 256))[0] * np.pi / 32)
    result = rd.denoise(photons(scene, gain)) / gain
    assert result.mean() == pytest.approx(0.5, rel=0.05)
    assert np.abs(result - scene).mean() < 0.1


@pytest.mark.parametrize("kind", ["normal", "poisson"])
def test_nothing_is_made_out_of_pure_noise(kind):
    image = getattr(rng(), kind)(30, size=(384, 384))
    result = (rd.denoise(image) - image.mean()) / image.std()
    assert result.std() < 0.08
    assert np.abs(result).max() < 1


@pytest.mark.parametrize("height", [6e4, 1e9, 1e30])
def test_structure_far_above_the_noise_stays(height):
    clean = np.zeros((128, 128))
    clean[30:60, 30:60] = clean[90, 90] = height
    error = rd.denoise(noisy(clean, 1)) - clean
    assert np.abs(error).max() < 6
    assert error.std() < 0.6


def correlated_noise(shape, sigma):
    noise = ndimage.gaussian_filter(rng().normal(size=shape), 0.8)
    return sigma * noise / noise.std()


def test_correlated_noise_is_noticed_and_handled():
    clean = 200 * data.shepp_logan_phantom()
    image = clean + correlated_noise(clean.shape, 4)
    model = rd.estimate_noise(image)
    assert model.grain > 3
    assert model.std(40) == pytest.approx(4, rel=0.2)
    assert psnr(rd.denoise(image), clean) > psnr(image, clean) + 5


def test_reaction1_keeps_noise_that_may_be_texture_with_a_warning():
    image = correlated_noise((200, 200), 10)
    with pytest.warns(UserWarning, match="spatially correlated") as heard:
        assert rd.denoise(image, model="reaction1").std() > 9
    assert heard[0].filename == __file__
