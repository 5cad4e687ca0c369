"""`measure_objects` beside scikit-image, a plain fit of the ground, and known light."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage
from skimage.measure import regionprops_table

import napari_reacdiff as rd
from benchmarks.objects import scatter
from benchmarks.segmentation import COLUMNS
from napari_reacdiff._analysis.objects import ground
from napari_reacdiff._engine.thread_pool import ThreadPool

LABELS = scatter(rng(), (200, 240), 60, 7, gap=-0.1, lobes=0.2)
IMAGE = rng().poisson(20 + 50 * (LABELS > 0)).astype(np.uint16)
SQUARE = np.pad(np.ones((4, 4), int), 12)


def assert_same(table, expected, **options):
    assert len(expected["label"])
    for name, column in expected.items():
        assert_allclose(table[name], column, **{"rtol": 1e-7, "atol": 1e-7} | options, err_msg=name)


def test_the_columns_equal_scikit_images():
    labels = np.where(LABELS == 3, 1, LABELS) * 1000
    assert_same(rd.measure_objects(labels, IMAGE), regionprops_table(labels, IMAGE / 1, COLUMNS))


def test_a_volume_with_deep_voxels():
    labels, spacing = scatter(rng(), (12, 50, 60), 12, 7, spacing=(2, 1, 1)), (1.0, 0.5, 0.5)
    image = rng().random(labels.shape)
    names = [name for name in COLUMNS if name not in ("eccentricity", "perimeter_crofton")]
    expected = regionprops_table(labels, image, names, spacing=spacing)
    assert_same(rd.measure_objects(labels, image, spacing=spacing), expected)
    assert_same(rd.measure_objects(labels, rd.Picture(image, "ZYX", calibrated(spacing))), expected)


def calibrated(sizes):
    return {name: (size, "µm") for name, size in zip("ZYX", sizes, strict=True)}


def test_the_ground_equals_a_clipped_least_squares_plane():
    labels = np.pad(np.ones((3, 4, 5), np.int64), 6)
    values = np.where(labels, np.nan, rng().standard_t(3, labels.shape) + np.arange(17))
    centroid, reach = np.array([[1, 1.5, 2]]), np.array([[[2, 3, 4]]])
    box = np.array([[1, 6, 6, 6, 9, 10, 11]])
    found = ground.fit_ground(labels, values, box, centroid, reach, 0.1, ThreadPool(1))
    ring = ndimage.maximum_filter(labels, 2 * reach[0, 0] + 1) > labels
    design = np.insert(np.argwhere(ring) - 6 - centroid, 0, 1, axis=1)
    plane, limit = np.zeros(4), np.inf
    for cut in (*ground._CUTS, 0):
        kept = np.abs(rest := values[ring] - design @ plane) <= limit
        normal = design[kept].T @ design[kept] + kept.sum() * ground._RIDGE * np.diag([0, 1, 1, 1])
        step = np.linalg.solve(normal, moments := design[kept].T @ rest[kept])
        plane, scatter = plane + step, rest[kept] @ rest[kept] - step @ moments
        limit = cut * np.sqrt(scatter / kept.sum()) + 0.15
    expected = plane[0], kept.sum(), scatter, kept.sum() * np.linalg.inv(normal)[0, 0]
    assert_allclose(np.ravel([found.level, found.count, found.scatter, found.leverage]), expected)


def test_the_ground_follows_a_slope_and_leaves_out_neighbours():
    y, x = np.indices(LABELS.shape)
    table = rd.measure_objects(LABELS, 100 + y + 0.5 * x + 30 * (LABELS > 0))
    assert_allclose(table["intensity_net"], 30 * table["area"], rtol=1e-3)


@pytest.mark.parametrize(
    "noise",
    [
        lambda x: rng(1).poisson(x),
        lambda x: rng(1).poisson(x / 100) * 100,
        lambda x: x + ndimage.gaussian_filter(rng(1).normal(0, 50, x.shape), 1.5),
    ],
)
def test_two_errors_cover_the_truth(noise):
    labels = scatter(rng(), (640, 640), 600, 6, gap=0.5)
    table = rd.measure_objects(labels, noise(20.0 + 100 * (labels > 0)))
    missed = np.abs(table["intensity_net"] - 100 * table["area"]) / table["intensity_net_error"]
    assert 0.9 < np.mean(missed < 2) < 0.99


def test_channels_and_a_restored_image_stand_side_by_side():
    image = np.dstack([10 + 5 * SQUARE, 7 + 2 * SQUARE])
    table = rd.measure_objects(SQUARE, image, restored=3 * image, channel_axis=-1)
    names = [f"{lead}intensity_net-{n}" for lead in ("", "restored_") for n in (0, 1)]
    assert_allclose([table[name][0] for name in names], [80, 32, 240, 96])
    assert not [name for name in table if name.startswith("restored") and "error" in name]


def test_discs_about_points():
    table = rd.measure_objects([(20, 20), (13.5, 13.5), (0, 0)], 10 + 5 * SQUARE, radius=3)
    assert_array_equal(table["area"], [29, 32, 11])
    assert_allclose(table["intensity_net"], [0, 80, 0], atol=1e-6)
    assert_array_equal(table["on_border"], [False, False, True])


def test_each_frame_has_its_own_rows_even_if_numbers_repeat():
    movie = rd.Picture(np.stack([5 * SQUARE, 7 * SQUARE]), "TYX")
    table = rd.measure_objects(np.stack([SQUARE] * 2), movie)
    assert_same(table, {"label": [1, 1], "centroid-0": [0, 1], "intensity_mean": [5, 7]})
    assert_array_equal(rd.measure_objects(np.stack([SQUARE] * 2), movie.data)["area"], [32])


def test_missing_and_saturated_pixels():
    image = np.where(LABELS == 2, np.nan, IMAGE)
    image[tuple(np.argwhere(LABELS == 1)[0])], image[LABELS == 3] = np.nan, 4095
    table = rd.measure_objects(LABELS, image)
    assert table["intensity_mean"][0] == pytest.approx(np.nanmean(image[LABELS == 1]))
    assert np.isnan(table["intensity_net"][1])
    assert_array_equal(table["label"][table["saturated"]], [3])


def test_lazy_arrays_give_the_same_table():
    table = rd.measure_objects(da.from_array(LABELS, 64), da.from_array(IMAGE, 50), workers=3)
    assert_same(table, rd.measure_objects(LABELS, IMAGE, workers=1))


def test_no_objects_give_all_columns_and_no_row():
    table = rd.measure_objects(0 * LABELS, IMAGE)
    assert list(table) == list(rd.measure_objects(LABELS, IMAGE))
    assert {len(column) for column in table.values()} == {0}


@pytest.mark.parametrize(
    ("labels", "image", "words"),
    [
        (LABELS[1:], IMAGE, r"shape \(199, 240\).*\(200, 240\)"),
        (LABELS / 3, IMAGE, "whole numbers"),
        (-LABELS, IMAGE, "0 is the ground, and none is less"),
        (LABELS, np.stack([IMAGE] * 2), "give channel_axis"),
        ([(3, 4)], IMAGE, "give radius"),
    ],
)
def test_bad_input(labels, image, words):
    with pytest.raises((ValueError, TypeError), match=words):
        rd.measure_objects(labels, image)
