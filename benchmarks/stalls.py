"""How long the window goes without answering. It needs a display."""

import time

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

from napari_reacdiff._widgets.docks.runner import Runner

from .harness import scene


def _watch(action, busy):
    """Return the longest gap between the beats of a timer, until a second after the work."""
    loop, timer, beats, ended = QEventLoop(), QTimer(), [time.perf_counter()], []

    def beat():
        beats.append(time.perf_counter())
        if len(beats) == 2:
            action()
        elif not busy():
            ended.append(beats[-1])
            if beats[-1] > ended[0] + 1:
                loop.quit()

    timer.timeout.connect(beat)
    timer.start(5)
    loop.exec()
    timer.stop()
    return float(np.diff(beats).max())


def longest(title):
    """Return the longest stalls of a dock's first Run and of its second."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.add_image(scene(512, 512))
    form = viewer.window.add_plugin_dock_widget("napari-reacdiff", title)[1]
    _watch(lambda: None, lambda: False)
    stalls = [
        _watch(form.run_button.click, lambda: any(each.busy for each in form.findChildren(Runner)))
        for _ in range(2)
    ]
    viewer.close()
    return stalls
