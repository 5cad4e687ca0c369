"""Cold starts and the live preview. The widgets need a display, real or Xvfb."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from napari_reacdiff._catalog.registry import all_filters

from .harness import bounds, duration, in_new_process, scene, seconds, table


def _first_result(name, cache):
    field = {"line_integral_convolution": ", [1, 1]", "deconvolve": ", fwhm=2"}.get(name, "")
    if all_filters()[name].needs_time:
        field = "[None].repeat(5, 0), time_axis=0"
    code = f"""
        import time, warnings, numpy as np
        warnings.simplefilter("ignore")
        image = np.random.default_rng(0).random((64, 64), np.float32)
        image[9, 9] = np.nan
        started = time.perf_counter()
        import napari_reacdiff as rd
        rd.{name}(image{field})
        print(time.perf_counter() - started)
    """
    return duration(*in_new_process(code, os.environ | {"NUMBA_CACHE_DIR": cache}))


def _windows():
    import napari
    from qtpy.QtWidgets import QApplication

    viewer = napari.Viewer()
    viewer.add_image(scene(1024, 1024))
    QApplication.processEvents()
    for title, field, most in (
        ("Reaction-diffusion", "time", 100),
        ("Grain filter", "area", 100),
        ("Denoise", "strength", 300),
    ):
        started = time.perf_counter()
        form = viewer.window.add_plugin_dock_widget("napari-reacdiff", title)[1]
        yield f"Opening {title}", 1e3 * (time.perf_counter() - started), None
        # The dock narrows the canvas, and the whole image must stay in view.
        QApplication.processEvents()
        viewer.reset_view()
        form.preview_box.setChecked(True)
        default, times, firsts = form.fields[field].value() or 3, [], []
        for change in range(15):
            old = getattr(form.preview.layer, "data", None)
            started, first = time.perf_counter(), np.nan
            form.fields[field].set_value(default + change % 2)
            while form.preview.runner.busy:
                QApplication.processEvents()
                if np.isnan(first) and getattr(form.preview.layer, "data", None) is not old:
                    first = time.perf_counter() - started
                time.sleep(0.001)
            times.append(time.perf_counter() - started)
            firsts.append(first)
            for _ in range(20):
                QApplication.processEvents()
                time.sleep(0.005)
        assert form.preview.layer.data.shape == (1024, 1024)
        yield f"{title}, 1024² preview after a change", 1e3 * np.median(times), most
        if np.nanmedian(firsts) < 0.9 * np.median(times):
            yield "The same, until its middle is new", 1e3 * np.nanmedian(firsts), None
        viewer.window.remove_dock_widget(form)
    viewer.close()


def _stalls():
    """The same steps twice, in new processes: with empty compile caches, then with full ones."""
    for title in ("Restore", "Denoise", "Reaction-diffusion", "Compare filters"):
        with tempfile.TemporaryDirectory() as cache:
            code = f"from benchmarks.stalls import longest; print(*longest({title!r}))"
            caches = dict.fromkeys(("NUMBA_CACHE_DIR", "MESA_SHADER_CACHE_DIR"), cache)
            cold, warm = (in_new_process(code, os.environ | caches) for _ in "12")
        for case, value, most in (
            ("first Run, cold", cold[0], 1500),
            ("first Run, warm", warm[0], 300),
            ("second Run", warm[1], 300),
        ):
            yield f"{title}, {case}", round(1e3 * value), most


def _in_a_cold_window(steps):
    code = """
        import os, time, napari
        from qtpy.QtWidgets import QApplication
        def wait(done):
            started = time.perf_counter()
            while not done():
                QApplication.processEvents()
                time.sleep(0.005)
            return time.perf_counter() - started
        viewer = napari.Viewer()
    """
    with tempfile.TemporaryDirectory() as cache:
        code = f"{code.rstrip()}{steps.rstrip()}\n        os._exit(0)"
        return in_new_process(code, os.environ | {"NUMBA_CACHE_DIR": cache})


def _first_preview():
    """The box is ticked as soon as the form shows its automatic values."""
    values, preview = _in_a_cold_window("""
        viewer.open_sample("napari-reacdiff", "noisy_coins")
        form = viewer.window.add_plugin_dock_widget("napari-reacdiff", "Reaction-diffusion")[1]
        values = wait(form.caption.text)
        form.preview_box.setChecked(True)
        print(values, wait(lambda: form.preview.layer is not None), flush=True)
    """)
    yield "Reaction-diffusion's automatic values, on an empty compile cache", 1e3 * values, None
    yield "Its first preview after that", 1e3 * preview, 2000


def _first_restore():
    """Run is pressed as soon as the findings and their thumbnails are there."""
    first, findings, painted, result = _in_a_cold_window("""
        viewer.open_sample("napari-reacdiff", "raw_frame")
        form = viewer.window.add_plugin_dock_widget("napari-reacdiff", "Restore")[1]
        first = wait(lambda: form.steps or "hot pixels" in form.notes.text())
        findings = first + wait(lambda: form.steps)
        painted = findings + wait(lambda: not form.painter.busy)
        form.run()
        print(first, findings, painted, wait(lambda: len(viewer.layers) > 1), flush=True)
    """)
    yield "Restore's first finding, on an empty compile cache", 1e3 * first, None
    yield "All its findings, after which Run can start", 1e3 * findings, 7500
    yield "Their thumbnails too", 1e3 * painted, None
    yield "Its first result after that", 1e3 * result, 4000


def _suggestions():
    import napari_reacdiff as rd

    movie = scene(24, 2048, 2048)
    yield "`suggest`, 2048²", 1e3 * seconds(lambda: rd.suggest(movie[0])), 1000
    yield "`suggest`, 24 such frames", 1e3 * seconds(lambda: rd.suggest(movie, time_axis=0)), 1000


def tables(data):
    def python(*words):
        command = [sys.executable, *words]
        return 1e3 * seconds(lambda: subprocess.run(command, check=True, capture_output=True))

    rows = [
        (
            "`import napari_reacdiff`, with Python's start",
            python("-c", "import napari_reacdiff"),
            None,
        ),
        ("`reacdiff --help`", python("-m", "napari_reacdiff", "--help"), 500),
        *_suggestions(),
        *_first_restore(),
        *_first_preview(),
        *_windows(),
    ]
    yield bounds(["Action", "ms"], [(case, round(ms), most) for case, ms, most in rows])
    yield bounds(["Longest stall of the window", "ms"], _stalls())
    rows = []
    for name in all_filters():
        with tempfile.TemporaryDirectory() as cache:
            rows.append([f"`{name}`", _first_result(name, cache), _first_result(name, cache)])
    yield table(["First result, imports included", "Empty compile cache", "Later processes"], rows)
