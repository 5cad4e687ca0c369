"""A layer's levels, scale and units decide what a filter is given and where its result lies."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng

import napari_reacdiff as rd

MOVIE = rng().random((2, 32, 48), np.float32)


def pyramid(fine):
    """Its second level is twice as coarse along y, and four times along x."""
    return Image([da.from_array(level) for level in (fine, fine[..., ::2, ::4])], multiscale=True)


def test_a_coarse_level_moves_by_fewer_of_its_larger_pixels():
    fine, coarse = rd.filter_layer(pyramid(MOVIE), rd.correct_drift, shifts=[[0, 0], [2, -8]]).data
    assert_array_equal(fine[1, :-2, 8:], MOVIE[1, 2:, :-8])
    assert_array_equal(coarse, np.asarray(fine)[:, ::2, ::4])


def test_a_coarse_level_diffuses_as_far_as_the_finest():
    result = rd.filter_layer(pyramid(MOVIE[0]), rd.linear_diffusion, time=8)
    expected = rd.linear_diffusion(MOVIE[0, ::2, ::4], 8 / 2**2, spacing=(2, 4))
    assert_allclose(result.data[1], expected, atol=1e-6)


@pytest.mark.parametrize(("side", "error"), [(128, 1e-5), (32, 0.02)])
def test_a_coarse_level_has_the_flat_field_and_the_dark_of_the_finest(side, error):
    light = np.broadcast_to(np.linspace(0.5, 1.5, 512, dtype="f4"), (512, 512))
    scene, step = rng().uniform(20, 60, (side, side)), 512 // side
    fine = scene.repeat(step, 0).repeat(step, 1) * light + 100
    levels = [da.from_array(x) for x in (fine, fine.reshape(side, step, side, step).mean((1, 3)))]
    result = rd.filter_layer(Image(levels), rd.correct_shading, flat=light, dark=100)
    assert_allclose(result.data[1], scene, rtol=error)


def test_a_pyramid_in_memory_is_thinned_also_when_its_frames_are_combined():
    layer = Image([MOVIE, MOVIE[:, ::2, ::4]], multiscale=True)
    fine, coarse = rd.filter_layer(layer, rd.combine_frames, align=False).data
    assert_array_equal(coarse, fine[::2, ::4])


@pytest.mark.parametrize(
    ("scale", "units", "spacing"),
    [
        ((2000, 1), ("nm", "µm"), (2, 1)),
        ((-3, 1), ("µm", "µm"), (3, 1)),
        ((5, 1), ("s", "µm"), None),
    ],
)
def test_sizes_are_compared_in_one_unit_or_not_at_all(scale, units, spacing):
    result = rd.filter_layer(Image(MOVIE[0], scale=scale, units=units), rd.linear_diffusion)
    assert_array_equal(result.data, rd.linear_diffusion(MOVIE[0], spacing=spacing))


@pytest.mark.parametrize("rgb", [False, True])
def test_combined_frames_lose_the_time_axis_of_their_place(rgb):
    data = rng().random((2, 3, 8, 10, *[3] * rgb), np.float32)
    where = {"scale": (5, 7, 2, 2), "translate": (1, 2, 3, 4), "axis_labels": tuple("ztyx")}
    layer = Image(data, rgb=rgb, **where)
    result = rd.filter_layer(layer, rd.combine_frames, time_axis=1, align=False)
    assert (tuple(result.scale), tuple(result.translate)) == ((5, 2, 2), (1, 3, 4))
    assert (result.axis_labels, result.data.shape) == (tuple("zyx"), data[:, 0].shape)


def test_the_opacity_of_a_colour_layer_is_not_filtered():
    data = rng().random((12, 16, 4), np.float32)
    result = rd.filter_layer(Image(data, rgb=True), rd.linear_diffusion).data
    assert_array_equal(result[..., 3], data[..., 3])
    assert_array_equal(result[..., :3], rd.linear_diffusion(data[..., :3], channel_axis=-1))
