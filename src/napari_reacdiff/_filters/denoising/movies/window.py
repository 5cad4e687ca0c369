"""Denoising the frames of one window together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...._engine.thread_pool import ThreadPool
from ...._picture.arrays import Array
from ...common.frames import smoothed, unit_gaussian
from ...common.missing import fill_from_nearest
from ...motion.canvas import Canvas, find_motion
from ...networks.hints import NoiseHints
from ...networks.models import MODELS, Model
from ...networks.unet.cells import CELL
from ..light import conserve
from ..tiles import Denoiser
from . import events
from .changes import BINS, BLOCK, binned, find_changes
from .wild import tame, within_usual_range

# In units of the noise. Derived: beyond this float32 cannot tell noise.
_LARGEST = 1e6
# The numbers in this module are set by hand, and checked on benchmarks/movies.py.
# In cells. A frame's own mean is kept over this reach; a shorter one would bring back its noise.
_FRAME_MEAN_RADIUS = 10
# Two estimates of one variance may differ so much. More would let fine texture go as noise.
# Tuned on that benchmark, five other scenes and a generated texture.
_NOISE_MARGIN = 1.4
# A component's picture has noise of one, so no more than this is sensed in it.
_CEILING = 1.3


@dataclass(frozen=True)
class FrameWindow:
    """Arrays of (t, channels, z, y, x), in the image's units."""

    pixels: Array
    # Each frame denoised alone, and the noise that this found.
    alone: Array
    std: Array
    # Whether that noise was given, and not found.
    has_variance: bool = False


@dataclass(frozen=True)
class _Scale:
    """Brings each channel's noise near one, so that float32 serves any image."""

    origin: Array
    unit: Array

    @classmethod
    def of(cls, window: FrameWindow) -> _Scale:
        found = []
        for alone, std in zip(*(a.swapaxes(0, 1) for a in (window.alone, window.std)), strict=True):
            levels, stds = (each[::3, :, ::5, ::5] for each in (alone, std))
            noisy = (stds > 0) & np.isfinite(levels)
            found.append(
                (np.median(levels[noisy]), np.median(stds[noisy])) if noisy.any() else (0, 1)
            )
        return cls(*np.array(found, window.alone.dtype).T[..., None, None, None])

    def forward(self, pixels: Array) -> Array:
        levels = ((pixels - self.origin) / self.unit).clip(-_LARGEST, _LARGEST)
        return levels.astype(np.float32, copy=False)


def denoise_window(threads: ThreadPool, denoiser: Denoiser, window: FrameWindow) -> Array:
    scale, known = _Scale.of(window), np.isfinite(window.pixels)
    alone, pixels = scale.forward(window.alone), scale.forward(window.pixels)
    std = np.minimum(window.std / scale.unit, _LARGEST).astype(np.float32, copy=False)
    if not known.all():
        alone[~known] = np.nan
        for index in np.ndindex(alone.shape[:2]):
            alone[index] = np.nan_to_num(fill_from_nearest(alone[index]))
        pixels = np.where(known, pixels, alone)
    canvas = find_motion(threads, within_usual_range(alone.mean(axis=1) * alone.shape[1] ** 0.5))
    if (wild := tame(threads, canvas, alone, std)).any():
        known, pixels = known & ~wild, np.where(wild, alone, pixels)
    template = _template(threads, denoiser, canvas, pixels, known, std, scale, window.has_variance)
    result = np.empty_like(pixels)
    threads.map(lambda t: np.copyto(result[t], canvas.view(template, t)), range(len(result)))
    # The components' pictures need a network, whichever model has denoised the frames.
    model = (
        denoiser.diagnosis.model if denoiser.diagnosis.model.is_network else MODELS["unet1-white"]
    )
    for channel, z in np.ndindex(pixels.shape[1:3]):
        planes = (each[:, channel, z] for each in (pixels, alone, std, result))
        _add_changes(threads, canvas, model, *planes)
    result = window.alone + np.where(wild, 0, result - alone) * scale.unit
    least = np.min(window.pixels, (0, 2, 3, 4), where=known, initial=np.inf)
    return np.maximum(result, least[:, None, None, None], out=result)


