"""The verdict that ends a run in the window."""

import numpy as np
from docks import press, run, until
from numpy.testing import assert_allclose, assert_array_equal
from pictures import rng
from scipy import ndimage

import napari_reacdiff as rd

POINTS = np.zeros((96, 96))
POINTS[20::30, 20::30] = 8000
STARS = rng().poisson(50 + ndimage.gaussian_filter(POINTS, 1)).astype(np.float32)


def verdict_of(form):
    until(lambda: not form.verdict.checker.busy)
    return f"{form.verdict.label.text()} {form.verdict.details.text()}"


def test_a_sound_run_gives_its_limit_its_error_and_a_band(viewer, dock):
    viewer.add_image(STARS, scale=(0.1, 0.1), units=("um", "um"))
    made = run(form := dock("Denoise"))
    assert verdict_of(form).startswith("No structure was lost")
    assert "Spots 0.4 µm" in verdict_of(form)
    assert form.verdict.lost_button.isHidden()
    plot = dock("Line profile")
    until(lambda: plot.plot.bands)
    (error,) = press(form, form.verdict.error_button)
    assert_allclose(error.data, rd.error_map(STARS), rtol=1e-3)
    viewer.layers.remove(made)
    assert form.verdict.isHidden()


def test_an_unsound_run_warns_shows_where_and_exports_a_report(viewer, dock, tmp_path):
    viewer.add_image(STARS, name="<b>stars")
    run(form := dock("Linear diffusion"), time=4)
    assert verdict_of(form).startswith("The result has faults")
    (lost,) = press(form, form.verdict.lost_button)
    assert_array_equal(lost.data, rd.assess(STARS, form.pipeline()).lost)
    form.verdict.export(tmp_path / "r.html")
    until(lambda: "Saved" in form.message.text())
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;b&gt;stars" in page
    assert "The result has faults" in page


def test_layers_that_were_filtered_together_get_their_own_errors(viewer, dock, tmp_path):
    layers = [viewer.add_image(gain * STARS) for gain in (1, 100)]
    viewer.layers.select_all()
    form = dock("Denoise")
    form.together_box.setChecked(True)
    run(form)
    assert verdict_of(form).startswith("No structure was lost")
    low, high = press(form, form.verdict.error_button)
    assert low.data.shape == layers[0].data.shape
    assert high.data.mean() > 50 * low.data.mean()
    form.verdict.export(tmp_path / "r.html")
    until(lambda: "Saved" in form.message.text())
