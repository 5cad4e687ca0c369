"""Drift, and the combining of exposures."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import acquisitions as made
from benchmarks import scenes
from napari_reacdiff._engine import reduction
from napari_reacdiff._filters.motion import tracking
from napari_reacdiff._filters.motion.kernels import cross_with_others, despike, sum_rows, turn

SHIFTS = made.wander(rng(), 20)
LIGHT = made.drifting(rng(1), SHIFTS, 160, photons=100)
MOVIE = rng().poisson(LIGHT).astype(np.float32)


def test_the_kernel_lowers_spikes_to_their_neighbours():
    volume, cross = rng().random((2, 9, 11), np.float32), [[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]
    out = np.empty_like(volume)
    assert despike(volume, out) == 0
    highest = ndimage.maximum_filter(volume, footprint=cross, mode="mirror")
    assert_array_equal(out[..., 1:-1], np.minimum(volume, highest)[..., 1:-1])


def test_drift_is_followed_through_bleaching_and_hot_pixels():
    movie = rng().poisson(LIGHT * np.linspace(1, 0.4, 20)[:, None, None])
    movie += 5000 * (rng(2).random((160, 160)) < 0.001)
    assert np.abs(rd.measure_drift(movie) - SHIFTS).max() < 0.15


@pytest.mark.parametrize("blank", [0, 7])
@pytest.mark.parametrize("photons", [0, 20])
def test_a_blank_frame_spoils_no_other(blank, photons):
    movie = MOVIE.copy()
    movie[blank] = rng().poisson(photons, movie[0].shape)
    with pytest.warns(UserWarning, match="1 of 20 frames"):
        errors = np.delete(rd.measure_drift(movie) - SHIFTS, blank, 0)
    assert np.ptp(errors, axis=0).max() < 0.2


def test_a_long_movie_is_followed_batch_by_batch():
    shifts = np.outer(np.arange(200), [0.11, -0.07])
    movie = rng().poisson(made.drifting(rng(1), shifts, 96, photons=200))
    assert np.abs(rd.measure_drift(movie) - shifts).max() < 0.25


def test_a_still_movie_stays_as_it_is():
    movie = rng().poisson(LIGHT[0], LIGHT.shape)
    assert_array_equal(rd.correct_drift(movie), movie)


def test_frames_go_back_and_what_was_never_seen_is_missing():
    result = rd.correct_drift(LIGHT)
    assert np.nanstd(result - LIGHT[0]) < 0.02 * LIGHT[0].std()
    seen = np.prod(160 - np.abs(SHIFTS).round(), axis=1)
    assert_allclose(np.isfinite(result).sum(axis=(1, 2)), seen, atol=165)
    whole = rd.correct_drift(MOVIE, shifts=SHIFTS, subpixel=False)
    assert np.isin(whole[np.isfinite(whole)], MOVIE).all()


def test_channels_move_together_in_memory_and_lazily():
    image = np.stack([MOVIE, rng().poisson(5, MOVIE.shape)], 1).astype(np.float32)
    result = rd.correct_drift(image, channel_axis=1)
    assert_array_equal(np.isnan(result[:, 0]), np.isnan(result[:, 1]))
    lazy = rd.correct_drift(da.from_array(image, (7, 1, 80, 80)), channel_axis=1)
    assert_allclose(lazy.compute(), result, atol=1e-3)


def test_volumes_drift_in_depth_too():
    scene = ndimage.gaussian_filter(rng().normal(size=(40, 64, 64)), 1.5)
    shifts = np.array([[0, 0, 0], [1.5, -2, 0.4], [-2.3, 3, 1]])
    movie = [ndimage.shift(scene, shift)[6:-6, 6:-6, 6:-6] for shift in shifts]
    assert_allclose(rd.measure_drift(movie, axes=(1, 2, 3)), shifts, atol=0.15)


def test_shifts_must_fit():
    with pytest.raises(ValueError, match=r"shifts of shape \(3, 2\).*\(20, 2\)"):
        rd.correct_drift(MOVIE, shifts=np.zeros((3, 2)))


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


def test_the_kernels_on_spectra_equal_numpy():
    own, template = rng().normal(size=(2, 3, 5, 14)).astype("f4").view("c8")
    phases = tuple(np.exp(1j * rng(n).normal(size=n)).astype("c8") for n in own.shape)
    weights, out = rng(1).random(own.size, "f4"), np.zeros_like(own)
    turn(own, phases, out)
    assert_allclose(out, np.einsum("zyx,z,y,x->zyx", own, *phases), atol=1e-5)
    cross_with_others(own.ravel(), template.ravel(), weights, out.ravel())
    assert_allclose(out.ravel(), (own * (template - own).conj()).ravel() * weights, atol=1e-5)
    sum_rows(own[0], factors := template[0, :, :3].copy(), sums := np.zeros((3, 7), "c8"))
    assert_allclose(sums, factors.T @ own[0], atol=1e-5)


@pytest.mark.parametrize("distance", [0.5, 1.5, 2.2])
def test_a_peak_is_found_from_its_flank(distance):
    grid = tracking._frequencies((1, 64, 64))
    power = np.exp(-sum(np.square(wave) for wave in np.ix_(*grid.waves)))
    lag, error = tracking._refined(grid, grid.moved_back(power, [0, -distance, 0]), True)
    assert_allclose(lag, [0, distance, 0], atol=0.01)
    assert error < 0.01


def test_no_frames_combine_to_missing_pixels():
    mean, variance = rd.combine_frames(np.ones((0, 4, 5)), return_variance=True)
    assert_array_equal([mean, variance], np.full((2, 4, 5), np.nan))
