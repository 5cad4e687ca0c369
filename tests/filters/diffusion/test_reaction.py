"""The reaction's automatic values, its several levels and its local ones."""

import io

import dask.array as da
import literal_diffusion as literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import discs, noisy, rng, with_holes
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._catalog.recipe import recipe_of
from napari_reacdiff._engine.thread_pool import ThreadPool

DISCS = discs((240, 240), 9, 48)
RAMP = np.linspace(0.5, 1.5, 240)
UNEVEN = rng().poisson((100 + 40 * DISCS) * RAMP).astype(np.float32)
PHASES = ndimage.gaussian_filter(rng().normal(size=(3, 240, 240)), (0, 6, 6)).argmax(axis=0)
both = pytest.mark.parametrize("function", [rd.reaction_diffusion, rd.fisher_diffusion])


def dice(result, truth):
    found = result > threshold_otsu(result)
    return 2 * np.sum(found & truth) / (found.sum() + truth.sum())


def fitted(image, time=None, where=None, **given):
    return prepare(rd.reaction_diffusion, image, {"time": time, **given}, **where or {}).params


@pytest.mark.parametrize("time", [None, 3])
@pytest.mark.parametrize("pitch", [24, 48, 120])
@pytest.mark.parametrize("height", [60, -60, 600])
def test_the_levels_are_the_scenes_however_few_the_objects(time, pitch, height):
    values = fitted(noisy(1000 + height * discs((240, 240), 9, pitch), 30), time)
    assert_allclose(values["value_range"], sorted([1000, 1000 + height]), atol=abs(height) / 6)
    assert 0.3 < (values["threshold"] - 1000) / height < 0.7


def test_the_levels_survive_padding_hot_pixels_and_holes():
    image = noisy(100 + 20 * DISCS, 5)
    hot = np.where(rng(1).random(image.shape) < 0.001, 1e6, image)
    for spoiled in (np.pad(image, 100), hot, with_holes(image), (image / 7).round() * 7):
        assert_allclose(fitted(spoiled)["value_range"], (100, 120), atol=2)


def test_a_constant_ground_is_a_class_and_no_padding():
    assert_allclose(fitted(noisy(100 * DISCS, 5) * DISCS)["value_range"], (0, 100), atol=3)
    assert_allclose(fitted(100.0 * DISCS)["value_range"], (0, 100), atol=1)


def test_a_scan_is_parted_into_air_and_tissue_or_into_three():
    radius = np.hypot(*np.indices((192, 192)) - 96)
    scan = noisy(np.select([radius < 68, radius < 76], [35, 1200], -1000), 5)
    assert_allclose(fitted(scan)["value_range"], (-1000, 35), atol=3)
    assert_allclose(fitted(scan, levels=3)["levels"], (-1000, 35, 1200), atol=10)
    assert rd.reaction_diffusion(scan, None)[radius.round() == 72].min() > 1100


@both
@pytest.mark.parametrize("time", [None, 3])
@pytest.mark.parametrize(
    "image",
    [
        rng().normal(100, 5, (200, 200)),
        rng().poisson(0.05, (200, 200)),
        rng().poisson(100 * RAMP * np.ones((240, 1))),
        ndimage.gaussian_filter(rng().normal(size=(200, 200)), 1.5),
    ],
    ids=["white", "photons", "ramp", "correlated"],
)
def test_one_class_is_smoothed_with_a_caution(function, time, image):
    with pytest.warns(UserWarning, match="nothing to separate"):
        result = function(image, time)
    plain = rd.perona_malik if function is rd.reaction_diffusion else rd.linear_diffusion
    assert_allclose(result, plain(image, time), atol=0.02 * image.std())


def test_only_the_empty_channel_goes_without_reaction():
    image = np.stack([UNEVEN, noisy(0 * UNEVEN, 5)])
    with pytest.warns(UserWarning, match="channel 1 shows only one class"):
        result = rd.reaction_diffusion(image, None, channel_axis=0)
    assert dice(result[0], DISCS) > 0.9
    assert result[1].std() < 0.5


def test_the_time_and_the_reaction_follow_the_noise_unless_they_are_given():
    clean, dim = (fitted(noisy(1.0 * DISCS, sigma)) for sigma in (0.02, 0.7))
    assert dim["time"] > 5 * clean["time"]
    assert dim["beta"] < clean["beta"] / 5
    assert dim["presmooth"] > clean["presmooth"] == 0
    image = noisy(1.0 * DISCS, 0.7)
    given, timed = fitted(image, beta=1, presmooth=0), fitted(image, 5)
    assert (given["beta"], given["presmooth"]) == (timed["beta"], timed["presmooth"]) == (1, 0)


@both
@pytest.mark.parametrize("sign", [1, -1])
def test_local_levels_follow_uneven_light(function, sign):
    assert dice(sign * function(sign * UNEVEN, None), DISCS) > 0.9
    assert dice(sign * function(sign * UNEVEN, None, window=0, threshold=sign * 110), DISCS) < 0.5


