"""Correcting the fading of a movie."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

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
    Table,
    graded,
)
from ..._catalog.exact_array import ExactArray
from ..._catalog.forms import CORRECTING, Form
from ..._catalog.job import Axes, Intensity, Spacing
from ..._catalog.parameters import FRAMES_AXIS, INTENSITY, Each, Parameter, given_for
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._picture.notes import caution
from ..common.timeline import few_frames, frame_numbers, movie_axis, time_of
from .dark_level import dark_and_light, levels_of
from .decay import fit_decay

# It is offered if a few frames show this share of the light to be lost, and if the curve misses
# them by no more than the next share of that loss. Set by hand; tune on test_suggestions.py.
_WORTH, _SMOOTH = 0.08, 0.06
_NO_DARK = caution(
    "the frames do not show the camera's dark level, so it is taken as zero", "dark", "give {0}"
)
PARAMETERS = (
    FRAMES_AXIS,
    Parameter(
        "dark",
        "What the camera gives without light; it stays. Automatic: the level that does not fade.",
        unit=INTENSITY,
        minimum=-np.inf,
        automatic=True,
    ),
    Parameter(
        "flicker",
        "Correct frame by frame, as for a flickering lamp. Real changes of the total then go too.",
        "flag",
    ),
    Parameter(
        "decay",
        "Each frame's light over the first frame's, as (frames, channels). Automatic: fitted.",
        "array",
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Bleaching(Settings):
    time_axis: int | None
    dark: Each[float] | None
    flicker: bool
    decay: ExactArray | None
    # The light of (frames, channels), on the scale of the decay, if it was measured.
    measured: Array | None = field(default=None, kw_only=True, compare=False)


def _levels(frame: Array) -> Array:
    return np.array(list(map(levels_of, frame)))


def _curves(levels: Array, dark: float | None, flicker: bool) -> tuple[Array, Array, float | None]:
    """Return one channel's decay, its measured light on that scale, and its dark if known."""
    light = levels[:, 0] - (dark or 0)
    if dark is None:
        dark, light = dark_and_light(levels, flicker)
    if not (usable := light > 0).any():
        return np.ones(len(light)), light, dark
    decay = np.where(usable, light / light[usable][0], 1) if flicker else fit_decay(light)
    return decay, light / np.median((light / decay)[usable]), dark


def _resolve(settings: Bleaching, sampler: Sampler) -> Bleaching:
    axis, channels = time_of(sampler.layout, "correct_bleaching"), sampler.channels
    count = sampler.image.shape[axis]
    if not sampler.image.size:
        return settings
    if settings.decay is not None:
        decay = np.asarray(settings.decay)
        if decay.shape not in ((count,), (count, 1), (count, channels)) or not (decay > 0).all():
            raise ValueError(
                f"decay of shape {decay.shape} must be positive, with a row for each of "
                f"the {count} frames"
            )
        return settings
    with sampler.threads.phase(0.6):
        levels = sampler.remembered(
            ("levels", axis), lambda: np.array(list(sampler.along(axis, _levels)))
        )
    fits = [
        _curves(levels[:, c], given_for(settings.dark, c), settings.flicker)
        for c in range(channels)
    ]
    decays, measured, darks = zip(*fits, strict=True)
    unsure = any(dark is None and decay.min() < 1 for decay, _, dark in fits)
    return replace(
        settings,
        decay=ExactArray.of(np.transpose(decays)),
        dark=sampler.as_parameter([dark or 0.0 for dark in darks]),
        measured=np.transpose(measured),
        cautions=(_NO_DARK,) if unsure else (),
    )


def _decay(settings: Bleaching) -> Array:
    decay = np.asarray(1.0 if settings.decay is None else settings.decay, float)
    return decay.reshape(len(np.atleast_1d(decay)), -1)


def _correct(decay: Array, dark: Each[float] | None, layout: Layout, block: Block) -> None:
    shares = decay[frame_numbers(layout, block), block.channel % decay.shape[1]]
    pixels, dtype = block.pixels.astype(block.out.dtype), block.out.dtype.type
    gains = (1 / shares - 1).astype(dtype)[:, None, None, None, None]
    restored = pixels + (pixels - dtype(given_for(dark, block.channel) or 0)) * gains
    block.emit(np.where(np.isfinite(pixels), restored, pixels))


