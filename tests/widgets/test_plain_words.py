"""The forms say what they will do, in their own words, and the plot compares like with like."""

import numpy as np
import pytest
from docks import PLUGIN, press, run, type_in, until
from npe2 import PluginManager
from numpy.testing import assert_allclose
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd
from napari_reacdiff._analysis.thumbnails import thumbnail
from napari_reacdiff._io.layers import layers_of
from napari_reacdiff._picture.notes import caution
from napari_reacdiff._widgets.layers import geometry

STACK = rng().poisson(20, (6, 32, 32)).astype("u2")


def test_the_channels_of_a_sample_go_together_until_the_user_parts_them(viewer, dock):
    PluginManager.instance().discover()
    viewer.open_sample(PLUGIN, "two_colour_stack")
    second = viewer.open_sample(PLUGIN, "two_colour_stack")
    form = dock("Gaussian blur")
    assert form.scope.label.text() == "2 channels, slice by slice"
    assert form.chosen_layers() == second
    made = press(form)[:2]
    form.source.choice.choose(made[0])
    viewer.layers.selection.clear()
    assert form.chosen_layers() == made
    form.all_box.setChecked(False)
    form.source.mode.setCurrentIndex(1)
    assert form.scope.label.text() == "This layer, in 3-D"


@pytest.mark.parametrize("known", [{"axis_labels": tuple("zyx")}, {"units": ("um",) * 3}])
def test_depth_is_never_offered_as_time(viewer, dock, known):
    layer = viewer.add_image(STACK, **known)
    assert dock("Denoise").source.time.count() == 0
    press(form := dock("Correct drift"))
    assert "is its depth" in form.message.text()
    layer.axis_labels = tuple("tyx")
    assert form.scope.label.text() == "This layer, 6 frames as a movie"


def test_slices_that_lie_far_apart_are_told_and_3d_is_offered(viewer, dock):
    viewer.add_image(STACK, scale=(3, 0.5, 0.5), axis_labels=tuple("zyx"))
    scope = (form := dock("Perona-Malik")).scope
    assert scope.hint.isVisibleTo(form)
    assert "6 pixels apart" in scope.hint.text()
    scope.volume_button.click()
    assert form.recipe().axes == (-3, -2, -1)
    assert not scope.hint.isVisibleTo(form)


def test_an_unnamed_axis_is_not_called_q(tmp_path):
    ((_, options, _),) = layers_of(rd.Picture(STACK, "QYX"), tmp_path, "a", True, False)
    assert options["axis_labels"] == ["axis 0", "y", "x"]


def test_messages_name_the_fields_and_not_the_arguments(viewer, dock):
    viewer.add_image(STACK[0])
    type_in(form := dock("Reaction-diffusion"), presmooth=-3)
    press(form)
    assert form.message.text().startswith("Error: Smooth first must be")
    type_in(form, presmooth="", threshold=99, value_range="0, 50")
    press(form)
    assert "Threshold 99 must lie inside Two levels" in form.message.text()
    restore = dock("Restore")
    restore.load_pipeline(rd.Pipeline([rd.Recipe("destripe")]))
    assert "Mask in the Destripe form" in restore.cautioning(caution("a", "mask", "give {0}"))
    words = restore.cautioning(caution("a", "periodic=True", "set {0}"))
    assert "Ripple ticked in the Details of Destripe" in words


@pytest.mark.parametrize("border", ["nan", "crop"])
def test_after_drift_correction_the_plot_follows_the_same_places(viewer, dock, border):
    scene = 1000 * ndimage.gaussian_filter(rng().random((90, 90)), 2)
    viewer.add_image(np.array([scene[t : 64 + t, 2 * t : 64 + 2 * t] for t in range(8)]))
    run(dock("Correct drift"), border=border)
    viewer.dims.set_current_step(0, 7)
    plot = dock("Line profile")
    before, after = until(lambda: plot.curves)
    assert "aligned" in before.name
    assert np.isfinite(after.values).sum() > 40
    assert_allclose(before.values, after.values, atol=1e-3)


def test_show_profile_takes_points_or_a_layer(viewer, dock):
    with pytest.raises(ValueError, match="no image layer"):
        rd.show_profile(viewer)
    viewer.add_image(STACK, scale=(1, 2, 2))
    viewer.dims.set_current_step(0, 4)
    shapes = rd.show_profile(viewer, [(3, 0), (3, 9), (8, 9)])
    plot = dock("Line profile")
    assert_allclose(until(lambda: plot.curves)[0].values, [*STACK[4, 3, :9], *STACK[4, 3:9, 9]])
    assert rd.show_profile(viewer, shapes) is rd.show_profile(viewer) is shapes
    for wrong in ([(1, 1)], [1, 2], "ab", [(0, 0), (np.nan, 1)]):
        with pytest.raises(ValueError, match="two or more different points"):
            rd.show_profile(viewer, wrong)


def test_a_thumbnail_shows_a_step_on_what_the_earlier_ones_leave():
    image = rng().normal(100, 5, (600, 600))
    image[300, 300] = image[20, 580] = 5000
    mend, blur = rd.Recipe("remove_outliers"), rd.Recipe("gaussian_blur", {"sigma": 2})
    before, after = thumbnail(image, [mend], blur)
    # The noise fills the grey scale, which a hot pixel would have taken for itself.
    assert before.std() > 0.1 > 3 * after.std()
    image[300, 300] = 100
    before, after = thumbnail(image, [], mend)
    assert (before - after).max() > 0.9


def test_a_finding_says_whether_it_is_much_or_little():
    scene = 100 * ndimage.gaussian_filter(rng().normal(size=(192, 192)), 3) / 0.094
    for noise, word in ((15, "faint"), (200, "strong")):
        assert f"is {word}" in rd.suggest(rng(1).normal(scene, noise)).reasons[-1]


def test_a_layer_without_units_has_no_pixel_size_in_microns(viewer):
    assert geometry.microns(viewer.add_image(STACK), [1, 2]) is None
    assert geometry.microns(viewer.add_image(STACK, units=("nm",) * 3), [1, 2]) == [0.001] * 2
