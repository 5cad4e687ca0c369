"""The combining of exposures."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import special

import napari_reacdiff as rd
from benchmarks import acquisitions as made
from benchmarks import nuisances, scenes
from napari_reacdiff._engine import reduction

SHIFTS = made.wander(rng(), 20)
LIGHT = made.drifting(rng(1), SHIFTS, 160, photons=100)
MOVIE = rng().poisson(LIGHT).astype(np.float32)
SKY = 100 + 2e4 * scenes.stars(rng(), 128, 0.002, 3)
FRAMES = rng().poisson(SKY, (7, 128, 128)).astype(np.float32)


def error(image):
    return np.sqrt(np.nanmean(np.square(image - SKY) / SKY))


@pytest.mark.parametrize("count", [2, 3, 7])
def test_hits_and_a_faint_trail_are_rejected(count):
    spoilt = FRAMES[:count] + 900 * (rng(1).random((count, 128, 128)) < 0.002)
    spoilt[1, 60:63] += 25
    result, variance = rd.combine_frames(spoilt, return_variance=True)
    assert error(result) < 1.12 * error(FRAMES[:count].mean(axis=0))
    assert np.std(((result - SKY) / np.sqrt(variance))[SKY < 150]) == pytest.approx(1, abs=0.1)


def test_frames_are_weighted_by_their_noise_and_may_differ_in_their_sky():
    frames = FRAMES + np.arange(-3, 4)[:, None, None] * 20
    frames[3] += rng(1).normal(0, 60, SKY.shape)
    assert error(rd.combine_frames(frames)) < 0.7 * error(frames.mean(axis=0))


def test_frames_are_aligned_and_strips_leave_no_seam(monkeypatch):
    result = rd.combine_frames(MOVIE)
    assert np.std((result - LIGHT[0])[20:-20, 20:-20]) < 0.3 * np.std(MOVIE[0] - LIGHT[0])
    monkeypatch.setattr(reduction, "_STRIP_PIXELS", 1)
    lazy = rd.combine_frames(da.from_array(np.tile(MOVIE, (1, 2, 1)), 64), shifts=SHIFTS)
    assert lazy.numblocks[0] > 1
    monkeypatch.undo()
    assert_allclose(
        lazy.compute(), rd.combine_frames(np.tile(MOVIE, (1, 2, 1)), shifts=SHIFTS), atol=1e-3
    )


def test_no_frames_combine_to_missing_pixels():
    mean, variance = rd.combine_frames(np.ones((0, 4, 5)), return_variance=True)
    assert_array_equal([mean, variance], np.full((2, 4, 5), np.nan))


@pytest.mark.parametrize("nuisance", nuisances.COMBINING)
def test_stars_keep_their_flux_and_the_sky_is_clean(nuisance):
    frames, places, fluxes = nuisances.exposures(rng(), nuisance)
    result = rd.combine_frames(frames)
    assert nuisances.flux_error(result, places, fluxes) < 0.025
    y, x = np.indices(result.shape)
    is_sky = np.min([np.hypot(y - v, x - u) for v, u in places], axis=0) > 15
    steps = np.diff(np.where(is_sky, result, np.nan)[30:-30, 30:-30])
    assert np.nanmax(np.abs(steps)) < 7 * np.nanstd(steps)


@pytest.mark.parametrize("count", [2, 3, 9])
def test_one_frame_of_other_seeing_is_kept_whole(count):
    y, x = np.indices((64, 64)) - 31.7
    widths = [2.2, *[1.1] * (count - 1)]
    stars = [2e5 * np.exp(-(y * y + x * x) / (2 * w * w)) / (2 * np.pi * w * w) for w in widths]
    result = rd.combine_frames(rng().poisson(100 + np.array(stars)), align=False)
    assert (result - 100)[20:44, 20:44].sum() == pytest.approx(2e5, rel=0.01)


def test_narrow_stars_leave_no_pits_and_keep_their_flux():
    places, shifts = rng().uniform(12, 84, (12, 2)), [(0, 0), *rng(1).uniform(-3, 3, (8, 2))]

    def frame(shift):
        rows, columns = (
            np.diff(special.erf(np.arange(97) - p[:, None])) / 2 for p in (places + shift).T
        )
        return 100 + 1e5 * rows.T @ columns

    result = rd.combine_frames(rng().poisson(list(map(frame, shifts))), shifts=shifts)[5:-5, 5:-5]
    assert result.min() > 100 - 4 * 10
    assert (result - 100).sum() == pytest.approx(12e5, rel=0.003)


def test_the_result_has_the_first_frame_s_exposure():
    times = np.array([1, 1, 20, 20])
    frames = rng().poisson(SKY * times[:, None, None]) + 500
    result = rd.combine_frames(frames, exposure_times=times)
    assert error(result - 500) < 0.3 * error(frames[:2].mean(axis=0) - 500)
    rates = (frames - 500) / times[:, None, None]
    assert error(rd.combine_frames(rates, exposure_times=times)) < 0.35
    with pytest.raises(ValueError, match="exposure_times must be 4 numbers above zero"):
        rd.combine_frames(frames, exposure_times=[1, 2, 0, 1])


def test_flags_and_variances_say_which_pixels_to_believe():
    flags, variance = np.zeros((2, *FRAMES.shape))
    flags[:5, 10:14], variance[...] = 1, FRAMES
    variance[2, 64:] += 2500
    frames = FRAMES + 20 * flags
    frames[2, 64:] += rng(1).normal(0, 50, (64, 128))
    picture = rd.Picture(frames, "TYX", variance=variance, flags=flags > 0)
    result, known, count = rd.combine_frames(picture, return_variance=True, return_count=True)
    assert np.median(count[10:14]) == 2
    assert np.median(count) == 7
    assert abs((result - SKY)[10:14].mean()) < 2
    assert np.std(((result - SKY) / np.sqrt(SKY))[64:]) < 1.1 / np.sqrt(6)
    assert np.std((result - SKY) / np.sqrt(known)) == pytest.approx(1, abs=0.07)
    assert abs((result - SKY).mean()) < 0.2


@pytest.mark.filterwarnings("ignore:.*nothing is moved")
def test_darks_keep_their_hot_pixels_where_they_are():
    hot = 3000 * (rng().random((96, 96)) < 0.005)
    darks = rng(1).normal(1000 + hot, 8, (9, 96, 96))
    darks[3, 50, 50:55] += 3000
    assert_allclose(rd.combine_frames(darks), 1000 + hot, atol=15)


def test_a_frame_without_the_scene_is_left_out():
    frames = FRAMES.copy()
    frames[4] = rng(1).poisson(100, SKY.shape)
    with pytest.warns(rd.CautionWarning, match=r"1 of 7 frames \(4\) do not show the scene"):
        result, count = rd.combine_frames(frames, return_count=True)
    assert count.max() == 6
    assert error(result) < 1.1 / np.sqrt(6)


@pytest.mark.parametrize("bayer", [False, True])
def test_turned_frames_give_the_same_in_strips(monkeypatch, bayer):
    shifts = [[0, 0, 0], [3.3, -1, 2], [-2, 0.5, 180], [1, 1, -179]]
    frames = rng().poisson(100, (4, 901, 37)) + 900 * (rng(1).random((4, 901, 37)) < 0.003)
    whole = rd.combine_frames(frames, shifts=shifts, bayer=bayer)
    monkeypatch.setattr(reduction, "_STRIP_PIXELS", 1)
    lazy = rd.combine_frames(da.from_array(frames, 100), shifts=shifts, bayer=bayer)
    assert lazy.numblocks[0] > 1
    assert_allclose(lazy.compute(), whole, atol=1e-3)


def test_a_mosaic_keeps_its_colours_apart():
    colours = np.tile([[1, 0.6], [0.6, 0.25]], (80, 80))
    result = rd.combine_frames(rng().poisson((LIGHT + 200) * colours), bayer=True)
    assert np.std((result / colours - 200 - LIGHT[0])[20:-20, 20:-20]) < 0.4 * LIGHT[0].std()


def test_a_hit_in_one_of_two_shifted_frames_digs_no_pit():
    frames = rng().normal(100, 2, (2, 64, 64))
    frames[1, 30, 30:33] += 20_000
    result = rd.combine_frames(frames, shifts=[[0, 0], [0.5, 1.4]])
    assert np.abs(result - 100).max() < 10


@pytest.mark.filterwarnings("ignore:.*nothing is moved")
def test_frames_of_bare_columns_do_not_slide_along_them():
    frames = rng().normal(rng(1).exponential(size=200) ** 3, 2, (2, 200, 200))
    frames[:, -8:] -= 10
    frames += 500 * (rng(2).random(frames.shape) < 3e-4)
    assert np.abs(rd.measure_drift(frames)).max() < 1
