"""`align_rows` finds a two-way scan's shift, and none where there is none."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import scenes
from napari_reacdiff._catalog.job import prepare


def scanned(scene, shift):
    scan = scene.copy()
    scan[1::2] = ndimage.shift(scene[1::2], (0, shift), mode="nearest")
    return scan.clip(0)


@pytest.mark.parametrize("shift", [-7, -0.6, 0.35, 2.5])
@pytest.mark.parametrize("make", [scenes.fibres, scenes.bodies, scenes.stars])
def test_the_shift_is_found_to_a_tenth_of_a_pixel(make, shift):
    image = rng().poisson(5 + 200 * scanned(make(rng(1)), shift), (3, 192, 192))
    assert prepare("align_rows", image, {}).params["shift"] == pytest.approx(shift, abs=0.1)


@pytest.mark.parametrize("seed", range(30))
def test_no_shift_is_proposed_for_a_plain_scan(seed):
    image = scenes.exposed(rng(seed), scenes.any_scene(rng(seed))[1])[0]
    assert abs(prepare("align_rows", image, {}).params["shift"]) < 0.1


def test_noise_alone_stays_with_a_caution():
    with pytest.warns(UserWarning, match="no clear offset"):
        assert_array_equal(rd.align_rows(image := rng().normal(size=(64, 64))), image)


def test_odd_rows_are_interpolated_in_any_chunks():
    x = np.arange(90.0) + np.zeros((21, 1))
    result = rd.align_rows(da.from_array(np.sin(x / 2), (5, 30)), 1.3).compute()
    assert_array_equal(result[::2], np.sin(x / 2)[::2])
    assert_allclose(result[1::2, 5:-7], np.sin((x + 1.3) / 2)[1::2, 5:-7], atol=0.01)


def test_suggest_aligns_before_it_denoises():
    image = rng().poisson(5 + 40 * scanned(scenes.bodies(rng(1)), 3))
    steps = rd.suggest(image)
    assert [step.filter for step in steps.steps] == ["align_rows", "denoise"]
    assert "to the right" in steps.reasons[0]


def test_hot_pixels_are_no_shift():
    from skimage import data

    image = np.random.default_rng(0).poisson(data.cell())
    image[::61, ::53] = 4000
    assert "align_rows" not in [step.filter for step in rd.suggest(image).steps]


@pytest.mark.parametrize("shifts", [np.linspace(0, 3, 9), np.repeat([1.0, -1.5], [13, 7])])
def test_a_shift_that_changes_along_the_stack_is_followed(shifts):
    scene = 300 + 400 * ndimage.gaussian_filter(rng().normal(size=(128, 128)), 2)
    y, x = np.indices(scene.shape)
    scans = [ndimage.map_coordinates(scene, [y, x - s * (y % 2)], mode="nearest") for s in shifts]
    stack = rng().normal(scans, 4)
    result = rd.align_rows(stack)
    assert (result - scene)[..., 8:-8].std(axis=(1, 2)).max() < 4.3
    assert_allclose(
        rd.align_rows(stack, plane_shifts=shifts)[-1], rd.align_rows(stack[-1], shifts[-1])
    )
    with pytest.raises(ValueError, match=r"shifts of shape \(2,\)"):
        rd.align_rows(stack, plane_shifts=[1, 2])