def test_the_levels_stay_global_under_even_light():
    assert fitted(noisy(100 + 40 * DISCS, 10))["window"] is None


def test_local_levels_keep_dim_objects_beside_bright_ones():
    heights = np.r_[0, np.tile([30, 200], 13)][ndimage.label(DISCS)[0]]
    assert dice(rd.reaction_diffusion(rng().poisson(20 + heights), None), DISCS) > 0.93


def test_a_bright_object_gets_no_ring_and_padding_no_rim():
    image = np.pad(UNEVEN, 40)
    image[130:140, 130:140] = 50_000
    result = rd.reaction_diffusion(image, None, window=48)
    found = result > fitted(image, window=48)["threshold"]
    near = ndimage.binary_dilation(np.pad(DISCS, 40) | (image > 1000), iterations=7)
    assert not found[~near].any()


@pytest.mark.parametrize("count", [3, 4])
def test_phases_end_near_their_own_levels(count):
    phases = PHASES if count == 3 else np.where(DISCS, 3, PHASES)
    result = rd.reaction_diffusion(noisy(phases, 0.5), None, levels=count)
    assert np.mean(np.abs(result - phases) < 0.25) > 0.85


def test_several_levels_follow_uneven_light_too():
    scene = DISCS * np.where(np.arange(240)[:, None] % 96 < 48, 1, 2)
    image = noisy(scene + 4 * RAMP, 0.2)
    values = fitted(image, levels=3)
    found = np.searchsorted(values["thresholds"], rd.reaction_diffusion(image, None, levels=3))
    assert np.mean(found[DISCS] == scene[DISCS]) > 0.8
    assert np.mean(found[~DISCS] == 0) > 0.97


def test_two_listed_levels_are_the_range():
    expected = rd.reaction_diffusion(UNEVEN, threshold=120, value_range=(90, 150))
    assert_array_equal(rd.reaction_diffusion(UNEVEN, threshold=120, levels=[90, 150]), expected)
    assert_array_equal(rd.reaction_diffusion(UNEVEN, thresholds=120, levels=(90, 150)), expected)


