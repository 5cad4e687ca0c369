"""Shading, background and bleaching."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng, with_holes

import napari_reacdiff as rd
from benchmarks import acquisitions as made
from benchmarks import scenes
from napari_reacdiff._filters.common.binning import binned

FLAT = made.flat_field(rng(), 128, dust=2)
FIELDS = made.fields(rng(1), FLAT)
SEEDS = pytest.mark.parametrize("seed", range(3))
guessing = pytest.mark.filterwarnings("ignore:.*a guess")


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_binning_is_the_mean_of_the_known_pixels():
    volume = with_holes(rng().random((4, 12, 15)))
    cells = np.where(np.isfinite(volume), volume, np.nan).reshape(2, 2, 4, 3, 3, 5)
    assert_allclose(binned(volume, (2, 4, 3))[0], np.nanmean(cells, axis=(1, 3, 5)))


@SEEDS
def test_fields_give_their_flat_field_and_even_ones_none(seed):
    flat = made.flat_field(rng(seed), 192, dust=seed)
    assert rms(rd.estimate_shading(made.fields(rng(seed), flat) + 90, 90) / flat - 1) < 0.006
    assert rms(rd.estimate_shading(made.fields(rng(seed), np.ones((128, 128)))) - 1) < 0.003


@pytest.mark.parametrize("contrast", [3, -0.5])
def test_the_scene_of_a_still_movie_does_not_leak(contrast):
    flat, scene = made.flat_field(rng(), 192), 1 + contrast * made.discs(rng(), 192, 0.2)
    movie = rng().poisson(500 * flat * scene, (12, 192, 192))
    for given in (movie, movie[0]):
        with pytest.warns(UserWarning, match="a guess"):
            assert rms(rd.estimate_shading(given) / flat - 1) < 0.015


def test_measured_frames_lose_their_dark_and_are_normalised():
    dark = rng().normal(100, 5, FLAT.shape)
    flats, image = rng(1).normal(dark + 30_000 * FLAT, 10, (5, *FLAT.shape)), dark + 400 * FLAT
    assert_allclose(rd.correct_shading(image, flats, dark), 400, rtol=0.003)
    assert_allclose(rd.correct_shading(image, FLAT, [dark, dark]), 400)
    with pytest.warns(UserWarning, match="dark level"):
        assert_allclose(rd.correct_shading(image, FLAT), image / FLAT)
    with pytest.raises(ValueError, match=r"flat of shape \(4, 4\).*\(128, 128\)"):
        rd.correct_shading(image, np.ones((4, 4)), 0)


def test_channels_have_their_own_flat_fields_in_memory_and_lazily():
    image = np.stack([FIELDS, 3 * FIELDS[:, ::-1]], -1)
    flat = rd.estimate_shading(image, channel_axis=-1)
    assert rms(flat / np.stack([FLAT, FLAT[::-1]], -1) - 1) < 0.015
    result = rd.correct_shading(image, dark=0, channel_axis=-1)
    assert_allclose(result, rd.correct_shading(image, flat, 0, channel_axis=-1), rtol=1e-5)
    lazy = rd.correct_shading(da.from_array(image, (5, 50, 128, 1)), dark=0, channel_axis=-1)
    assert_array_equal(lazy.compute(), result)


@SEEDS
def test_the_sky_goes_and_stars_keep_their_flux(seed):
    sky, stars = made.sky(rng(seed), 256), 3000 * scenes.stars(rng(seed), 256, 0.0008, 3)
    image = sky + stars + rng(9).normal(size=sky.shape)
    assert rms(image - rd.subtract_background(image) - sky) < 0.15
    assert rms(image - sky - rd.subtract_background(image - sky)) < 0.08


@pytest.mark.parametrize("contrast", [40, -40])
def test_cells_keep_their_flux_on_any_ground(contrast):
    cells, noise = contrast * made.discs(rng(), 256, 0.3), rng(1).normal(size=(256, 256))
    result = rd.subtract_background(made.sky(rng(), 256) + cells + noise)
    assert (result - noise).sum() == pytest.approx(cells.sum(), rel=0.02)


def test_a_size_keeps_a_wide_object():
    y, x = np.indices((200, 200)) - 100
    galaxy = 5 * np.exp(-(y * y + x * x) / 500)
    result = rd.subtract_background(rng().normal(50 + x / 20 + galaxy), 200)
    assert result[70:130, 70:130].sum() == pytest.approx(galaxy[70:130, 70:130].sum(), rel=0.1)


def test_a_background_in_three_dimensions_any_units_and_with_holes():
    z, y, x = np.indices((16, 40, 48))
    noise = with_holes(rng().normal(size=z.shape))
    result = rd.subtract_background(volume := noise + 3 * z + y - x / 2, axes=(0, 1, 2))
    assert_allclose(result, noise, atol=0.5)
    assert_allclose(
        rd.subtract_background(1e-12 * volume + 1e-9, axes=(0, 1, 2)), 1e-12 * result, atol=1e-13
    )
    assert_array_equal(
        rd.subtract_background(da.from_array(volume, 9), axes=(0, 1, 2)).compute(), result
    )


@SEEDS
def test_bleaching_goes_and_a_doubling_stays(seed):
    scene, active = 20 + 200 * made.discs(rng(seed), 64, 0.3), np.ones(100)
    active[[*range(20, 26), *range(70, 76)]] = 2
    light = scene * active[:, None, None]
    movie = 100 + rng().poisson(light * made.fading(rng(seed), 100)[:, None, None])
    means = (rd.correct_bleaching(movie) - 100).mean(axis=(1, 2))
    assert_allclose(means / scene.mean(), active, rtol=0.02)
    steady = 100 + rng().poisson(light)
    assert_array_equal(rd.correct_bleaching(steady), steady)


def test_flicker_channels_and_other_axes():
    lamp = rng().uniform(0.5, 1.5, (9, 2))
    movie = 10 + rng().random((3, 1, 1, 8, 8)) * lamp[:, :, None, None]
    options = {"time_axis": 1, "dark": 10, "flicker": True, "channel_axis": 2}
    result = rd.correct_bleaching(movie, **options)
    assert_allclose(result, np.broadcast_to(movie[:, :1], movie.shape))
    assert_array_equal(rd.correct_bleaching(da.from_array(movie, 2), **options).compute(), result)


@guessing
@pytest.mark.filterwarnings("ignore:.*(dark level|not found)")
@pytest.mark.parametrize(
    "function",
    [
        rd.correct_shading,
        rd.subtract_background,
        rd.correct_bleaching,
        rd.correct_drift,
        rd.combine_frames,
    ],
)
@pytest.mark.parametrize("shape", [(1, 9, 9), (3, 1, 1), (2, 2, 40), (5, 30), (0, 5, 5), (4, 0, 5)])
def test_odd_shapes_and_values(function, shape):
    lost = function is rd.combine_frames
    for image in (rng().random(shape), np.zeros(shape, "u1"), np.full(shape, np.nan)):
        result = function(image)
        assert result.shape == shape[lost:]
        if function is not rd.correct_drift and image.size:
            assert np.isfinite(result).all() == np.isfinite(image).all()
