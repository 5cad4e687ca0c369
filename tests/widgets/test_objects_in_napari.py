"""Segmenting and measuring in napari."""

import csv
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
from docks import press, run, type_in, until
from napari.layers import Labels
from npe2 import PluginManager
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from qtpy.QtCore import Qt

import napari_reacdiff as rd
from benchmarks.objects import material, photographed, scatter

TRUTH = scatter(rng(), (128, 160), 12, 8, gap=0.4)
IMAGE = photographed(rng(), TRUTH, (60, 120))
LABELS = rd.segment_objects(IMAGE)
CENTRE = np.argwhere(LABELS == 6).mean(axis=0)


def columns(table):
    until(lambda: not table.busy)
    assert table.model.columns, table.dock.message.text()
    return table.model.columns


def measured(dock, objects, image=None):
    widget = dock("Measure objects")
    widget.objects.choose(objects)
    if image is not None:
        widget.image.choose(image)
    widget.run_button.click()
    return widget


def test_labels_lie_on_their_source_and_carry_the_table(viewer, dock):
    image = viewer.add_image(IMAGE, scale=(0.5, 0.5), translate=(7, 9), rotate=20)
    form = dock("Segment objects")
    made = run(form)
    assert isinstance(made, Labels)
    assert_array_equal(made.data, LABELS)
    assert_allclose(made.data_to_world((30, 40)), image.data_to_world((30, 40)))
    assert "Found 12 objects" in form.message.text()
    assert image.visible
    expected = rd.measure_objects(LABELS, IMAGE, spacing=(0.5, 0.5))
    for found in (
        columns(form.table),
        made.features,
        rd.filter_layer(image, "segment_objects").features,
    ):
        for name in ("label", "area", "intensity_net"):
            assert_allclose(found[name], expected[name])


def test_the_preview_shows_outlines(viewer, dock):
    viewer.add_image(IMAGE)
    form = dock("Segment objects")
    form.preview_box.setChecked(True)
    layer = until(lambda: form.preview.layer)
    assert layer.contour == 1
    assert_array_equal(layer.data, LABELS)
    type_in(form, sensitivity=0.01)
    until(lambda: not form.preview.layer.data.any())


