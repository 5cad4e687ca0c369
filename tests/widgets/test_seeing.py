"""Channels, before and after, depth, and the ways back."""

import dask.array as da
import numpy as np
import pytest
from docks import idle, press, run, until
from napari.utils.key_bindings import KeymapHandler
from pictures import noisy, rng, step

import napari_reacdiff as rd

PLANE = noisy(step((40, 60), 10), 1).astype("f4")
CHANNELS = np.stack([PLANE, PLANE[::-1, ::-1]])


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible and layer.name != "Profile line"]


def test_results_take_the_places_of_split_channels(viewer, dock):
    sources = viewer.add_image(CHANNELS, channel_axis=0, name=["a", "b"])
    viewer.layers.select_all()
    form = dock("SUSAN")
    for sigma in (1, 2):
        run(form, sigma=sigma)
        results = [layer for layer in viewer.layers if layer in viewer.layers.selection]
        assert shown(viewer) == [layer.name for layer in results]
        for source, result in zip(sources, results, strict=True):
            assert np.array_equal(result.data, rd.susan(source.data, sigma))
            assert (result.blending, result.colormap) == (source.blending, source.colormap)
    assert [layer.name[0] for layer in viewer.layers] == list("aaabbbP")
    form.all_box.setChecked(False)
    assert len(press(form)) == 1


def test_the_preview_of_a_blended_channel_is_not_added_to_it(viewer, dock):
    _, source = viewer.add_image(CHANNELS, channel_axis=0)
    form = dock("SUSAN")
    form.source.choice.choose(source)
    form.preview_box.setChecked(True)
    preview = until(lambda: form.preview.layer)
    assert (source.opacity, preview.opacity, preview.blending) == (0, 1, "additive")
    assert (run(form).opacity, source.opacity) == (1, 1)


def test_the_result_is_selected_and_the_line_is_in_view(viewer, dock):
    source = viewer.add_image(rng().random((400, 400)))
    form = dock("SUSAN")
    run(form)
    source.corner_pixels = np.array([[10, 300], [40, 350]])
    assert run(form) is viewer.layers.selection.active
    assert form.source.layer is source
    line = viewer.layers["Profile line"].data[-1]
    assert ((line >= (10, 300)) & (line <= (40, 350))).all()


@pytest.mark.parametrize("blending", ["translucent", "additive"])
def test_a_key_shows_the_source_while_it_is_down(viewer, dock, blending):
    viewer.add_image(PLANE, name="a", blending=blending)
    run(dock("SUSAN"))
    after, keys = shown(viewer), KeymapHandler()
    keys.keymap_providers = [viewer]
    keys.press_key("B")
    assert shown(viewer) == ["a"]
    keys.release_key("B")
    assert shown(viewer) == after


@pytest.mark.parametrize("blending", ["translucent", "additive"])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_divider_parts_source_from_result(viewer, dock, blending, lazy):
    pixels = da.from_array(PLANE) if lazy else PLANE
    viewer.add_image(pixels, scale=(1, 2), translate=(0, 100), blending=blending)
    result = run(form := dock("SUSAN"))
    before = shown(viewer)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 20, 159), 10
    form.divider_button.click()
    form.divider.move_to(0.5 + 100 / viewer.canvas.size[1])
    parts = {left: part for _, part, left in form.divider.parts}
    assert np.array_equal(np.asarray(parts[True].data), PLANE[:, :35])
    if blending == "additive":
        assert np.array_equal(np.asarray(parts[False].data), np.asarray(result.data)[:, 35:])
        assert (parts[False].translate[1], len(shown(viewer))) == (170, 2)
    viewer.dims.ndisplay = 3
    until(lambda: not form.divider_button.isChecked())
    assert shown(viewer) == before


def test_what_was_removed_can_be_shown_afterwards(viewer, dock):
    viewer.add_image(PLANE)
    result = run(form := dock("SUSAN"))
    (removed,) = press(form, form.removed_button)
    assert np.array_equal(removed.data, PLANE - result.data)
    form.removed_button.click()
    assert removed not in viewer.layers
    press(form, form.removed_button)
    result = run(form, sigma=3)
    assert np.array_equal(press(form, form.removed_button)[0].data, PLANE - result.data)


