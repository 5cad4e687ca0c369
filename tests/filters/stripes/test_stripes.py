"""`destripe` removes stripes, and nothing else."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, noisy, rng
from scipy import linalg, ndimage
from skimage import data

import napari_reacdiff as rd
from benchmarks import lookalikes, scenes
from napari_reacdiff._filters.stripes.bands import Plane
from napari_reacdiff._filters.stripes.differences import solve, taps_of
from napari_reacdiff._filters.stripes.kernels import (
    differences,
    invert_variances,
    local_mean_square,
    weighted_moments,
)

CLEAN = noisy(50 + 150 * cells(), 3)
Y, X = np.indices(CLEAN.shape)
PATTERN = rng(5).normal(size=256)
each_direction = pytest.mark.parametrize("direction", [None, "vertical"])


def left_of(image, clean=CLEAN, **options):
    """Return the share of the error that remains."""
    return np.std(rd.destripe(image, **options) - clean) / np.std(image - clean)


@pytest.mark.parametrize("order", "CF")
def test_the_kernels_average_bands_and_undo_a_line(order):
    pixels, skipped = np.array(CLEAN[:60, :40], order=order), rng().random((60, 40)) < 0.1
    usable = np.where(skipped, np.nan, pixels)
    pixels[30, 20], usable[30, 20] = 1e9, np.nan
    plane = Plane(pixels, np.array(skipped, order=order), 10, 200)
    assert_allclose(10 + 200 * plane.bands(6), np.nanmean(usable.reshape(6, 10, 40), axis=1))
    offsets, gains = rng().normal(size=(6, 40)), rng(1).random(40)
    each_row = [np.interp(np.arange(60), 4.5 + 10 * np.arange(6), column) for column in offsets.T]
    expected = 10 + 200 * ((pixels - 10) / 200 - np.transpose(each_row)) / (1 + gains)
    plane.correct(offsets, gains)
    assert_allclose(pixels, expected)


def test_the_kernels_of_the_fit_are_plain_sums():
    steps, weights, level = rng().random((3, 12, 9))
    found = np.zeros((4, 5, 9))
    weighted_moments(steps, weights, level, found)
    terms = weights * np.array([level**0, level, level**2, steps, level * steps])
    assert_allclose(found, terms.reshape(5, 4, 3, 9).sum(axis=2).swapaxes(0, 1))
    steps[5, 5], squares = np.nan, np.empty((8, 7))
    local_mean_square(steps, np.empty((2, 9)), squares)
    assert_allclose(squares, np.nanmean(sliding_window_view(steps, (5, 3)) ** 2, axis=(2, 3)))
    own = steps[2:-2, 1:-1].copy()
    expected = np.nan_to_num(1 / (0.6 * squares + 0.4 * own**2 + 0.1))
    invert_variances(squares, own, 0.1)
    assert_allclose(squares, expected)


@pytest.mark.parametrize("order", [1, 3])
def test_the_kernel_takes_differences_and_their_middles(order):
    (plain, level), (offsets, gains) = rng().random((2, 5, 12)), rng(1).random((2, 12 - order))
    found = np.empty((3, 5, 12 - order))
    differences(plain, level, tuple(taps_of(order)), offsets, gains, *found)
    for _ in range(order):
        plain, level = np.diff(plain), (level[:, 1:] + level[:, :-1]) / 2
    assert_allclose(found, [plain, level, plain - offsets - gains * level])


def test_the_banded_solution_equals_the_dense_one():
    variances, equations = 1 + rng().random(9), {}
    matrix, wanted = np.diag(1 / variances.repeat(2)), np.zeros(18)
    for order in (1, 3):
        roots, rhs = rng(order).normal(size=(9 - order, 2, 2)), rng().normal(size=(9 - order, 2))
        equations[order] = roots @ roots.swapaxes(1, 2), rhs
        operator = np.kron(np.diff(np.eye(9), order, axis=0), np.eye(2))
        matrix += operator.T @ linalg.block_diag(*equations[order][0]) @ operator
        wanted += operator.T @ rhs.ravel()
    assert_allclose(solve(equations, variances).ravel(), np.linalg.solve(matrix, wanted))


@pytest.mark.parametrize(("offset", "gain"), [(6, 0), (0, 0.06), (4, 0.04)])
def test_offsets_and_gains_go_either_way(offset, gain):
    image = CLEAN * (1 + gain * PATTERN) + offset * PATTERN[::-1]
    assert left_of(image) < 0.35
    assert_allclose(rd.destripe(image.T), rd.destripe(image).T, atol=1e-6)
    assert_array_equal(rd.destripe(image, direction="horizontal"), image)


def test_both_ways_at_once():
    assert left_of(CLEAN + 5 * PATTERN + 5 * PATTERN[::-1, None]) < 0.25


def test_long_edges_are_not_taken_for_stripes():
    clean = noisy(data.brick()[:256, :256], 3)
    assert left_of(clean + 6 * PATTERN, clean) < 0.6


@each_direction
def test_a_ramp_stays_out_to_the_border(direction):
    clean = noisy(X * 1.0, 2)
    errors = (rd.destripe(clean + 4 * PATTERN, direction=direction) - clean).mean(axis=0)
    assert np.abs(errors - errors.mean()).max() < 1.5


@each_direction
@pytest.mark.parametrize(
    "scene",
    [
        500 * (np.hypot(Y - 100, X - 120) < 40),
        200 * np.exp(-(((X - 90) / 1.2) ** 2)) * (np.abs(Y - 100) < 50),
        300 * ((X == 90) & (Y < 110)),
        300 * (X > 100),
        data.camera()[::2, ::2],
    ],
    ids=["disc", "fibre", "thin fibre", "edge", "camera"],
)
def test_an_image_without_stripes_stays(scene, direction):
    image = noisy(scene + 20.0, 3)
    assert np.abs(rd.destripe(image, direction=direction) - image).max() < 0.3


def test_nothing_turns_negative_behind_an_opaque_disc():
    clean = rng().poisson(np.where(np.hypot(Y - 128, X - 128) < 70, 3, 5000))
    image = clean * (1 + 0.05 * PATTERN)
    assert rd.destripe(image).min() >= 0
    assert left_of(image, clean) < 0.2


@pytest.mark.parametrize(
    "fault",
    [lambda c: 0 * c, lambda c: 0 * c + 4095, lambda c: 0.5 * c, lambda c: (c - 90) ** 2 / 20],
    ids=["dead", "stuck", "dim", "not linear"],
)
def test_one_bad_column_is_mended_and_no_other_changes(fault):
    clean = noisy(120 + 300 * ndimage.gaussian_filter(rng(2).normal(size=(256, 256)), 3), 2)
    image = clean.copy()
    image[:, 77] = fault(clean[:, 77])
    result = rd.destripe(image)
    assert np.sqrt(np.mean(np.square(result - clean)[:, 77])) < 4
    assert_allclose(np.delete(result, 77, 1), np.delete(image, 77, 1), atol=1e-6)


@pytest.mark.parametrize("rows", [np.s_[:128], np.s_[70:170]])
def test_stripes_that_run_part_of_the_way(rows):
    image = CLEAN.copy()
    image[rows] += 8 * PATTERN
    assert left_of(image) < 0.5
    assert left_of(image, length=256) > 0.65


def test_stripes_that_each_start_and_end_somewhere():
    starts = rng(7).integers(-60, 200, 256)
    assert left_of(CLEAN + 8 * PATTERN * ((starts < Y) & (starts + 130 > Y))) < 0.7


@pytest.mark.parametrize("lean", [0, 0.03])
def test_soft_curtains(lean):
    curtains = ndimage.gaussian_filter(rng(3).normal(size=(256, 256)), (60, 1))
    curtains = ndimage.map_coordinates(curtains, [Y, X + lean * Y], mode="wrap")
    image = CLEAN + 8 * curtains / curtains.std()
    assert left_of(image) < 0.6
    # The cells cast no shadows.
    assert np.abs(rd.destripe(image) - CLEAN).max() < np.abs(image - CLEAN).max()


def test_emission_lines_are_no_curtains():
    lines = ndimage.gaussian_filter1d(300 * (rng().random(256) < 0.08) * rng(1).random(256), 1.5)
    image = noisy(np.tile(lines, (256, 1)), 2)
    with pytest.warns(UserWarning, match="long lines"):
        assert np.std(rd.destripe(image) - image) < 0.3


@pytest.mark.parametrize(
    "phase", [0, 0.7 * Y, rng().uniform(0, 7, (256, 1))], ids=["upright", "slanted", "jittered"]
)
def test_ripple_goes_whatever_its_phase(phase):
    image = CLEAN + 6 * np.sin(X / 1.37 + phase)
    assert left_of(image) < 0.25


def test_a_lattice_in_part_of_the_field_stays_unless_asked():
    image = CLEAN + 20 * np.sin(X / 1.37 + 0.7 * Y) * (Y < 100)
    assert_array_equal(rd.destripe(image), image)
    assert left_of(image, periodic=True) < 0.4


def test_slices_share_their_stripes():
    clean = noisy(np.array([50 + 150 * cells(96, seed) for seed in range(12)]), 12)
    image = clean + 1.5 * PATTERN[:96]
    assert left_of(image, clean, axes=(0, 1, 2)) < 0.6 * left_of(image, clean)


def test_padding_and_missing_pixels_stay():
    image = np.pad(CLEAN + 6 * PATTERN, 20)
    image[100:140, 100:140] = np.nan
    result = rd.destripe(image)
    assert not result[image == 0].any()
    assert np.nanstd(result[20:-20, 20:-20] - CLEAN) < 1.5


@pytest.mark.parametrize("period", [6, 11])
def test_a_lattice_stays_with_a_caution(period):
    image = rng().poisson(20 + 500 * scenes.lattice(rng(period), period=period))
    with pytest.warns(UserWarning, match="lattice"):
        assert np.abs(rd.destripe(image) - image).max() < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_sinogram_gains_and_keeps_a_pin_on_its_axis(seed):
    pin = np.exp(-0.4 * np.sqrt((1 - np.square((np.arange(192) - 96) / 4)).clip(0)))
    clean = rng().poisson(3e4 * pin * scenes.sinogram(rng(seed)))
    image = clean * rng(9).normal(1, 0.01, 192)
    result = rd.destripe(image)
    assert np.std(result - clean) < 0.85 * np.std(image - clean)
    lost = np.log(result[:, 94:99].mean() / clean[:, 94:99].mean())
    assert abs(lost) < 0.2 * -np.log(pin[94:99].mean())


def test_columns_of_almost_no_gain_are_not_blown_up():
    gains = rng(2).normal(1, 0.5, 256)
    image = 100 + (clean := rng().poisson(50 + 100 * cells(256, 3))) * gains
    assert np.std(rd.destripe(image) - clean) < 0.5 * np.std(image - clean)


@pytest.mark.parametrize("wild", [1e9, -1e9])
def test_one_wild_pixel_changes_nothing(wild):
    image = CLEAN + 6 * PATTERN + 4 * np.sin(X / 1.37 + 0.7 * Y)
    spoilt = np.where((Y == 77) & (X == 130), wild, image)
    change = np.abs(rd.destripe(spoilt) - rd.destripe(image))
    assert np.quantile(change[spoilt == image], 0.999) < 0.5


def test_a_mask_keeps_a_source_out_of_the_fit():
    line = (X == 100) & (Y > 40)
    clean = CLEAN + 25 * line
    image = clean + 6 * PATTERN
    assert np.mean((rd.destripe(image) - clean)[line]) < -12
    assert abs(np.mean((rd.destripe(image, mask=line) - clean)[line])) < 3


@pytest.mark.parametrize("count", [2, 4, 8])
def test_each_amplifier_has_its_own_bands(count):
    image = CLEAN + 6 * rng(3).normal(size=(256, count))[:, X[0] * count // 256]
    assert left_of(image) < 0.5


def test_stripes_with_a_red_spectrum_lose_the_octaves_above_the_slowest():
    waves = np.fft.rfft(rng(4).normal(size=1024)) / np.sqrt(np.arange(513).clip(1))
    clean = rng().normal(size=(128, 1024))
    left = np.fft.rfft((rd.destripe(clean + 10 * np.fft.irfft(waves)) - clean).mean(axis=0))
    assert np.linalg.norm(left[32:]) < 0.4 * np.linalg.norm(10 * waves[32:])


@pytest.mark.parametrize("turn", [0, 0.4])
def test_a_grating_stays_with_a_caution(turn):
    image = rng().poisson(100 + 60 * np.sin((X * np.cos(turn) + Y * np.sin(turn)) / 1.3))
    with pytest.warns(UserWarning, match="grating"):
        assert_array_equal(rd.destripe(image), image)


@pytest.mark.filterwarnings("ignore:.*lattice")
@pytest.mark.parametrize("period", [6.3, 11])
def test_stripes_go_from_a_lattice_that_is_aligned_with_them(period):
    clean = rng().poisson(20 * (2 + np.cos(6.28 * X / period) + np.cos(6.28 * Y / period)) ** 2)
    assert left_of(clean + 20 * PATTERN, clean) < 0.6


@pytest.mark.filterwarnings("ignore:the image (has long lines|repeats)")
@pytest.mark.parametrize("scene", [lookalikes.kymograph, lookalikes.long_slit])
def test_resting_particles_and_sky_lines_stay(scene):
    for seed in range(12):
        assert_array_equal(rd.destripe(image := scene(rng([0, seed]))), image)


def test_a_nearly_opaque_sample_loses_its_errors_of_gain():
    for seed in range(3):
        light = scenes.sinogram(rng(seed), 256)
        clean = rng().poisson(3e4 * light ** (np.log(0.003) / np.log(light.min()))) + 0.5
        result = rd.destripe(clean * (1 + 0.05 * PATTERN))
        assert np.log(result / clean).std() < 0.03
