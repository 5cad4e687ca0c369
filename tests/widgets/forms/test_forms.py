import threading

import dask.array as da
import numpy as np
import pytest
from docks import FILTER_TITLES, idle, press, run, type_in, until
from napari.layers import Image, Labels, Vectors
from pictures import noisy, rng, step
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLineEdit
from spies import Counting

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._catalog.registry import form_of, opening_values

MOVIE_TITLES = ("Correct bleaching", "Correct drift", "Combine frames")
PLANE = noisy(step(), 0.1).astype(np.float32)
STACK = noisy(step((6, 24, 32), 1000) + 500, 50).astype(np.uint16)
PLACED = {
    "scale": (2, 0.5, 0.25),
    "translate": (4, -7, 30),
    "rotate": 20,
    "shear": (0, 0, 0.2),
    "affine": np.array([[1, 0, 0, 2], [0, 1.5, 0.1, 3], [0, 0, 1, -9], [0, 0, 0, 1]]),
    "units": ("µm",) * 3,
    "axis_labels": ("z", "y", "x"),
}


def recipe_in(layer):
    return rd.Recipe.from_json(layer.metadata["reacdiff"])


def working():
    return any(thread.name == "reacdiff-run" for thread in threading.enumerate())


@pytest.mark.filterwarnings("ignore:.*(dark level|a guess|not found)")
@pytest.mark.parametrize("title", FILTER_TITLES)
def test_each_form_gives_its_functions_pixels(viewer, dock, title):
    pixels = np.stack([PLANE] * 3) if title in MOVIE_TITLES else PLANE.copy()
    source = viewer.add_image(pixels, colormap="magma", gamma=0.7)
    source.data[..., 5, 5] = np.nan
    form = dock(title)
    needed = {"Deconvolve": {"fwhm": 2}, "Align rows": {"shift": 0.5}}.get(title, {})
    result = run(form, **needed if title == "Align rows" else {})
    needed = opening_values(form.filter_name) | needed
    np.testing.assert_array_equal(result.data, getattr(rd, form.filter_name)(source.data, **needed))
    np.testing.assert_array_equal(result.data, recipe_in(result).apply(source.data))
    assert [layer.name for layer in viewer.layers] == [source.name, result.name, "Profile line"]
    if form_of(form.filter_name).comparable:
        assert (result.colormap.name, result.gamma) == ("magma", 0.7)
    controls = [c for k in (QAbstractButton, QComboBox, QLineEdit) for c in form.findChildren(k)]
    sections = (form.advanced.toggleButton(), form.inspect.toggleButton())
    assert all(c.toolTip() for c in controls if c not in sections)


@pytest.mark.parametrize("title", FILTER_TITLES)
def test_every_preset_runs_and_no_layer_is_a_sentence(viewer, dock, title):
    form = dock(title)
    assert not press(form)
    assert "no image layer" in form.message.text()
    viewer.add_image(STACK[0])
    for model in range(form.model.count()):
        form.model.setCurrentIndex(model)
        for preset in range(1, form.preset.count()):
            form.preset.setCurrentIndex(preset)
            assert np.isfinite(run(form).data).all()


def test_the_papers_preset(viewer, dock):
    viewer.add_image(PLANE.clip(0, 1))
    form = dock("Reaction-diffusion")
    form.preset.setCurrentIndex(1)
    paper = {"dt": 0.01, "contrast": 0.03783, "threshold": 0.5, "value_range": (0, 1), "time": 6}
    assert paper.items() <= recipe_in(run(form)).params.items()


def test_result_mask_and_line_overlay_a_transformed_layer(viewer, dock):
    source = viewer.add_image(STACK, **PLACED)
    form = dock("Inpaint")
    form.new_mask()
    mask = viewer.layers[-1]
    mask.data[2, 5:9, 5:9] = 1
    result, line = run(form), viewer.layers[-1]
    assert np.array_equal(result.data != STACK, mask.data > 0)
    for point in [(0, 0, 0), (5, 23, 31)]:
        for layer in (result, mask):
            assert layer.data_to_world(point) == pytest.approx(source.data_to_world(point))
        assert line.data_to_world(point[1:]) == pytest.approx(source.data_to_world(point)[1:])
    assert result.axis_labels == ("z", "y", "x")
    assert viewer.dims.units == source.units


def test_3d_takes_the_spacing_and_mixes_no_time_points(viewer, dock):
    image = rng().random((3, 8, 16, 16)) * [[[[1]]], [[[0]]], [[[5]]]]
    viewer.add_image(image, scale=(60, 2, 1, 1))
    form = dock("Linear diffusion")
    form.source.mode.setCurrentText("3-D")
    result = run(form)
    assert np.array_equal(
        result.data, rd.linear_diffusion(image, None, axes=(1, 2, 3), spacing=(2, 1, 1))
    )
    scope = {"image": image}
    exec(recipe_in(result).to_python(), scope)
    assert np.array_equal(scope["result"], result.data)
    assert not result.data[1].any()


