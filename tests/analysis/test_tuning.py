import numpy as np
import pytest
from pictures import noisy, psnr
from skimage import data
from spies import Counting

import napari_reacdiff as rd
from napari_reacdiff._analysis.tuning import _search, tunable

CLEAN = data.camera()[64:256, 160:352].astype(np.float32)
NOISY = noisy(CLEAN, 20).astype(np.float32)


def score(result):
    return psnr(np.polyval(np.polyfit(result.ravel(), CLEAN.ravel(), 1), result), CLEAN)


@pytest.mark.parametrize("name", tunable())
def test_the_choice_is_near_the_best(name):
    recipe, main = rd.tune(getattr(rd, name), NOISY), tunable()[name]
    chosen = score(recipe.apply(NOISY))
    assert chosen > score(getattr(rd, name)(NOISY)) - 0.1
    for key in {main, "contrast"} & set(recipe.params):
        for factor in (0.4, 0.7, 1.5, 2.5):
            other = rd.Recipe(name, recipe.params | {key: factor * recipe.params[key]})
            assert score(other.apply(NOISY)) < chosen + 0.5


@pytest.mark.parametrize("best", [(1, 3), (0.9, 3.5), (0.5, 3.7), (-1.4, -2), (2, 1)])
def test_the_search_stops_at_a_bound_only_if_the_best_lies_beyond(best):
    lowest, highest = np.array([-1.6, -3]), np.array([1.2, 4])

    def cost(point):
        assert np.all((lowest <= point) & (point <= highest))
        return -np.exp(-np.sum((point - best) ** 2) / 8)

    found = _search(cost, lowest, highest)
    assert found == pytest.approx(np.clip(best, lowest, highest), abs=0.15)


def test_fixed_parameters_are_held():
    recipe = rd.tune(rd.perona_malik, NOISY[None], axes=(1, 2), time=7, conductance="tukey")
    assert (recipe.params["time"], recipe.params["conductance"]) == (7, "tukey")
    assert recipe.axes == (-2, -1)


def test_only_a_sample_is_read():
    source = Counting((500, 4096, 4096))
    recipe = rd.tune(rd.linear_diffusion, source.lazily((1, 512, 512)))
    assert recipe.params["time"] > 3
    assert source.pixels < 2e7


def test_other_filters_are_refused():
    with pytest.raises(ValueError, match="grain_filter cannot be tuned"):
        rd.tune(rd.grain_filter, NOISY)
