"""`remove_outliers` mends hits, and nothing else."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import noisy, rng, with_holes
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks.star_fields import draw_star, star_field, strike
from napari_reacdiff._filters.outliers.kernels.screen import screen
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