def test_the_slices_are_the_displayed_ones(viewer, dock):
    viewer.add_image(STACK)
    viewer.dims.order = (1, 0, 2)
    assert np.array_equal(run(dock("Disk median")).data, rd.disk_median(STACK, axes=(0, 2)))
    assert viewer.dims.order == (1, 0, 2)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_pyramid_is_filtered_at_its_finest_level(viewer, dock, wrap):
    viewer.add_image([wrap(PLANE), wrap(PLANE[::2, ::2])], multiscale=True)
    result = run(dock("Perona-Malik"))
    np.testing.assert_allclose(result.data[0], rd.perona_malik(PLANE, None), atol=1e-6)
    assert np.abs(np.asarray(result.data[1]) - step()[::2, ::2]).mean() < 0.07


def test_a_huge_lazy_layer_is_not_read(viewer, dock):
    source = Counting((12_000, 2048, 2048))
    viewer.add_image(source.lazily((1, 2048, 2048)), contrast_limits=(0, 200))
    shown = source.pixels
    form = dock("Reaction-diffusion")
    idle(0.3)
    assert source.pixels == shown
    assert isinstance(run(form).data, da.Array)
    assert source.pixels < 40 * 2048**2


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("title", ["Perona-Malik", "Denoise", "Grain filter"])
def test_colours_keep_their_shape_look_and_opacity(viewer, dock, title, count):
    image = np.dstack(STACK[:count]) * np.uint16(30)
    source, form = viewer.add_image(image, rgb=True), dock(title)
    result = run(form)
    values = opening_values(form.filter_name)
    expected = getattr(rd, form.filter_name)(image[..., :3], **values, channel_axis=-1)
    assert np.array_equal(result.data, np.dstack([expected, image[..., 3:]]))
    assert (result.rgb, result.contrast_limits) == (True, source.contrast_limits)


def test_the_form_follows_the_layer_and_keeps_nothing_stale(viewer, dock):
    small, form = viewer.add_image(PLANE), dock("Perona-Malik")
    hint = form.fields["contrast"].editor.native.placeholderText

    def shows_that_of(image):
        expected = prepare("perona_malik", image, {"time": None}).params["contrast"]
        return until(lambda: hint()[6:] and float(hint()[6:]) == pytest.approx(expected, rel=1e-3))

    assert shows_that_of(PLANE)
    first = run(form, contrast=0.2)
    large = viewer.add_image(STACK)
    assert shows_that_of(STACK)
    form.source.mode.setCurrentText("3-D")
    second = run(form)
    assert np.array_equal(second.data, rd.perona_malik(STACK, None, axes=(0, 1, 2)))
    assert (first.contrast_limits, second.contrast_limits) == (
        small.contrast_limits,
        large.contrast_limits,
    )
    viewer.layers.selection.active = small
    assert np.array_equal(run(form).data, rd.perona_malik(PLANE, None))


def test_typed_numbers_arrive_unchanged_and_errors_leave_the_form_usable(viewer, dock):
    viewer.add_image(STACK)
    form = dock("Reaction-diffusion")
    type_in(form, time="soon")
    assert not press(form)
    assert form.message.text().startswith("Error: Time must be")
    type_in(form, time=1, dt=5)
    assert not press(form)
    assert "unstable" in form.message.text()
    result = run(form, dt="", contrast="2.5e-7", threshold=-500, value_range="-600 30000")
    typed = {"contrast": 2.5e-7, "threshold": -500, "value_range": (-600, 30000)}
    assert typed.items() <= recipe_in(result).params.items()


def start_long_run(viewer, dock, title="LIC smoothing", **texts):
    viewer.add_image(rng().random((900, 900), np.float32))
    form = dock(title)
    type_in(form, **texts or {"length": 100, "contrast": 1e6})
    form.run_button.click()
    until(lambda: form.progress_bar.value() > 0)
    return form


@pytest.mark.parametrize("how", ["cancel", "close", "delete"])
def test_a_run_stops_and_adds_nothing(viewer, dock, how):
    form = start_long_run(viewer, dock)
    {"cancel": form.cancel_button.click, "close": form.close, "delete": viewer.layers.clear}[how]()
    until(lambda: not working(), seconds=10)
    idle()
    assert len(viewer.layers) == (how != "delete")
    assert form.run_button.isEnabled()


def test_renaming_the_source_and_deleting_a_result_during_a_run(viewer, dock):
    source, form = viewer.add_image(PLANE), dock("SUSAN")
    old = run(form)
    form.run_button.click()
    source.name = "<b>renamed</b>"
    viewer.layers.remove(old)
    until(lambda: not form.runner.busy)
    names = ["<b>renamed</b>", "<b>renamed</b> SUSAN", "Profile line"]
    assert [layer.name for layer in viewer.layers] == names


def test_an_upscaled_spot_keeps_its_place(viewer, dock):
    image = np.zeros((3, 16, 16))
    image[1, 5, 9] = 1
    source = viewer.add_image(image, **PLACED)
    result = run(dock("Upscale"), factor=3)
    peak = np.unravel_index(result.data.argmax(), result.data.shape)
    assert result.data_to_world(peak) == pytest.approx(source.data_to_world((1, 5, 9)))


