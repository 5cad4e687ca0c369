"""Using the widgets as a user does."""

import time
from importlib import resources

import npe2
from npe2.manifest.utils import import_python_name
from qtpy.QtWidgets import QApplication

PLUGIN = "napari-reacdiff"
MANIFEST = npe2.PluginManifest.from_file(resources.files("napari_reacdiff") / "napari.yaml")
COMMANDS = {command.id: command for command in MANIFEST.contributions.commands}
TITLES = {widget.display_name: widget.command for widget in MANIFEST.contributions.widgets}
_OTHERS = "Restore", "Line profile", "Compare filters", "Which", "Batch", "Segment", "Measure"
# The forms that give an image.
FILTER_TITLES = [title for title in TITLES if not title.startswith(_OTHERS)]


def widget_class(title):
    return import_python_name(COMMANDS[TITLES[title]].python_name)


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while True:
        QApplication.processEvents()
        if found := condition():
            return found
        assert time.monotonic() < deadline
        time.sleep(0.002)


def idle(seconds=0.1):
    end = time.monotonic() + seconds
    until(lambda: time.monotonic() > end)


def type_in(form, **texts):
    for name, text in texts.items():
        form.fields[name].editor.value = str(text)


def press(widget, button=None):
    """Click a button, wait for its work, and return the new layers."""
    before = list(widget.viewer.layers)
    (button or widget.run_button).click()
    until(lambda: not widget.runner.busy)
    return [layer for layer in widget.viewer.layers if layer not in before]


def run(form, **texts):
    """Fill in fields, press Run, and return the result layer."""
    type_in(form, **texts)
    added = press(form)
    assert form.message.text().startswith("Added"), form.message.text()
    return added[0]
