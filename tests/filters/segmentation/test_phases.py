"""`segment_phases` on materials whose phases are known."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import rng
from scipy import ndimage
from skimage.filters import threshold_multiotsu

import napari_reacdiff as rd
from benchmarks.objects import material

IMAGE, TRUTH = material(rng(5), (0, 1, 2), 6, 0.4, shape=(256, 256))


@pytest.mark.parametrize("count", range(2, 9))
def test_phases_are_counted(count):
    image, truth = material(rng(count), range(count), 10, 0.2)
    phases = rd.segment_phases(image)
    assert phases.dtype == np.uint8
    assert phases.max() == count - 1
    assert np.mean(phases != truth) < 0.04


def test_fewer_pixels_are_wrong_than_after_the_best_gaussian():
    smooth = [ndimage.gaussian_filter(IMAGE, width) for width in (0.5, 0.7, 1, 1.5, 2)]
    best = min(np.mean(np.digitize(x, threshold_multiotsu(x)) != TRUTH) for x in smooth)
    assert np.mean(rd.segment_phases(IMAGE) != TRUTH) < 0.6 * best


def test_an_edge_has_no_rim_of_the_middle_phase():
    truth = np.tile(np.repeat([0, 2, 1], 50), (150, 1))
    image = rng().normal(ndimage.gaussian_filter(truth / 1, 2), 0.15)
    assert np.sum(rd.segment_phases(image)[:, :90] == 1) < 5
    assert np.sum(rd.segment_phases(image, rim=0)[:, :90] == 1) > 200


def test_a_hot_pixel_is_no_phase():
    image = np.where(rng().random(IMAGE.shape) < 1e-3, 1e4, IMAGE)
    assert np.mean(rd.segment_phases(image) != rd.segment_phases(IMAGE)) < 0.01


def test_levels_may_be_counted_or_listed_in_any_unit():
    phases = rd.segment_phases(IMAGE)
    assert_array_equal(rd.segment_phases(IMAGE, 3), phases)
    assert np.mean(rd.segment_phases(1e3 * IMAGE + 5, [5, 1005, 2005]) != phases) < 0.01
    for levels in (1, 9, [2, 1]):
        with pytest.raises(ValueError, match="levels"):
            rd.segment_phases(IMAGE, levels)


def test_one_phase_is_left_whole():
    with pytest.warns(rd.CautionWarning, match="only one phase"):
        assert not rd.segment_phases(rng().normal(size=(200, 200))).any()


def test_chunks_and_threads_change_nothing():
    lazy = rd.segment_phases(da.from_array(IMAGE, 90), workers=3)
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, rd.segment_phases(IMAGE, workers=1))
