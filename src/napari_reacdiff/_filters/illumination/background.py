"""Subtracting a smooth background."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import (
    Detector,
    Finding,
    Method,
    Output,
    Purpose,
    Run,
    Settings,
    graded,
)
from ..._catalog.forms import CORRECTING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Each, Parameter, of_channel
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._picture.notes import caution
from ..common.binning import binned, grid_of
from .empty_ground import empty_ground
from .ground import FINE, Ground, fit_ground
from .kept_out import KEPT_OUT, masks_of
from .overview import overviews
from .padding import padding_of, surrounds

# Knots lie so many times the objects' size apart. Set by hand, and guarded by
# test_a_size_keeps_a_wide_object.
_KNOTS_APART = 1.0
# The size is settled on so many frames.
_FRAMES = 3
# It is offered if it varies by so many deviations of the noise, and this share of the objects'
# range. Set by hand; tune on test_suggestions.py.
_NOISES, _SHARE = 1.5, 0.03
_NO_GROUND = caution(
    "no empty ground was found, so the background runs through the structure and takes some of "
    "its light",
    "mask",
    "mark the objects with {0}",
)
_ALL_MASKED = caution("the mask covers a whole slice, which is left as it is")
PARAMETERS = (
    Parameter(
        "size",
        "The width of the largest objects that must stay. Smaller follows the background more "
        "closely. Automatic: as closely as parts that are held out bear out.",
        unit="pixels",
        minimum=1,
        maximum=1e9,
        automatic=True,
        by_channel=True,
    ),
)


@dataclass(frozen=True)
class Subtraction(Settings):
    size: Each[float] | None


def _side(shape: tuple[int, ...], layout: Layout) -> float:
    return float(np.max(np.multiply(shape, layout.ratios))) / _KNOTS_APART


def _ground(
    volume: Array, mask: Array | None, layout: Layout, count: int | None
) -> tuple[Ground | None, bool, Array | None]:
    """Return a volume's background, whether that lies on empty ground, and any padding."""
    padding = padding_of(volume)
    hidden = [each for each in (None if mask is None else mask != 0, padding) if each is not None]
    seen = np.where(np.any(hidden, axis=0), np.nan, volume) if hidden else volume
    cells = binned(seen, grid_of(volume.shape, FINE))[0]
    if not np.isfinite(cells).any():
        return None, mask is None, None
    ground, is_empty = empty_ground(cells, volume.shape, layout.ratios, count)
    if padding is not None and not is_empty and surrounds(padding):
        # Then the margin is the ground, and what it surrounds is an object.
        cells = binned(np.where(padding, volume, np.nan), cells.shape)[0]
        return fit_ground(cells, volume.shape, layout.ratios, 0), True, None
    return ground, is_empty, padding


def _resolve(settings: Subtraction, sampler: Sampler) -> Subtraction:
    given, layout = settings.size, sampler.layout
    listed: list[Any] = given if isinstance(given, list) else [given] * sampler.channels
    if None not in listed or not sampler.image.size:
        return settings

    def counts(frame: Array, masks: Any) -> list[int]:
        masks = [None] * len(frame) if masks is None else masks
        grounds = (_ground(*pair, layout, None)[0] for pair in zip(frame, masks, strict=True))
        return [each.count if each else 0 for each in grounds]

    def measure() -> Array:
        frames = sampler.map_frames(np.asarray, _FRAMES)
        pairs = itertools.zip_longest(frames, masks_of(sampler, np.asarray, _FRAMES))
        return np.median(sampler.threads.results(*(partial(counts, *p) for p in pairs)), axis=0)

    found = sampler.remembered("ground", measure)
    side = _side(layout.triple(sampler.image.shape), layout)
    sizes = [
        own or round(side / max(n, 0.4), 1) for own, n in zip(listed, found.tolist(), strict=True)
    ]
    return replace(settings, size=sampler.as_parameter(sizes))


