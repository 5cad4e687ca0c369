"""`remove_outliers` mends hits, and nothing else."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import noisy, rng, with_holes
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import lookalikes, scenes
from benchmarks.star_fields import draw_star, star_field, strike
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._filters.outliers.kernels import cubic_misses, screen
from napari_reacdiff._filters.outliers.plane import NoisyPlane


def sky(level=200, side=128):
    return noisy(rng().poisson(level, (side, side)), 5, 1)


def mended(result, clean, where):
    return np.mean(np.abs(result - clean)[where] < 6 * np.sqrt(clean[where]))


def test_the_screen_is_the_larger_second_difference_over_the_noise():
    plane, noise = with_holes(sky(side=24)), rd.NoiseModel(gain=1, offset=25)
    field = NoisyPlane(plane, noise)
    found = np.zeros(len(field.u), bool)
    screen(field.u, field.width, *field.line, 3.0, found)
    for at in np.flatnonzero(np.isfinite(field.u)):
        rises = [0]
        for step in (1, field.width):
            if known := [v for v in field.u[[at - step, at + step]] if not np.isnan(v)]:
                rises.append(2 * (field.u[at] - np.mean(known)))
        assert found[at] == (max(rises) > 3 * field.std(field.u[at] - max(rises) / 2))
    assert 10 < found.sum() < 200


@pytest.mark.parametrize("fwhm", [1.6, 2.2, 3.5])
def test_hits_go_and_stars_stay(fwhm):
    clean, _ = star_field(rng(), 400, fwhm, 90)
    struck = strike(rng(1), clean, 150)
    assert mended(rd.remove_outliers(struck), clean, struck != clean) > 0.95
    assert np.count_nonzero(rd.remove_outliers(clean) != clean) <= 2


@pytest.mark.parametrize("dtype", ["u2", ">i4", "f4"])
def test_hits_at_the_borders_change_nothing_else(dtype):
    image = sky().round().astype(dtype)
    places = ([0, 0, 1, 127, 127, 60], [0, 50, 90, 127, 30, 126])
    image[places] = 5000
    result = rd.remove_outliers(image)
    assert result.dtype == np.dtype(dtype).newbyteorder("=")
    assert {*zip(*np.nonzero(result != image), strict=True)} == {*zip(*places, strict=True)}
    assert result.max() < 300


@pytest.mark.parametrize("slope", [0, 0.4, 1])
@pytest.mark.parametrize("width", [1, 3])
def test_long_tracks_go(slope, width):
    clean, track = sky(), np.zeros((128, 128), bool)
    for x in range(40):
        track[40 + int(slope * x) :, 30 + x][:width] = True
    image = clean + track * rng(2).uniform(1500, 3000, track.shape)
    assert mended(rd.remove_outliers(image), clean, track) >= 0.95


def test_a_soft_track_over_a_spectral_line_goes_with_its_fringe():
    y, x = np.indices((128, 128))
    clean = noisy(rng().poisson(100 + 150 * np.exp(-(((x - 60) / 3) ** 2))), 3)
    track = 3000 * np.exp(-(((x - 60 - 0.6 * (y - 60)) / 0.7) ** 2)) * (np.abs(y - 60) < 15)
    assert mended(rd.remove_outliers(clean + track, fwhm=2), clean, track > 60) > 0.95


def sharp_stars(light):
    for y, x in rng(1).uniform(6, 122, (25, 2)):
        draw_star(light, y, x, 10 ** rng(int(y)).uniform(3, 5), 1.5)


def one_sharp_star(light):
    draw_star(light, 40, 40, 50_000, 1.5)


def spectral_lines(light):
    for centre in (20, 51.3, 90.5):
        light += 5000 * 0.5 ** (((np.arange(128) - centre) / 0.75) ** 2)


def bleeding_star(light):
    draw_star(light, 64, 64, 3e6, 3)
    light[30:100, 64] = 1e5


def molecules(light):
    for y, x in rng(1).uniform(6, 122, (60, 2)):
        draw_star(light, y, x, 1500, 2.2)


@pytest.mark.parametrize(
    "draw", [sharp_stars, one_sharp_star, spectral_lines, bleeding_star, molecules]
)
def test_sharp_real_things_keep_their_flux(draw):
    draw(light := np.zeros((128, 128)))
    image = noisy(rng().poisson(light + 50), 3).clip(max=65535)
    lost = image - rd.remove_outliers(image)
    assert np.abs(lost).sum() < 0.002 * (image - 50).sum()


def test_undersampled_stars_of_many_widths_stay():
    light = np.full((256, 256), 100.0)
    for y, x, width in rng().uniform((6, 6, 1.3), (250, 250, 1.8), (80, 3)):
        draw_star(light, y, x, 20_000, width)
    image = rng(1).poisson(light)
    assert np.count_nonzero(rd.remove_outliers(image) != image) <= 2


def test_a_hit_beside_missing_pixels_in_a_sky_subtracted_frame():
    image = sky() - 200
    image[40:70, 40:70] = np.nan
    image[39, 50] = image[55, 70] = 900
    result = rd.remove_outliers(image)
    assert np.argwhere(np.abs(result - image) > 0).tolist() == [[39, 50], [55, 70]]
    assert_array_equal(np.isnan(result), np.isnan(image))


@pytest.mark.parametrize(
    ("polarity", "changed"), [("bright", [10]), ("dark", [30]), ("both", [10, 30])]
)
def test_polarity(polarity, changed):
    image = sky(2000)
    image[10, 10], image[30, 30] = 9000, 0
    assert np.nonzero(rd.remove_outliers(image, polarity=polarity) != image)[0].tolist() == changed


@pytest.mark.parametrize("photons", [0.05, 0.5, 3])
def test_single_photons_are_no_hits(photons):
    image = rng().poisson(photons, (256, 256))
    assert np.count_nonzero(rd.remove_outliers(image) != image) < 7


def test_correlated_noise_raises_no_alarm():
    image = ndimage.gaussian_filter(rng().normal(size=(256, 256)), 0.7)
    assert_array_equal(rd.remove_outliers(image, polarity="both"), image)


def test_chunks_leave_no_seam():
    image = strike(rng(), star_field(rng(), 520, 2, 100)[0], 600)
    lazy = rd.remove_outliers(da.from_array(image, 260))
    assert lazy.numblocks == (2, 2)
    assert_array_equal(lazy.compute(), rd.remove_outliers(image))


def test_a_dim_image_of_whole_numbers_loses_its_hot_pixel_alone():
    image = ndimage.gaussian_filter(rng().poisson(1.5, (200, 200)) * 1.0, 0.7).round().astype("u2")
    image[80, 120] = 60_000
    assert np.argwhere(rd.remove_outliers(image) != image).tolist() == [[80, 120]]


def test_lettering_stays():
    image = rng().poisson(60, (96, 96)).astype(np.uint8)
    image[:30] = 0
    image[8:16, 10] = image[15, 10:15] = image[8, 20] = image[10:16, 20] = 255
    assert np.array_equal(rd.remove_outliers(image)[:30], image[:30])


def test_faint_hits_beside_a_mask_are_found():
    image = rng().normal(size=(200, 64))
    image[:, 30:40] = np.nan
    image[4::8, 29] += 11
    assert np.mean(rd.remove_outliers(image)[4::8, 29] < 5) > 0.8


def stars(widths, count=60, side=200, seed=1):
    points = np.zeros((3 * side, 3 * side))
    points[tuple(rng(seed).integers(0, 3 * side, (2, count)))] = 10 ** rng(seed).uniform(
        4, 5, count
    )
    light = ndimage.gaussian_filter(points, 3 * np.divide(widths, 2.355))
    return light.reshape(side, 3, side, 3).sum(axis=(1, 3))


@pytest.mark.parametrize("widths", [(1.4, 2.1), (2.2, 1.5), (3, 3), (5, 5)])
def test_the_width_is_measured_in_each_direction_and_no_star_is_cut(widths):
    image = rng().poisson(100 + stars(widths))
    found = prepare(rd.remove_outliers, strike(rng(), image, 100), {}).params["fwhm"]
    assert np.all(found < np.hypot(widths, 0.7))
    assert np.all(found > 0.55 * np.array(widths))
    assert np.abs(rd.remove_outliers(image) - image).max() < 100


def test_a_lone_sharp_star_among_wide_lines_stays():
    light = 100 + 3000 * np.exp(-np.square((np.arange(128) % 40 - 20) / 4)) * np.ones((128, 1))
    draw_star(light, 60, 40, 30_000, 1.7)
    image = rng().poisson(light)
    assert np.abs(rd.remove_outliers(image) - image).max() < 100
    assert np.abs(rd.remove_outliers(image, fwhm=3, keep_round=True) - image).max() < 100
    assert rd.remove_outliers(image, fwhm=3)[60, 40] < 0.5 * image[60, 40]


def test_soft_tracks_go_where_the_optics_are_wider():
    y, x = np.indices((200, 200))
    clean = rng().poisson(100 + 1000 * np.exp(-np.square((x % 50 - 25) / 3.5)))
    path = (np.abs(y - 30 - 0.3 * x) < 0.5) * rng(1).gamma(4, 2000, y.shape)
    track = ndimage.gaussian_filter(path, 0.65)
    assert np.sum(rd.remove_outliers(clean + track) - clean) < 0.1 * track.sum()


def test_a_hit_on_a_slope_gets_the_trend():
    y, x = np.indices((96, 96))
    clean = noisy(500 + 400 * np.cos(y / 2) * np.cos(x / 2), 2)
    struck = (y % 11 == 5) & (x % 13 == 5)
    result = rd.remove_outliers(clean + 300 * struck, noise=2)
    assert_array_equal(rd.remove_outliers(clean, noise=2)[2:-2, 2:-2], clean[2:-2, 2:-2])
    changed = result != clean + 300 * struck
    assert changed[struck].mean() > 0.5
    assert np.abs(result - clean)[changed].max() < 30


def test_wide_spikes_leave_a_spectrum_and_its_bands_stay():
    x = np.arange(800)
    clean = rng().poisson(400 + sum(3000 / (1 + ((x - at) / 4) ** 2) for at in (150, 330, 600)))
    spikes = np.convolve(np.isin(x, [50, 250, 420, 700]), [900, 3000, 700], "same")
    assert np.abs(rd.remove_outliers(clean + spikes) - clean).max() < 120


def test_frames_of_one_scene_show_hits_that_look_like_its_stars():
    clean = rng().poisson(100 + stars((1.2, 1.2), 150), (5, 200, 200))
    hits = np.array([stars((1.2, 3.5), 10, seed=10 + n) for n in range(5)]) / 4
    hits += 2000 * (rng(3).random(clean.shape) < 0.001)
    alone = np.array([rd.remove_outliers(frame) for frame in clean + hits])
    together = rd.remove_outliers(clean + hits)
    assert np.abs(together - clean).sum() < 0.5 * np.abs(alone - clean).sum()
    lazy = rd.remove_outliers(da.from_array(clean + hits, (2, 200, 200)))
    assert_array_equal(lazy.compute(), together)


def test_molecules_that_blink_on_a_still_ground_stay():
    blinks = np.array([stars((1.7, 1.7), 15, seed=10 + n) for n in range(6)])
    movie = rng().poisson(100 + stars((6, 6), 150) + blinks)
    assert np.sum(movie - rd.remove_outliers(movie, time_axis=0)) < 0.01 * blinks.sum()


def test_a_mosaic_loses_its_hot_pixels_and_keeps_its_colours_and_stars():
    colours = np.tile([[0.4, 1], [1, 0.2]], (100, 100))
    clean = rng().poisson((1000 + stars((2.5, 2.5))) * colours)
    hot = rng(2).random(clean.shape) < 0.002
    result = rd.remove_outliers(clean + 3000 * hot, bayer=True)
    assert mended(result, clean, hot) > 0.9
    assert np.abs(result - clean)[~ndimage.binary_dilation(hot, iterations=2)].max() < 200


def test_a_known_variance_decides_what_is_improbable():
    std = np.where(rng(1).random((128, 128)) < 0.02, 30.0, 1.0)
    std[::20, ::20] = 1
    image = std * rng().normal(size=std.shape)
    image[::20, ::20] = 15
    changed = rd.remove_outliers(image, variance=std**2) != image
    assert changed[::20, ::20].mean() > 0.8
    assert np.count_nonzero(changed[std > 1]) < 3


def test_a_line_drawn_over_the_image_stays():
    image = rng().poisson(60, (96, 96)).astype(np.uint8)
    image[20, 10:80] = image[20:70, 10] = 255
    assert_array_equal(rd.remove_outliers(image), image)


def test_widths_must_match_the_axes():
    with pytest.raises(ValueError, match=r"fwhm=.*2 filtered axes"):
        rd.remove_outliers(sky(), fwhm=[1, 2, 3])


def test_the_misses_are_those_of_a_cubic_through_four_neighbours():
    u, at, offsets = rng().normal(size=200), np.array([40, 111]), np.array([-9, 0, 1])
    cubic_misses(u, at, offsets, 7, out := np.empty((2, 3)))
    steps = np.array([-2, -1, 1, 2])
    for i, miss in zip(np.add.outer(at, offsets).ravel(), out.ravel(), strict=True):
        assert miss == pytest.approx(u[i] - np.polyfit(steps, u[i + 7 * steps], 3)[-1])


def test_the_quantiles_around_a_pixel_leave_out_hits_and_missing_pixels():
    plane, hits = with_holes(sky(side=20).astype(float)), rng(1).random((20, 20)) < 0.2
    field = NoisyPlane(plane, rd.NoiseModel())
    field.unpadded(marks := np.zeros(len(field.u), bool))[...] = hits
    at = np.flatnonzero(~marks & ~np.isnan(field.u))
    windows = np.where(marks, np.nan, field.u)[field.square(at, 3)]
    expected = np.nanquantile(windows, [0.25, 0.5], axis=1, method="lower")
    assert_array_equal(field.quantiles_around(at, marks, 0.25, 0.5), expected)


def test_the_highest_pixel_of_a_faint_star_is_no_hit():
    points = np.zeros((512, 512))
    points[8::16, 8::16] = 1300
    image = rng().normal(200 + ndimage.gaussian_filter(points, 1.5), 15)
    changed = rd.remove_outliers(image, fwhm=2.2) != image
    assert ndimage.maximum_filter(changed, 7)[points > 0].mean() < 0.02


def test_tilted_sky_lines_stay_and_hits_on_them_go():
    for seed in (5, 8, 11, 16):
        clean = lookalikes.long_slit(rng([0, seed]))
        assert np.count_nonzero(rd.remove_outliers(clean) != clean) <= 3
    is_hit = rng().random(clean.shape) < 0.002
    assert np.mean((rd.remove_outliers(clean + 2e4 * is_hit) - clean)[is_hit] < 2000) > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_the_border_of_a_turned_frame_stays_and_hits_on_it_go(seed):
    clean = lookalikes.turned_frame(rng([0, seed]))
    rim = (clean > 0) & ndimage.binary_dilation(clean == 0)
    assert np.count_nonzero((rd.remove_outliers(clean) != clean)[rim]) < 0.005 * rim.sum()
    is_hit = rim & (rng().random(clean.shape) < 0.02)
    assert np.mean((rd.remove_outliers(clean + 5e4 * is_hit) - clean)[is_hit] < 5000) > 0.9


def test_soft_hits_go_from_a_stack_that_has_no_points():
    light = 500 + 3000 * ndimage.gaussian_filter(scenes.bodies(rng()), 1.5)
    clean = rng().poisson(light, (5, *light.shape))
    hits = (rng(1).random(clean.shape) < 0.001) * rng(2).uniform(5000, 40000, clean.shape)
    hits = ndimage.gaussian_filter(hits, (0, 0.62, 0.62))
    assert (rd.remove_outliers(clean + hits) - clean).sum() < 0.15 * hits.sum()
    # The same spots in every frame are the scene's own points.
    assert (rd.remove_outliers(clean + hits[0]) - clean).sum() > 0.95 * 5 * hits[0].sum()