@pytest.mark.parametrize("kind", ["shapes", "coarse labels"])
def test_masks_are_taken_in_world_coordinates(viewer, dock, kind):
    viewer.add_image(PLANE, scale=(2, 2), translate=(11, 11))
    form = dock("Inpaint")
    if kind == "shapes":
        mask = viewer.add_shapes([[(18, 18), (18, 34), (26, 34), (26, 18)]], shape_type="rectangle")
    else:
        mask = viewer.add_labels(np.ones((2, 4), int), scale=(4, 4), translate=(20, 20))
    form.mask_choice.choose(mask)
    expected = np.zeros(PLANE.shape, bool)
    expected[4:8, 4:12] = True
    assert np.array_equal(run(form).data != PLANE, expected)


def test_forms_say_what_they_found(viewer, dock):
    viewer.add_image(noisy(step((128, 128), 100), 5), scale=(0.5, 0.5), units=("µm", "µm"))
    assert "2.5 µm²" in dock("Grain filter").area_label.text()
    run(form := dock("Connected median"))
    assert "fixed point after" in form.message.text()
    run(form := dock("Denoise"))
    found = until(form.noise_label.text).split("standard deviation ")[1].split()[0].rstrip(".")
    assert float(found) == pytest.approx(5, rel=0.1)


def test_auto_fills_in_the_tuned_values(viewer, dock):
    viewer.add_image(PLANE)
    form, tuned = dock("Perona-Malik"), rd.tune(rd.perona_malik, PLANE).params
    press(form, form.auto_button)
    for name in ("time", "contrast"):
        assert form.fields[name].value() == pytest.approx(tuned[name], rel=0.01)


def test_directions_run_along_stripes(viewer, dock):
    viewer.add_image(np.sin(np.indices((40, 40))[1] / 2))
    form = dock("LIC smoothing")
    type_in(form, contrast=0.1)
    form.show_directions()
    until(lambda: isinstance(viewer.layers[-1], Vectors))
    down, across = np.abs(viewer.layers[-1].data[:, 1]).mean(axis=0)
    assert down > 1 > 100 * across


def test_edges_as_labels(viewer, dock):
    viewer.add_image(PLANE)
    form = dock("Activator-inhibitor")
    form.outputs.boxes["edges"].setChecked(True)
    strength, labels, _ = press(form)
    assert isinstance(labels, Labels)
    assert np.array_equal(labels.data, strength.data > strength.data.max() / 4)


def test_filter_layer_for_the_console():
    layer = Image(STACK, **PLACED | {"rotate": None, "shear": None, "affine": None})
    result = rd.filter_layer(layer, rd.perona_malik, time=2, axes=(0, 1, 2))
    expected = rd.perona_malik(STACK, 2, axes=(0, 1, 2), spacing=(2, 0.5, 0.25))
    assert np.array_equal(result.data, expected)
    assert np.array_equal(rd.filter_layer(layer, recipe_in(result)).data, expected)
    assert result.data_to_world((1, 2, 3)) == layer.data_to_world((1, 2, 3))
    assert not layer.metadata
    with pytest.raises(TypeError, match="Image layer"):
        rd.filter_layer(STACK, rd.perona_malik)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_changed_pixels_as_labels_with_their_count(viewer, dock, wrap):
    image = PLANE.copy()
    image[[7, 30], [9, 50]], image[3, 3] = 40, np.nan
    viewer.add_image(wrap(image), scale=(2, 3))
    form = dock("Remove outliers")
    form.outputs.boxes["outliers"].setChecked(True)
    _, labels, _ = press(form)
    assert np.argwhere(np.asarray(labels.data)).tolist() == [[7, 9], [30, 50]]
    assert tuple(labels.scale) == (2, 3)
    assert ("replaced in 2 of 3,072" in form.message.text()) == (wrap is np.asarray)


def test_the_hot_pixels_preset_opens_remove_outliers(window):
    form = window.window.add_plugin_dock_widget("napari-reacdiff", "Grain filter")[1]
    form.preset.setCurrentText("Hot pixels")
    assert any(title.startswith("Remove outliers") for title in window.window.dock_widgets)
    assert form.preset.currentIndex() == 0


def test_a_flag_may_be_left_automatic(viewer, dock):
    viewer.add_image([PLANE, PLANE[::2, ::2]], multiscale=True)
    form = dock("Destripe")
    assert form.recipe().params["periodic"] is None
    form.load_recipe(rd.Recipe("destripe", {"periodic": False, "length": 33}))
    assert recipe_in(run(form)).params == {"direction": None, "length": 33, "periodic": False}


def test_a_width_may_be_typed_with_a_unit(viewer, dock):
    image = rng().random((30, 40))
    layer = viewer.add_image(image, scale=(0.25, 0.25), units=("µm", "µm"))
    form = dock("Gaussian blur")
    for text in ("2", "2 px", "0.5 µm", "500nm"):
        assert np.array_equal(run(form, sigma=text).data, rd.gaussian_blur(layer.data, 2))
    type_in(form, sigma="2 s")
    assert not press(form)
    assert "no pixel size that compares with s" in form.message.text()
