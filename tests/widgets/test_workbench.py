import ast
import csv
import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from docks import idle, press, run, type_in, until
from napari.layers import Surface
from pictures import noisy, psnr, step
from qtpy.QtWidgets import QApplication, QFileDialog
from scipy import ndimage
from spies import Counting

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import Job
from napari_reacdiff._samples import noisy_coins

STACK = noisy(step((5, 64, 80), 10) + 1000 * (np.arange(5) == 0)[:, None, None], 1).astype("f4")
PLANE = STACK[1]


def previewed(form):
    form.preview_box.setChecked(True)
    form.preview.update()
    until(lambda: not form.preview.runner.busy)
    assert form.preview.layer is not None, form.message.text()
    return form.preview.layer


@pytest.mark.parametrize("volume", [False, True])
@pytest.mark.parametrize(
    "title", ["Reaction-diffusion", "Denoise", "Grain filter", "Connected median", "LIC smoothing"]
)
def test_the_preview_equals_that_part_of_the_full_run(viewer, dock, title, volume):
    source = viewer.add_image(STACK, scale=(3, 1, 1), translate=(0, 5, 7))
    viewer.dims.set_current_step(0, 3)
    source.corner_pixels = np.array([[0, 21, 30], [0, 40, 57]])
    form = dock(title)
    form.source.mode.setCurrentIndex(volume)
    preview = previewed(form)
    assert preview.data_to_world((0, 0, 0)) == source.data_to_world((3, 21, 30))
    np.testing.assert_allclose(preview.data, run(form).data[3:4, 21:41, 30:58], atol=2e-3)
    assert preview not in viewer.layers


def test_the_preview_follows_changes_and_only_changes(viewer, dock, monkeypatch):
    calls, run_region = [], Job.run_region
    monkeypatch.setattr(Job, "run_region", lambda *a: calls.append(a) or run_region(*a))
    viewer.add_image(STACK)
    form = dock("Linear diffusion")
    preview = previewed(form)
    idle(0.2)
    assert len(calls) == 1
    for time in (2000, 1, 7):
        type_in(form, time=time)
    viewer.dims.set_current_step(0, 4)
    assert previewed(form) is preview
    assert np.array_equal(preview.data[0], rd.linear_diffusion(STACK[4], 7))
    assert (len(viewer.layers), viewer.dims.current_step[0]) == (2, 4)
    form.close()
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("shape", [(200, 260), (2, 200, 260), (200, 260, 3)])
def test_a_slow_preview_shows_its_middle_first(viewer, dock, monkeypatch, shape):
    monkeypatch.setattr("napari_reacdiff._widgets.forms.preview._SLOW_SECONDS", 0)
    viewer.add_image(np.random.default_rng(0).random(shape, np.float32))
    form = dock("Linear diffusion")
    form.preview_box.setChecked(True)
    layer = until(lambda: form.preview.layer)
    seen = [layer.data]
    layer.events.data.connect(lambda event: seen.append(event.value))
    form.fields["time"].set_value(4)
    until(lambda: len(seen) == 3)
    old, mixed, new = (pixels.reshape(200, 260, -1) for pixels in seen)
    assert (old != new).mean() > 0.9
    expected = old.copy()
    expected[66:-66, 86:-86] = new[66:-66, 86:-86]
    assert np.array_equal(mixed, expected)


def test_the_preview_reads_little_and_names_a_coarser_level(viewer, dock):
    finest = Counting((60_000, 60_000))
    levels = [finest.lazily(512), da.ones((600, 600), dtype="u2")]
    viewer.add_image(levels, multiscale=True, contrast_limits=(0, 200))
    form = dock("Perona-Malik")
    assert previewed(form).scale.tolist() == [100, 100]
    assert "coarser level" in form.message.text()
    assert finest.pixels < 1e8


def test_what_was_removed_and_the_enhanced_edges(viewer, dock):
    image = (PLANE + 50).astype(np.uint8)
    viewer.add_image(image)
    form = dock("Grain filter")
    form.inspection.removed_box.setChecked(True)
    form.inspection.edges_box.setChecked(True)
    result, edges, removed, _ = press(form)
    u = result.data.astype(float)
    assert np.array_equal(removed.data, image - u)
    assert removed.contrast_limits[0] == -removed.contrast_limits[1] < 0
    assert np.array_equal(edges.data, u - ndimage.laplace(u, mode="nearest"))