def _template(
    threads: ThreadPool,
    denoiser: Denoiser,
    canvas: Canvas,
    pixels: Array,
    known: Array,
    std: Array,
    scale: _Scale,
    has_variance: bool,
) -> Array:
    """Denoise the mean of the frames. Toward the canvas's rim it rests on ever fewer."""
    mean, count = canvas.mean(pixels, known)
    given, most = scale.origin + scale.unit * mean, max(1.0, float(count.max()))
    if has_variance:
        variance = np.abs(canvas.mean(np.square(std), known)[0]) / count * np.square(scale.unit)
        template = scale.forward(denoiser.for_mean_of(most).whole(threads, given, variance)[0])
    elif denoiser.diagnosis.model.senses:
        result, sensed = denoiser.for_mean_of(most).whole(threads, given)
        # Texture would pass for noise, but the frames have told how much of that there can be.
        possible = _NOISE_MARGIN * np.abs(canvas.mean(np.square(std))[0]) / count
        share = np.fmin(possible / np.square(sensed / scale.unit), 1)
        template = mean + share * (scale.forward(result) - mean)
    else:
        template, log_count_ratio = np.zeros_like(mean), np.log(most / count.clip(1)) / np.log(3)
        for step in range(int(np.ceil(log_count_ratio[count > 0].max(initial=0))) + 1):
            result = denoiser.for_mean_of(most / 3**step).whole(threads, given)[0]
            template += (1 - np.abs(log_count_ratio - step)).clip(0) * scale.forward(result)
    return np.nan_to_num([fill_from_nearest(each) for each in template]).astype(np.float32)


def _network(threads: ThreadPool, model: Model, plane: Array) -> Array:
    box = slice(0, plane.shape[0]), slice(0, plane.shape[1])
    return plane - model.predict(threads, plane, box, NoiseHints(ceiling=_CEILING))[0]


def _add_changes(
    threads: ThreadPool,
    canvas: Canvas,
    model: Model,
    pixels: Array,
    alone: Array,
    std: Array,
    result: Array,
) -> None:
    """Turn (t, y, x) of `result` from views of the template into the denoised frames."""
    if not std.any():
        result[...] = alone
        return
    boxes = [box[1:] for box in canvas.boxes]
    shape = [max(2 * BLOCK, n + -n % BLOCK) for n in canvas.shape[1:]]
    residual, seen, variance = np.zeros((3, len(pixels), *shape), np.float32)
    count = np.zeros(shape, np.float32)
    for t, box in enumerate(boxes):
        residual[t][box], variance[t][box] = pixels[t] - result[t], np.square(std[t])
        seen[t][box] = alone[t] - result[t]
        count[box] += 1
    usual = np.maximum(variance.sum(axis=0) / count.clip(1), 1e-4)
    # One frame's estimate of its noise scatters, most of all where photons are few.
    own = np.sqrt([np.maximum(variance[t][box], 0.7 * usual[box]) for t, box in enumerate(boxes)])
    gains = _gains((pixels - result) / own, (pixels - alone) / own) if model.senses else np.ones(6)
    typical = np.sqrt(usual)
    residual /= typical
    variance /= usual
    changes, fallback = find_changes(
        residual, variance, gains[:2], partial(_network, threads, model)
    )
    changes += events.confirmed(residual - changes, seen / typical - changes, float(gains[2]))
    changes *= typical

    lasting = np.abs(changes).mean(axis=0)

    def finish(t: int) -> None:
        frame = result[t] + changes[t][boxes[t]]
        share = events.unexplained((pixels[t] - frame) / own[t], gains[2:])
        frame += share * (alone[t] - frame)
        residual, change = (pixels[t] - frame) / own[t], (frame - result[t]) / own[t]
        # What lasts has been seen in many frames, and has lost nothing.
        brief = np.sign(change) * (np.abs(change) - lasting[boxes[t]] / own[t]).clip(0)
        frame += own[t] * events.lost_height(residual, brief, float(gains[3]))
        result[t] = frame + np.maximum(fallback[boxes[t]], std[t] == 0) * (alone[t] - frame)
        result[t] += _lost_mean(result[t] - pixels[t], std[t])

    threads.map(finish, range(len(pixels)))


def _lost_mean(change: Array, std: Array) -> Array:
    padding = [(0, -n % CELL) for n in change.shape]
    kept = np.pad(change, padding)
    conserve(kept, np.pad(np.square(std), padding), _FRAME_MEAN_RADIUS)
    return kept[: change.shape[0], : change.shape[1]] - change


def _gains(residual: Array, removed: Array) -> Array:
    """Return how much stronger than white noise the noise is, in each bin and matched filter.

    Steps from frame to frame show it, unless the scene changes everywhere. What was removed from
    single frames bounds it then.
    """
    picked = np.linspace(1, len(residual) - 1, min(6, len(residual) - 1)).astype(int)
    whole = np.s_[:, : residual.shape[1] // 4 * 4, : residual.shape[2] // 4 * 4]
    found = []
    for sample in ((residual[picked] - residual[picked - 1]) / 2**0.5, removed[picked]):
        filtered = [binned(sample[whole], side) for side in BINS]
        filtered += [smoothed(sample, unit_gaussian(width)) for width in events.WIDTHS]
        sizes = (np.abs(each[each != 0][::3]) for each in filtered)
        found.append([np.quantile(each, 0.8) / 1.28 if len(each) else 1 for each in sizes])
    steps, bound = np.array(found)
    return np.minimum(steps, np.maximum.accumulate(bound) * [1.1, 1.1, 1.1, 1.15, 1.25, 1.4]).clip(
        0.7
    )
