"""Channels that were opened as layers can be denoised together."""

import numpy as np
import pytest
import tifffile
from docks import PLUGIN, press, until
from napari.layers import Image
from npe2 import PluginManager
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_reacdiff as rd
from benchmarks import spectra
from napari_reacdiff._widgets.profile.plot import ProfilePlot

IMAGE = spectra.spectra(rng(), 64, 10)[0][3:6]


@pytest.fixture
def form(viewer, dock):
    layers = viewer.add_image(IMAGE, channel_axis=0, name=["a", "b'", "c"])
    made = dock("Denoise")
    made.profile_box.setChecked(False)
    viewer.layers.selection.update(layers)
    made.together_box.setChecked(True)
    return made


def test_each_layer_gets_its_channel_of_one_run(viewer, form):
    form.inspection.edges_box.setChecked(True)
    form.inspection.removed_box.setChecked(True)
    press(form)
    expected = rd.denoise(IMAGE, channel_axis=0)
    assert not np.allclose(expected, rd.denoise(IMAGE), atol=0.1)
    assert_array_equal(
        [viewer.layers[f"{name} denoise"].data for name in ("a", "b'", "c")], expected
    )
    assert_array_equal(viewer.layers["a denoise removed"].data, IMAGE[0] - expected[0])
    form.inspection.copy_script()
    exec(QApplication.clipboard().text(), scope := {"viewer": viewer})
    assert_array_equal(scope["result"], expected)


def test_the_preview_shows_the_same(viewer, form):
    form.preview_box.setChecked(True)
    index = list(viewer.layers).index(form.source.layer)
    shown = until(lambda: form.preview.layer).data
    assert_allclose(shown, rd.denoise(IMAGE, channel_axis=0)[index], atol=1e-4)


def test_it_is_offered_only_for_layers_on_one_grid(viewer, form):
    assert len(form.channel_layers()) == 3
    viewer.layers.selection.update([*viewer.layers, viewer.add_image(IMAGE[0], scale=(2, 2))])
    assert not form.channel_layers()
    assert form.together_box.isHidden()


@pytest.fixture
def drifting_file(viewer, tmp_path):
    """Two channels that drift down by a pixel a frame, with a blank frame among them."""
    scene = ndimage.gaussian_filter(rng().random((2, 80, 64)) ** 20, (0, 1.5, 1.5)) * 2000
    movie = rng().poisson([10 + scene[:, 8 - t : 72 - t] * (t != 3) for t in range(8)]).astype("u2")
    tifffile.imwrite(tmp_path / "two.tif", movie, imagej=True, metadata={"axes": "TCYX"})
    PluginManager.instance().discover()
    return viewer.open(tmp_path / "two.tif", plugin=PLUGIN)


def test_a_file_s_channels_move_together_within_a_drawn_region(viewer, dock, drifting_file):
    form = dock("Correct drift")
    form.mask_choice.choose(viewer.add_shapes([[4, 4], [60, 50]], shape_type="rectangle"))
    form.profile_box.setChecked(False)
    form.all_box.setChecked(False)
    form.fields.fill({"border": "crop", "subpixel": False})
    press(form)
    results = [viewer.layers[f"{layer.name} registered"] for layer in drifting_file]
    for source, result in zip(drifting_file, results, strict=True):
        assert_array_equal(result.data[7], np.asarray(source.data)[7, 7:])
    plot = form.outputs.findChild(ProfilePlot)
    (crosses,) = (item for item in plot.listDataItems() if item.opts["symbol"])
    assert crosses.xData.tolist() == [3, 3]


def test_a_cropped_result_lies_over_its_source():
    layer = Image(rng().random((2, 20, 30)), scale=(1, 2, 2))
    result = rd.filter_layer(layer, rd.correct_drift, shifts=[[0, 0], [-3, -4]], border="crop")
    assert result.data_to_world((0, 0, 0)) == layer.data_to_world((0, 3, 4))


def test_a_file_s_channels_are_combined_alike(viewer, dock, drifting_file):
    press(dock("Combine frames"))
    for layer in drifting_file:
        first, result = np.asarray(layer.data)[0], viewer.layers[f"{layer.name} combined"].data
        assert np.corrcoef(first.ravel(), result.ravel())[0, 1] > 0.95
