import numpy as np
import pytest
from scipy import special

import napari_reacdiff as rd
from napari_reacdiff._analysis.profile import edge_width, full_width_at_half_maximum

Y, X = np.indices((40, 60))


def test_a_polyline_in_world_units():
    distance, values = rd.line_profile(100 * Y + X, [(2, 3), (2, 13), (7, 13)], spacing=(2, 0.5))
    np.testing.assert_allclose(distance, [*np.arange(11) / 2, 7, 9, 11, 13, 15])
    np.testing.assert_allclose(values, [*range(203, 214), 313, 413, 513, 613, 713])


def test_a_slanted_line_is_interpolated():
    distance, values = rd.line_profile(2 * Y + X, [(1.5, 2), (31.5, 42)], width=3)
    np.testing.assert_allclose(values, 5 + 2 * distance)


def test_width_averages_across_the_line():
    assert rd.line_profile(Y == 10, [(10, 0), (10, 9)], width=5)[1] == pytest.approx([0.2] * 10)


def test_samples_outside_are_missing_and_not_zero():
    flat = np.full((8, 8), 5)
    assert rd.line_profile(flat, [(0, 0), (0, 7)], width=3)[1].tolist() == [5] * 8
    np.testing.assert_equal(rd.line_profile(flat, [(0, 6), (0, 9)])[1], [5, 5, np.nan, np.nan])


def test_colours_are_kept():
    assert rd.line_profile(np.dstack([X, Y]), [(4, 0), (4, 1)])[1].tolist() == [[0, 4], [1, 4]]


@pytest.mark.parametrize(
    "bad", [{"points": [(1, 1)]}, {"points": [(0, 0), (0, 1e12)]}, {"width": 0}, {"spacing": -1}]
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        rd.line_profile(X, **{"points": [(0, 0), (1, 1)]} | bad)


@pytest.mark.parametrize("sign", [1, -1])
def test_widths_of_analytic_shapes(sign):
    x = np.linspace(0, 40, 401)
    peak, edge = 7 + sign * np.exp(-0.5 * ((x - 17) / 2) ** 2), sign * special.ndtr((x - 17) / 2)
    assert full_width_at_half_maximum(x, peak) == pytest.approx(2.3548 * 2, rel=1e-3)
    assert edge_width(x, edge) == pytest.approx(2.5631 * 2, rel=1e-3)
    assert np.isnan([full_width_at_half_maximum(x, edge), edge_width(x, 0 * x)]).all()


def test_a_width_is_given_only_for_one_peak():
    x = np.linspace(0, 60, 601)
    one, other = (np.exp(-0.5 * ((x - at) / 2) ** 2) for at in (17, 40))
    rough = one + np.random.default_rng(0).normal(0, 0.03, x.shape)
    assert full_width_at_half_maximum(x, rough + 0.1 * other) == pytest.approx(4.7, rel=0.1)
    assert np.isnan(full_width_at_half_maximum(x, rough + 0.4 * other))
    assert np.isnan(full_width_at_half_maximum(x, one + 0.8 * other + 1e-3 * np.sin(x)))
    assert np.isnan(full_width_at_half_maximum(x, rough - one))
