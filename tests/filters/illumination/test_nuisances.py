"""Shading, background and bleaching under what real acquisitions have."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import acquisitions as made
from benchmarks import nuisances

Y, X = np.mgrid[-1:1:128j, -1:1:128j]
FLAT = (1 + 0.3 * (X * X + Y * Y)) ** -2


@pytest.mark.parametrize("nuisance", sorted(set(nuisances.SHADING) - {"few photons"}))
def test_the_flat_field_is_found(nuisance):
    frames, flat = nuisances.fields(rng(), nuisance)
    assert nuisances.flat_error(rd.estimate_shading(frames, 100), flat) < 0.025


@pytest.mark.filterwarnings("ignore:.*a guess")
@pytest.mark.parametrize("count", [1, 12])
def test_a_shading_that_is_laid_on_comes_back_on_top(count):
    scenes = [500 - 250 * made.discs(rng(n), 128, 0.2) for n in range(count)]
    fields = rng().poisson(scenes * (1 + 0.3 * X))
    laid = rd.estimate_shading(fields * FLAT) / rd.estimate_shading(fields)
    assert nuisances.flat_error(laid, FLAT) < 0.01


@pytest.mark.parametrize("outside", [0, 8])
def test_anatomy_is_not_taken_for_shading(outside):
    radius = np.hypot(Y, X) + 0.3 * ndimage.gaussian_filter(rng().normal(size=Y.shape), 2)
    head = np.select([radius < 0.55, radius < 0.75, radius < 0.85], [160.0, 100, 40], outside)
    head = np.abs(head + rng(1).normal(0, 3, head.shape) * (head > 0))
    with pytest.warns(rd.CautionWarning, match="none is taken out"):
        assert_allclose(rd.correct_shading(head, dark=0), head)


def test_stars_in_twilight_flats_leave_no_pits():
    stars = 20_000 * ndimage.binary_dilation(
        rng().random((7, 128, 128)) < 0.001, np.ones((1, 3, 3))
    )
    flats = 100 + FLAT * (np.geomspace(30_000, 5000, 7)[:, None, None] + stars)
    assert_allclose(rd.correct_shading(100 + FLAT, flats, 100), FLAT.mean(), rtol=1e-6)


@pytest.mark.parametrize("missing", [np.nan, np.inf, np.ma.masked])
def test_missing_pixels_of_a_flat_or_a_dark_follow_their_neighbours(missing):
    flat, dark = np.ma.array(100 + 1000 * FLAT), np.ma.array(np.full(FLAT.shape, 100.0))
    flat[5, 5] = flat[:, -1] = dark[60, 60] = missing
    result = rd.correct_shading(100 + 500 * FLAT, flat, dark)
    assert_allclose(result, 500 * FLAT.mean(), rtol=0.025)
    assert_allclose(result[10:, :-1], 500 * FLAT.mean(), rtol=1e-3)


def test_a_mask_keeps_pixels_out_of_the_fits():
    glow = 100 * np.exp(-(X * X + Y * Y) / 0.1)
    image, mask = rng().normal(200 + 20 * X + glow), glow > 0.1
    kept = rd.subtract_background(image, 30, mask=mask)
    assert kept.sum() == pytest.approx(glow.sum(), rel=0.03)
    assert rd.subtract_background(image, 30).sum() < 0.95 * glow.sum()
    fields = made.fields(rng(), FLAT) * (1 + 0.3 * np.exp(-(X * X + Y * Y) / 0.05))
    errors = [
        nuisances.flat_error(rd.estimate_shading(fields, mask=m), FLAT) for m in (glow > 15, None)
    ]
    assert errors[0] < 0.01 < errors[1]
    with pytest.warns(rd.CautionWarning, match="covers a whole slice"):
        assert_array_equal(rd.subtract_background(image, mask=np.ones(image.shape)), image)


@pytest.mark.parametrize("nuisance", nuisances.BACKGROUND)
def test_the_background_is_found(nuisance):
    image, ground, height = nuisances.on_a_ground(rng(), nuisance)
    result = rd.subtract_background(image)
    assert np.sqrt(np.nanmean(np.square(image - result - ground))) < 0.02 * height
    assert not result[np.isnan(ground)].any()


@pytest.mark.parametrize("seed", range(3))
def test_rises_that_fill_most_of_the_field_are_ground_under_taller_objects(seed):
    ground = 100 + 40 * (Y + X / 2 + 0.1).clip(0) ** 2 + 50 * (-X - Y / 3 - 0.4).clip(0) ** 2
    image = rng(seed).poisson(ground + 200 * made.discs(rng(seed), 128, 0.12))
    assert np.std(image - rd.subtract_background(image) - ground) < 2


def test_a_wide_glow_with_nothing_on_it_stays():
    glow = 1000 * np.exp(-((X - 0.3) ** 2 + (Y - 0.3) ** 2) / (2 * 0.35**2))
    assert rd.subtract_background(rng(0).poisson(100 + glow)).sum() > 0.9 * glow.sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_crowd_is_not_subtracted_in_silence(seed):
    gaps, shine = (ndimage.gaussian_filter(rng(seed + n).normal(size=X.shape), 2) for n in (0, 9))
    crowd = ndimage.gaussian_filter((gaps > np.quantile(gaps, 0.2)) * (1 + 1.5 * shine), 1.5)
    image = rng(seed).poisson(60 + 60 * crowd)
    with warnings.catch_warnings(record=True, action="always") as caught:
        level = np.mean(image - rd.subtract_background(image))
    assert level < 66 or any("no empty ground" in str(each.message) for each in caught)


@pytest.mark.parametrize("level", [0.02, 0.3, 1])
def test_under_one_count_a_pixel_goes_whole(level):
    counts = rng().poisson(level * (1 + 0.4 * np.tile(X, (2, 1))))
    assert abs(rd.subtract_background(counts).mean()) < 0.04 * level


@pytest.mark.parametrize("shape", ["cells", "organ"])
def test_a_ground_of_zeros_is_no_padding(shape):
    inside = made.discs(rng(), 128, 0.2) > 0.2 if shape == "cells" else np.hypot(Y, 1.4 * X) < 0.7
    image = inside * rng(1).normal(100, 5, inside.shape)
    assert_allclose(rd.subtract_background(image), image, atol=0.5)


def test_a_texture_has_no_ground_and_is_said_to():
    texture = ndimage.gaussian_filter(rng().normal(size=(192, 192)), 2)
    with pytest.warns(rd.CautionWarning, match="no empty ground"):
        rd.subtract_background(texture)


@pytest.mark.parametrize("nuisance", nuisances.BLEACHING)
def test_bleaching_goes_without_the_offset(nuisance):
    movie, cells, ground = nuisances.fading(rng(), nuisance)
    assert nuisances.fading_error(rd.correct_bleaching(movie), cells, ground) < 0.04
