"""The tests behind `suggest`. Each gives a sentence with its numbers, or none."""

from __future__ import annotations

import math

import numpy as np

from .._catalog.registry import Values
from .._engine.arrays import Array, is_lazy
from .._engine.layout import Layout
from .._engine.survey import Survey
from .._filters.denoising.denoise import noise_map
from .._filters.outliers.outliers import remove_outliers
from .._filters.stripes.stripes import destripe
from .._noise.estimation import certain_noise, examine
from .._noise.model import NoiseModel, split_channels

_PIXELS, _MOST_PLANES, _JPEG = 1 << 20, 4, 8
_SENSED, _MOST_HITS = 1 << 17, 20_000
# Thresholds to try, each with the height at which an outlier stands alone.
_THRESHOLDS = ((5.0, 8), (15.0, 15))
# The share of the outliers that must stand alone. Dark gaps in a real scene often do.
_ALONE = {"bright": 0.5, "dark": 0.6}
# As shares of the image's range: what is too faint to matter, and the least noise that counts.
# Texture can pass for correlated noise, and rounding for any.
_FAINTEST, _WHITE, _CORRELATED, _ROUNDING = 0.002, 0.01, 0.022, 0.035


def sample_planes(survey: Survey) -> Array:
    """Return the middles of a few slices, as float64 (channels, planes, y, x)."""
    image, layout = survey.image, survey.layout
    flat = [axis for k, axis in enumerate(layout.axes, 3 - layout.rank) if k != layout.across]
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


def hits(planes: Array, survey: Survey, workers: int) -> tuple[Array, Values, str]:
    """Return the mended planes, the parameters that did it, and the evidence.

    A photograph has sharp details too, but among others. Hits mostly stand alone on calm ground.
    Where both occur, a higher threshold may tell them apart.
    """
    noise = certain_noise(survey)[0]
    options: Values = {"polarity": "both", "noise": noise, "channel_axis": 0, "workers": workers}
    for threshold, tall in _THRESHOLDS:
        mended = remove_outliers(planes, threshold, **options)
        excess, kinds, sizes = np.nan_to_num(planes - mended), [], []
        doubtful = False
        for kind, sign in (("bright", 1), ("dark", -1)):
            at = [i[:: 1 + len(i) // _MOST_HITS] for i in np.nonzero(sign * excess > 0)]
            heights = sign * excess[*at] / _unrest(mended, at, noise) * ~_in_lines(at, planes.shape)
            clear = np.sum(heights > tall) >= max(2, _ALONE[kind] * len(heights))
            # Faint ones must be many, or they may be the noise's own tail.
            if clear or np.sum(heights > threshold - 0.5) > max(
                20, 0.8 * len(heights), 1e-3 * planes.size
            ):
                kinds.append(kind)
                sizes += heights.tolist()
            else:
                excess[sign * excess > 0] = 0
                doubtful |= bool(np.sum(heights > 20) >= max(3, 0.03 * len(heights)))
        if kinds or not doubtful:
            break
    if not kinds:
        return planes, {}, ""
    words = (
        f"{np.count_nonzero(excess):,} of the {planes.size:,} pixels sampled are "
        f"{' or '.join(kinds)} outliers, sharper than the optics allow and typically "
        f"{np.median(sizes):.0f} times the noise."
    )
    polarity = kinds[0] if len(kinds) == 1 else "both"
    return planes - excess, {"threshold": threshold, "polarity": polarity}, words


def _unrest(planes: Array, at: list[Array], noise: NoiseModel) -> Array:
    """Return how much the image varies around some pixels, which is at least by its noise."""
    y, x = (
        (index[:, None] + offsets.ravel()).clip(0, n - 1)
        for index, offsets, n in zip(at[2:], np.indices((7, 7)) - 3, planes.shape[2:], strict=True)
    )
    level = planes[*at]
    around = np.sort(np.nan_to_num(planes[at[0][:, None], at[1][:, None], y, x] - level[:, None]))
    stds = np.array([model.std(level) for model in split_channels(noise, len(planes))])
    unrest = np.maximum((around[:, -4] - around[:, 3]) / 3, stds[at[0], range(len(level))])
    # Only a mask or a drawing has perfectly flat ground, and there every dot is meant.
    return np.where(unrest > 0, np.maximum(unrest, _FAINTEST * _span(planes)), np.inf)


def _in_lines(at: list[Array], shape: tuple[int, ...]) -> Array:
    """Outliers that fill much of a column or a row are a stripe."""
    y, x = (
        np.bincount(index)[index] > max(45, length / 4) * shape[1]
        for index, length in zip(at[2:], shape[:1:-1], strict=True)
    )
    return y | x


def stripes(planes: Array, workers: int) -> tuple[Array, str]:
    """Return the destriped planes and the evidence."""
    if min(planes.shape[2:]) < 16:
        return planes, ""
    cleaned, best, words = destripe(planes, channel_axis=0, workers=workers), 0.15, ""
    # Many sound images have a dark line at their very border.
    for before, after in zip(planes[..., 2:-2, 2:-2], cleaned[..., 2:-2, 2:-2], strict=True):
        change = np.nan_to_num(before - after)
        if not change.any():
            continue
        bends = np.abs(np.diff(np.diff(after), axis=1))
        std = max(0.74 * np.median(np.append(bends[bends == bends], 0)), _FAINTEST * _span(after))
        size = np.median(np.sqrt(np.square(change).mean(axis=(1, 2))))
        if size > best * std and size > _FAINTEST * _span(after):
            across, down = (np.abs(np.diff(change, axis=axis)).mean() for axis in (2, 1))
            lines = ["columns"] * bool(2 * across > down) + ["rows"] * bool(2 * down > across)
            best = size / std
            words = (
                f"The {' and '.join(lines)} carry stripes or ripple of {size:.3g} "
                f"(root mean square), {best:.2g} times the noise."
            )
    return (cleaned if words else planes), words


def noise(planes: Array, mosaic: bool, workers: int) -> str:
    """The network tells noise from texture best, so it is asked about a part of the sample."""
    planes = planes[..., ::2, ::2] if mosaic else planes
    survey, best, words = Survey(planes, Layout.of(4, channel_axis=0)), 0.0, ""
    sample = survey.patches(_SENSED // len(planes), 128)[:_MOST_PLANES, :, 0]
    for plane, patches, character in zip(planes, sample, examine(survey)[1], strict=False):
        stds, known = noise_map(patches, workers=workers), patches[np.isfinite(patches)]
        if not (stds > 0).any() or not (span := _span(plane) or np.ptp(known)):
            continue
        std, steps = np.median(stds[stds > 0]), np.diff(np.unique(known[::5]))
        rounding = len(steps) and std < 1.5 * steps.min()
        least = _ROUNDING if rounding else _CORRELATED if character.correlated else _WHITE
        if std / span > max(best, least):
            best = std / span
            words = (
                f"The noise{' is correlated and' * character.correlated} has a standard deviation "
                f"of {std:.3g}, {100 * best:.2g} % of the range of the intensities."
            )
    return words
