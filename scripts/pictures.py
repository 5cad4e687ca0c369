"""Redraw the manual's pictures, from simulated and freely licensed images."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff import _samples as samples

FOLDER = Path(__file__).parents[1] / "docs" / "images"
SIDE, GAP, CAPTION = 240, 6, 22


def sheet(name: str, limits: tuple[float, float], *rows: dict[str, Any]) -> None:
    size = (len(rows[0]) * (SIDE + GAP) - GAP, len(rows) * (SIDE + CAPTION))
    page = Image.new("RGB", size, "white")
    for r, panels in enumerate(rows):
        for c, (title, pixels) in enumerate(panels.items()):
            left, top = c * (SIDE + GAP), r * (SIDE + CAPTION)
            picture = Image.fromarray(np.interp(pixels, limits, (0, 255)).astype(np.uint8))
            page.paste(
                picture.resize((SIDE, SIDE), Image.Resampling.NEAREST), (left, top + CAPTION)
            )
            ImageDraw.Draw(page).text((left, top + 3), title, "black", ImageFont.load_default(14))
    page.save(FOLDER / f"{name}.png", optimize=True)


def through(image: Any, box: Any, *filters: Any) -> dict[str, Any]:
    return {"Input": image[box]} | {f.__name__: f(image)[box] for f in filters}


def draw_sheets() -> None:
    stack, box = samples.fluorescence_stack()[0][0], np.s_[12, 36:156, 36:156]
    volume = {"axes": (0, 1, 2), "spacing": (3, 1, 1)}
    panels = through(stack, box, rd.perona_malik, rd.denoise)
    sheet("photon_noise", (100, 450), panels | {"denoise, 3-D": rd.denoise(stack, **volume)[box]})

    coins = samples.noisy_coins()[0][0]
    four = (rd.linear_diffusion, rd.fisher_diffusion, rd.perona_malik, rd.reaction_diffusion)
    sheet("contrast", (0, 1), through(coins, np.s_[160:280, 70:190], *four))

    filters = (rd.disk_median, rd.grain_filter, rd.connected_median)
    impulses = samples.impulse_noise()[0][0]
    sheet("impulses", (0, 255), through(impulses, np.s_[70:310, 140:380], *filters))

    stars, box = samples.star_field()[0][0], np.s_[:120, :120]
    opened = {f"area={a}": rd.grain_filter(stars, a, polarity="bright")[box] for a in (2, 10, 200)}
    sheet("stars", (150, 700), {"Input": stars[box]} | opened)

    face, colour = data.astronaut()[20:260, 110:350], {"channel_axis": -1}
    noisy = face + np.random.default_rng(0).normal(0, 25, face.shape)
    mask = (np.indices(face.shape[:2]) // 8).sum(axis=0) % 2 == 1
    small = face[::3, ::3]
    before = {"Noise of 25": noisy, "Half masked": face * ~mask[..., None], "A third": small}
    after = {
        "lic_smooth": rd.lic_smooth(noisy, **colour),
        "inpaint": rd.inpaint(face, mask, **colour),
        "upscale, factor=3": rd.upscale(small, 3, **colour),
    }
    sheet("colour", (0, 255), before, after)

    rng = np.random.default_rng(3)
    shapes = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 12) > 0.018
    filters = (rd.fitzhugh_nagumo, rd.brusselator, rd.oregonator)
    panels = through(shapes + rng.normal(0, 0.1, shapes.shape), ..., *filters)
    sheet("two_species", (0, 1), panels | {"brusselator": panels["brusselator"] / 9})


def photograph(name: str, title: str, preset: int) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-reacdiff", "noisy_coins")
    form = viewer.window.add_plugin_dock_widget("napari-reacdiff", title)[1]
    form.preset.setCurrentIndex(preset)
    form.run_button.click()
    settled = 0
    while settled < 100:
        QApplication.processEvents()
        time.sleep(0.01)
        settled += not form.runner.busy
    shot = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(shot[..., :3]).save(FOLDER / f"{name}.png", optimize=True)
    viewer.close()


if __name__ == "__main__":
    draw_sheets()
    photograph("window", "Reaction-diffusion", 0)
    photograph("compare", "Compare filters", 1)
