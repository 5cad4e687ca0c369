"""Channels that were opened as layers can be denoised together."""

import numpy as np
import pytest
from docks import press, until
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from qtpy.QtWidgets import QApplication

import napari_reacdiff as rd
from benchmarks import spectra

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
