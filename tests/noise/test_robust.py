"""The robust deviation, and the reweighting that the fits share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import rng

from napari_reacdiff._noise import robust


def test_differences_give_the_deviation_of_white_noise():
    noise = rng().normal(0, 3, (400, 400))
    noise[::50, ::50] = np.nan
    for differences, factor in (
        (np.diff(noise), robust.FIRST_DIFFERENCE),
        (np.diff(noise, 2), robust.SECOND_DIFFERENCE),
        (np.diff(np.diff(noise), axis=0), robust.MIXED_DIFFERENCE),
    ):
        assert robust.robust_std(differences, factor) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(("power", "weight"), [(robust.CAUCHY, 0.2), (robust.GEMAN_MCCLURE, 0.04)])
def test_each_round_lowers_the_given_weights_at_its_own_scale(power, weight):
    def refit(weights, rounds):
        return rounds + 1, np.array([0.0, 6.0])

    rounds, weights = robust.robust_fit(refit, 0, np.array([1.0, 2.0]), [9, 3], power)
    assert rounds == 2
    assert_allclose(weights, [1, 2 * weight])


def test_a_mean_ignores_a_wild_value():
    values = np.array([1.0, 1, 1, 1, 100])

    def refit(weights, _):
        return (mean := np.average(values, weights=weights)), values - mean

    mean = robust.robust_fit(refit, None, np.ones(5), [1] * 6, robust.CAUCHY)[0]
    assert mean == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("count", [1, 2, 7, 500])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8])
def test_the_deviation_rests_on_the_exact_median(count, dtype):
    values = rng().uniform(-120, 120, count).astype(dtype)
    assert robust.robust_std(values, 1) == np.median(np.abs(values))
