import literal_order as literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import impulse, rng, spread, with_holes
from skimage import morphology

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.order.keys import Keys

SHAPES = [(30,), (9, 10), (3, 4, 5)]


def samples(shape, seed=0):
    """Few levels, many levels, and floats of both widths with missing pixels."""
    random = rng(seed)
    yield random.integers(0, 3, shape).astype(np.uint8)
    yield random.integers(-5, 4, shape).astype(np.int64)
    yield with_holes(random.normal(size=shape).astype(np.float32))
    yield with_holes(random.integers(0, 6, shape) / 2)


def whole(image):
    return {"axes": range(image.ndim)}


@pytest.mark.parametrize("area", [2, 5, 17, 32, 33, 700])
@pytest.mark.parametrize(
    ("shape", "connectivity"),
    [((70, 80), 1), ((70, 80), 2), ((9, 20, 21), 1), ((9, 20, 21), 2), ((9, 20, 21), 3)],
)
def test_grain_filter_equals_scikit_image(shape, connectivity, area):
    for levels in (4, 250):
        image = rng(area).integers(0, levels, shape).astype(np.uint8)
        opened = morphology.area_opening(image, area, connectivity)
        expected = morphology.area_closing(opened, area, connectivity)
        options = {"connectivity": connectivity, **whole(image)}
        assert_array_equal(rd.grain_filter(image, area, **options), expected)
        assert_array_equal(rd.grain_filter(image, area, polarity="bright", **options), opened)


@pytest.mark.parametrize("area", [10, 45])
def test_grain_filter_across_tile_borders(area):
    image = rng().integers(0, 60000, (40, 4000)).astype(np.uint16)
    expected = morphology.area_closing(morphology.area_opening(image, area), area)
    assert_array_equal(rd.grain_filter(image, area), expected)


@pytest.mark.parametrize("area", [3, 12, 50, 10**9])
@pytest.mark.parametrize("shape", SHAPES)
def test_opening_with_islands_among_missing_pixels(shape, area):
    for image in samples(shape):
        result = rd.grain_filter(image, area, polarity="bright", **whole(image))
        assert_array_equal(result, literal.area_opening(image, area))


def test_only_grains_below_the_area_go():
    image = np.zeros((7, 9), np.uint8)
    image[1, :4] = image[3, :5] = image[5, :6] = 9
    assert (rd.grain_filter(image, 5) == 9).sum(axis=1).tolist() == [0, 0, 0, 5, 0, 6, 0]


def test_a_corner_joins_only_at_full_connectivity():
    image = np.zeros((4, 4, 4), bool)
    image[1, 1, 1] = image[2, 2, 2] = True
    kept = [rd.grain_filter(image, 2, connectivity=c, axes=(0, 1, 2)).sum() for c in (1, 2, 3)]
    assert kept == [0, 0, 2]


@pytest.mark.parametrize("function", [rd.grain_filter, rd.connected_median])
def test_medians_before_and_after(function):
    image = rng().integers(0, 50, (30, 31))
    first = rd.disk_median(image, 1)
    middle = function(first, 6)
    expected = np.where(middle != first, rd.disk_median(middle, 1.5), middle)
    assert_array_equal(function(image, 6, pre_median=1, post_median=1.5), expected)


@pytest.mark.parametrize("area", [1, 2, 4, 9, 45])
@pytest.mark.parametrize("shape", SHAPES)
def test_connected_median_pass_is_literal(shape, area):
    for image in samples(shape, area):
        for connectivity in {1, image.ndim}:
            result = rd.connected_median(
                image, area, max_num_iter=1, connectivity=connectivity, **whole(image)
            )
            assert_array_equal(result, literal.connected_median_pass(image, area, connectivity))


@pytest.mark.parametrize("seed", range(3))
def test_connected_median_converges_like_the_literal_one(seed):
    for image in samples((10, 11), seed):
        assert_array_equal(rd.connected_median(image, 5), literal.connected_median(image, 5))


def test_convergence_equals_single_passes_on_a_large_image():
    image = rng().integers(0, 200, (150, 170)).astype(np.uint8)
    threads = ThreadPool()
    result = prepare(rd.connected_median, image, {"area": 8}).run(threads)
    (note,) = (each.convergence for each in threads.notes)
    for _ in range(note.passes):
        image = rd.connected_median(image, 8, max_num_iter=1)
    assert note.outcome != "limit"
    assert_array_equal(result, image)


@pytest.mark.parametrize("radius", [0, 1, 1.5, 2.9])
@pytest.mark.parametrize("shape", SHAPES)
def test_disk_median_is_literal(shape, radius):
    spacing = (2, 1, 1)[: len(shape)]
    for image in samples(shape):
        result = rd.disk_median(image, radius, num_iter=2, spacing=spacing, **whole(image))
        once = literal.disk_median(image, radius, spacing)
        assert_array_equal(result, literal.disk_median(once, radius, spacing))