def _plan(settings: Bleaching, layout: Layout, dtype: np.dtype) -> Plan:
    task = partial(_correct, _decay(settings), settings.dark, layout)
    return Plan.of(Stage(task, (0, 0, 0), float_type(dtype)))


def _table(run: Run[Bleaching], threads: ThreadPool) -> Table:
    decay, measured = _decay(run.settings), run.settings.measured
    names = [f", channel {c}" if decay.shape[1] > 1 else "" for c in range(decay.shape[1])]
    parts = {"fit": decay} if measured is None else {"measured": measured, "fit": decay}
    rows = np.column_stack([np.arange(len(decay)), *parts.values()]).tolist()
    columns = ("frame", *(kind + name for kind in parts for name in names))
    return Table(columns, list(map(tuple, rows)), "Light")


def _summarise(run: Run[Bleaching]) -> str:
    loss = 1 - _decay(run.settings)[-1].min()
    return f"The last frame had lost {loss:.0%} of its light." if loss else "No fading was found."


def _find(planes: Array, sampler: Sampler) -> Finding | None:
    if (axis := movie_axis(sampler)) is None or len(frames := few_frames(sampler)) < 5:
        return None
    levels = np.array([_levels(frame[:, :, :: 1 + frame.shape[2] // 512]) for frame in frames])
    for channel in levels.swapaxes(0, 1):
        decay, measured, _ = _curves(channel, None, False)
        loss = 1 - decay[-1]
        if loss > _WORTH and np.nanquantile(np.abs(measured - decay), 0.8) < _SMOOTH * loss:
            grade = graded(loss, (0.15, 0.4), "slightly", "clearly", "strongly")
            words = f"The frames fade {grade}, and lose {loss:.0%} of their light."
            return Finding({"time_axis": sampler.layout.from_end(axis)}, words, planes)
    return None


def _describe(settings: Bleaching) -> Method:
    curve = (
        "each frame's mean"
        if settings.flicker
        else "a constant and two exponentials, fitted robustly to the frames' means"
    )
    return Method(
        f"Bleaching was corrected by dividing by {curve} (after Miura 2020)", (references.MIURA,)
    )


@define(
    PARAMETERS,
    Bleaching,
    _plan,
    _resolve,
    references=(references.MIURA,),
    outputs=(
        Output(
            "decay",
            "table",
            "the decay",
            "Each frame's light, and the curve that was fitted.",
            _table,
            is_shown=True,
        ),
    ),
    describe=_describe,
    summarise=_summarise,
    detector=Detector(50, _find, needs_consent=True),
    purpose=Purpose("correction", scales=True),
    form=Form("Correct bleaching", ("dark", "flicker"), ending="unbleached", job=CORRECTING),
)
def correct_bleaching(
    image: ImageLike,
    time_axis: int | None = None,
    dark: Intensity = None,
    flicker: bool = False,
    *,
    decay: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Bring a fading movie's frames back to the light of the first.

    A smooth decay is fitted to the frames at rest, so transients and their ratios
    stay. Each channel has its own. A slow real loss of signal cannot be told from
    bleaching, and the noise of late frames grows with their light.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time_axis : int, optional
        The axis that holds the frames. Default: the picture's time axis if it has one,
        and else the first.
    dark : float or sequence of float, optional
        What the camera gives without light; it stays. Automatic: the level that does
        not fade. In the image's own units. Takes a finite number.
    flicker : bool, optional
        Correct frame by frame, as for a flickering lamp. Real changes of the total then
        go too.
    decay : array_like, optional
        Each frame's light over the first frame's, as (frames, channels). Automatic:
        fitted.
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
    corrected : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Miura K (2020). Bleach correction ImageJ plugin for compensating the photobleaching
    of time-lapse sequences. F1000Research 9.

    Examples
    --------
    >>> movie = 100 * np.exp(-np.arange(20) / 10)[:, None, None] * np.ones((20, 8, 8))
    >>> correct_bleaching(movie, dark=0)[-1].mean().round().item()
    100.0
    """
    return call(correct_bleaching, locals())
