"""The kernels that find an image's classes equal their obvious versions."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import rng

from napari_reacdiff._filters.common.decimation import decimated
from napari_reacdiff._filters.common.histogram import best_split, split_at, stable_splits


@pytest.mark.parametrize("axis", range(4))
@pytest.mark.parametrize(
    ("first", "step", "count"), [(-2, 1, 7), (-9, 3, 8), (1, 4, 2), (-1, 2, 1)]
)
def test_decimation_equals_the_sum(axis, first, step, count):
    array, taps = rng().random((5, 6, 7, 8)), rng(1).random(5)
    padded = np.pad(np.moveaxis(array, axis, -1), [(0, 0)] * 3 + [(20, 20)])
    sums = [padded[..., 20 + first + step * j :][..., :5] @ taps for j in range(count)]
    assert_allclose(
        decimated(array, axis, taps, first, step, count), np.stack(sums, axis), atol=1e-5
    )


def literal_threshold(lower, upper):
    (a, low, b), (c, high, d) = (
        each[np.array([1, 2, 3]) * len(each) // 4] for each in (lower, upper)
    )
    below, above, distance = (b - a) / 1.349, (d - c) / 1.349, high - low
    place = np.clip(below / (below + above), 0.4, 0.6)
    rarer, commoner = sorted([len(lower), len(upper)])
    tail = 1.25 * np.sqrt(2 * max(np.log(0.1 * commoner / rarer), 0)) / distance
    place = max(place, tail * below) if len(lower) == commoner else min(place, 1 - tail * above)
    return low + np.clip(place, 0.25, 0.75) * distance


@pytest.mark.parametrize("objects", [10, 300, 2500, 4990])
def test_a_stable_split_finds_a_class_of_any_size(objects):
    values = np.r_[rng().normal(0.2, 0.04, 5000 - objects), rng(1).normal(0.7, 0.06, objects)]
    ordered = np.sort(values).astype(np.float32)
    split = min(stable_splits(ordered), key=lambda each: abs(each.shares[1] - objects / 5000))
    assert split.shares[1] == objects / 5000
    expected = literal_threshold(ordered[:-objects], ordered[-objects:])
    assert split.thresholds[0] == pytest.approx(expected, abs=1e-4)
    assert_allclose(split_at(ordered, split.thresholds).levels, [0.2, 0.7], atol=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_the_best_split_equals_a_search_of_all(seed):
    ordered = np.sort(rng(seed).random(24)).astype(np.float32)

    def cost(cuts):
        return sum(np.abs(part - np.median(part)).sum() for part in np.split(ordered, cuts))

    found = (np.cumsum(best_split(ordered, 4).shares)[:-1] * 24).round().astype(int)
    assert cost(found) == pytest.approx(min(map(cost, itertools.combinations(range(1, 24), 3))))