def test_surfaces_show_a_rectangle_before_and_after(viewer, dock):
    viewer.add_image(PLANE)
    form = dock("SUSAN")
    result = run(form)
    viewer.add_shapes([[(3, 30), (3, 49), (12, 49), (12, 30)]], shape_type="rectangle")
    form.inspection.show_surfaces()
    before, after = (layer for layer in viewer.layers if isinstance(layer, Surface))
    assert np.array_equal(before.vertex_values, PLANE[3:13, 30:50].ravel())
    assert np.array_equal(after.vertex_values, result.data[3:13, 30:50].ravel())


def test_snapshots_shift_no_axis_and_each_has_a_curve(viewer, dock):
    viewer.add_image(STACK, scale=(3, 1, 1), units=("µm",) * 3)
    viewer.dims.set_current_step(0, 1)
    form = dock("Perona-Malik")
    form.inspection.snapshots_box.setChecked(True)
    result, plot = run(form, time=5), dock("Line profile")
    assert np.array_equal(result.data, rd.perona_malik(STACK, [1, 2, 3, 4, 5]))
    assert viewer.dims.current_step[:2] == (4, 1)
    plot.refresh()
    row = int(viewer.layers["Profile line"].data[0][0, 0])
    np.testing.assert_allclose([c.values for c in plot.curves[1:]], result.data[:, 1, row])


@pytest.mark.parametrize("name", ["a'b\"c\\", "x\nimport os", "{0} µ"])
@pytest.mark.parametrize("title", ["Denoise", "Inpaint"])
def test_copied_code_recreates_the_result(viewer, dock, title, name):
    source, form = viewer.add_image(PLANE), dock(title)
    if title == "Inpaint":
        form.mask_choice.choose(viewer.add_labels(np.eye(64, 80, dtype=int)))
    result = run(form)
    source.name = name
    form.inspection.copy_script()
    exec(QApplication.clipboard().text(), scope := {"viewer": viewer})
    assert np.array_equal(scope["result"], result.data)
    assert "os" not in scope


def test_a_saved_recipe_refills_another_form(viewer, dock, tmp_path, monkeypatch):
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / "r.json"), ""))
    viewer.add_image(STACK)
    first, second = dock("Reaction-diffusion"), dock("Reaction-diffusion")
    first.source.mode.setCurrentText("3-D")
    result = run(first, time=1.5, contrast=2.25, conductance="tukey")
    first.inspection._ask_save()
    second.inspection._ask_load()
    assert second.fields["threshold"].value() is None
    assert np.array_equal(run(second).data, result.data)
    with pytest.raises(ValueError, match="Reaction-diffusion form"):
        dock("SUSAN").inspection._ask_load()


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_comparing_on_the_current_slice(viewer, dock, tmp_path):
    truth = viewer.add_image(step((64, 80), 10))
    viewer.add_image(STACK)
    viewer.dims.set_current_step(0, 1)
    widget = dock("Compare filters")
    widget.reference.choose(truth)
    results = press(widget)
    # A second run refills the same layers.
    assert not press(widget)
    assert len(viewer.layers) == 8
    cells = [viewer.canvas.grid.position(n, viewer.layers) for n in range(1, 8)]
    assert cells == [*np.ndindex(2, 3), (0, 0)], "the line lies over the source"
    assert np.array_equal(results[2].data[0], rd.perona_malik(PLANE, None))
    assert results[2].translate[0] == 1
    widget.save_csv(tmp_path / "table.csv")
    _, source, linear, _, malik, *_ = read_csv(tmp_path / "table.csv")
    assert float(malik[4]) == pytest.approx(psnr(results[2].data[0], truth.data, 10))
    assert float(malik[2]) < float(source[2]) / 2
    assert float(malik[3]) < float(linear[3]) / 1.5


def test_morfus_figures_in_one_click(viewer, dock, qtbot):
    coins = viewer.add_image(noisy_coins()[0][0])
    widget = dock("Compare filters")
    widget.preset.setCurrentIndex(1)
    *results, line = press(widget)
    paper = {"dt": 0.01, "contrast": 0.03783, "threshold": 0.5, "value_range": (0, 1)}
    assert np.array_equal(results[3].data, rd.reaction_diffusion(coins.data, [2, 6], **paper))
    assert line.data[0][:, 0].tolist() == [50, 50]
    # Five images leave a cell spare, and the line must not take it.
    assert not press(widget)
    assert viewer.canvas.grid.position(viewer.layers.index(line), viewer.layers) == (0, 0)
    widget.back_button.click()
    qtbot.waitUntil(lambda: list(viewer.layers) == [coins])


