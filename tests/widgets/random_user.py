"""A seeded user who presses things in a real window: python random_user.py SEED STEPS."""

import faulthandler
import gc
import random
import sys

import napari
import numpy as np
from docks import PLUGIN, idle, until
from OpenGL import GL

from napari_reacdiff._widgets.docks.window import canvas_of

TITLES = ("Perona-Malik", "Denoise", "Grain filter", "Compare filters")


ACTIONS = """run run start cancel preview look delete delete_the_newest rename switch
open_dock close_dock add_image"""


class User:
    def __init__(self, seed):
        self.dice, self.viewer, self.form = random.Random(seed), napari.Viewer(), None
        self.add_image()
        self.open_dock()

    def add_image(self):
        shape, options = self.dice.choice(
            [((70, 90), {}), ((5, 40, 50), {}), ((2, 40, 50), {"channel_axis": 0})]
        )
        self.viewer.add_image(np.random.default_rng(0).random(shape, np.float32), **options)

    def open_dock(self):
        self.form = self.viewer.window.add_plugin_dock_widget(PLUGIN, self.dice.choice(TITLES))[1]

    def close_dock(self):
        self.viewer.window.remove_dock_widget(self.form)
        self.open_dock()

    def start(self):
        self.form.run_button.click()

    def run(self):
        self.start()
        until(lambda: not self.form.runner.busy)

    def cancel(self):
        self.start()
        self.form.cancel_button.click()

    def preview(self):
        if hasattr(self.form, "preview_box"):
            self.form.preview_box.toggle()

    def look(self):
        for name in ("divider_button", "removed_button", "back_button"):
            if hasattr(self.form, name) and self.dice.random() < 0.5:
                getattr(self.form, name).click()

    def delete(self):
        if layers := list(self.viewer.layers):
            self.viewer.layers.remove(self.dice.choice(layers))

    def delete_the_newest(self):
        for layer in list(self.viewer.layers)[1:][-2:]:
            self.viewer.layers.remove(layer)

    def rename(self):
        if layers := list(self.viewer.layers):
            self.dice.choice(layers).name = f"<b>{self.dice.random():.2f}"

    def switch(self):
        self.viewer.dims.ndisplay = 5 - self.viewer.dims.ndisplay

    def do(self, name):
        print(name, flush=True)
        getattr(self, name)()
        gc.collect(self.dice.randrange(2))
        idle(self.dice.choice([0.01, 0.08]))
        # Whether the driver crashes on such an array is chance, so look for the array itself.
        canvas_of(self.viewer).makeCurrent()
        for index in range(8):
            enabled = GL.glGetVertexAttribiv(index, GL.GL_VERTEX_ATTRIB_ARRAY_ENABLED)[0]
            buffer = GL.glGetVertexAttribiv(index, GL.GL_VERTEX_ATTRIB_ARRAY_BUFFER_BINDING)[0]
            assert buffer or not enabled, "an array points at a freed buffer"
        canvas_of(self.viewer).doneCurrent()


def main(seed, steps):
    faulthandler.enable()
    errors = []
    sys.excepthook = lambda *error: (errors.append(error), sys.__excepthook__(*error))
    user = User(seed)
    for name in ["run", "delete_the_newest", "run", *user.dice.choices(ACTIONS.split(), k=steps)]:
        user.do(name)
    user.viewer.screenshot(flash=False)
    user.viewer.close()
    print(f"{len(errors)} errors")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
