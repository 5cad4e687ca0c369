"""The Restore dock."""

import threading

import numpy as np
import pytest
import tifffile
from docks import PLUGIN, idle, press, run, type_in, until
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import napari_reacdiff as rd
from benchmarks.star_fields import strike
from napari_reacdiff._analysis import suggestions
from napari_reacdiff._samples import raw_frame
from napari_reacdiff._widgets.forms import preview
from napari_reacdiff._widgets.restore import widget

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


def test_strong_stripes_go_first_here_too(viewer, dock):
    random = np.random.default_rng(0)
    image = strike(random, random.poisson(150, (192, 192)) + random.normal(0, 60, 192), 30)
    viewer.add_image(image)
    form = examined(dock("Restore"))
    assert names(form) == ["destripe", "remove_outliers", "denoise"]
    assert_array_equal(run(form).data, rd.suggest(image).apply(image))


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
    form.viewer.add_image(data.grass())
    until(lambda: "Nothing needs" in form.notes.text())
    assert not form.run_button.isEnabled()
    form.adder.setCurrentText("Denoise")
    assert form.run_button.isEnabled()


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


def examined(form):
    idle(0.2)
    until(lambda: not form._is_examining)
    return form


def test_each_step_has_a_short_finding_and_a_thumbnail(form):
    until(lambda: all(not step.thumbnail.pixmap().isNull() for step in form.steps))
    for step in form.steps:
        assert step.reason.text().startswith(step.finding.text()[:-1])
        assert len(step.finding.text()) < 70


def test_each_selected_layer_gets_only_what_it_needs(viewer, dock):
    noisy = np.random.default_rng(0).poisson(20, (160, 160))
    for name, pixels in ("raw", RAW), ("noisy", noisy), ("clean", data.grass()[:160, :160]):
        viewer.add_image(pixels, name=name)
    form = dock("Restore")
    viewer.layers.select_all()
    examined(form).profile_box.setChecked(False)
    assert form.steps[0].finding.text().startswith("Only raw.")
    raw, denoised = press(form)
    assert_array_equal(raw.data, rd.suggest(RAW).apply(RAW))
    assert_array_equal(denoised.data, rd.denoise(noisy))


def test_an_offer_waits_unticked_and_takes_its_place(viewer, dock):
    y, x = np.mgrid[-1:1:192j, -1:1:192j]
    viewer.add_image(np.random.default_rng(0).poisson(200 * (1 - 0.3 * (x * x + y * y))))
    form = examined(dock("Restore"))
    assert names(form) == ["denoise"]
    next(step for step in form.steps if step.filter_name == "correct_shading").box.setChecked(True)
    taken = rd.suggest(viewer.layers[0].data).accepting("correct_shading")
    assert names(form) == [step.filter for step in taken.steps]


@pytest.mark.parametrize(("labels", "axes", "time"), [("zyx", 3, None), ("tyx", 2, -3)])
def test_the_labels_choose_depth_or_time_and_that_can_be_undone(viewer, dock, labels, axes, time):
    stack = np.random.default_rng(0).poisson(20, (6, 64, 64))
    viewer.add_image(stack, axis_labels=tuple(labels), scale=(0.4, 0.2, 0.2))
    form = examined(dock("Restore"))
    (step,) = form.pipeline().steps
    assert (len(step.axes), step.params["time_axis"]) == (axes, time)
    assert ("3-D" if axes == 3 else "movie") in form.notes.text()
    form.source.mode.setCurrentIndex(0)
    form.source.time_box.setChecked(False)
    (step,) = examined(form).pipeline().steps
    assert (len(step.axes), step.params["time_axis"], form.notes.text()) == (2, None, "")


def test_a_queued_run_and_a_message_go_with_their_layer(form):
    viewer = form.viewer
    viewer.layers.remove(run(form))
    assert not form.message.text()
    form.again_button.click()
    form.run_button.click()
    viewer.layers.clear()
    viewer.add_image(RAW, name="other")
    until(lambda: not examined(form).runner.busy)
    assert [layer.name for layer in viewer.layers] == ["other"]


def test_a_fits_file_gives_its_errors_and_flags(window, tmp_path):
    from astropy.io import fits

    flags = np.zeros(RAW.shape, "i2")
    flags[40:44, 50] = 4
    parts = {"SCI": RAW.astype("f4"), "ERR": np.sqrt(RAW, dtype="f4"), "DQ": flags}
    units = [fits.ImageHDU(pixels, name=name) for name, pixels in parts.items()]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path := tmp_path / "a.fits")
    source = window.open(path, plugin=PLUGIN)[0]
    form = window.window.add_plugin_dock_widget(PLUGIN, "Restore")[1]
    form.source.choice.choose(source)
    assert_allclose(examined(form).companion(source)["variance"], RAW, rtol=1e-6)
    assert_array_equal(run(form).data[flags > 0], RAW[flags > 0])
    form.file_box.setChecked(False)
    assert not examined(form).companion(source)


def test_findings_can_be_read_while_the_rest_compiles(viewer, dock, monkeypatch):
    read, judge = threading.Event(), suggestions.doubt_about

    def held_up(entry, *rest):
        assert entry.name != "denoise" or read.wait(60)
        return judge(entry, *rest)

    monkeypatch.setattr(suggestions, "doubt_about", held_up)
    monkeypatch.setattr(widget, "is_compiling", lambda: True)
    viewer.add_image(RAW)
    form = dock("Restore")
    until(lambda: all(words in form.notes.text() for words in ("hot pixels", "stripes", "once")))
    read.set()
    until(lambda: form.steps)
    assert "once" not in form.notes.text()
