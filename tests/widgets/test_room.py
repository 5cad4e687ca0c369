"""In a real window no text is clipped, and the canvas keeps its room."""

import os
from unittest import mock

import numpy as np
import pytest
from clipping import clipped
from docks import PLUGIN, TITLES, idle, press, until
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QDockWidget, QLabel, QPushButton

import napari_reacdiff as rd
from napari_reacdiff._widgets.docks.window import canvas_of
from napari_reacdiff._widgets.profile.plot import ProfilePlot


def open_dock(window, title):
    return window.window.add_plugin_dock_widget(PLUGIN, title)[1]


def assert_roomy(window, size, *docks):
    idle(0.1)
    # Qt lays a new dock out over several turns of its loop, which a busy machine spreads out.
    for _ in range(20):
        if any(map(clipped, docks)):
            idle(0.1)
    assert {type(dock).__name__: found for dock in docks if (found := clipped(dock))} == {}
    canvas = canvas_of(window)
    assert canvas.width() >= 600, [(type(dock).__name__, dock.width()) for dock in docks]
    assert canvas.height() >= 450
    assert (canvas.window().width(), canvas.window().height()) == size


@pytest.mark.parametrize("theme", ["dark", "light"])
@pytest.mark.parametrize("size", [(1366, 768), (1920, 1080)])
def test_no_dock_clips_its_text_or_squeezes_the_canvas(window, size, theme):
    window.theme = theme
    window.window.resize(*size)
    window.open_sample(PLUGIN, "two_colour_stack")
    form = open_dock(window, "Restore")
    until(lambda: form.steps)
    press(form)
    plot = open_dock(window, "Line profile")
    until(lambda: plot.curves and not form.verdict.checker.busy)
    for button in (form.scope.button, form.verdict.details_button, form.steps[0].adjust_button):
        button.click()
    assert_roomy(window, size, form, plot)
    assert plot.parentWidget().height() <= size[1] / 4
    window.window.remove_dock_widget(form)
    del window.layers[1:]
    window.layers[0].name = "nuclei"
    rd.show_profile(window)
    for title in sorted(TITLES.keys() - {"Line profile", "Restore", "Which filter?"}):
        form = open_dock(window, title)
        if hasattr(form, "advanced"):
            form.scope.button.click()
            form.advanced.expand(False)
            form.inspect.expand(False)
        if hasattr(form, "caption"):
            until(form.caption.text)
        assert_roomy(window, size, form, plot)
        window.window.remove_dock_widget(form)
    which = open_dock(window, "Which filter?")
    until(lambda: "Back" in which.message.text())
    for number in range(which.task.count()):
        which.task.setCurrentIndex(number)
        assert_roomy(window, size, which, plot)


def test_the_check_finds_clipped_text(window):
    form = open_dock(window, "Batch")
    for part in (QPushButton("A long text"), QLabel("Another")):
        part.setFixedWidth(20)
        form.layout().addWidget(part)
    idle()
    assert clipped(form) == ["A long text", "Another"]


def test_the_top_number_of_a_plot_has_room(qtbot):
    qtbot.addWidget(plot := ProfilePlot())
    plot.show()
    qtbot.waitExposed(plot)
    top = plot.mapFromScene(plot.getViewBox().scenePos()).y()
    assert top >= plot.fontMetrics().capHeight() / 2


@mock.patch.dict(os.environ)
def test_the_plot_and_the_console_are_tabs(window):
    """The console's kernel sets variables that make other programs colour their output."""
    window.add_image(np.eye(9))
    rd.show_profile(window)
    plot = open_dock(window, "Line profile")
    (console := plot.window().findChild(QDockWidget, "console")).show()
    until(lambda: plot.window().tabifiedDockWidgets(plot.parentWidget()) == [console])
    console.raise_()
    until(lambda: console.width() > 600)


def test_compare_draws_one_plot_for_each_filter_on_shared_axes(window):
    window.open_sample(PLUGIN, "noisy_coins")
    form = open_dock(window, "Compare filters")
    form.preset.setCurrentText("Morfu's paper")
    press(form)
    plot = open_dock(window, "Line profile")
    until(lambda: len(plot.curves) == 9)
    assert_roomy(window, (1366, 768), form, plot)
    panels = plot.panels
    assert [title.text() for title in panels.titles] == [x.name for x in window.layers[1:5]]
    assert [len(each.lines) for each in panels.plots] == [3] * 4
    assert "time 2" in panels.key.text()
    assert panels.verticalScrollBar().maximum() == 0
    panels.plots[2].setRange(xRange=(10, 90), yRange=(0, 2), padding=0)
    assert all(each.viewRange() == [[10, 90], [0, 2]] for each in panels.plots)
    for step, label in enumerate(["time 2", "time 6"]):
        window.dims.set_current_step(0, step)
        assert window.dims.axis_labels[0] == label


def test_a_click_on_a_result_opens_its_form(window, qtbot):
    window.add_image(np.eye(9), name="other")
    (source,) = window.open_sample(PLUGIN, "noisy_coins")
    which = open_dock(window, "Which filter?")
    until(lambda: "Back" in which.message.text())
    made = window.layers["Perona-Malik"]
    middle = source.data[:, int(made.translate[1]) :][:, :256]
    assert np.array_equal(made.data, rd.perona_malik(middle, None))
    canvas, grid = canvas_of(window), window.canvas.grid
    (cell,) = (at for at, found in grid.iter_viewboxes(window.layers) if 3 in found)
    y, x = (np.add(cell, 0.5) / grid.shape * (canvas.height(), canvas.width())).astype(int)
    assert window.layers[3].name == "Perona-Malik"
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(x, y))
    until(lambda: any("Perona-Malik" in name for name in window.window.dock_widgets))
    assert open_dock(window, "Perona-Malik").source.layer is source
    assert [layer.name for layer in window.layers] == ["other", "noisy coins"]
    assert not grid.enabled
