"""Measuring and undoing drift."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import acquisitions as made
from benchmarks import nuisances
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


@pytest.mark.filterwarnings("ignore:the scene was not found")
@pytest.mark.parametrize("nuisance", sorted(set(nuisances.DRIFT) - {"blank frames"}))
def test_drift_is_found_through_a_nuisance(nuisance):
    for seed in range(2):
        movie, path = nuisances.drifting(rng(seed), nuisance, 12, 128)
        assert nuisances.drift_error(rd.measure_drift(movie), path) < 0.25


def test_a_jump_is_found_although_the_camera_s_pattern_is_above_the_noise():
    path = np.repeat([[0, 0], [5, -7]], 8, axis=0)
    movie = rng().poisson(made.drifting(rng(1), path, 128, photons=12) + 10)
    movie = movie + rng(2).normal(0, 5, (128, 128)) + rng(3).normal(0, 3, 128)
    assert nuisances.drift_error(rd.measure_drift(movie), path) < 0.4


def turned(angles, shifts):
    scene = made.drifting(rng(1), np.zeros((1, 2)), 200, photons=100)[0]
    frames = [
        ndimage.shift(ndimage.rotate(scene, angle, reshape=False), shift)
        for angle, shift in zip(angles, shifts, strict=True)
    ]
    return np.clip(frames, 0, None)[:, 36:-36, 36:-36].astype(np.float32)


@pytest.mark.parametrize(
    "angles", [[0, 0.4, 0.9, 1.5, 2], [0, 0, 179, 178, 179], [0, 25, 70, -20, -95]]
)
def test_a_turn_is_followed_or_else_noticed(angles):
    light = turned(angles, SHIFTS[:5])
    found = rd.measure_drift(movie := rng().poisson(light), rotation=True)
    assert_allclose(found[:, :2], SHIFTS[:5], atol=0.1)
    assert_allclose((found[:, 2] - angles + 180) % 360, 180, atol=0.08)
    result = rd.correct_drift(light, shifts=found, rotation=True)
    assert np.nanstd(result - light[0]) < 0.03 * light[0].std()
    with pytest.warns(rd.CautionWarning) as said:
        rd.measure_drift(movie)
    assert any("turns by" in str(each.message) for each in said)


def test_a_movie_that_does_not_turn_has_angles_of_zero():
    found = rd.measure_drift(MOVIE, rotation=True)
    assert_array_equal(found, np.c_[rd.measure_drift(MOVIE), np.zeros(20)])


def test_a_region_or_a_channel_says_where_to_look():
    still = rng(5).poisson(LIGHT[0], LIGHT.shape)
    region = np.zeros((160, 160), bool)
    region[20:150, 100:] = True
    found = rd.measure_drift(np.where(region, MOVIE, still), mask=region)
    assert np.abs(found - SHIFTS).max() < 0.25
    both = np.stack([still, MOVIE], -1)
    assert not rd.measure_drift(both, channel=0, channel_axis=-1).any()
    assert np.abs(rd.measure_drift(both, channel=1, channel_axis=-1) - SHIFTS).max() < 0.15
    with pytest.raises(ValueError, match="channel=2 must be below 2"):
        rd.measure_drift(both, channel=2, channel_axis=-1)
    with pytest.raises(ValueError, match="mask is empty"):
        rd.measure_drift(MOVIE, mask=np.zeros((160, 160)))


def test_a_turn_in_a_region_is_still_about_the_frame_s_centre():
    angles, region = [0, 1, 2, 3], np.zeros((128, 128))
    region[5:90, 40:] = 1
    found = rd.measure_drift(turned(angles, SHIFTS[:4]), rotation=True, mask=region)
    assert_allclose(found, np.c_[SHIFTS[:4], angles], atol=0.08)


def test_a_border_is_missing_repeated_or_cut_off():
    movie, shifts = np.arange(40.0).reshape(2, 4, 5), [[0, 0], [1, -2]]
    assert_array_equal(
        rd.correct_drift(movie, shifts=shifts, border="edge")[1],
        movie[1][np.ix_([1, 2, 3, 3], [0, 0, 0, 1, 2])],
    )
    for given in (movie, da.from_array(movie, 2)):
        cut = rd.correct_drift(given, shifts=shifts, border="crop")
        assert_array_equal(cut, [movie[0, :3, 2:], movie[1, 1:, :3]])
    with pytest.raises(ValueError, match="leaves nothing"):
        rd.correct_drift(movie, shifts=[[0, 0], [4, 0]], border="crop")


@pytest.mark.parametrize("angle", [3, -40, 90, 181])
def test_a_crop_of_turned_frames_misses_nothing(angle):
    given = {"shifts": [[0, 0, 0], [2.6, -4.2, angle]], "rotation": True}
    cut, whole = (rd.correct_drift(LIGHT[:2, :90], **given, border=b) for b in ("crop", "nan"))
    assert np.isfinite(cut).all()
    assert cut[0].size > 0.35 * np.isfinite(whole[1]).sum()
    assert np.isfinite(rd.correct_drift(LIGHT[:2], **given, border="edge")).all()


def test_angles_are_not_taken_without_rotation():
    with pytest.raises(ValueError, match=r"a column more.*rotation"):
        rd.correct_drift(MOVIE, shifts=np.zeros((20, 3)))


def test_a_turn_keeps_its_angle_on_oblong_pixels():
    light = turned([0, 4, 8], SHIFTS[:3])
    movie = light[:, ::2] / 2 + light[:, 1::2] / 2
    found = rd.measure_drift(movie, rotation=True, spacing=(2, 1))
    assert_allclose(found, np.c_[SHIFTS[:3] / [2, 1], [0, 4, 8]], atol=0.1)


def test_a_mosaic_keeps_its_colours_apart():
    colours = np.tile([[1, 0.6], [0.6, 0.25]], (80, 80))
    result = rd.correct_drift((LIGHT + 200) * colours, bayer=True, border="crop")
    assert_allclose(result[:, ::2, ::2].mean() / result[:, 1::2, 1::2].mean(), 4, rtol=0.01)
    assert (result - result[0]).std() < 0.15 * (LIGHT - LIGHT[0]).std()


def test_frames_of_noise_are_not_moved():
    noise = rng().normal(size=(30, 64, 64))
    with pytest.warns(rd.CautionWarning, match="30 of 30 frames, so nothing is moved"):
        assert not rd.measure_drift(noise, rotation=True).any()


def test_a_mask_that_another_step_takes_is_not_the_region_to_follow():
    mask = np.zeros((160, 160), bool)
    mask[5:9, 5:9] = True
    steps = rd.Pipeline([rd.Recipe("inpaint"), rd.Recipe("correct_drift")])
    assert_array_equal(
        steps.apply(MOVIE[:4], mask=mask), rd.correct_drift(rd.inpaint(MOVIE[:4], mask))
    )


def test_a_scan_that_crosses_several_fields_is_followed():
    strip = ndimage.gaussian_filter(rng().random((128, 500)), 1.5)
    movie = rng().poisson([3000 * strip[:, 6 * t : 6 * t + 128] ** 3 for t in range(60)])
    assert_allclose(rd.measure_drift(movie), np.outer(np.arange(60), [0, -6]), atol=0.3)


def spots(places, width, side=128):
    y, x = (np.exp(-np.square(np.arange(side) - at[:, None]) / 2 / width**2) for at in places.T)
    return y.T @ x


@pytest.mark.parametrize("width", [1.5, 2.5, 4])
def test_a_single_bead_is_followed(width):
    movie = rng().poisson([20 + 300 * spots(shift[None] + [60, 70], width) for shift in SHIFTS])
    assert np.abs(rd.measure_drift(movie) - SHIFTS).max() < 0.4


def test_blinking_molecules_are_followed():
    places, lit = rng().uniform(0, 128, (150, 2)), rng(1).random((20, 150)) < 0.3
    light = [10 + 200 * spots(places[on] + at, 1.3) for on, at in zip(lit, SHIFTS, strict=True)]
    assert (rd.measure_drift(rng().poisson(light)) - SHIFTS).std(axis=0).max() < 0.15


def test_particles_that_also_wander_by_themselves_are_followed():
    places = rng().uniform(0, 128, (80, 2)) + rng(1).normal(0, 0.4, (20, 80, 2)).cumsum(axis=0)
    light = [10 + 200 * spots(each + at, 1.5) for each, at in zip(places, SHIFTS, strict=True)]
    assert (rd.measure_drift(rng().poisson(light)) - SHIFTS).std(axis=0).max() < 0.4
