"""The tests behind `suggest`. Each returns a sentence with its numbers, or "" if it finds nothing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._engine.arrays import Array, is_lazy
from .._engine.layout import Layout
from .._engine.survey import Survey
from .._filters.artifacts.outliers import remove_outliers
from .._filters.artifacts.stripes import destripe
from .._filters.learned.diagnosis import channel_survey, examined
from .._noise.estimation import SAMPLE, certain_noise
from .._noise.model import split_channels

_PIXELS, _MOST_PLANES, _JPEG = 1 << 20, 4, 8
LOG = []


def sample_planes(survey: Survey) -> Array:
    """Return the middles of a few slices, as float64 (channels, planes, y, x)."""
    image, layout = survey.image, survey.layout
    deep = layout.rank == 3
    flat = [
        axis for k, axis in enumerate(layout.axes) if not (deep and k == layout.ratios.argmax())
    ]
    others = [axis for axis in range(image.ndim) if axis not in (*flat, layout.channel_axis)]
    channels, lengths = layout.channels(image.shape), [image.shape[axis] for axis in others]
    box, area = [slice(None)] * image.ndim, max(_PIXELS // channels, 64 * 64)
    for axis in sorted(flat, key=lambda axis: image.shape[axis]):
        last = box.count(slice(None)) == image.ndim - len(flat) + 1
        size = min(image.shape[axis], area if last else math.isqrt(area))
        start = (image.shape[axis] - size) // (2 * _JPEG) * _JPEG
        box[axis], area = slice(start, start + size), area // size
    count, parts = min(math.prod(lengths), _MOST_PLANES, max(area, 1)), []
    for number in range(count):
        place = np.unravel_index(int((number + 0.5) * math.prod(lengths) / count), lengths or [1])
        for axis, index in zip(others, place, strict=False):
            box[axis] = slice(int(index), int(index) + 1)
        parts.append(image[tuple(box)])
    if is_lazy(image):
        import dask

        parts = list(dask.compute(*parts))
    view = Layout(image.ndim, tuple(flat), layout.channel_axis, None).view
    planes = np.stack([(v := view(part)).reshape(channels, *v.shape[-2:]) for part in parts], 1)
    return np.where(np.isfinite(planes), planes, np.nan).astype(float)


def _span(values: Array) -> float:
    """Return the range of the intensities, without the rarest."""
    known = values.ravel()[:: 1 + values.size // 200_001]
    known = known[np.isfinite(known)]
    return float(np.ptp(np.quantile(known, [0.005, 0.995]))) if len(known) else 0.0


def beyond_repair(planes: Array) -> list[str]:
    notes, known = [], np.isfinite(planes)
    top = planes == np.max(planes, (1, 2, 3), where=known, initial=-np.inf, keepdims=True)
    level = top[..., 1:, 1:] & top[..., :-1, 1:] & top[..., 1:, :-1]
    # A drawing or a mask has few values, and its brightest is no limit.
    if level.sum() >= 4 and len(np.unique(planes.ravel()[::7])) > 16 and top.mean() < 0.9:
        notes.append(
            f"{100 * top.sum() / known.sum():.2g} % of the pixels are saturated at "
            f"{planes[top].max():.6g}; no filter can bring their values back."
        )
    if (
        min(planes.shape[2:]) >= 8 * _JPEG
        and (ratio := min(map(_blockiness, (planes, planes.swapaxes(2, 3))))) > 1.1
    ):
        notes.append(
            f"Steps between blocks of 8 pixels are {ratio:.2g} times the others, as after JPEG "
            "compression; this cannot be undone, so use the raw data if you have them."
        )
    return notes


def _blockiness(planes: Array) -> float:
    steps = np.abs(np.diff(planes[:, :, :: 1 + planes.shape[2] // 256]))
    steps = np.fmin(steps, 0.03 * _span(planes))
    sizes = np.sort([steps[..., phase::_JPEG].mean() for phase in range(_JPEG)])
    # Enlarged images repeat every two or four pixels, and so have a second high phase.
    return float(sizes[-1] / sizes[-2]) if sizes[-2] else 1.0


def hits(planes: Array, survey: Survey, workers: int) -> tuple[Array, str, str]:
    """Return the mended planes, the polarity and the evidence.

    A photograph has sharp details too, but among others. A hit stands alone on calm ground.
    """
    noise = certain_noise(survey)[0]
    mended = remove_outliers(planes, polarity="both", noise=noise, channel_axis=0, workers=workers)
    changed = np.abs(planes - mended) > 0
    at = [index[:: 1 + len(index) // 20_000] for index in np.nonzero(changed)]
    if not len(at[0]):
        return planes, "", ""
    y, x = (
        (index[:, None] + offsets.ravel()).clip(0, n - 1)
        for index, offsets, n in zip(at[2:], np.indices((7, 7)) - 3, planes.shape[2:], strict=True)
    )
    around = np.sort(
        np.nan_to_num(mended[at[0][:, None], at[1][:, None], y, x] - mended[*at][:, None])
    )
    models = split_channels(noise, len(planes))
    std = np.choose(at[0] % 32, [m.std(mended[*at]) for m in models[:32]])
    excess = (planes - mended)[*at]
    calm = np.maximum((around[:, -4] - around[:, 3]) / 3, np.fmax(std, 0.002 * _span(planes)))
    alone = np.abs(excess) > 8 * calm
    bright, dark = (np.count_nonzero(alone & (sign * excess > 0)) for sign in (1, -1))
    kinds = {"bright": (bright, excess > 0), "dark": (dark, excess < 0)}
    LOG.append(f"hits {bright}/{(excess > 0).sum()} {dark}/{(excess < 0).sum()}")
    sure = [name for name, (count, own) in kinds.items() if count >= max(2, 0.15 * own.sum())]
    if not sure:
        return planes, "", ""
    polarity, own = (
        "both" if len(sure) > 1 else sure[0],
        np.any([kinds[name][1] for name in sure], 0),
    )
    mended = np.where(
        {"bright": planes > mended, "dark": planes < mended, "both": changed}[polarity],
        mended,
        planes,
    )
    count = np.count_nonzero(np.abs(planes - mended) > 0)
    size = np.median(np.abs(excess[own]) / calm[own])
    return (
        mended,
        polarity,
        (
            f"{count:,} of the {planes.size:,} pixels sampled are {' or '.join(sure)} outliers, "
            f"sharper than the optics allow and typically {size:.0f} times the noise."
        ),
    )


def stripes(planes: Array, workers: int) -> tuple[Array, str]:
    """Return the destriped planes and the evidence."""
    cleaned = destripe(planes, channel_axis=0, workers=workers)
    best, words = 0.0, ""
    for before, after in zip(planes, cleaned, strict=True):
        change = np.nan_to_num(before - after)
        if not change.any():
            continue
        bends = np.abs(np.diff(np.diff(after), axis=1))
        std = max(
            0.74 * float(np.median(np.nan_to_num(bends[bends == bends]))), 0.002 * _span(after)
        )
        across, down = (np.sqrt(np.square(np.diff(change, axis=a)).mean()) for a in (2, 1))
        way = (
            "Columns" if across > 2 * down else "Rows" if down > 2 * across else "Rows and columns"
        )
        sizes = np.sqrt(np.square(change).mean(axis=(1, 2)))
        size = float(np.median(sizes))
        LOG.append(f"stripes {way} {size / std:.2f} span {size / _span(after):.4f}")
        if size > max(best, 0.1) * std:
            best = size / std
            words = f"{way} carry stripes or ripple of {size:.3g} (root mean square), {best:.2g} times the noise."
    return (cleaned if words else planes), words


def noise(planes: Array, survey: Survey, mosaic: bool, cleaned: bool) -> str:
    if cleaned:
        survey = Survey(planes, Layout.of(4, channel_axis=0))
    survey = channel_survey(survey, mosaic)
    model, characters = examined(survey)
    best: tuple[Any, ...] = (0.0,)
    for patches, own, character in zip(
        survey.patches(**SAMPLE), split_channels(model, len(characters)), characters, strict=True
    ):
        known = patches[np.isfinite(patches)]
        if not (span := _span(patches) or float(np.ptp(known) if len(known) else 0)):
            continue
        std, steps = own.std(known.mean()), np.diff(np.unique(known[::5]))
        coarse = len(steps) and std < 2 * steps.min()
        LOG.append(
            f"noise {100 * std / span:.2f}% std {std:.3g} coarse {coarse} grain {own.grain:.1f} {character.correlated}"
        )
        if std / span > max(best[0], 0.04 if coarse else 0.012):
            best = std / span, std, character
    if not best[0]:
        return ""
    share, std, character = best
    kind = "correlated noise" if character.correlated else "noise"
    return f"The {kind} has a standard deviation of {std:.3g}, {100 * share:.2g} % of the range of the intensities."
