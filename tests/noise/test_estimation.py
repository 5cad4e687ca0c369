import numpy as np
import pytest
from pictures import noisy, photons, rng
from skimage import data

import napari_reacdiff as rd

CAMERA = data.camera()[64:320, 128:384].astype(float)


def expect(image, std_at, levels, **where):
    model = rd.estimate_noise(image, **where)
    assert np.all(np.equal(model.grain, 1))
    for level in levels:
        assert model.std(level) == pytest.approx(std_at(level), rel=0.1)


@pytest.mark.parametrize("name", ["camera", "coins", "brick", "moon"])
@pytest.mark.parametrize("sigma", [10, 30])
def test_uniform_noise_is_measured_through_texture(name, sigma):
    expect(noisy(getattr(data, name)(), sigma), lambda level: sigma, (80, 130))


@pytest.mark.parametrize(("gain", "baseline", "read"), [(1, 0, 0), (4, 100, 6), (0.01, -5, 0.03)])
def test_camera_noise_is_measured(gain, baseline, read):
    image = photons(data.camera() / 3, gain, baseline, read)
    levels = baseline + gain * np.array([10, 40, 70])
    expect(image, lambda level: np.sqrt(gain * (level - baseline) + read**2), levels)


SPOILERS = {
    "clipped below": lambda image: image.clip(30),
    "clipped above": lambda image: image.clip(None, 190),
    "padded": lambda image: np.pad(image, 200),
    "holes": lambda image: np.where(rng().random(image.shape) < 0.01, np.nan, image),
    "many holes": lambda image: np.where(rng().random(image.shape) < 0.2, np.nan, image),
    "hot pixels": lambda image: np.where(rng().random(image.shape) < 0.002, 6e4, image),
    "few levels": lambda image: (image / 14).round() * 14,
}


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_the_estimate_survives(spoil):
    expect(spoil(noisy(data.camera(), 15)), lambda level: 15, (100, 150))


def test_each_channel_has_its_own_noise():
    image = np.stack([noisy(CAMERA, 8), noisy(100 * CAMERA, 2500, 1)])
    expect(image, lambda level: [8, 2500], [[100, 10000]], channel_axis=0)


def test_no_noise_is_found_in_a_constant():
    assert rd.estimate_noise(np.full((64, 64), 7)).std(7) == 0