def test_depth_is_named_and_can_be_chosen(viewer, dock):
    image = rng().random((4, 2, 5, 12, 12), np.float32)
    viewer.add_image(image, axis_labels=tuple("zctyx"))
    form = dock("Linear diffusion")
    form.source.mode.setCurrentText("3-D")
    assert (form.source.depth.currentText(), form.source.channels.currentText()) == (
        "z (4)",
        "c (2)",
    )
    assert np.array_equal(
        run(form).data, rd.linear_diffusion(image, None, axes=(0, 3, 4), channel_axis=1)
    )
    form.source.depth.setCurrentText("t (5)")
    assert np.array_equal(
        run(form).data, rd.linear_diffusion(image, None, axes=(2, 3, 4), channel_axis=1)
    )


def state(viewer):
    layers = [(layer.name, layer.visible, layer.name_overlay.visible) for layer in viewer.layers]
    view = (viewer.dims.ndisplay, viewer.canvas.grid.model_dump(), viewer.scene.camera.zoom)
    return layers, view, viewer.scene.camera.center, viewer.layers.selection.active


@pytest.mark.parametrize("reopened", [False, True])
def test_compare_and_the_surfaces_have_a_way_back(viewer, dock, reopened):
    viewer.add_image(PLANE, name="hidden", visible=False)
    viewer.add_image(PLANE)
    run(form := dock("SUSAN"))
    viewer.add_shapes([[(3, 30), (3, 49), (12, 49), (12, 30)]], shape_type="rectangle")
    viewer.scene.camera.zoom = 7
    before, compare = state(viewer), dock("Compare filters")
    compare.choice.choose(viewer.layers[1])
    assert "Denoise" in [layer.name for layer in press(compare) + press(compare)]
    if reopened:
        compare.close()
        compare = dock("Compare filters")
    compare.back_button.click()
    until(lambda: not compare.runner.busy)
    assert state(viewer) == before
    form.inspection.show_surfaces()
    assert state(viewer) != before
    if reopened:
        form.close()
        form = dock("SUSAN")
    assert not form.inspection.back_button.isHidden()
    form.inspection.back_button.click()
    assert state(viewer) == before


def test_curves_have_their_layers_colours(viewer, dock):
    green = viewer.add_image(PLANE, colormap="green")
    plot = dock("Line profile")
    plot.new_line()
    for green.colormap, hue in (("green", 120), ("magenta", 300)):
        idle()
        assert plot.plot.lines[0].opts["pen"].color().hue() == pytest.approx(hue, abs=2)


def test_curves_of_one_colormap_can_be_told_apart(viewer, dock):
    for name in ("cells one", "cells two", "cells three"):
        viewer.add_image(PLANE, colormap="green", name=name)
    plot = dock("Line profile")
    plot.new_line()
    idle()
    assert len({line.opts["pen"].color().hue() for line in plot.plot.lines}) == 3
    assert [plot.legend.topLevelItem(n).text(0) for n in range(3)] == ["one", "two", "three"]


def test_inpaint_says_when_there_is_nothing_to_fill(viewer, dock):
    viewer.add_image(PLANE)
    form = dock("Inpaint")
    assert not press(form)
    form.new_mask()
    assert not press(form)
    assert "nothing to fill" in form.message.text()


def test_denoise_describes_the_noise_and_maps_it(viewer, dock):
    image = rng().normal(0, [[2] * 96 + [8] * 96], (96, 192))
    viewer.add_image(image)
    form = dock("Denoise")
    low, high = until(form.noise_label.text).removesuffix(".").split("deviation ")[1].split(" to ")
    assert (float(low), float(high)) == pytest.approx((2, 8), rel=0.2)
    (made,) = press(form, form.map_button)
    assert np.array_equal(made.data, rd.noise_map(image))


def test_comparing_again_fills_the_same_layers_with_the_new_slice(viewer, dock):
    stack = rng().random((3, 40, 50))
    viewer.add_image(stack, scale=(2, 1, 1))
    compare = dock("Compare filters")
    seen = []
    for index in (0, 2):
        viewer.dims.set_current_step(0, index)
        press(compare)
        assert compare.choice.layer is viewer.layers[0]
        seen.append(layer := viewer.layers["Perona-Malik"])
        assert np.array_equal(layer.data[0], rd.perona_malik(stack[index], None))
        assert layer.translate[0] == 2 * index
    assert seen[0] is seen[1]