def test_the_profile_is_in_world_units_and_follows_slider_and_line(viewer, dock, tmp_path):
    place = {"scale": (1, 2, 0.5), "translate": (0, 10, -4), "units": ("µm",) * 3}
    viewer.add_image(STACK, name="=1+1", **place)
    line = viewer.add_shapes([[(20, -4), (20, 6)]], shape_type="line", units=("µm",) * 2)
    plot = dock("Line profile")
    viewer.dims.set_current_step(0, 3)
    until(lambda: plot.curves and np.array_equal(plot.curves[0].values, STACK[3, 5, :21]))
    assert np.array_equal(plot.plot.lines[0].getData()[0], np.arange(21) / 2)
    # This is all that happens while the mouse drags a shape.
    line._data_view.edit(0, np.array([(20.0, -4), (20, 6), (26, 6)]), new_type="path")
    line.refresh()
    until(lambda: plot.curves[0].distance[-1] == 16)
    plot.read_out(1.5)
    assert plot.legend.topLevelItem(0).text(1) == f"{STACK[3, 5, 3]:.4g}"
    plot.save_csv(tmp_path / "p.csv")
    header, *rows = read_csv(tmp_path / "p.csv")
    assert header == ["distance (µm)", "'=1+1"]
    assert np.array(rows[-1], float).tolist() == [16, STACK[3, 8, 20]]
    plot.save_png(tmp_path / "p.png")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_colours_give_three_curves_and_the_plot_stays(viewer, dock):
    other = viewer.add_image(PLANE, visible=False)
    viewer.add_image(np.full((20, 30, 3), (10, 20, 30), np.uint8), rgb=True)
    plot = dock("Line profile")
    plot.new_line()
    plot.width_box.setValue(3)
    dark = plot.plot.backgroundBrush().color().lightness()
    viewer.layers.selection.active, other.colormap, viewer.theme = other, "gray_r", "light"
    idle()
    assert [set(curve.values) for curve in plot.curves] == [{10}, {20}, {30}]
    assert dark < 100 < plot.plot.backgroundBrush().color().lightness()


def test_the_batch_widget(dock, tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in" / "good.npy", PLANE)
    (tmp_path / "in" / "bad.npy").touch()
    (tmp_path / "r.json").write_text(rd.Recipe("susan").to_json())
    widget = dock("Batch")
    fields = (widget.recipe_file, widget.input_folder, widget.output_folder)
    for field, name in zip(fields, ("r.json", "in", "out"), strict=True):
        field.value = tmp_path / name
    press(widget)
    assert np.array_equal(np.load(tmp_path / "out" / "good.npy"), rd.susan(PLANE))
    assert widget.message.text() == "1 failed, 1 written."
    assert listed(widget.table)["good.npy"] == "Written as good.npy."
    assert listed(widget.table)["bad.npy"].startswith("Failed. It cannot be read")
    press(widget)
    assert listed(widget.table)["good.npy"].endswith("exists; set Existing to Skip or Overwrite.")
    widget.output_folder.value = tmp_path / "in"
    press(widget)
    assert "is the input itself; choose another Output" in listed(widget.table)["good.npy"]


def test_the_batch_widget_takes_only_the_names_that_match(dock, tmp_path):
    for name in ("a_w1", "a_w2"):
        rd.write(tmp_path / "in" / f"{name}.tif", PLANE)
    (tmp_path / "r.json").write_text(rd.Recipe("susan").to_json())
    widget = dock("Batch")
    fields = (widget.recipe_file, widget.input_folder, widget.output_folder)
    for field, name in zip(fields, ("r.json", "in", "out"), strict=True):
        field.value = tmp_path / name
    widget.pattern.setText("*_w2.tif")
    press(widget)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a_w2.tif"]


def listed(table):
    return {table.item(n, 0).text(): table.item(n, 1).text() for n in range(table.rowCount())}


def test_no_advice_about_files_names_a_flag():
    package = Path(rd.__file__).parent
    texts = [
        node.value
        for path in set(package.rglob("*.py")) - set(package.glob("_cli/*.py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    assert len(texts) > 1000
    assert [text for text in texts if re.search(" --[a-z3]", text)] == []


def test_compare_repeats_the_bordeaux_report(viewer, dock):
    image = viewer.add_image(np.random.default_rng(0).integers(0, 256, (30, 40), np.uint8)).data
    widget = dock("Compare filters")
    widget.preset.setCurrentText("Bordeaux report")
    heat, malik, _ = press(widget)
    theirs = {"time": [3.5, 5], "dt": 0.1, "diffusivity": 4}
    assert np.array_equal(heat.data, rd.linear_diffusion(image, **theirs))
    assert np.allclose(
        malik.data, rd.perona_malik(image, **theirs, contrast=1000**0.5, scheme="divergence")
    )
