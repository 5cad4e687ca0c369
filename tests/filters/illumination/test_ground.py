"""The parts of the ground's fit, against plain versions."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

from napari_reacdiff._filters.common.frames import correlated
from napari_reacdiff._filters.common.masks import dilated
from napari_reacdiff._filters.illumination import splines


@pytest.mark.parametrize("intervals", [(0, 0, 0), (0, 0, 3), (0, 4, 1), (1, 2, 3), (2, 0, 1)])
def test_the_banded_fit_solves_the_dense_equations(intervals):
    values, weights = rng().random((2, 6, 9, 11))
    made = splines.Splines((12, 40, 50), intervals)
    design = reduce(np.kron, map(splines._basis, intervals, values.shape, made.shape))
    weighted = design.T * weights.ravel() * design.shape[1] / weights.sum()
    normal = weighted @ design + splines._PENALTY * splines._bending(made.sizes)
    wanted = design @ np.linalg.solve(normal, weighted @ values.ravel())
    assert_allclose(made.smooth(values, weights).ravel(), wanted, atol=1e-7)


@pytest.mark.parametrize("shape", [(30, 41), (1, 9, 50), (7, 12, 3)])
@pytest.mark.parametrize("reach", [1, 2, 6])
def test_dilation_equals_scipy(shape, reach):
    marks = rng().random(shape) < 0.01
    assert_array_equal(dilated(marks, reach), ndimage.maximum_filter(marks, 2 * reach + 1))


@pytest.mark.parametrize("shape", [(5, 3), (31, 50)])
def test_correlation_equals_scipy(shape):
    frame, taps = rng().random(shape, "f4"), rng(1).random(5)
    wanted = ndimage.correlate(frame, np.outer(taps, taps), mode="reflect")
    assert_allclose(correlated(frame, [taps, taps], "symmetric"), wanted, rtol=1e-5)
