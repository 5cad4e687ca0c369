"""`error_map` and `assess`, against the truth."""

import warnings

import numpy as np
from scipy import ndimage
from skimage import data as samples

import napari_reacdiff as rd
from napari_reacdiff._analysis.evidence.verdict import Trace, judge
from napari_reacdiff._catalog.runner import run_steps
from napari_reacdiff._engine.thread_pool import ThreadPool

from . import scenes
from .harness import bounds, seconds, table
from .instruments import INSTRUMENTS

_DRAWS = 80


def _within(value, low, high):
    return f"{low:g} to {high:g}" + ("" if low <= value <= high else ", **missed**")


def _coverage():
    rng = np.random.default_rng(21)
    truths = samples.camera()[::2, ::2] / 255, scenes.bodies(rng, 256), scenes.fibres(rng, 256)
    for instrument in INSTRUMENTS:
        shares = []
        for image, truth in (instrument(rng, scene) for scene in truths):
            shares.append(
                100 * np.mean(np.abs(rd.denoise(image) - truth) < 2 * rd.error_map(image))
            )
        name = instrument.__name__.replace("_", " ")
        yield [name, *shares, np.mean(shares), _within(np.mean(shares), 90, 98)]


def _is_harmed(result, frame, truth, variance):
    """Harm is an error of two deviations over a patch, or a result well below a Gaussian's."""

    def error(image):
        return np.mean(np.square(image - truth) / variance)

    best = min(error(ndimage.gaussian_filter(frame, s)) for s in (0, 0.5, 0.7, 1, 1.5, 2, 3, 5))
    patches = ndimage.gaussian_filter((result - truth) / np.sqrt(variance), 1.5)
    return np.abs(patches).max() > 2 or error(result) > 1.26 * best


def _alarms():
    recipes = {
        "`denoise`": rd.Recipe("denoise"),
        "`denoise`, model `unet1-any`": rd.Recipe("denoise", {"model": "unet1-any"}),
        "`linear_diffusion` of stars": rd.Recipe("linear_diffusion", {"time": 4}),
    }
    for name, recipe in recipes.items():
        pairs = []
        for number in range(_DRAWS):
            rng = np.random.default_rng([23, number])
            kind, scene = scenes.any_scene(rng)
            if "stars" in name and kind != "stars":
                continue
            frame, truth, variance = scenes.exposed(rng, scene)
            found = rd.assess(frame, recipe)
            pairs.append((_is_harmed(found.result, frame, truth, variance), not found.sound))
        harmed, alarm = np.transpose(pairs)
        noticed, false = int(alarm[harmed].sum()), int(alarm[~harmed].sum())
        met = noticed >= 0.9 * harmed.sum() and false <= max(1, (~harmed).sum() / 20)
        target = "90 %, 5 %" + ("" if met else ", **missed**")
        yield [name, f"{noticed} of {harmed.sum()}", f"{false} of {(~harmed).sum()}", target]


def loop_across_fibres(rng, radius, height=14):
    """Return upright fibres with a faint loop across them, and a mask of what is near it."""
    y, x = np.indices((192, 192))
    apart = np.hypot(y - 96, x - 96) - radius
    light = 50 + 20 * np.sin(0.8 * x) + height * np.exp(-0.5 * np.square(apart / 1.2))
    return rng.poisson(light), np.abs(apart) < 20


def _loops():
    recipe, rng = rd.Recipe("coherence_enhancing_diffusion"), np.random.default_rng(25)
    noticed, false = (
        sum(
            not rd.assess(loop_across_fibres(rng, radius, height)[0], recipe).sound
            for radius in range(6, 46, 2)
        )
        for height in (14, 0)
    )
    name = "`coherence_enhancing_diffusion` of a faint loop across fibres"
    return [name, f"{noticed} of 20", f"{false} of 20", ""]


def kept_flux(image, recipe, width, height):
    """Return the share of their flux that spots keep, within a width of their middles."""
    rng, (y, x) = np.random.default_rng(3), np.indices(image.shape)
    spots, inside = np.zeros(image.shape), np.zeros(image.shape, bool)
    pitch = max(28, 7 * width)
    for corner in np.ndindex(len(image) // pitch, image.shape[1] // pitch):
        row, column = (np.array(corner) + rng.uniform(0.4, 0.6, 2)) * pitch
        squares = (np.square(y - row) + np.square(x - column)) / width**2
        spots += height * 0.5 ** (4 * squares)
        inside |= squares <= 1
    change = recipe.apply(image + spots) - recipe.apply(image)
    return change[inside].sum() / spots[inside].sum()


def _limits():
    rng, recipe = np.random.default_rng(22), rd.Recipe("denoise")
    for instrument in INSTRUMENTS[:7]:
        image = instrument(rng, 0.3 + 0.2 * scenes.bodies(rng, 256))[0]
        found = rd.assess(image, recipe)
        kept = [100 * kept_flux(image, recipe, w, found.detection_limit(w)) for w in (2, 4, 8)]
        worst = max(kept, key=lambda share: abs(share - 80))
        yield [instrument.__name__.replace("_", " "), *kept, _within(worst, 70, 90)]


def _costs():
    rng = np.random.default_rng(24)
    image = rng.poisson(50 + 100 * np.tile(scenes.bodies(rng, 256), (8, 8))).astype(np.float32)
    part, traces = image[:768, :768], list(map(Trace.of, run_steps([rd.Recipe("denoise")], image)))
    runs = seconds(lambda: rd.error_map(part)) / seconds(lambda: rd.denoise(part))
    yield "`error_map` at 768², in runs of `denoise`", runs, 5
    yield "The verdict at 2048², in seconds", seconds(lambda: judge(traces, ThreadPool())), 1


def tables(data):
    with warnings.catch_warnings(action="ignore"):
        header = ["Pixels within two errors, %", "Photograph", "Bodies", "Fibres", "Mean", "Target"]
        yield table(header, list(_coverage()))
        yield table(
            [f"{_DRAWS} draws", "Harm noticed", "False alarms", "Target"], [*_alarms(), _loops()]
        )
        yield table(
            ["Flux kept at the limit, %", "2 px", "4 px", "8 px", "Target"], list(_limits())
        )
        yield bounds(["Cost", "Measured"], list(_costs()))
