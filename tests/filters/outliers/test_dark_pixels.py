"""Dead pixels, and dark things that are none."""

import numpy as np
from numpy.testing import assert_array_equal
from pictures import rng

import napari_reacdiff as rd


def test_a_dead_pixel_is_filled_and_a_gap_between_cells_is_not():
    scene = np.full((96, 96), 2000.0)
    scene[20, 20], scene[60, 30:50] = 0, 900
    image = rng().poisson(scene)
    result = rd.remove_outliers(image, polarity="dark")
    assert result[20, 20] > 1800
    assert_array_equal(result[60], image[60])


def test_a_step_of_one_count_is_no_outlier():
    image = (5 - (rng().random((200, 200)) < 0.01)).astype(np.uint8)
    image[:, 100:] += rng().poisson(60, (200, 100)).astype(np.uint8)
    assert_array_equal(rd.remove_outliers(image, polarity="both")[:, :95], image[:, :95])