def test_the_table_sorts_selects_and_saves(viewer, dock, tmp_path):
    viewer.add_image(IMAGE)
    made = viewer.add_labels(LABELS)
    table = measured(dock, made).table
    order = 1 + np.argsort(-columns(table)["area"], kind="stable")
    table.view.sortByColumn(table.model.names.index("area"), Qt.SortOrder.DescendingOrder)
    table.view.selectRow(3)
    assert made.selected_label == order[3]
    assert_allclose(viewer.scene.camera.center[1:], np.argwhere(order[3] == LABELS).mean(axis=0))
    click = SimpleNamespace(
        pos=(5, 5),
        type="mouse_release",
        position=CENTRE,
        view_direction=None,
        dims_displayed=[0, 1],
    )
    list(made.mouse_drag_callbacks[-1](made, click))
    assert order[table.view.currentIndex().row()] == 6
    table.save(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert [int(row["label"]) for row in csv.DictReader(file)] == order.tolist()


def test_the_table_follows_paint_and_undo_and_keeps_other_features(viewer, dock):
    viewer.add_image(IMAGE)
    made = viewer.add_labels(LABELS.copy(), features={"index": [2, 7], "kind": ["a", "b"]})
    table = measured(dock, made).table
    columns(table)
    made.fill(CENTRE, 0)
    until(lambda: 6 not in columns(table)["label"])
    assert made.features.set_index("label")["kind"][7] == "b"
    made.undo()
    until(lambda: 6 in columns(table)["label"])
    viewer.layers.remove(made)
    assert table.isHidden()


def test_points_and_paint_are_seeds(viewer, dock):
    viewer.add_image(IMAGE, scale=(2, 2))
    form = dock("Segment objects")
    form.new_points()
    form.seed_choice.layer.add(CENTRE + np.array([(0, -4), (0, 4)]))
    until(lambda: form.preview.layer is not None and form.preview.layer.data.max() == 13)
    assert run(form).data.max() == 13
    form.new_paint()
    paint = form.seed_choice.layer
    paint.brush_size = 1
    for label, shift in enumerate([(-4, 0), (3, 4), (3, -4)], 1):
        paint.paint(CENTRE + shift, label)
    assert run(form).data.max() == 14


def test_a_filtered_layer_is_measured_beside_its_source(viewer, dock):
    viewer.add_image(IMAGE)
    smooth = run(dock("Linear diffusion"), time=2)
    made = run(form := dock("Segment objects"))
    expected = rd.measure_objects(made.data, IMAGE, restored=smooth.data)
    for found in (columns(form.table), columns(measured(dock, made).table)):
        for name in ("intensity_max", "restored_intensity_max"):
            assert_allclose(found[name], expected[name])


def test_every_channel_is_measured(viewer, dock):
    layers = viewer.add_image(np.stack([IMAGE, 3 * IMAGE]), channel_axis=0)
    found = columns(measured(dock, viewer.add_labels(LABELS), layers[1]).table)
    assert_allclose(found["intensity_mean-1"], 3 * found["intensity_mean-0"])


@pytest.mark.parametrize("axis", [0, 1])
def test_of_channels_on_a_slider_the_shown_one_is_segmented(viewer, dock, axis):
    pair = np.stack([[IMAGE[::-1]] * 3, [IMAGE] * 3], axis)
    viewer.add_image(pair, axis_labels=[*"czzc"[2 * axis :][:2], "y", "x"])
    viewer.dims.set_current_step(axis, 1)
    form = dock("Segment objects")
    form.source.channels.setCurrentIndex(form.source.channels.findData(axis))
    made = run(form)
    assert_array_equal(np.squeeze(made.data)[0], LABELS)
    assert {"intensity_mean-0", "intensity_mean-1"} <= set(columns(form.table))
    viewer.dims.set_current_step(axis, 0)
    assert made.get_value((*viewer.dims.point[:2], *CENTRE), world=True) % 12 == 6
    form.table.view.selectRow(30)
    assert viewer.dims.current_step[:2] == ((0, 2), (2, 0))[axis]


def test_discs_about_points(viewer, dock):
    viewer.add_image(IMAGE, scale=(2, 2))
    points = viewer.add_points([(-50, 0), 2 * CENTRE])
    table = measured(dock, points).table
    expected = rd.measure_objects([CENTRE], IMAGE, radius=3)["intensity_mean"]
    assert_allclose(columns(table)["intensity_mean"], expected)
    points.add((20, 20))
    until(lambda: columns(table)["label"].tolist() == [2, 3])


@pytest.mark.parametrize("kind", ["lazy", "pyramid", "rgb", "volume"])
def test_other_kinds_of_layer(viewer, dock, kind):
    data = {
        "lazy": da.from_array(IMAGE, 50),
        "pyramid": [da.from_array(IMAGE, 50), da.from_array(IMAGE[::2, ::2])],
        "rgb": np.dstack([IMAGE] * 3).astype(np.uint8),
        "volume": np.stack([IMAGE] * 2),
    }[kind]
    viewer.add_image(data)
    run(form := dock("Segment objects"))
    assert_array_equal(columns(form.table)["area"][:12], np.bincount(LABELS.ravel())[1:])


def test_bad_input(viewer, dock):
    press(empty := dock("Measure objects"))
    assert "segment an image first" in empty.message.text()
    viewer.add_image(IMAGE)
    message = measured(dock, viewer.add_labels(LABELS[1:])).message.text()
    assert "has the shape (127, 160) and IMAGE has (128, 160)" in message


def test_phases(viewer, dock):
    image = viewer.add_image(material(rng(), (0, 1, 2), 6, 0.3, shape=(160, 160))[0])
    form = dock("Segment phases")
    assert_array_equal(run(form).data, rd.segment_phases(image.data))
    assert "% of the area" in form.message.text()


def test_the_reaction_adds_its_classes_as_labels(viewer, dock):
    viewer.add_image(photographed(rng(), TRUTH))
    form = dock("Reaction-diffusion")
    (made,) = press(form, form.labels_button)
    assert isinstance(made, Labels)
    assert np.mean(made.data != (TRUTH > 0)) < 0.02


def test_saved_labels_open_as_labels(viewer, dock, tmp_path):
    PluginManager.instance().discover()
    viewer.add_image(IMAGE, scale=(0.5, 0.5))
    made = run(dock("Segment objects"))
    made.save(str(tmp_path / "labels.ome.tif"), plugin="napari-reacdiff")
    (again,) = viewer.open(tmp_path / "labels.ome.tif", plugin="napari-reacdiff")
    assert isinstance(again, Labels)
    assert_array_equal(again.data, LABELS)
    assert_allclose(again.scale, made.scale)


def test_restore_can_end_in_objects(viewer, dock):
    viewer.add_image(IMAGE)
    form = dock("Restore")
    form.load_pipeline(rd.Pipeline([rd.Recipe("gaussian_blur"), rd.Recipe("segment_objects")]))
    made = run(form)
    assert_array_equal(made.data, rd.segment_objects(rd.gaussian_blur(IMAGE)))
    assert_allclose(
        columns(form.table)["intensity_max"], rd.measure_objects(made.data, IMAGE)["intensity_max"]
    )


def test_batch_writes_labels_and_one_table(dock, tmp_path):
    (tmp_path / "in").mkdir()
    for name in "ab":
        np.save(tmp_path / "in" / f"{name}.npy", IMAGE)
    (tmp_path / "r.json").write_text(rd.Recipe("segment_objects").to_json())
    widget = dock("Batch")
    fields = (widget.recipe_file, widget.input_folder, widget.output_folder)
    for field, name in zip(fields, ("r.json", "in", "out"), strict=True):
        field.value = tmp_path / name
    press(widget)
    assert_array_equal(np.load(tmp_path / "out" / "b.npy"), LABELS)
    with (tmp_path / "out" / "objects.csv").open(encoding="utf-8-sig") as file:
        assert [row["file"] for row in csv.DictReader(file)] == ["a.npy"] * 12 + ["b.npy"] * 12