def test_what_is_given_is_completed_from_the_image():
    image = noisy(10.0 * PHASES, 1)
    assert_allclose(fitted(image, thresholds=[5, 15])["levels"], [0, 10, 20], atol=0.3)
    assert_allclose(fitted(image, levels=[0, 10, 20])["thresholds"], [5, 15], atol=1.1)
    assert fitted(image, threshold=15)["value_range"][1] == pytest.approx(20, abs=0.3)
    low, high = fitted(image, threshold=99)["value_range"]
    assert low < 0 < high == 99


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"levels": 1}, "levels=1 must be a count from 2 to 8"),
        ({"levels": 9}, "levels=9 must be"),
        ({"levels": 2.5}, "levels=2.5 must be"),
        ({"levels": [3, 1, 2]}, "that rise"),
        ({"levels": 3, "threshold": 1}, "threshold=1 is for two levels"),
        ({"levels": 3, "value_range": (0, 1)}, "value_range=0, 1 is for two levels"),
        ({"levels": [0, 2], "value_range": (0, 1)}, "disagree"),
        ({"levels": 4, "thresholds": [1, 2]}, "must hold 3 for 4 levels"),
        ({"levels": [0, 1, 2], "thresholds": [1.2, 1.5]}, "must lie between"),
        ({"levels": rd.PerChannel([2, 3])}, "2 values for 1 channel"),
        ({"window": 1e9}, "window=1000000000.0 must be"),
    ],
)
def test_levels_that_make_no_sense_are_refused(given, words):
    with pytest.raises(ValueError, match=words):
        rd.reaction_diffusion(UNEVEN, **given)


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((90,), None), ((37, 44), None), ((30, 41), (2, 1)), ((7, 20, 22), (2, 1, 1))],
)
@pytest.mark.parametrize("polarity", ["bright", "dark"])
@pytest.mark.parametrize(("levels", "thresholds"), [([1, 3], [1.9]), ([1, 2, 3], [1.4, 2.5])])
def test_a_window_equals_the_literal_version(shape, spacing, polarity, levels, thresholds):
    blobs = ndimage.gaussian_filter(rng().normal(size=shape), 2)
    image = with_holes(noisy(1 + 2 * (blobs > 0) + np.linspace(0, 1, shape[-1]), 0.2))
    states = {"levels": levels, "thresholds": thresholds, "spacing": spacing}
    local = {"window": 23, "smoothing": 1, "polarity": polarity, "faintest": 0.6}
    result = rd.fisher_diffusion(image, 1, dt=0.25, axes=range(len(shape)), **states, **local)
    expected = literal.diffuse(literal.level(image, **states, **local), 1, 0.25, beta=1, **states)
    assert_allclose(result, expected, atol=1e-4)


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize(
    ("shape", "chunks"), [((700, 90), (170, 90)), ((6, 30, 700), (3, 30, 170))]
)
def test_dask_and_a_preview_give_the_pixels_of_a_run_in_memory(levels, shape, chunks):
    scene = ndimage.gaussian_filter(rng().normal(size=shape), 2) > 0.05
    image = noisy(scene + np.indices(shape).sum(axis=0) / 200, 0.1).astype(np.float32)
    given, axes = {"time": None, "window": 13, "levels": levels}, range(len(shape))
    job = prepare(rd.reaction_diffusion, image, given, axes=axes)
    expected = job.run(ThreadPool())
    lazy = rd.reaction_diffusion(da.from_array(image, chunks), **given, axes=axes)
    assert lazy.npartitions > 1
    assert_allclose(lazy.compute(), expected, atol=1e-5)
    region = tuple(slice(n // 2 + 1, n // 2 + n // 9 + 2) for n in shape)
    assert_allclose(job.run_region(region, ThreadPool()), expected[region], atol=1e-5)


def test_balls_under_uneven_light_are_found_in_3d():
    z, y, x = np.indices((24, 96, 96))
    balls = (2 * (z % 12 - 6)) ** 2 + (y % 32 - 16) ** 2 + (x % 32 - 16) ** 2 < 8**2
    image = rng().poisson((100 + 30 * balls) * np.linspace(0.5, 1.5, 96))
    assert dice(rd.reaction_diffusion(image, None, axes=(0, 1, 2), spacing=(2, 1, 1)), balls) > 0.85


@pytest.mark.parametrize("levels", [None, 3, rd.PerChannel([2, 3])])
def test_what_was_fitted_is_recorded_and_gives_the_same_bits(levels):
    image = np.stack([-UNEVEN, noisy(PHASES, 0.3).astype(np.float32)])
    job = prepare(rd.reaction_diffusion, image, {"time": None, "levels": levels}, channel_axis=0)
    recipe, expected = rd.Recipe.from_json(recipe_of(job).to_json()), job.run(ThreadPool())
    assert_array_equal(recipe.apply(image), expected)
    exec(recipe.to_python(), scope := {"image": image})
    assert_array_equal(scope["result"], expected)
    # Nothing is fitted again: a part gets the same values.
    assert prepare(recipe.filter, image[:, :9], recipe.params, channel_axis=0).params == job.params


@pytest.mark.parametrize("ground", [3, 12])
@pytest.mark.parametrize("angle", [0, 20])
def test_a_frame_of_zeros_is_neither_a_class_nor_the_ground(ground, angle):
    few = discs((240, 240), 9, 80)
    image = rng().poisson(4 * (ground + 60 * few)) / 4
    image, truth = (ndimage.rotate(np.pad(x, 40), angle, order=0) for x in (image, few))
    assert fitted(image)["value_range"][0] == pytest.approx(ground, abs=1)
    found = rd.reaction_diffusion(image, None, window=64, faintest=0.3) > ground + 30
    assert np.count_nonzero(found != truth) < 0.05 * truth.sum()


def test_the_steps_that_jpeg_leaves_in_a_dark_ground_are_no_class():
    few, file = discs((240, 240), 9, 120), io.BytesIO()
    scene = noisy(2 + 3 * RAMP + 60 * ndimage.gaussian_filter(1.0 * few, 1), 0.5)
    Image.fromarray(scene.round().clip(0).astype(np.uint8)).save(file, "JPEG", quality=50)
    assert dice(rd.reaction_diffusion(np.asarray(Image.open(file)), None), few) > 0.95


def test_a_window_on_an_empty_field_only_smooths_it():
    image = noisy(np.zeros((96, 96)), 1)
    with pytest.warns(rd.CautionWarning, match="one class"):
        assert_array_equal(*(rd.reaction_diffusion(image, None, window=w) for w in (32, None)))


def test_classes_can_be_sought_without_smoothing():
    assert_allclose(fitted(noisy(100.0 * DISCS, 5), smoothing=0)["value_range"], [0, 100], atol=3)


def test_a_caution_says_when_only_a_sample_was_seen():
    stack = noisy(np.zeros((9, 400, 400), np.float32), 1)
    with pytest.warns(rd.CautionWarning, match="^a sample of the image .* give threshold"):
        rd.reaction_diffusion(stack, 0.5)


def test_several_levels_take_no_window_that_explains_nothing():
    y, x = np.indices((128, 128))
    lungs, bone = np.hypot(y, np.minimum(x, 127 - x)) < 55, np.hypot(y - 35, x - 64) < 18
    texture = ndimage.gaussian_filter(rng().normal(size=lungs.shape), 3)
    tissues = ndimage.gaussian_filter(-800.0 * lungs + 220 * bone, 1.5) + 600 * texture * (1 + bone)
    values = fitted(noisy(tissues, 15), levels=3)
    assert not values["window"]
    assert values["levels"][0] == pytest.approx(-800, abs=60)
