"""`assess` tells a sound result from one that has lost something, and `error_map` its error."""

import re

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import instruments, lookalikes, scenes
from benchmarks.evidence import kept_flux, loop_across_fibres
from napari_reacdiff._analysis.evidence import sample
from napari_reacdiff._catalog.registry import all_filters
from napari_reacdiff._samples import ct_slice

DENOISE, BLUR = rd.Recipe("denoise"), rd.Recipe("linear_diffusion", {"time": 3})
BODIES = 20 + 60 * scenes.bodies(rng(), 160)
FRAME = rng().poisson(BODIES).astype(np.float32)
POINTS = np.zeros((160, 160))
POINTS[tuple(rng(1).integers(15, 145, (2, 12)))] = 8000
STARS = rng().poisson(50 + ndimage.gaussian_filter(POINTS, 1)).astype(np.float32)


def test_a_sound_result_has_no_lost_place():
    found = rd.assess(FRAME, DENOISE)
    assert found.sound
    assert not found.lost.any()
    assert_array_equal(found.result, rd.denoise(FRAME))
    assert str(found).startswith("No structure was lost")
    assert "Spots 4 pixels wide keep their total intensity above" in str(found)


def test_blurred_stars_are_marked_and_nothing_else():
    found = rd.assess(STARS, BLUR)
    assert not found.sound
    assert found.lost[POINTS > 0].all()
    assert not found.lost[ndimage.distance_transform_edt(POINTS == 0) > 14].any()


@pytest.mark.parametrize(
    "scene",
    [scenes.lattice(rng(), period=6), 300 * scenes.stars(rng(), density=0.2)],
    ids=["lattice", "crowd"],
)
def test_a_scene_that_passed_for_noise_is_noticed(scene):
    image = rng().poisson(10 + 100 * scene)
    assert not rd.assess(image, rd.Recipe("denoise", {"model": "unet1-any"})).sound


def test_each_step_may_remove_its_own_defect():
    spoilt = FRAME + rng(1).normal(0, 8, 160)
    spoilt[5::23, 7::19] += 900
    found = rd.assess(spoilt)
    assert found.sound
    assert "outliers, stripes and noise" in str(found.verdict)
    assert not rd.assess(STARS, rd.Recipe("remove_outliers", {"fwhm": 6})).sound


def test_a_lattice_that_went_as_ripple_is_noticed():
    image = rng().poisson(20 + 200 * scenes.lattice(rng(), period=7))
    assert not rd.assess(image, rd.Recipe("destripe", {"periodic": True})).sound


def test_a_deconvolved_image_must_explain_its_data():
    assert rd.assess(STARS, rd.Recipe("deconvolve", {"fwhm": 2.35})).sound
    assert not rd.assess(STARS, rd.Recipe("deconvolve", {"fwhm": 6})).sound


@pytest.mark.parametrize("width", [2, 5])
def test_spots_at_the_limit_keep_four_fifths(width):
    image = rng().poisson(40, (256, 256)).astype(np.float32)
    height = rd.assess(image, DENOISE).detection_limit(width)
    assert 0.7 < kept_flux(image, DENOISE, width, height) < 0.9


def test_a_linear_filter_keeps_all_spots_or_none():
    found = rd.assess(FRAME, rd.Recipe("linear_diffusion", {"time": 6}))
    assert (found.detection_limit(2), found.detection_limit(20)) == (np.inf, 0)
    with pytest.raises(ValueError, match="width=0"):
        found.detection_limit(0)


def test_channels_have_their_own_limits():
    image = np.stack([FRAME, 100 * FRAME[::-1]])
    low, high = rd.assess(image, rd.Recipe("denoise", channel_axis=-3)).detection_limit(3)
    assert 60 < high / low < 160


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", sorted(set(all_filters()) - {"line_integral_convolution"}))
def test_it_takes_every_filter(name):
    image = np.stack([STARS[:64, :64], STARS[64:128, :64]])
    quick = {"deconvolve": {"fwhm": 2}, "brusselator": {"time": 0.1}, "oregonator": {"time": 0.02}}
    found = rd.assess(image, rd.Recipe(name, quick.get(name, {})))
    assert found.lost.shape == image.shape
    assert found.sound == (not found.lost.any())
    assert found.detection_limit(4) >= 0


def test_large_data_are_sampled_and_it_says_so(monkeypatch):
    monkeypatch.setattr(sample, "_PIXELS", 3 * STARS.size)
    stack = np.tile(STARS, (12, 1, 1))
    lazy, held = (rd.assess(a, BLUR) for a in (da.from_array(stack, (1, 160, 160)), stack))
    assert isinstance(lazy.result, da.Array)
    assert "a sample of 25 %" in str(lazy.verdict)
    assert held.lost.any(axis=(1, 2)).sum() == 3
    assert_array_equal(lazy.lost.compute(), held.lost)