def _subtract(settings: Subtraction, layout: Layout, block: Block) -> None:
    for done, index in enumerate(np.ndindex(block.pixels.shape[:2])):
        volume = block.pixels[index].astype(block.out.dtype)
        size = of_channel(settings.size, block.channel + index[1])
        mask = block.companions[0][index] if block.companions else None
        count = round(_side(volume.shape, layout) / size)
        ground, is_empty, padding = _ground(volume, mask, layout, count)
        if ground:
            surface = ground.splines.on(ground.coefficients.astype(volume.dtype), volume.shape)
            # A margin of zeros is where the ground will be.
            volume -= surface if padding is None else surface * ~(padding & (volume == 0))
        if not is_empty:
            block.threads.notes.append(_NO_GROUND if ground else _ALL_MASKED)
        block.out[index] = volume[block.core]
        block.tick(1 / (len(block.pixels) * block.pixels.shape[1] - done))


def _plan(settings: Subtraction, layout: Layout, dtype: np.dtype) -> Plan:
    return Plan.of(Stage(partial(_subtract, settings, layout), None, float_type(dtype)))


def _background(run: Run[Subtraction], threads: ThreadPool) -> Pixels:
    with np.errstate(invalid="ignore"):
        return run.sampler.image - run.result


def _find(planes: Array, sampler: Sampler) -> Finding | None:
    for view in () if sampler.picture.is_scan else overviews(sampler):
        if view.is_uneven and (rise := view.high - view.low) > max(
            _NOISES * view.noise, _SHARE * view.contrast
        ):
            share = rise / view.contrast if view.contrast else np.inf
            grade = graded(share, (0.3, 1), "slightly", "clearly", "very")
            words = (
                f"The background is {grade} uneven beside the objects. "
                f"It varies from {view.low:.4g} to {view.high:.4g} across the field"
            )
            return Finding(
                {},
                words + (f", by {rise / view.noise:.0f} times the noise." if view.noise else "."),
                planes,
            )
    return None


_METHOD = Method(
    "A background of cubic splines (Eilers and Marx 1996) was fitted between the objects, and "
    "subtracted",
    (references.EILERS_MARX, references.BERTIN_ARNOUTS),
)


@define(
    PARAMETERS,
    Subtraction,
    _plan,
    _resolve,
    KEPT_OUT,
    references=_METHOD.references,
    outputs=(Output("background", "image", "the background", "What was subtracted.", _background),),
    describe=lambda settings: _METHOD,
    detector=Detector(60, _find, needs_consent=True),
    purpose=Purpose("correction"),
    form=Form(
        "Subtract background",
        ("size",),
        limits=lambda values: None,
        ending="less background",
        job=CORRECTING,
    ),
)
def subtract_background(
    image: ImageLike,
    size: float | Sequence[float] | None = None,
    *,
    mask: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Subtract a smooth background: a sky's gradient, haze, or a bright ground.

    Objects are masked, whether they are bright or dark, and a smooth surface is fitted
    to the rest of each slice. Empty ground then has a mean of zero; nothing is clipped.
    An object that is as wide and as smooth as the background goes with it. Padding is
    left out of the fit. If no empty ground is found, a warning says so.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    size : float or sequence of float, optional
        The width of the largest objects that must stay. Smaller follows the background
        more closely. Automatic: as closely as parts that are held out bear out. In
        pixels. Takes a finite number of at least 1 and at most 1,000,000,000.
    mask : array_like, optional
        Pixels where this is not zero are kept out of the fit, and corrected like all
        others. It broadcasts against the image, with or without its channel axis.
    axes : int or sequence of int, optional
        The one to three axes filtered together. Default: the last two that are not
        channels, so a stack is filtered slice by slice.
    channel_axis : int, optional
        The axis that holds channels, if any. An intensity parameter then takes one
        value, or one for each channel.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter: lengths are in
        pixels of the finest axis.
    workers : int, optional
        Number of threads. Default: every core this process may use. The result does not
        depend on it.
    progress : callable, optional
        Called with (done, total) several times a second. If it raises, the run stops
        and the exception propagates.

    Returns
    -------
    subtracted : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Eilers PHC, Marx BD (1996). Flexible smoothing with B-splines and penalties. Stat.
    Sci. 11.

    Bertin E, Arnouts S (1996). SExtractor: software for source extraction. Astron.
    Astrophys. Suppl. 117.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(np.linspace(100, 200, 128), 1, (128, 128))
    >>> image[60:64, 60:64] += 50
    >>> round(float(subtract_background(image)[60:64, 60:64].mean()))
    50
    """
    return call(subtract_background, locals())
