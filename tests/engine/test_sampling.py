"""Where samples are taken."""

import numpy as np

from napari_reacdiff._engine.sampling import central_boxes, crop


def test_a_crop_is_central_fits_and_starts_at_whole_units():
    assert crop((11, 3), 4) == np.s_[3:7, 0:3]
    assert crop((11, 30), (4, 8), unit=2) == np.s_[2:6, 10:18]
    assert crop((14, 14), 4, at=(0.1, 0.9)) == np.s_[1:5, 9:13]


def test_a_short_axis_leaves_its_share_of_the_pixels_to_the_long_one():
    assert central_boxes((8, 1000, 5), [1, 2], [0], 400, 4, 1) == [np.s_[4:5, 460:540, 0:5]]


def test_pixels_that_a_slab_leaves_go_to_further_planes():
    boxes = central_boxes((8, 20, 10, 10), [2, 3], [0], 1000, 4, 1, slab={1: 4})
    assert boxes == [np.s_[t : t + 1, 8:12, 0:10, 0:10] for t in (2, 6)]
