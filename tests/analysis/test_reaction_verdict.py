"""A reaction is judged by what it can get wrong."""

import numpy as np
import pytest
from pictures import discs, noisy
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd

DISCS = discs((192, 192), 8, 48)


def assessed(image, **params):
    return rd.assess(image, rd.Recipe("reaction_diffusion", params))


def test_morfus_experiment_is_sound_and_has_no_limit_for_flux():
    coins = noisy(data.coins() / 255, 0.04).clip(0, 1)
    found = assessed(coins, time=6, contrast=0.03783, threshold=0.5, value_range=(0, 1))
    assert found.sound
    assert "Intensities change on purpose" in str(found)
    assert "flux" not in str(found)
    assert found.detection_limit(4) == np.inf


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("sigma", [3, 30, 60])
def test_automatic_values_are_sound(sign, sigma):
    assert assessed(sign * noisy(1000 + 60 * DISCS, sigma), time=None).sound


@pytest.mark.parametrize("sign", [1, -1])
def test_a_threshold_in_the_noise_makes_specks(sign):
    levels = sorted([sign * 990, sign * 1040])
    image = sign * noisy(1000 + 60 * DISCS, 30)
    found = assessed(image, time=8, beta=3, threshold=sign * 1010, value_range=levels)
    assert "specks from noise" in str(found)
    assert found.lost.any()
    assert not (found.lost & DISCS).any()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_threshold_above_dim_objects_loses_just_those(sign):
    dim = DISCS & (np.arange(192) < 48)
    image = sign * noisy(100 * DISCS - 65 * dim, 3)
    found = assessed(image, time=15, threshold=sign * 60, value_range=sorted([0, sign * 100]))
    assert "pushed 4 clear objects into the ground" in str(found)
    assert found.lost[ndimage.binary_erosion(dim, iterations=2)].all()
    assert not found.lost[~ndimage.binary_dilation(dim, iterations=6)].any()


def test_without_its_reaction_it_is_judged_as_a_smoothing():
    found = assessed(noisy(100.0 * DISCS, 3), time=30, beta=0, contrast=1000)
    assert "took the scene for noise" in str(found) or "more than noise" in str(found)