@pytest.mark.parametrize("operator", ["mean", "median", "min", "max"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "limits",
    [
        {"below": 1, "above": 0.5},
        {"below": 0, "above": 1e30},
        {"num_below": 4, "num_above": 2},
        {"num_below": 0, "num_above": 99},
    ],
)
def test_yaroslavsky_is_literal(shape, operator, limits):
    kind = "value" if "below" in limits else "rank"
    for image in samples(shape):
        result = rd.yaroslavsky(
            image, 2, neighborhood=kind, operator=operator, **limits, **whole(image)
        )
        assert_allclose(result, literal.yaroslavsky(image, 2, operator, **limits), atol=1e-6)


@pytest.mark.parametrize("exclude_center", [False, True])
@pytest.mark.parametrize("contrast", [0.05, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_susan_is_literal(shape, contrast, exclude_center):
    options = {"contrast": contrast, "radius": 2.5, "exclude_center": exclude_center}
    options["spacing"] = (1, 1.5, 1)[: len(shape)]
    for image in samples(shape):
        expected = literal.susan(image.astype(float), 1.2, **options)
        assert_allclose(rd.susan(image, 1.2, **options, **whole(image)), expected, atol=1e-5)


def test_susan_with_a_huge_contrast_is_the_gaussian():
    response = rd.susan(impulse((41, 41)), 3, contrast=1e9)
    assert spread(response, 0) == pytest.approx(3, rel=0.05)


MORPHOLOGICAL = {
    "grain": lambda u: rd.grain_filter(u, 6),
    "connected median": lambda u: rd.connected_median(u, 6),
    "disk median": lambda u: rd.disk_median(u, 2),
    "rank": lambda u: rd.yaroslavsky(u, 2, neighborhood="rank", operator="median"),
}


@pytest.mark.parametrize("name", MORPHOLOGICAL)
@pytest.mark.parametrize("levels", [4, 200])
@pytest.mark.parametrize("seed", range(3))
def test_commutes_with_contrast_changes_rotations_and_flips(name, levels, seed):
    function, image = MORPHOLOGICAL[name], rng(seed).integers(0, levels, (25, 31))
    table = np.cumsum(rng(seed).random(levels) + 0.01)
    for change in (table.take, np.rot90, np.fliplr, np.transpose):
        assert_array_equal(function(change(image)), change(function(image)))


def total_variation(u):
    return sum(np.abs(np.diff(u.astype(int), axis=axis)).sum() for axis in range(u.ndim))


@pytest.mark.parametrize("seed", range(10))
def test_grain_filter_is_idempotent_and_variation_does_not_rise(seed):
    image = rng(seed).integers(0, 3 + 20 * seed, (25, 25))
    once = rd.grain_filter(image, 7)
    assert_array_equal(rd.grain_filter(once, 7), once)
    assert total_variation(once) <= total_variation(image)
    assert total_variation(rd.connected_median(image, 7)) <= total_variation(image)


def test_one_pass_of_the_connected_median_can_raise_the_variation():
    signal = np.array([2, 1, 1, 1, 3, 2, 3])
    once = rd.connected_median(signal, 6, max_num_iter=1)
    assert once.tolist() == [1, 2, 2, 2, 1, 3, 1]
    assert (total_variation(signal), total_variation(once)) == (5, 6)


@pytest.mark.parametrize("function", [rd.grain_filter, rd.connected_median])
def test_a_ramp_changes_only_at_its_extrema(function):
    ramp = np.add.outer(np.arange(30) * 1.37, np.arange(30.0))
    assert_array_equal(function(ramp, 10)[5:-5], ramp[5:-5])


@pytest.mark.parametrize("shape", [(300,), (41, 53), (9, 10, 11)])
@pytest.mark.parametrize("levels", [2, 3, 6, 30, 60_000])
@pytest.mark.parametrize("area", [3, 4, 10, 17, 32])
def test_zones_in_lanes_equal_pixels_one_by_one(monkeypatch, shape, levels, area):
    rng = np.random.default_rng([levels, area])
    image = rng.integers(levels, size=shape).astype(np.float32)
    image[rng.random(shape) < rng.choice([0, 0.05, 0.35])] = np.nan
    options = {"max_num_iter": 4, "axes": tuple(range(len(shape)))}
    options["connectivity"] = int(rng.integers(len(shape))) + 1
    result = rd.connected_median(image, area, **options)
    monkeypatch.setattr("napari_reacdiff._filters.order.median.FLOOD_AREA", 0)
    assert_array_equal(result, rd.connected_median(image, area, **options))


def test_distances_too_large_for_a_lane_give_the_same_median(monkeypatch):
    image = np.random.default_rng(0).integers(12, size=(30, 30)).astype(np.uint8)
    expected = rd.connected_median(image, 6)
    monkeypatch.setattr(Keys, "_encode", lambda keys, _: keys.pixels.astype(np.int32) << 23)
    monkeypatch.setattr(Keys, "decode", lambda _, keys, box: keys >> 23)
    assert_array_equal(rd.connected_median(image, 6), expected)
