"""The array helpers that several families share, each against NumPy or SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

from napari_reacdiff._filters.common.borders import pad_into
from napari_reacdiff._filters.common.frames import correlated
from napari_reacdiff._filters.common.levels import without_plateaus
from napari_reacdiff._filters.common.masks import dilated, swept

SHAPES = [(1, 9, 40), (5, 2, 3), (4, 17, 1)]


@pytest.mark.parametrize("mode", ["constant", "edge", "symmetric", "reflect"])
@pytest.mark.parametrize("shape", SHAPES)
def test_padding_equals_numpys_even_beyond_the_arrays_length(shape, mode):
    values = rng().random(shape)
    wanted = np.pad(values, [(2, 2), (0, 0), (7, 7)], mode)
    assert_array_equal(pad_into(np.full(wanted.shape, np.nan), values, mode), wanted)


@pytest.mark.parametrize("reach", [(0, 0, 1), (1, 3, 0), (2, 2, 6), (0, 50, 50)])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_sweep_equals_scipys_box_filter(shape, reach):
    values, box = rng().random(shape[::-1]).T, [2 * n + 1 for n in reach]
    found = swept(values, np.array(reach), np.minimum)
    assert_array_equal(found, ndimage.minimum_filter(values, box))
    marks = values > 0.95
    assert_array_equal(dilated(marks, np.array(reach)), ndimage.maximum_filter(marks, box))


@pytest.mark.parametrize(("border", "mode"), [("constant", "constant"), ("symmetric", "reflect")])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_separable_filter_equals_scipys(shape, border, mode):
    values, down, across = rng().random(shape), np.array([1.0, 2, 4]), np.arange(5.0)
    wanted = ndimage.correlate1d(values, down, 1, mode=mode)
    wanted = ndimage.correlate1d(wanted, across, 2, mode=mode)
    assert_allclose(correlated(values, [None, down, across], border), wanted, rtol=1e-5)


def test_only_constant_squares_are_plateaus():
    patches = rng().random((2, 1, 8, 8))
    patches[0, 0, 1, 2:] = patches[0, 0, 4:6, 4:6] = patches[1, 0, 5:, 5:] = 0.5
    wanted = np.zeros(patches.shape, bool)
    wanted[1, 0, 5:, 5:] = True
    assert_array_equal(np.isnan(without_plateaus(patches)), wanted)
