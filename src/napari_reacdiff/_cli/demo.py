"""`reacdiff demo`: reaction-diffusion on a photograph."""

from __future__ import annotations

import importlib.util
import itertools
import os
import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from skimage import data

from .._analysis.profile import line_profile
from .._filters.diffusion.morfu import reaction_diffusion
from .._picture.notes import note_of
from .reports import errors, say

_ROW = 50
_GAP, _PLOT_HEIGHT = 24, 170
_COLOURS = ("#9aa0a6", "#ffb000")


def show_demo(output: Path | None) -> int:
    """Return the exit status."""
    display = sys.platform in ("darwin", "win32") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
    )
    display &= os.environ.get("QT_QPA_PLATFORM") != "offscreen"
    if output is None and display:
        if any(map(importlib.util.find_spec, ("PyQt6", "PySide6", "PyQt5"))):
            from .._widgets.demo import run_demo

            run_demo()
            return 0
        say('napari needs Qt for a window: pip install "napari-reacdiff[all]"', errors)
    if output is None:
        names = (
            Path(f"reacdiff-demo-{n}.png" if n else "reacdiff-demo.png") for n in itertools.count()
        )
        output = next(name for name in names if not name.exists())
    try:
        with output.open("xb") as file:
            _comparison().save(file, "PNG")
    except OSError as error:
        say(f"error: {output}: {note_of(error)}", errors)
        return 1
    say(str(output.resolve()))
    return 0


def _comparison() -> Image.Image:
    coins = data.coins()
    noisy, filtered = coins / 255, np.asarray(reaction_diffusion(coins, None)) / 255
    height, width = noisy.shape
    size = (2 * width + 3 * _GAP, height + _PLOT_HEIGHT + 3 * _GAP)
    page = Image.new("RGB", size, "#202124")
    pen = ImageDraw.Draw(page)
    panels = {"Coins": noisy, "Reaction-diffusion": filtered}
    pen.text((_GAP, height + _GAP + 8), f"Row {_ROW}, before and after", "white")
    for index, (title, image) in enumerate(panels.items()):
        left, colour = _GAP + index * (width + _GAP), _COLOURS[index]
        page.paste(Image.fromarray(np.uint8(image.clip(0, 1) * 255)), (left, _GAP))
        pen.text((left, 6), title, colour)
        pen.line([(left, _GAP + _ROW), (left + width, _GAP + _ROW)], colour)
        distance, values = line_profile(image, [(_ROW, 0), (_ROW, width - 1)])
        x = _GAP + distance / distance[-1] * (size[0] - 2 * _GAP)
        y = size[1] - _GAP - values.clip(0, 1) * _PLOT_HEIGHT
        pen.line(list(zip(x.tolist(), y.tolist(), strict=True)), colour, width=1 + index)
    return page
