"""Flat fields, darks and sizes that the user gives, with the exact results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd

LIGHT = np.array([[0.5, 1, 1.5], [1.25, 1, 0.75]])
DARK = np.array([[100.0, 120, 90], [110, 95, 105]])


@pytest.mark.parametrize("dark", [100.0, DARK], ids=["level", "frame"])
@pytest.mark.parametrize(
    "make",
    [
        lambda dark: LIGHT,
        lambda dark: 200 * LIGHT + dark,
        lambda dark: [200 * LIGHT + dark + hit for hit in (0, 5000 * np.eye(2, 3), 0)],
    ],
    ids=["normalised", "measured", "stack with hits"],
)
def test_only_a_measured_flat_loses_the_dark(make, dark):
    assert_allclose(rd.correct_shading(40 * LIGHT + dark, make(dark), dark), np.full((2, 3), 40))


def test_each_channel_of_a_measured_flat_has_its_own_dark_and_mean():
    light, dark = np.array([LIGHT, LIGHT[::-1]]), np.reshape([10, 300], (2, 1, 1))
    flat = light * np.reshape([200, 900], (2, 1, 1)) + dark
    result = rd.correct_shading(40 * light + dark, flat, [10, 300], channel_axis=0)
    assert_allclose(result, np.full((2, 2, 3), 40))


@pytest.mark.parametrize("dead", [0, -0.5])
@pytest.mark.parametrize(("gain", "dark"), [(1, 0), (200, 100)], ids=["normalised", "measured"])
def test_a_dead_pixel_of_the_flat_is_not_divided_by(dead, gain, dark):
    flat = LIGHT.copy()
    flat[0, 1] = dead
    result = rd.correct_shading(40 * LIGHT + dark, gain * flat + dark, dark)
    assert_allclose(result, np.full((2, 3), 40))


def test_each_channel_has_its_own_size_of_objects():
    y, x = np.mgrid[:64, :64]
    plane = rng().normal(100 + 30 * np.sin(y / 6) * np.sin(x / 7), 1)
    fine, coarse = (rd.subtract_background(plane, size) for size in (8, 60))
    assert coarse.std() > 3 * fine.std()
    both = rd.subtract_background([plane, plane], [8, 60], channel_axis=0)
    assert_array_equal(both, [fine, coarse])
