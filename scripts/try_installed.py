"""Run a filter, the command and a widget from whichever copy is installed."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import napari
import numpy as np
from qtpy import API_NAME
from qtpy.QtWidgets import QApplication

import napari_reacdiff as rd

assert Path(rd.__file__).is_relative_to(sys.prefix), f"{rd.__file__} is not an installed copy"
subprocess.run([Path(sys.executable).with_name("reacdiff"), "--version"], check=True)
viewer = napari.Viewer()
(coins,) = viewer.open_sample("napari-reacdiff", "noisy_coins")
# A form opens with an automatic time.
functions = {"Denoise": rd.denoise, "Reaction-diffusion": partial(rd.reaction_diffusion, time=None)}
for title, function in functions.items():
    form = viewer.window.add_plugin_dock_widget("napari-reacdiff", title)[1]
    form.run_button.click()
    while form.runner.busy:
        QApplication.processEvents()
        time.sleep(0.01)
    result = viewer.layers[f"noisy coins {title.lower()}"].data
    assert np.array_equal(result, function(coins.data))
    assert np.median(np.abs(np.diff(result))) < 0.6 * np.median(np.abs(np.diff(coins.data)))
viewer.close()
print(f"The installed copy works with {API_NAME} on Python {sys.version.split()[0]}.")
