"""The Restore dock."""

import numpy as np
import pytest
import tifffile
from docks import PLUGIN, idle, press, run, type_in, until
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff._samples import raw_frame
from napari_reacdiff._widgets.forms import preview

RAW = raw_frame()[0][0][100:260, 100:260]
NEEDED = ["remove_outliers", "destripe", "denoise"]


def names(form):
    return [step.filter for step in form.pipeline().steps]


@pytest.fixture
def form(viewer, dock):
    viewer.add_image(RAW)
    made = dock("Restore")
    until(lambda: made.steps)
    return made


def test_it_shows_the_findings_and_runs_them(form):
    found = rd.suggest(RAW)
    assert [step.reason.text() for step in form.steps] == list(found.reasons)
    result = run(form)
    assert_array_equal(result.data, found.apply(RAW))
    assert_array_equal(rd.Pipeline.from_json(result.metadata["reacdiff"]).apply(RAW), result.data)
    assert names(form) == NEEDED


def test_steps_are_switched_adjusted_moved_removed_and_added(form):
    outliers, stripes, noise = form.steps
    stripes.box.setChecked(False)
    type_in(noise, strength=2)
    noise.up_button.click()
    noise.up_button.click()
    form.adder.setCurrentText("Deconvolve")
    form.steps[-1].remove_button.click()
    form.adder.setCurrentText("Upscale")
    idle()
    assert names(form) == ["denoise", "remove_outliers", "upscale"]
    outliers.down_button.click()
    outliers.down_button.click()
    result = run(form)
    assert_array_equal(result.data, rd.remove_outliers(rd.upscale(rd.denoise(RAW, strength=2))))
    assert tuple(result.scale) == (0.5, 0.5)
    form.again_button.click()
    until(lambda: names(form) == NEEDED)


@pytest.mark.parametrize("held", [1 << 22, 0], ids=["held", "lazy"])
def test_the_preview_equals_the_run_and_follows_early_steps(form, held, monkeypatch):
    monkeypatch.setattr(preview, "_HELD_PIXELS", held)
    form.preview_box.setChecked(True)
    first = until(lambda: form.preview.layer).data
    assert_allclose(first, form.pipeline().apply(RAW), atol=0.01)
    type_in(form.steps[0], threshold=500)
    until(lambda: form.preview.layer.data is not first)
    assert_allclose(form.preview.layer.data, form.pipeline().apply(RAW), atol=0.01)


def test_a_clean_layer_gets_no_step(form):
    form.viewer.add_image(data.camera())
    until(lambda: "Nothing needs" in form.notes.text())
    assert not press(form)
    assert "no step" in form.message.text()


def test_filtering_a_result_again_records_the_chain(form, dock):
    result, other = run(form), dock("Disk median")
    other.source.choice.choose(result)
    chain = rd.Pipeline.from_json((again := run(other)).metadata["reacdiff"])
    assert [step.filter for step in chain.steps] == [*NEEDED, "disk_median"]
    assert_array_equal(chain.apply(RAW), again.data)
    form.load_pipeline(chain)
    assert_array_equal(run(form).data, again.data)
    assert_array_equal(rd.filter_layer(form.source.layer, chain).data, again.data)


def test_it_hands_its_steps_to_batch(window, tmp_path):
    window.add_image(RAW)
    form = window.window.add_plugin_dock_widget(PLUGIN, "Restore")[1]
    until(lambda: form.steps)
    form.batch_button.click()
    batch = form.open_beside("Batch")
    tifffile.imwrite(tmp_path / "a.tif", np.flipud(RAW))
    batch.input_folder.value, batch.output_folder.value = tmp_path, tmp_path / "out"
    press(batch)
    assert_array_equal(
        tifffile.imread(tmp_path / "out" / "a.tif"), form.pipeline().apply(np.flipud(RAW))
    )
