"""Redraw the manual's pictures, from simulated and freely licensed images."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from qtpy.QtWidgets import QApplication
from scipy import ndimage, signal
from skimage import data

import napari_reacdiff as rd
from napari_reacdiff import _samples as samples
from napari_reacdiff._widgets.demo import fill_viewer
from napari_reacdiff._widgets.docks.runner import Runner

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
    box = np.s_[160:280, 70:190]
    sheet("contrast", (0, 1), through(coins, box) | {f.__name__: f(coins, None)[box] for f in four})

    filters = (rd.gaussian_blur, rd.total_variation, rd.curvature_flow)
    sheet("plateaus", (0, 1), through(coins, box, *filters))

    filters = (rd.disk_median, rd.grain_filter, rd.connected_median)
    impulses = samples.impulse_noise()[0][0]
    sheet("impulses", (0, 255), through(impulses, np.s_[70:310, 140:380], *filters))

    stars, box = samples.star_field()[0][0], np.s_[:120, :120]
    opened = rd.grain_filter(stars, polarity="bright")[box]
    sheet("stars", (150, 700), through(stars, box, rd.remove_outliers) | {"grain_filter": opened})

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


def draw_reaction() -> None:
    rng = np.random.default_rng(0)
    phases = ndimage.gaussian_filter(rng.normal(size=(3, SIDE, SIDE)), (0, 9, 9)).argmax(axis=0)
    rock = rng.normal(60 + 65 * phases, 32)
    coins, page = np.s_[:SIDE, :SIDE], np.s_[:190, :190]
    before = {"Coins": data.coins()[coins], "A page": data.page()[page], "Three phases": rock}
    after = {
        "time=None": rd.reaction_diffusion(data.coins(), None)[coins],
        "time=None ": rd.reaction_diffusion(data.page(), None)[page],
        "time=None, levels=3": rd.reaction_diffusion(rock, None, levels=3),
    }
    sheet("reaction", (20, 230), before, after)


def draw_instruments() -> None:
    rng, scene = np.random.default_rng(0), samples.fluorescence_scene(np.random.default_rng(0))
    clean, (y, x) = rng.poisson(8 * scene[8:16].mean(axis=0)), np.indices(scene.shape[1:])
    lines = rng.normal(size=(2, len(x)))
    striped = {
        "Offsets and gains": clean * (1 + 0.1 * lines[0]) + 12 * lines[1],
        "Rows, part of the way": clean + 20 * lines[0, :, None] * (x < 110),
        "Ripple": clean + 20 * np.sin(x / 1.2 + y / 3),
    }
    sheet(
        "stripes",
        (0, 250),
        striped,
        {f"destripe{' ' * n}": rd.destripe(a) for n, a in enumerate(striped.values())},
    )

    flash = 4 * (np.hypot(y - 120, x - 70) < 7)
    frames = [scene[12] / 3 + flash * (t == 20) for t in range(40)]
    movie = rng.poisson(
        [ndimage.shift(a, rng.normal(0, 1.5, 2), order=1, mode="nearest") for a in frames]
    )
    panels = {"One frame": movie[20], "denoise, alone": rd.denoise(movie[20])}
    sheet("movie", (0, 12), panels | {"denoise, with time": rd.denoise(movie, time_axis=0)[20]})

    psf = rd.microscope_psf(
        (15, 31, 31), numerical_aperture=1.2, wavelength=0.52, spacing=(0.2, 0.1, 0.1)
    )
    truth = 10 * ndimage.zoom(scene[:, 40:136, 40:136], (2, 1, 1), order=1)
    padded = np.pad(truth, [(n // 2,) * 2 for n in psf.shape], "edge")
    results = {"Input": rng.poisson(signal.fftconvolve(padded, psf, "valid"))}
    for method in ("richardson_lucy", "learned"):
        results[method] = rd.deconvolve(results["Input"], psf, method=method, axes=(0, 1, 2))
    results["Truth"] = truth
    views = ({name: a[index] for name, a in results.items()} for index in (24, np.s_[:, 48]))
    sheet("blur", (0, 400), *views)


def draw_enhancing() -> None:
    rng, (y, x) = np.random.default_rng(0), np.indices((SIDE, SIDE))
    level = ndimage.gaussian_filter(rng.normal(size=y.shape), 14)
    across = level / np.hypot(*np.gradient(level))
    membranes = 0.8 - 0.5 * np.exp(-np.square(across / 1.8)) + rng.normal(0, 0.25, y.shape)
    fibres = 0.5 + 0.2 * np.sin(np.hypot(y + 40, x - 60) / 1.3) + rng.normal(0, 0.2, y.shape)
    speckle = np.where(level > 0, 0.6, 0.25) * rng.gamma(4, 1 / 4, y.shape)
    filters = rd.edge_enhancing_diffusion, rd.coherence_enhancing_diffusion, rd.speckle_diffusion
    before = {"Membranes": membranes, "Fibres": fibres, "Speckle": speckle}
    after = {f.__name__: f(image) for f, image in zip(filters, before.values(), strict=True)}
    sheet("enhancing", (0, 1), before, after)


def settle(form: Any) -> None:
    """Let the window work until it has been idle for a second."""
    idle = 0
    while idle < 100:
        QApplication.processEvents()
        time.sleep(0.01)
        idle = 0 if any(runner.busy for runner in form.window().findChildren(Runner)) else idle + 1


@contextlib.contextmanager
def photographed(name: str, sample: Any, title: str = "Restore") -> Iterator[Any]:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    if sample is None:
        form = fill_viewer(viewer)
    else:
        if isinstance(sample, str):
            viewer.open_sample("napari-reacdiff", sample)
        else:
            viewer.add_image(sample, name="coins_10")
        viewer.layers.select_all()
        form = viewer.window.add_plugin_dock_widget("napari-reacdiff", title)[1]
    settle(form)
    yield form
    settle(form)
    shot = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(shot[..., :3]).save(FOLDER / f"{name}.png", optimize=True)
    viewer.close()


def run(form: Any) -> None:
    form.run_button.click()
    settle(form)


def draw_counting() -> None:
    image = np.random.default_rng(0).poisson(data.coins() / 255 * 10)
    with photographed("tutorial_counting", image, "Segment objects") as form:
        run(form)
        form.viewer.layers[-1].contour = 1


def draw_windows() -> None:
    with photographed("window", None) as form:
        form.divider_button.click()
    with photographed("restore", "raw_frame") as form:
        run(form)
        form.divider_button.click()
    with photographed("compare", "noisy_coins", "Compare filters") as form:
        form.preset.setCurrentIndex(1)
        run(form)
    with photographed("which_filter", "impulse_noise", "Which filter?") as form:
        form.task.setCurrentText("Remove specks")
        run(form)
    with photographed("tutorial_channels", "two_colour_stack") as form:
        run(form)
    with photographed("tutorial_time_lapse", "time_lapse") as form:
        for step in list(form.steps):
            if step.filter_name in ("correct_bleaching", "correct_drift"):
                step.box.setChecked(True)
        run(form)
        look = {"face_color": "transparent", "edge_color": "orange", "shape_type": "ellipse"}
        place = {"scale": (0.2, 0.2), "units": ("µm", "µm")}
        cell = form.viewer.add_shapes([np.array([[60, 70], [7, 7]])], name="cell", **look, **place)
        form.viewer.layers["Profile line"].visible = False
        plot = form.open_beside("Line profile")
        plot.mode.setCurrentIndex(1)
        plot.line_choice.choose(cell)
        plot.relative_box.setChecked(True)
        form.viewer.dims.set_current_step(0, 20)
    with photographed("tutorial_astronomy", "deep_field") as form:
        form.outputs.boxes["outliers"].setChecked(True)
        form.profile_box.setChecked(False)
        run(form)
        form.viewer.scene.camera.zoom *= 2
        form.verdict.details_button.click()
    with photographed("tutorial_scan", "ct_slice") as form:
        next(s for s in form.steps if s.filter_name == "denoise").fields["protect"].set_value(10.0)
        run(form)
        form.viewer.layers["Profile line"].data = [np.array([[182, 125], [182, 188]])]
        form.viewer.layers["Profile line"].shape_type = "line"


if __name__ == "__main__":
    draw_sheets()
    draw_reaction()
    draw_instruments()
    draw_enhancing()
    draw_counting()
    draw_windows()
