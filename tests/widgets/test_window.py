"""What only a real window can show."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
from docks import PLUGIN, TITLES, idle, press, run, until
from pictures import rng
from processes import run_python
from qtpy.QtCore import QPoint, Qt
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff._widgets.demo import fill_viewer


def open_dock(window, title):
    return window.window.add_plugin_dock_widget(PLUGIN, title)[1]


def test_the_demo_reacts_on_the_coins_with_restore_in_a_tab(window):
    form = fill_viewer(window)
    until(lambda: len(window.layers) == 3 and not form.runner.busy)
    plot = open_dock(window, "Line profile")
    until(lambda: len(plot.curves) == 2)
    expected = rd.reaction_diffusion(data.coins(), None)
    assert np.array_equal(plot.curves[1].values, expected[int(window.layers[2].data[0][0, 0])])
    assert form.message.text().startswith("Added")
    beside = form.window().tabifiedDockWidgets(form.parentWidget())
    assert [holder.widget() for holder in beside] == [open_dock(window, "Restore")]
    assert not form.visibleRegion().isEmpty()


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_float_colour_result_looks_like_its_source(window, dtype):
    window.add_image(data.astronaut().astype(dtype) * (np.iinfo(dtype).max // 255))
    form = open_dock(window, "Perona-Malik")
    form.profile_box.setChecked(False)
    idle(0.3)
    before = window.screenshot(flash=False).astype(float)
    run(form)
    window.layers[0].visible = False
    assert np.abs(window.screenshot(flash=False) - before).mean() < 2


def test_the_preview_follows_the_camera(window):
    source = window.add_image(rng().random((2000, 2000), np.float32))
    form = open_dock(window, "Perona-Malik")
    form.preview_box.setChecked(True)
    window.scene.camera.zoom, window.scene.camera.center = 4, (0, 1500, 400)
    until(lambda: form.preview.layer and form.preview.layer.data.shape[0] < 300)
    preview = form.preview.layer
    (top, left), (height, width) = preview.translate.astype(int), preview.data.shape
    assert (top + height / 2, left + width / 2) == pytest.approx((1500, 400), abs=3)
    whole = rd.perona_malik(source.data, None)
    assert np.array_equal(preview.data, whole[top : top + height, left : left + width])
    window.window.remove_dock_widget(form)
    assert len(window.layers) == 1


def test_no_form_scrolls_sideways_or_squeezes_the_canvas(window):
    window.add_image(np.eye(9), name="a very long name " * 9)
    for title in TITLES.keys() - {"Line profile"}:
        form = open_dock(window, title)
        for section in ("advanced", "inspect") * hasattr(form, "advanced"):
            getattr(form, section).expand(False)
        idle(0.05)
        assert form.scroll_area.horizontalScrollBar().maximum() == 0, title
        assert form.width() < 400, title
        assert form.window().height() == 768, title
        window.window.remove_dock_widget(form)


@pytest.mark.usefixtures("window")
def test_first_use_says_that_it_compiles_and_closing_during_a_run_exits(tmp_path):
    code = f"""
        import sys
        sys.path.insert(0, {str(Path(__file__).parents[1] / "support")!r})
        import napari, numpy as np
        from docks import type_in, until
        viewer = napari.Viewer()
        viewer.add_image(np.random.default_rng(0).random((3000, 3000), np.float32))
        form = viewer.window.add_plugin_dock_widget("napari-reacdiff", "Perona-Malik")[1]
        type_in(form, time=200_000)
        form.run_button.click()
        until(lambda: "Compiling" in form.message.text())
        until(lambda: "Running" in form.message.text())
        viewer.close()
        print("closed")
    """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "closed"


def test_the_plot_follows_the_mouse_before_the_button_is_released(window, qtbot):
    window.add_image(np.indices((100, 100))[0].astype(float))
    run(open_dock(window, "Linear diffusion"))
    plot = open_dock(window, "Line profile")
    idle(0.3)
    canvas = max(plot.window().findChildren(QOpenGLWidget), key=QOpenGLWidget.width)
    camera = window.scene.camera

    def on_screen(*world):
        y, x = np.subtract(world, camera.center[1:]) * camera.zoom
        return canvas.rect().center() + QPoint(round(x), round(y))

    qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=on_screen(50, 99))
    for row in (60, 70, 80):
        qtbot.mouseMove(canvas, on_screen(row, 90))
        idle(0.05)
    assert plot.curves[0].values[[0, -1]] == pytest.approx([50, 80], abs=1.5)
    qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=on_screen(80, 90))


@pytest.mark.usefixtures("window")
@pytest.mark.parametrize("seed", [1, 2])
def test_a_random_user_crashes_nothing(seed):
    here = Path(__file__).parent
    code = f"import random_user; random_user.main({seed}, 45)"
    paths = os.pathsep.join(map(str, (here, here.parent / "support")))
    assert run_python(code, PYTHONPATH=paths).endswith("\n0 errors")


def test_docks_open_as_tabs(window):
    docks = []
    for title in ("Denoise", "Batch", "SUSAN"):
        docks.append(open_dock(window, title))
        idle(0.05)
    holders = [dock.parentWidget() for dock in docks]
    assert set(docks[0].window().tabifiedDockWidgets(holders[0])) == set(holders[1:])


def test_the_divider_can_be_dragged(window, qtbot):
    window.add_image(rng().random((100, 100)))
    form = open_dock(window, "Linear diffusion")
    form.profile_box.setChecked(False)
    run(form, time=20)
    idle(0.2)
    form.divider_button.click()
    handle = form.divider._handle
    qtbot.mousePress(handle, Qt.MouseButton.LeftButton, pos=handle.rect().center())
    qtbot.mouseMove(handle, handle.rect().center() + QPoint(90, 0))
    qtbot.mouseRelease(handle, Qt.MouseButton.LeftButton)
    shot = window.screenshot(flash=False)[..., 0].astype(float)
    at = handle.geometry().center().x()
    assert at == pytest.approx(shot.shape[1] / 2 + 90, abs=3)
    left, right = (shot[200:400, at + side].std() for side in (-10, 10))
    assert left > 4 * right


def test_a_run_leaves_the_collector_and_the_caption_as_it_found_them(window):
    until(lambda: gc.get_threshold()[2] < 1000)
    caption, seen = window.canvas.overlays.text, []
    before = gc.get_threshold(), caption.model_dump()
    window.add_image(data.camera()[:64, :64])
    window.layers.events.inserted.connect(lambda _: seen.append(gc.get_threshold()[2]))
    run(open_dock(window, "Perona-Malik"))
    assert min(seen) > 1000, "no full collection while a layer is added"
    until(lambda: (gc.get_threshold(), caption.model_dump()) == before)


def test_the_key_works_straight_after_run_and_on_the_line(window, qtbot):
    window.add_image(rng().random((60, 60)))
    form = open_dock(window, "Perona-Malik")
    form.fields["time"].editor.native.setFocus()
    result = run(form)
    for layer in (result, window.layers["Profile line"]):
        window.layers.selection.active = layer
        qtbot.keyPress(form.window().focusWidget(), Qt.Key.Key_B)
        assert not result.visible
        qtbot.keyRelease(form.window().focusWidget(), Qt.Key.Key_B)
        assert result.visible


def test_compare_draws_a_line_that_shows_across_the_source(window):
    window.add_image(rng().random((256, 256)), scale=(0.3, 0.3))
    idle(0.2)
    press(open_dock(window, "Compare filters"))
    idle(0.2)
    red, green, blue, _ = window.screenshot(flash=False).T.astype(int)
    assert window.layers["Profile line"].data[0][:, 1].tolist() == [0, 255]
    assert ((red > green) & (green > blue + 60)).sum() > 150
