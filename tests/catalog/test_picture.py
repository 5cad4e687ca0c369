"""What a picture says reaches every step, and each step hands on a true description."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import cells, photons, rng

import napari_reacdiff as rd
from napari_reacdiff._catalog.runner import run_steps
from napari_reacdiff._picture.notes import Note, assumed, settled


@pytest.mark.parametrize(
    ("axes", "spacing", "letters", "sizes"),
    [
        (None, None, "QYX", {}),
        (("time", "row", "col"), {"T": (2, "s")}, "TYX", {"T": (2, "s")}),
        ("tyx", (0.5, 0.25), "TYX", {"Y": (0.5, ""), "X": (0.25, "")}),
        ("ZYX", (-2, 1, 1), "ZYX", {"Z": (2, ""), "Y": (1, ""), "X": (1, "")}),
        ("ZYX", (1, 1, 1), "ZYX", {}),
    ],
)
def test_axes_and_sizes_are_kept_in_one_form(axes, spacing, letters, sizes):
    picture = rd.Picture(np.zeros((2, 3, 4)), axes, spacing)
    assert (picture.axes, picture.spacing, picture.steps) == (letters, sizes, sizes)


@pytest.mark.parametrize(
    "wrong", [{"axes": "YX"}, {"axes": "AYX"}, {"spacing": (1,)}, {"spacing": {"X": "wide"}}]
)
def test_a_description_that_does_not_fit_is_refused(wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))}="):
        rd.Picture(np.zeros((2, 3, 4)), **wrong)


@pytest.fixture(scope="module")
def fading():
    """Axes ZTYX: the light falls with depth, and faster with time."""
    light = np.outer(0.9 ** np.arange(5), 0.8 ** np.arange(6))[..., None, None]
    return photons((20 + 400 * cells(64)) * light)


def test_time_is_the_callers_axis_then_the_pictures_then_the_first(fading):
    along = [rd.correct_bleaching(fading, axis, dark=0) for axis in (0, 1)]
    assert not np.allclose(*along, rtol=0.1)
    picture = rd.Picture(fading, "ZTYX")
    assert_array_equal(rd.correct_bleaching(picture, dark=0), along[1])
    assert_array_equal(rd.correct_bleaching(picture, 0, dark=0), along[0])
    assert_array_equal(rd.correct_bleaching(fading, dark=0), along[0])
    assert_array_equal(rd.correct_bleaching(rd.Picture(fading, "ZQYX"), dark=0), along[0])


def test_channels_and_spacing_come_from_the_picture_unless_they_are_given():
    image = rng().normal(size=(6, 2, 20, 20)) * np.reshape([1, 50], (2, 1, 1))
    picture, volume = rd.Picture(image, "ZCYX", (3, 1, 1)), {"axes": (0, 2, 3)}
    for given, meant in (({}, (3, 1, 1)), ({"spacing": (1, 1, 1)}, None)):
        assert_array_equal(
            rd.perona_malik(picture, 2, **volume, **given),
            rd.perona_malik(image, 2, **volume, channel_axis=1, spacing=meant),
        )


@pytest.mark.filterwarnings("ignore::napari_reacdiff.CautionWarning")
def test_a_variance_is_scaled_with_its_pixels_and_dropped_when_they_are_mixed():
    flat = np.broadcast_to(np.linspace(0.5, 1.5, 64), (64, 64))
    image = photons(200 * flat, baseline=30.0)
    steps = [
        rd.Recipe("remove_outliers"),
        rd.Recipe("correct_shading", {"flat": flat, "dark": 30}),
        rd.Recipe("linear_diffusion"),
    ]
    kept, scaled, mixed = run_steps(steps, rd.Picture(image, variance=200 * flat))
    assert_array_equal(kept.picture.variance, 200 * flat)
    assert_allclose(scaled.picture.variance, 200 / flat, rtol=1e-4)
    assert mixed.picture.variance is None


def test_restore_keeps_flagged_pixels_and_describes_its_result():
    image = photons(20 + 100 * cells(128))
    image[::31, ::23] = 4000
    flags = np.zeros(image.shape, bool)
    flags[31, 23] = True
    restored = rd.restore(rd.Picture(image, spacing=(0.5, 0.5), flags=flags))
    assert_array_equal(restored.result > 1000, flags)
    assert restored.picture.data is restored.result
    assert restored.picture.spacing["X"] == (0.5, "")
    assert restored.steps.steps[0].filter == "remove_outliers"


def test_an_image_that_needs_nothing_is_copied():
    image = np.full((40, 40), 7.0)
    restored = rd.restore(image)
    assert not restored.steps.steps
    assert_array_equal(restored.result, image)
    assert not np.shares_memory(restored.result, image)


def test_a_note_names_its_option_as_each_front_end_does_and_formats_no_text():
    note = pickle.loads(pickle.dumps(assumed("{0} has no name", "axes", "bayer=False")))
    assert note == "{0} has no name; override with axes and bayer=False"
    assert note.worded(lambda name, _: f"--{name}").endswith("with --axes and --bayer")
    advice = Note("it is deep", "axes")
    assert settled([note, advice], "axes") == (advice,)
