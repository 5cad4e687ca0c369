"""Movies in the Denoise form and in the plot."""

import dask.array as da
import numpy as np
import pytest
from docks import run, until
from numpy.testing import assert_allclose, assert_array_equal
from pictures import noisy, step

import napari_reacdiff as rd

MOVIE = noisy(step((3, 6, 32, 32), 10), 1).astype(np.float32)


def test_use_time_takes_the_named_axis_and_survives_a_recipe(viewer, dock):
    viewer.add_image(MOVIE, axis_labels=("z", "t", "y", "x"))
    form = dock("Denoise")
    assert form.source.time.currentText() == "t (6)"
    form.source.time_box.setChecked(True)
    assert_array_equal(run(form).data, rd.denoise(MOVIE, time_axis=1))
    other = dock("Denoise")
    other.load_recipe(form.recipe())
    assert other.recipe() == form.recipe()
    viewer.add_image(MOVIE[0, 0])
    assert not form.rows.isRowVisible(form.source.time)
    assert form.recipe().params["time_axis"] is None


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_traces_of_a_point_and_of_a_region(viewer, dock, wrap):
    place = {"scale": (0.5, 2, 2), "units": ("s", "µm", "µm")}
    viewer.add_image(wrap(MOVIE[0]), **place)
    viewer.add_image(wrap(MOVIE[1]), **place)
    plot = dock("Line profile")
    plot.mode.setCurrentText("Over time")
    plot.new_button.click()
    plot.line_choice.layer.data = [[4, 20]]
    until(lambda: plot.curves and plot.curves[0].values[0] == MOVIE[0, 0, 4, 20])
    assert_allclose([curve.values for curve in plot.curves], MOVIE[:2, :, 4, 20])
    assert_allclose(plot.curves[0].distance, 0.5 * np.arange(6))
    corners = [[(3, 3), (3, 11), (9, 11), (9, 3)]]
    plot.line_choice.choose(viewer.add_shapes(corners, shape_type="rectangle", units=("µm",) * 2))
    until(lambda: plot.curves[0].values[0] < 5)
    assert_allclose(plot.curves[1].values, MOVIE[1, :, 2:5, 2:6].mean(axis=(1, 2)), atol=1e-6)
    assert "Time (s)" in plot.plot.getAxis("bottom").labelText


def test_all_selected_regions_are_traced_by_name_and_as_relative_change(viewer, dock):
    movie = np.full((10, 20, 20), 100.0)
    movie[5, :10], movie[7, 10:] = 150, 300
    viewer.add_image(movie, name="movie")
    boxes = [[[1, 1], [5, 5]], [[12, 1], [16, 5]]]
    shapes = viewer.add_shapes(boxes, shape_type="rectangle", features={"name": ["soma", "axon"]})
    shapes.selected_data = {0, 1}
    plot = dock("Line profile")
    until(lambda: plot._split.isHidden())
    plot.mode.setCurrentIndex(1)
    plot.relative_box.setChecked(True)
    until(lambda: len(plot.curves) == 2)
    found = {curve.name: (curve.values.argmax(), curve.values.max()) for curve in plot.curves}
    assert found == {"movie soma": (5, 0.5), "movie axon": (7, 2)}
    assert not plot._split.isHidden()
