"""`denoise` along time: it gains, follows motion, and neither smears nor leaks."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from command_line import reacdiff
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, noisy, psnr, rng, with_holes
from scipy import ndimage
from spies import Counting

import napari_reacdiff as rd
from benchmarks.recordings import MOTIONS, filmed, firing, height_kept
from napari_reacdiff._catalog.recipe import job_for
from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.common import frames
from napari_reacdiff._filters.denoising.movies import grid
from napari_reacdiff._io.formats import table

SCENE = 3 + 17 * np.maximum(cells(256, 3), cells(256, 4))
FRAME = SCENE[60:124, 60:124]
DISC = np.hypot(*np.indices(FRAME.shape) - 30) < 6


def gain(truth, movie=None, **options):
    movie = rng().poisson(truth) if movie is None else movie
    alone, joint = (rd.denoise(movie, time_axis=axis, **options) for axis in (None, 0))
    return psnr(joint, truth) - psnr(alone, truth)


def test_the_kernel_correlates_each_axis():
    frame, taps = rng().random((5, 20, 23), np.float32), [rng(n).random(n) for n in (3, 9, 5)]
    expected = frame.astype(float)
    for axis, each in enumerate(taps):
        expected = ndimage.correlate1d(expected, each, axis, mode="nearest")
    assert_allclose(frames.correlated(frame, taps, "edge"), expected, rtol=1e-5)


@pytest.mark.parametrize("count", [2, 71, 72, 200])
def test_the_windows_weights_sum_to_one(count):
    total = np.zeros(count)
    for window, weights in grid.windows(count):
        total[window] += weights
    assert_allclose(total, 1)


@pytest.mark.parametrize("motion", MOTIONS)
def test_it_follows_the_scene_and_leaves_each_frame_in_place(motion):
    assert gain(filmed(SCENE, MOTIONS[motion], 24, 128)) > 5.5


@pytest.mark.parametrize("count", [1, 2, 3, 25])
@pytest.mark.parametrize("related", [True, False])
def test_no_movie_is_worse_than_its_frames(count, related):
    truth = filmed(SCENE, lambda t, r: r.uniform(0, 140, 2) * (not related), count, 96)
    assert gain(truth) >= (0 if related else -0.3)


def test_correlated_noise_and_single_photons_gain_too():
    truth = filmed(SCENE, MOTIONS["drifting"], 16, 96)
    grains = ndimage.gaussian_filter(rng().normal(0, 8, truth.shape), (0, 0.7, 0.7))
    assert gain(truth, truth + grains) > 4
    assert gain(truth / 40) > 3
    assert rd.denoise(sparse := rng().poisson(truth / 40), time_axis=0).sum() == pytest.approx(
        sparse.sum(), rel=0.01
    )


@pytest.mark.parametrize("width", [0.6, 1.2])
def test_texture_that_only_the_mean_of_the_frames_shows_is_kept(width):
    texture = ndimage.gaussian_filter(rng(1).normal(size=(96, 96)), width)
    truth = 10 + texture / texture.std()
    movie = rng().poisson(truth, (48, *truth.shape))
    result = rd.denoise(movie, time_axis=0, model="unet3-any")
    assert psnr(result[24], truth) > psnr(movie.mean(axis=0), truth)


def test_pure_noise_adds_up_to_no_structure():
    assert rd.denoise(rng().normal(size=(32, 96, 96)), time_axis=0).std() < 0.03


@pytest.mark.parametrize("decay", [0.01, 4])
def test_transients_keep_their_height(decay):
    truth, events = firing(0.6 * SCENE[:128, :128], 32, 5, decay)
    assert height_kept(rd.denoise(rng().poisson(truth), time_axis=0), truth, events) > 0.8


def test_flashes_stay_in_their_frames():
    truth = np.tile(FRAME, (25, 1, 1))
    truth[[1, 12, 24]] += 12 * DISC
    trace = rd.denoise(rng().poisson(truth), time_axis=0)[:, DISC].mean(axis=1)
    assert_allclose(trace, truth[:, DISC].mean(axis=1), atol=1.5)


def test_nothing_leaks_ahead_of_a_jump():
    truth = np.tile(FRAME, (32, 1, 1))
    truth[20:] += 30 * DISC
    errors = (rd.denoise(noisy(truth, 3), time_axis=0) - truth)[:, DISC].mean(axis=1)
    assert np.abs(errors).max() < 0.03 * 30


def test_a_clipped_cell_stays_bright():
    movie = (100 * rng().poisson(FRAME, (20, 64, 64))).astype(np.uint16)
    movie[8:14, DISC] = 65535
    trace = rd.denoise(movie, time_axis=0)[:, DISC].mean(axis=1)
    assert_allclose(trace, movie[:, DISC].mean(axis=1), rtol=0.01, atol=150)


@pytest.fixture
def small_cells(monkeypatch):
    monkeypatch.setattr(grid, "_PLANE", ((1, 64, 64), (0, 32, 32)))
    monkeypatch.setattr(grid, "_HOP", 16)


def test_cells_on_and_off_a_border_get_equal_traces(small_cells):
    y, x = np.indices((64, 128))
    discs = [np.hypot(y - 32, x - column) < 6 for column in (24, 64)]
    truth = 10 + np.multiply.outer(10 + 20 * (np.arange(40) % 9 == 4), discs[0] | discs[1])
    result = rd.denoise(noisy(truth, 2), time_axis=0)
    assert_allclose(*(result[:, disc].mean(axis=1) for disc in discs), atol=1)
    steps = np.abs(np.diff(result[:, :16].mean(axis=0))).mean(axis=0)
    assert steps[63] < 0.1


def test_dask_and_the_preview_equal_memory(small_cells):
    movie = rng().poisson(filmed(SCENE, MOTIONS["shaking"], 144, 100)[:, :32]).astype(np.uint16)
    whole, lazy = (rd.denoise(m, time_axis=0) for m in (movie, da.from_array(movie, (1, -1, -1))))
    assert lazy.numblocks == (2, 1, 2)
    assert_allclose(lazy.compute(), whole, atol=1e-4)
    region, job = np.s_[47:48, 5:20, 60:70], job_for(rd.Recipe("denoise", {"time_axis": -3}), movie)
    assert_allclose(job.run_region(region, ThreadPool()), whole[region], atol=1e-4)


def test_a_huge_movie_is_read_a_piece_at_a_time():
    source = Counting((50_000, 32, 32))
    assert rd.denoise(source.lazily((1, 32, 32)), time_axis=0)[777].compute().shape == (32, 32)
    assert source.pixels < 700 * 32 * 32


def test_volumes_with_channels_in_any_order():
    volume = ndimage.gaussian_filter1d([cells(64, seed) for seed in range(8)], 1.5, axis=0)
    truth = np.tile(np.stack([3 + 40 * volume, 30 - 20 * volume]), (8, 1, 1, 1, 1))
    movie, where = rng().poisson(truth), {"axes": (2, 3, 4), "channel_axis": 1}
    assert gain(truth, movie, **where) > 3
    moved = rd.denoise(np.moveaxis(movie, 0, -1), time_axis=-1, axes=(1, 2, 3), channel_axis=0)
    assert_allclose(np.moveaxis(moved, -1, 0), rd.denoise(movie, time_axis=0, **where), atol=0.05)


def test_units_threads_missing_pixels_and_odd_shapes():
    movie = with_holes(noisy(np.tile(FRAME, (6, 1, 1)), 2))
    result = rd.denoise(movie, time_axis=0, workers=1)
    assert_array_equal(result, rd.denoise(movie, time_axis=0, workers=3))
    assert_array_equal(np.where(np.isfinite(movie), movie, result), movie)
    assert np.isfinite(result[np.isfinite(movie)]).all()
    assert_allclose(rd.denoise(movie * 1e40, time_axis=0) / 1e40, result, atol=0.01)
    assert_allclose(rd.denoise(movie, time_axis=0, strength=0), movie)
    for shape in [(5, 1, 1), (5, 2, 40), (5, 40), (0, 9, 9), (5, 0, 9)]:
        assert np.isfinite(rd.denoise(rng().random(shape), time_axis=0)).all()
    assert_array_equal(rd.denoise(np.ones((4, 9, 9)), time_axis=0), 1)
    assert np.isnan(rd.denoise(np.full((4, 9, 9), np.nan), time_axis=0)).all()


def test_mosaics_and_magnitudes():
    truth = np.tile(SCENE[:95, :95] * np.tile([[1, 3], [3, 2]], (48, 48))[:95, :95], (12, 1, 1))
    assert gain(truth, bayer=True) > 4
    signal = np.tile(SCENE[:96, :96] - 3, (12, 1, 1))
    assert gain(signal, np.hypot(noisy(signal, 2), noisy(0 * signal, 2, 1)), rician=True) > 1


@pytest.mark.parametrize("where", [{"axes": (0, 1)}, {"channel_axis": 0}, {"time_axis": 3}])
def test_time_is_an_axis_of_its_own(where):
    with pytest.raises(ValueError, match="time_axis"):
        rd.denoise(np.ones((4, 9, 9)), **{"time_axis": 0} | where)


def test_the_command_takes_time_from_the_file(tmp_path):
    movie = rng().poisson(FRAME, (6, 2, 64, 64)).astype(np.uint16)
    for name, axes in (("t.tif", "TCYX"), ("z.tif", "ZCYX")):
        tifffile.imwrite(tmp_path / name, movie, imagej=True, metadata={"axes": axes})
    reacdiff("run", "denoise", tmp_path / "t.tif", "-o", tmp_path / "a.tif", "--use-time")
    result = table.read(tmp_path / "a.tif")
    assert_array_equal(result.data, rd.denoise(movie, time_axis=0, channel_axis=1))
    assert result.recipe["params"]["time_axis"] == -4
    command = "run", "denoise", tmp_path / "z.tif", "-o", tmp_path / "b.tif"
    assert "--time-axis" in reacdiff(*command, "--use-time", expect=1).err
    reacdiff(*command, "--time-axis", 0)
    assert_array_equal(table.read(tmp_path / "b.tif").data, result.data)


def test_each_frame_keeps_its_own_mean():
    # Flicker of a twentieth of the noise is too faint for any one patch to show.
    flicker = rng(1).normal(0, 0.15, (24, 1, 1))
    movie = noisy(SCENE[:128, :128] + flicker, 3)
    assert_allclose(rd.denoise(movie, time_axis=0).mean((1, 2)), movie.mean((1, 2)), atol=0.005)


WILD = {
    "saturated": lambda frame: 0 * frame + 65535,
    "dropped": lambda frame: 0 * frame,
    "flash": lambda frame: rng(1).poisson(20 * FRAME),
    "row": lambda frame: np.where(np.arange(64)[:, None] == 40, 60000, frame),
    "hits": lambda frame: frame + 5000 * (rng(1).random(frame.shape) < 0.003),
}


@pytest.mark.parametrize("spoil", WILD.values(), ids=WILD)
def test_a_wild_frame_spoils_no_other(spoil):
    movie, others = rng().poisson(FRAME, (24, 64, 64)).astype(np.uint16), np.arange(24) != 10
    sound = psnr(rd.denoise(movie, time_axis=0)[others], FRAME)
    movie[10] = spoil(movie[10])
    result = rd.denoise(movie, time_axis=0)
    assert psnr(result[others], FRAME) > sound - 0.6
    assert result[10].mean() == pytest.approx(movie[10].mean(), rel=0.01)


@pytest.mark.parametrize("count", [2, 4])
def test_a_short_still_series_gains_as_much_as_its_mean(count):
    truth = SCENE[:128, :128]
    movie = rng().poisson(truth, (count, *truth.shape))
    assert (
        psnr(rd.denoise(movie, time_axis=0), truth) > psnr(rd.denoise(movie.mean(0)), truth) - 0.25
    )
