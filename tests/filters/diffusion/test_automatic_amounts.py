"""The one rule by which every diffusion chooses how much to smooth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import discs, rng
from scipy import ndimage

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare

SCENE = 20 + 30 * ndimage.gaussian_filter(discs((192, 192), 14, 48), 1)
AMOUNTS = dict.fromkeys(
    (
        "perona_malik",
        "tensor_diffusion",
        "edge_enhancing_diffusion",
        "coherence_enhancing_diffusion",
        "speckle_diffusion",
        "curvature_flow",
    ),
    "time",
) | {"total_variation": "weight"}
each = pytest.mark.parametrize("name", AMOUNTS)


def error(result):
    return np.mean((result - SCENE) ** 2)


@each
@pytest.mark.parametrize("grain", [0, 0.8])
def test_no_other_amount_is_much_better(name, grain):
    noise = ndimage.gaussian_filter(rng().normal(size=SCENE.shape), grain)
    strength = SCENE / 5 if name == "speckle_diffusion" else 6
    image, function, amount = (
        SCENE + strength * noise / noise.std(),
        getattr(rd, name),
        AMOUNTS[name],
    )
    chosen = prepare(name, image, {amount: None}).params
    assert_array_equal(found := function(image, None), function(image, **chosen))
    chosen.pop("num_iter", None)
    others = (function(image, **chosen | {amount: f * chosen[amount]}) for f in (0.3, 3))
    assert error(found) < 1.25 * min(map(error, others))


@each
def test_units_and_odd_images_do_not_matter(name):
    image, function = rng().poisson(SCENE[:60, :70]) / 1, getattr(rd, name)
    assert_allclose(function(1e20 * image, None) / 1e20, function(image, None), rtol=1e-4)
    for odd in (np.ones((9, 9)), np.full((9, 9), np.nan), np.ones((0, 5)), np.ones(1)):
        assert_allclose(function(odd, None), odd)


def test_perona_malik_leaves_no_lone_specks():
    def specks(found):
        return np.count_nonzero(found - ndimage.median_filter(found, 3) > 4)

    image = SCENE + 4 * rng().standard_t(4, SCENE.shape)
    assert specks(rd.perona_malik(image, None)) < 0.1 * specks(rd.perona_malik(image))


def test_edge_enhancing_diffusion_keeps_stars_round():
    sky = np.zeros((160, 160))
    sky[10::20, 10::20] = 3000
    sky = 100 + ndimage.gaussian_filter(sky, 1.3)
    found = rd.edge_enhancing_diffusion(rng().poisson(sky), None)
    assert np.abs(found - sky).max() < 0.25 * np.ptp(sky)


def test_the_gaussian_blur_is_a_weighted_mean_of_what_exists():
    image = np.where(rng().random((9, 30, 40)) < 0.05, np.nan, rng(1).random((9, 30, 40)))
    total, weight = (
        ndimage.gaussian_filter(each, (0.75, 1.5, 1.5), mode="constant")
        for each in (np.nan_to_num(image), np.isfinite(image) / 1)
    )
    found = rd.gaussian_blur(image, 1.5, axes=(0, 1, 2), spacing=(2, 1, 1))
    assert_allclose(found, total / weight + 0 * image)
