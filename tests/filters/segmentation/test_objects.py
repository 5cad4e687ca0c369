"""`segment_objects` on scenes whose objects are known."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks.objects import fields, photographed, scatter
from benchmarks.segmentation import f1
from napari_reacdiff._filters.segmentation import objects

SHAPE = (256, 256)
Y, X = np.indices(SHAPE)
TRUTH = scatter(rng(11), SHAPE, 30, 8, gap=0.3)
IMAGE = photographed(rng(11), TRUTH, 40)
FIELDS = fields(rng(11))


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


def correlated(width):
    noise = ndimage.gaussian_filter(rng(3).normal(size=SHAPE), width)
    return noise / noise.std()


@pytest.mark.parametrize("name", FIELDS)
def test_the_defaults_find_the_objects(name):
    image, truth = FIELDS[name]
    labels = rd.segment_objects(image, axes=range(image.ndim))
    assert labels.dtype == np.int32
    assert_array_equal(np.unique(labels), np.arange(labels.max() + 1))
    assert f1(labels, truth) > 0.92


SPOILED = {
    "dark": 255 - IMAGE,
    "a mask": TRUTH > 0,
    "a steep ramp": IMAGE + X,
    "a step in the ground": IMAGE + 60 * (X > 130),
    "saturated": IMAGE.clip(max=45),
    "hot pixels": IMAGE + 3000 * (rng().random(SHAPE) < 1e-3),
    "missing pixels": np.where(rng().random(SHAPE) < 0.02, np.nan, IMAGE),
    "a dead column": np.where(X == 100, np.inf, IMAGE),
    "correlated noise": 3.0 * (TRUTH > 0) + 0.6 * correlated(1),
}


@pytest.mark.parametrize("name", SPOILED)
def test_faults_of_the_image_change_few_objects(name):
    assert f1(rd.segment_objects(SPOILED[name]), TRUTH) > 0.94


@pytest.mark.parametrize(("radius", "height"), [(45, 3000), (3, 30_000), (8, 5000)])
def test_a_bright_object_or_speck_hides_no_others(radius, height):
    truth = TRUTH * ~np.isin(TRUTH, TRUTH[disc(90, 110, radius + 3)])
    scene = 40.0 * (truth > 0) + height * disc(90, 110, radius)
    labels = rd.segment_objects(rng().poisson(20 + ndimage.gaussian_filter(scene, 1)))
    assert labels[90, 110]
    assert f1(labels, truth + 99 * disc(90, 110, radius)) > 0.94


def test_the_texture_of_a_few_bright_objects_is_not_taken_for_many():
    image, truth = fields(rng(103))["Large and textured"]
    assert f1(rd.segment_objects(image), truth) > 0.9


def test_faint_stars_count_beside_bright_ones():
    sky, places = np.zeros((400, 400)), np.s_[10::20, 10::20]
    sky[places] = 1500 / np.linspace(0.002, 1, 400)[rng().permutation(400)].reshape(20, 20)
    labels = rd.segment_objects(rng().poisson(100 + ndimage.gaussian_filter(sky, 1.5)))
    assert len(np.unique(labels[places])) > 390 > labels.max() - 20


def test_a_frame_of_zeros():
    assert f1(rd.segment_objects(np.pad(IMAGE + 200, 30)), np.pad(TRUTH, 30)) > 0.94
    assert_array_equal(np.unique(rd.segment_objects(100.0 * disc(128, 128, 90))), [0, 1])


@pytest.mark.parametrize(
    "image",
    [
        np.full(SHAPE, 5),
        rng().normal(size=SHAPE),
        rng().poisson(0.02, SHAPE),
        rng().poisson(50 + X / 2),
        rng().poisson(20, SHAPE) + 2000 * (rng().random(SHAPE) < 3e-4),
        correlated(1),
        np.full(SHAPE, np.nan),
    ],
)
def test_an_empty_field_gives_no_objects(image):
    with pytest.warns(rd.CautionWarning, match="nothing in the image stands out"):
        assert not rd.segment_objects(image).any()


def test_a_network_gets_a_caution():
    fibres = ndimage.gaussian_filter(100.0 * (np.abs(correlated(6)) < 0.15), 1)
    with pytest.warns(rd.CautionWarning, match="not seem to be made of separate objects"):
        rd.segment_objects(rng().poisson(10 + fibres))


@pytest.mark.parametrize(("gain", "shift"), [(2.0**-60, 0), (2.0**110, 0), (1, 1e9), (-1, 0)])
def test_units_do_not_matter(gain, shift):
    labels = rd.segment_objects(gain * IMAGE.astype(float) + shift)
    assert np.mean(labels != rd.segment_objects(IMAGE)) < 1e-4


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i8", "f2"])
def test_types_and_threads_do_not_matter(dtype):
    image = np.asfortranarray(IMAGE.astype(dtype))
    assert_array_equal(rd.segment_objects(image, workers=3), rd.segment_objects(IMAGE, workers=1))
    assert_array_equal(image, IMAGE)


@pytest.mark.filterwarnings("ignore::napari_reacdiff.CautionWarning")
@pytest.mark.parametrize("function", [rd.segment_objects, rd.segment_phases])
def test_odd_shapes(function):
    for shape in [(1, 9), (9, 1), (1, 1), (2, 2), (9,), (1,), (0, 0), (0, 5), (0, 5, 5), (2, 3, 4)]:
        for axes in (None, range(len(shape))):
            assert function(rng().random(shape), axes=axes).shape == shape


def test_a_line_of_peaks():
    line = rng().poisson(10 + 50 * (np.arange(600) % 60 // 12 == 2))
    assert rd.segment_objects(line).max() == 10


def test_split_and_sensitivity():
    pair = disc(60, 60, 10) | disc(60, 77, 10) | disc(160, 60, 10) | disc(60, 160, 10)
    image = rng().normal(100.0 * pair + 15 * disc(160, 160, 10), 2)
    assert rd.segment_objects(image, 20).max() == 4
    assert rd.segment_objects(image, 20, split=False).max() == 3
    assert rd.segment_objects(image, 20, sensitivity=3).max() == 5


def test_a_stack_has_its_own_objects_in_each_slice():
    labels, one = rd.segment_objects(np.stack([IMAGE] * 3, axis=1), axes=(0, 2)), TRUTH.max()
    assert labels.max() == 3 * one
    assert_array_equal(labels[:, 2], np.where(labels[:, 0], labels[:, 0] + 2 * one, 0))


def test_voxels_may_be_deep():
    truth = scatter(rng(), (14, 96, 96), 16, 9, gap=-0.05, spacing=(4, 1, 1))
    image = photographed(rng(), truth, blur=(0.4, 1, 1))
    assert f1(rd.segment_objects(image, axes=(0, 1, 2), spacing=(2, 0.5, 0.5)), truth) > 0.92


@pytest.mark.parametrize("chunks", [(1, 50, 70), (2, 256, 31)])
@pytest.mark.parametrize("axes", [(1, 2), (0, 1, 2)])
def test_an_object_across_chunks_has_one_number(chunks, axes):
    image = np.stack([IMAGE, IMAGE, IMAGE[::-1]])
    given = {"polarity": "bright", "faintest": 14, "smoothing": 1, "window": 32, "axes": axes}
    lazy = rd.segment_objects(da.from_array(image, chunks), 16, **given)
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, rd.segment_objects(image, 16, **given))


@pytest.mark.parametrize("is_lazy", [False, True])
def test_an_object_across_cells_is_whole(monkeypatch, is_lazy):
    image, truth = FIELDS["Touching and textured"]
    whole = rd.segment_objects(image)
    monkeypatch.setitem(objects._SIDES, 2, (1, 100, 100))
    monkeypatch.setattr(objects, "_MARGINS_A_CELL", 1)
    labels = np.asarray(rd.segment_objects(da.from_array(image, 100) if is_lazy else image))
    assert labels.max() == whole.max()
    assert f1(labels, truth) == f1(whole, truth)


def test_seeds():
    image = rng().normal(100.0 * (disc(60, 60, 12) | disc(60, 160, 12)) + 15 * disc(160, 60, 12), 2)
    plain = rd.segment_objects(image, 24)
    assert plain.max() == 2
    labels = rd.segment_objects(image, 24, seeds=[(60, 54), (60, 66), (160, 60), (200, 200)])
    assert labels.max() == 5
    assert labels[60, 50] != labels[60, 70]
    assert_array_equal(labels[:100] > 0, plain[:100] > 0)
    assert f1(1 * (labels == labels[160, 60]), 1 * disc(160, 60, 12)) == 1
    assert 150 < np.sum(labels == labels[200, 200]) < 300
    stroke = 7 * ((Y == 60) & (X > 60) & (X < 160))
    assert rd.segment_objects(image, 24, seeds=stroke).max() == 1
    assert_array_equal(rd.segment_objects(image, 24, seeds=[]), plain)


def test_colours():
    """Red cells are darker than the nuclei here, and hold none of their stain."""
    nuclei, red = TRUTH * (TRUTH % 2), (TRUTH > 0) & (TRUTH % 2 == 0)
    stains = np.dstack([0.8 * (nuclei > 0), 0.3 + 2 * red]) @ [
        [0.65, 0.7, 0.29],
        [0.07, 0.99, 0.11],
    ]
    slide = rng().normal(240 * np.exp(-stains), 3).clip(0, 255).astype(np.uint8)
    assert f1(rd.segment_objects(slide, channel_axis=-1), nuclei) > 0.94
    assert f1(rd.segment_objects(slide, channel_axis=-1, stain="none"), TRUTH) > 0.94
    plain = rd.segment_objects(IMAGE)
    for tint in ([1, 1, 1], [0, 0, 1], [0.2, 1, 0.5]):
        assert f1(rd.segment_objects(IMAGE[..., None] * tint, channel_axis=2), plain) == 1
    two = np.stack([IMAGE[::-1], IMAGE])
    assert_array_equal(rd.segment_objects(two, channel_axis=0, channel=1), plain)


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        ([IMAGE, IMAGE.T], {"channel_axis": 0}, "2 channels.*choose it with channel"),
        ([IMAGE, IMAGE.T, IMAGE[::-1]], {"channel_axis": 0}, "3 channels"),
        (IMAGE, {"channel": 1}, "give channel_axis"),
        (IMAGE, {"stain": "hematoxylin"}, "three colours"),
        (IMAGE, {"polarity": "grey"}, "polarity"),
        (IMAGE, {"size": 0}, "size"),
        (IMAGE, {"seeds": np.zeros((5, 5), int)}, "seeds"),
        (IMAGE, {"seeds": [(300, 5)]}, "seeds"),
        (IMAGE, {"seeds": IMAGE / 7}, "seeds"),
    ],
)
def test_bad_input(image, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        rd.segment_objects(np.array(image), **options)


def test_labels_end_a_pipeline():
    steps = [rd.Recipe("linear_diffusion", {"time": 1}), rd.Recipe("segment_objects")]
    again = rd.Pipeline.from_json(rd.Pipeline(steps).to_json())
    assert_array_equal(again.apply(IMAGE), rd.segment_objects(rd.linear_diffusion(IMAGE, 1)))
    with pytest.raises(ValueError, match="last"):
        rd.Pipeline(steps[::-1]).apply(IMAGE)