def test_a_file_gives_its_units(tmp_path):
    import tifffile

    options = {"imagej": True, "resolution": (10, 10), "metadata": {"unit": "um"}}
    tifffile.imwrite(tmp_path / "a.tif", FRAME, **options)
    assert "Spots 0.4 µm (4 pixels) wide" in str(rd.assess(rd.read(tmp_path / "a.tif")))


@pytest.mark.parametrize("instrument", [instruments.camera, instruments.regridded])
def test_two_standard_errors_cover_the_truth(instrument):
    image, truth = instrument(rng(), scenes.fibres(rng()))
    error = rd.error_map(image)
    assert 0.88 < np.mean(np.abs(rd.denoise(image) - truth) < 2 * error) < 0.995
    assert error.mean() < 0.8 * np.std(image - truth)


def test_the_error_scales_is_lazy_and_keeps_missing_pixels():
    image = np.stack([FRAME, FRAME.T])
    image[0, 40:50, 40:50] = np.nan
    error = rd.error_map(image)
    assert_array_equal(np.isnan(error), np.isnan(image))
    assert_allclose(rd.error_map(da.from_array(image, (1, 80, 160))).compute(), error, rtol=0.02)
    assert_allclose(rd.error_map(1e-9 * image + 1e-8), 1e-9 * error, rtol=0.05)


@pytest.mark.parametrize("options", [{"time_axis": 0}, {"axes": (0, 1, 2)}, {"channel_axis": 0}])
def test_frames_that_help_each_other_lower_the_error(options):
    stack = rng().poisson(BODIES[:96, :96], (8, 96, 96))
    assert rd.error_map(stack, **options).mean() < 0.9 * rd.error_map(stack).mean()


def test_a_limit_far_below_the_noise_is_given_as_none():
    checked = rd.assess(ct_slice()[0][0], rd.Recipe("denoise", {"protect": 10}))
    assert checked.detection_limit(4) == 0
    assert "at any height" in str(checked)


def test_spots_that_gain_light_are_a_fault_and_their_shares_are_given():
    stack = instruments.dim_spots(rng())[0]
    gained = rd.assess(stack, rd.Recipe("denoise", {"model": "unet2-any"}))
    assert re.search(r"clear spots have 1[1-9]\d % of their total", gained.verdict.faults[-1])
    assert gained.lost.any()
    kept = rd.assess(stack, DENOISE)
    assert kept.sound
    assert re.search(r"clear spots have (9[6-9]|10[0-4]) % of their total", str(kept.verdict))


def test_uneven_smoothing_is_a_fault():
    variance = np.where(np.arange(160) < 80, 1.0, 100.0) * np.ones((160, 1))
    image = rng().normal(100, 10, variance.shape)
    found = rd.assess(image, DENOISE, variance=variance)
    assert "far more than others that look alike" in found.verdict.faults[-1]
    assert found.lost[:, 100:].all()


def test_noise_that_is_left_is_reported():
    weak = rd.assess(FRAME, rd.Recipe("denoise", {"model": "unet3-any", "strength": 0.5}))
    assert re.search(r"has left [78]\d % of the noise", str(weak.verdict))
    assert "has left" not in str(rd.assess(FRAME, DENOISE).verdict)


@pytest.mark.parametrize(("height", "sound"), [(70, True), (300, False)])
def test_a_place_weighs_by_its_strength(height, sound):
    image = rng().normal(100, 5, (160, 160))
    image[80, 80] += height
    image[80:82, 81] += height / 2
    assert rd.assess(image, BLUR).sound == sound


@pytest.mark.parametrize("radius", [8, 25])
def test_a_faint_loop_that_was_erased_is_noticed(radius):
    recipe = rd.Recipe("coherence_enhancing_diffusion")
    image, is_near = loop_across_fibres(rng(), radius)
    lost = rd.assess(image, recipe).lost
    assert lost.any()
    assert not lost[~is_near].any()
    assert rd.assess(loop_across_fibres(rng(), radius, 0)[0], recipe).sound


def test_real_lines_that_went_as_stripes_are_noticed():
    image = lookalikes.kymograph(rng([0, 2]))
    found = rd.assess(image, rd.Recipe("destripe", {"direction": "vertical"}))
    assert "real lines" in found.verdict.faults[0]
    assert rd.assess(image, rd.Recipe("destripe")).sound
