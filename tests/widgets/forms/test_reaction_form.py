"""The reactions' forms: automatic from the start, with levels on a histogram."""

import dask.array as da
import numpy as np
import pytest
from docks import run, type_in, until
from napari.layers import Image
from numpy.testing import assert_allclose, assert_array_equal
from pictures import discs, noisy, rng
from qtpy.QtTest import QTest

import napari_reacdiff as rd

DISCS = discs((144, 144), 9, 48)
DIM = noisy(1000 + 60 * DISCS, 20).astype(np.float32)


def places(form, count=3):
    until(lambda: len(form.plot.lines) == count and not form.plot.isHidden())
    return [line.value() for line in form.plot.lines]


def drag(form, number, value):
    line = form.plot.lines[number]
    line.setValue(value)
    line.sigPositionChangeFinished.emit(line)


@pytest.mark.parametrize(
    "title", ["Reaction-diffusion", "Fisher diffusion", "Perona-Malik", "Linear diffusion"]
)
def test_the_forms_open_with_an_automatic_time(viewer, dock, title):
    viewer.add_image(DIM)
    form = dock(title)
    assert_array_equal(run(form).data, getattr(rd, form.filter_name)(DIM, None))


def test_dragged_lines_reach_the_result_and_can_be_forgotten(viewer, dock):
    viewer.add_image(DIM)
    form = dock("Reaction-diffusion")
    assert_allclose(places(form), [1000, 1028, 1060], atol=6)
    edges, heights = form.plot.bars.getData()
    assert edges[heights.argmax()] == pytest.approx(1000, abs=3)
    drag(form, 2, 1080)
    drag(form, 1, 1035)
    low = form.plot.lines[0].value()
    expected = rd.reaction_diffusion(DIM, None, threshold=1035, value_range=(low, 1080))
    assert_allclose(run(form).data, expected, atol=0.1)
    form.reset_button.click()
    assert form.recipe().params["threshold"] is form.recipe().params["value_range"] is None


def test_a_line_cannot_pass_its_neighbour(viewer, dock):
    viewer.add_image(DIM)
    form = dock("Fisher diffusion")
    low, _, high = places(form)
    drag(form, 1, 5000)
    assert low < form.recipe().params["threshold"] < high


def test_a_drag_keeps_the_window_until_the_layer_changes(viewer, dock):
    viewer.add_image(rng().poisson((100 + 60 * DISCS) * np.linspace(0.5, 1.5, 144)))
    form = dock("Reaction-diffusion")
    drag(form, 1, places(form)[1] + 1)
    assert form.recipe().params["window"] > 20
    found = run(form).data > form.recipe().params["threshold"]
    assert np.mean(found == DISCS) > 0.97
    form.source.choice.choose(viewer.add_image(DIM))
    assert form.recipe().params["window"] is None


def test_a_count_of_levels_replaces_what_was_dragged(viewer, dock):
    viewer.add_image(noisy(100.0 * DISCS * np.where(np.arange(144) < 48, 1, 2), 5))
    form = dock("Reaction-diffusion")
    drag(form, 1, places(form)[1])
    QTest.keyClicks(form.fields["levels"].editor.native, "3")
    assert_allclose(places(form, 5)[::2], [0, 100, 200], atol=5)
    drag(form, 2, 110)
    assert form.recipe().params["levels"][1] == 110
    form.reset_button.click()
    assert form.recipe().params["levels"] == 3


def test_a_drag_changes_only_the_channel_that_is_shown(viewer, dock):
    viewer.add_image(np.dstack([DIM, 2 * DIM, 3 * DIM]), rgb=True)
    form = dock("Reaction-diffusion")
    first = places(form)[1]
    form.channel_box.setCurrentIndex(1)
    until(lambda: places(form)[0] > 1500)
    drag(form, 1, 2070)
    assert_allclose(form.recipe().params["threshold"], [first, 2070, 3 * first], rtol=1e-3)
    assert run(form).rgb


def test_one_class_is_said_before_the_run(viewer, dock):
    viewer.add_image(noisy(0 * DIM, 5))
    form = dock("Reaction-diffusion")
    until(lambda: "nothing to separate" in form.caption.text())


def test_an_automatic_time_has_snapshots_too(viewer, dock):
    viewer.add_image(DIM)
    form = dock("Reaction-diffusion")
    form.inspection.snapshots_box.setChecked(True)
    states = run(form).data
    assert len(states) == 5
    assert_allclose(states[-1], rd.reaction_diffusion(DIM, None), atol=1e-2)


def test_the_preview_is_part_of_the_result_and_shown_alike(viewer, dock):
    viewer.add_image(DIM, contrast_limits=(0, 4095))
    form = dock("Reaction-diffusion")
    type_in(form, window=40)
    form.preview_box.setChecked(True)
    preview = until(lambda: form.preview.layer)
    shown, limits = preview.data, preview.contrast_limits
    made = run(form)
    assert_allclose(shown, made.data[: len(shown), : shown.shape[1]], atol=1e-2)
    assert limits == made.contrast_limits


def test_contrast_limits_change_only_if_they_would_hide_the_levels():
    hidden = rd.filter_layer(Image(DIM, contrast_limits=(0, 4095)), rd.reaction_diffusion)
    assert_allclose(hidden.contrast_limits, (991, 1069), atol=8)
    radius = np.hypot(*np.indices((128, 128)) - 64)
    scan = noisy(np.select([radius < 45, radius < 50], [35, 1200], -1000), 5)
    shown = rd.filter_layer(Image(scan, contrast_limits=(-160, 240)), rd.reaction_diffusion)
    assert shown.contrast_limits == [-160, 240]


def test_the_coarse_levels_of_a_pyramid_react_as_far():
    image = np.kron(noisy(1.0 * DISCS, 0.02), np.ones((4, 4)))
    levels = [da.from_array(image), da.from_array(image[::4, ::4])]
    given = {"time": 16, "threshold": 0.5, "value_range": (-1, 2)}
    fine, coarse = rd.filter_layer(Image(levels), rd.reaction_diffusion, **given).data
    assert np.median(np.abs(fine[::4, ::4].compute() - coarse.compute())) < 0.05


def test_a_drag_leaves_a_channel_with_one_class_without_reaction(viewer, dock):
    viewer.add_image(np.dstack([DIM, noisy(0 * DIM, 5), DIM]), rgb=True)
    form = dock("Reaction-diffusion")
    drag(form, 1, places(form)[1] + 2)
    assert [beta > 0 for beta in form.recipe().params["beta"]] == [True, False, True]
    form.reset_levels()
    assert form.fields["beta"].value() is None
