"""The offset between the odd and the even rows of a two-way scan."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Detector, Finding, Method, Purpose, Run, Settings, graded
from ..._catalog.exact_array import ExactArray
from ..._catalog.forms import MENDING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from .moving import LOBES, lanczos

# The search reaches this far, in steps of this size, in pixels. Set by hand; tune on test_rows.py.
_FURTHEST, _STEP = 32, 0.01
# In cycles a pixel. Above it lie a colour mosaic's sites, which alternate from row to row too.
_HIGHEST = 0.35
# So many parts of the sample each give a shift, and must agree to so many standard errors. Derived:
# with seven degrees of freedom, chance does that once in 2000 images.
_PARTS, _SURE = 8, 6
# Steps are cut at this quantile of their sizes. Set by hand, and guarded by
# test_noise_alone_stays_with_a_caution.
_ORDINARY = 0.99
# Peaks are alike from this share of the highest on. Set by hand, and guarded by
# test_the_shift_is_found_to_a_tenth_of_a_pixel.
_ALIKE = 0.7
# `suggest` proposes no smaller shift, which hardly shows. Set by hand; tune on test_rows.py.
_WORTH = 0.25
# A stack is measured in so many parts, and those are halved where neighbours differ by so many
# pixels, which begin to show. A part whose error is above that says nothing. Set by hand; tune on
# test_rows.py.
_SEGMENTS, _CHANGE = 8, 0.15
# The most parts that are measured, which bounds the time.
_MOST_SEGMENTS = 64
_NONE_FOUND = "the odd and the even rows show no clear offset, so the image is left as it is"
PARAMETERS = (
    Parameter(
        "shift",
        "How far the odd rows lie to the right of the even ones; they are moved back by as much. "
        "Automatic: measured, once for all channels.",
        unit="pixels",
        minimum=-1000,
        maximum=1000,
        automatic=True,
        coarse="default",
        replaces=("plane_shifts",),
    ),
    Parameter(
        "plane_shifts",
        "A shift for each plane of a stack, which broadcasts against the axes that are not "
        "filtered. Automatic: measured, if the shift clearly changes along the stack.",
        "array",
        automatic=True,
        replaces=("shift",),
    ),
)


@dataclass(frozen=True)
class RowAlignment(Settings):
    shift: float | None
    plane_shifts: ExactArray | None


def _rows_by_parity(sampler: Sampler) -> list[Array]:
    """Return the same places in the even and in the odd rows, as (planes, y, x)."""
    layout, axis = replace(sampler.layout, mosaic=False), sampler.layout.axes[-2]
    end, found = sampler.image.shape[axis] // 2 * 2, []
    for first in (0, 1):
        rows = sampler.image[(*(slice(None),) * axis, slice(first, end, 2))]
        patches = Sampler(rows, layout).patches(max((1 << 16) // sampler.channels, 1 << 12), 256)
        found.append(patches.reshape(-1, *patches.shape[-2:]))
    return found


def _spectra(rows: Array) -> Array:
    """A fixed pattern of columns would pull the shift to zero, so each column's mean goes."""
    from scipy import fft

    rows = rows / np.maximum(np.nanmax(np.abs(rows), axis=(1, 2), keepdims=True, initial=0), 1e-300)
    steps = np.nan_to_num(np.diff(rows))
    # A few hot pixels would have more power than the scene.
    limit = np.quantile(np.abs(steps), _ORDINARY) or np.inf
    steps = steps.clip(-limit, limit)
    steps -= steps.mean(axis=1, keepdims=True)
    return fft.rfft(steps * np.hanning(steps.shape[2] + 2)[1:-1])


def _peak(shifts: Array, scores: Array) -> float:
    """A lattice matches itself at every period, so of peaks that are alike the nearest counts."""
    inner = scores[1:-1]
    tops = (inner >= scores[:-2]) & (inner >= scores[2:]) & (inner >= _ALIKE * scores.max())
    return float(min(shifts[1:-1][tops], key=abs, default=0))


def measure_shift(sampler: Sampler) -> tuple[float, float]:
    """Return the shift and its standard error, by generalised cross-correlation.

    Each odd row is compared with the rows above and below it, so a slanted line gives no shift.
    """
    from scipy import ndimage

    _, height, width = sampler.layout.triple(sampler.image.shape)
    if not sampler.image.size or height < 2 * _PARTS + 2 or width < 16:
        return 0.0, math.inf
    rows = _rows_by_parity(sampler)
    even, odd = map(_spectra, rows)
    frequencies = np.fft.rfftfreq(width := rows[0].shape[2] - 1)
    cross = (odd[:, :-1] * (even[:, :-1] + even[:, 1:]).conj() / 2).swapaxes(0, 1).sum(axis=1)
    power = (np.square(np.abs(odd)) + np.square(np.abs(even))).sum(axis=(0, 1)) / 2 + 1e-300
    # The weights of most likelihood (Knapp and Carter 1976), bounded where there is no noise.
    coherence = ndimage.uniform_filter1d(np.abs(cross.sum(axis=0)) / power, 5).clip(0, 0.95)
    weights = coherence / (1 - coherence**2) / ndimage.uniform_filter1d(power, 5).clip(1e-300)
    parts = np.array([part.sum(axis=0) for part in np.array_split(cross, _PARTS)])
    parts *= weights * (frequencies < _HIGHEST)
    count = round(width / _STEP)
    shifts = np.fft.fftfreq(count, 1 / width)
    near = np.flatnonzero(np.abs(shifts) <= min(_FURTHEST, width / 4))
    near = near[np.argsort(shifts[near])]
    shifts, scores = shifts[near], np.fft.irfft(parts, count)[:, near]
    shift, found = _peak(shifts, scores.sum(axis=0)), np.array([_peak(shifts, s) for s in scores])
    # A part that is empty finds anything, and one or two such must not decide.
    spread = np.sort(np.abs(found - shift))[-3] + _STEP
    return round(float(shift), 2), float(spread / math.sqrt(_PARTS))


def _clear_shift(sampler: Sampler) -> float:
    shift, error = sampler.remembered("row shift", partial(measure_shift, sampler))
    return shift if abs(shift) > _SURE * error else 0.0


def _along_the_stack(sampler: Sampler) -> Array | None:
    """Return a shift for each plane along the longest stacked axis, if they clearly differ."""
    layout, shape = sampler.layout, sampler.image.shape
    axis = max(layout.independent, key=shape.__getitem__, default=None)
    if axis is None or (count := shape[axis]) < 2:
        return None

    @cache
    def measured(start: int, stop: int) -> tuple[float, float]:
        sampler.threads.tick()
        return measure_shift(
            Sampler(sampler.image[(*[slice(None)] * axis, np.s_[start:stop])], layout)
        )

    cuts, is_changing = {n * count // _SEGMENTS for n in range(_SEGMENTS + 1)}, False
    while True:
        spans = [s for s in itertools.pairwise(sorted(cuts)) if measured(*s)[1] < _CHANGE]
        if len(spans) < 2:
            return None
        shifts, errors = np.array([measured(*span) for span in spans]).T
        gaps = np.abs(shifts - shifts[:, None])
        differ = gaps > np.maximum(_CHANGE, _SURE * np.hypot(errors, errors[:, None]))
        is_changing |= differ.any()
        steep = np.flatnonzero(differ.diagonal(1))
        finer = cuts | {sum(spans[n]) // 2 for n in (*steep, *(steep + 1))}
        if finer == cuts or len(finer) > _MOST_SEGMENTS:
            break
        cuts = finer
    middles = [(start + stop - 1) / 2 for start, stop in spans]
    each = np.interp(np.arange(count), middles, shifts).round(2)
    return (
        each.reshape([-1 if a == axis else 1 for a in layout.independent]) if is_changing else None
    )


def _resolve(settings: RowAlignment, sampler: Sampler) -> RowAlignment:
    if settings.shift is not None and settings.plane_shifts is not None:
        raise ValueError("shift and plane_shifts say the same thing; give one of them")
    if settings.plane_shifts is not None:
        stacked = tuple(sampler.image.shape[axis] for axis in sampler.layout.independent)
        given = settings.plane_shifts.shape
        fits = all(n in (1, m) for n, m in zip(given[::-1], stacked[::-1], strict=False))
        if (
            not fits
            or len(given) > len(stacked)
            or not (np.abs(settings.plane_shifts) <= 1000).all()
        ):
            raise ValueError(
                f"plane_shifts of shape {given} must be at most 1,000 pixels, and broadcast "
                f"against {stacked}, the axes that are not filtered"
            )
    if settings.shift is not None or settings.plane_shifts is not None:
        return settings
    each = sampler.remembered("row shifts", partial(_along_the_stack, sampler))
    if each is not None:
        return replace(settings, plane_shifts=ExactArray.of(each))
    shift = _clear_shift(sampler)
    return replace(settings, shift=shift, cautions=() if shift else (_NONE_FOUND,))


def _shifted_rows(rows: Array, shift: float) -> Array:
    """Return ``rows[..., x + shift]``. Beyond its ends a row goes on as its last pixel."""
    width, nearest = rows.shape[-1], round(shift)

    def moved(by: int) -> Array:
        return rows[..., (np.arange(width) + by).clip(0, width - 1)]

    centre = moved(nearest)
    if shift == nearest:
        return centre
    offsets = np.arange(1 - LOBES, LOBES + 1) + math.floor(shift)
    change = np.zeros_like(centre)
    for offset, tap in zip(offsets.tolist(), lanczos(shift, offsets).tolist(), strict=True):
        # A missing neighbour counts as the pixel itself.
        change += np.nan_to_num(tap * (moved(offset) - centre), posinf=0, neginf=0)
    return centre + change


def _align(shifts: Array, block: Block) -> None:
    result = block.pixels.astype(block.out.dtype)
    if shifts.size == 1:
        _align_planes(result, shifts.item(), block.origin[1])
    for plane, place in enumerate(block.places if shifts.size > 1 else ()):
        own = shifts[*(place[-shifts.ndim :] % shifts.shape)]
        _align_planes(result[plane : plane + 1], float(own), block.origin[1])
    block.emit(result)


def _align_planes(result: Array, shift: float, first_row: int) -> None:
    odd = np.s_[..., 1 - first_row % 2 :: 2, :]
    with np.errstate(all="ignore"):
        result[odd] = _shifted_rows(result[odd], shift)
        # The end of an odd row was never scanned, so the rows above and below stand in.
        lost = min(int(abs(shift)), result.shape[-1])
        end = result[..., result.shape[-1] - lost :] if shift > 0 else result[..., :lost]
        if end.size and end.shape[-2] > 1:
            rows = np.pad(end, [(0, 0)] * 3 + [(1, 1), (0, 0)], "reflect")
            between = (rows[..., :-2, :] / 2 + rows[..., 2:, :] / 2)[odd]
            np.copyto(end[odd], between, where=np.isfinite(between))


def _plan(settings: RowAlignment, layout: Layout, dtype: np.dtype) -> Plan:
    shifts = np.asarray(settings.plane_shifts or settings.shift, float)
    halo = layout.each_axis(np.array([0, 1, math.ceil(np.abs(shifts).max()) + LOBES]))
    return Plan.of(Stage(partial(_align, shifts), halo, float_type(dtype)))


def _find(planes: Array, sampler: Sampler) -> Finding | None:
    if abs(shift := _clear_shift(sampler)) < _WORTH:
        return None
    side = "right" if shift > 0 else "left"
    grade = graded(abs(shift), (0.5, 2), "slightly", "clearly", "far")
    words = (
        f"The odd rows are {grade} out of step, {abs(shift):g} pixels to the {side}. "
        "A two-way scan does that."
    )
    return Finding({}, words, planes)


def _summarise(run: Run[RowAlignment]) -> str:
    if run.settings.plane_shifts is not None:
        low, high = np.min(run.settings.plane_shifts), np.max(run.settings.plane_shifts)
        return f"It moved the odd rows back by {low:g} to {high:g} pixels along the stack."
    return (
        f"It moved the odd rows back by {run.settings.shift:g} pixels."
        if run.settings.shift
        else ""
    )


_METHOD = Method(
    "The offset between odd and even rows was measured by cross-correlation (Knapp and Carter "
    "1976) and undone",
    (references.KNAPP_CARTER,),
)


@define(
    PARAMETERS,
    RowAlignment,
    _plan,
    _resolve,
    references=_METHOD.references,
    describe=lambda settings: _METHOD,
    summarise=_summarise,
    detector=Detector(25, _find),
    coarsen=lambda settings, layout, steps: {"shift": 0.0, "plane_shifts": None},
    purpose=Purpose("correction"),
    form=Form("Align rows", ("shift",), ending="aligned", job=MENDING),
)
def align_rows(
    image: ImageLike,
    shift: float | None = None,
    *,
    plane_shifts: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Undo the offset between the odd and the even rows of a two-way scan.

    Each odd row becomes ``row[x + shift]``, interpolated with Lanczos's kernel, and its
    missing pixels move with it. The even rows stay, and fill in its lost end. If independent parts
    of the image do not agree on a shift, nothing changes, and a warning says so. A shift
    that changes along a stack is followed.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    shift : float, optional
        How far the odd rows lie to the right of the even ones; they are moved back by
        as much. Automatic: measured, once for all channels. In pixels. Takes a finite
        number of at least -1000 and at most 1,000.
    plane_shifts : array_like, optional
        A shift for each plane of a stack, which broadcasts against the axes that are
        not filtered. Automatic: measured, if the shift clearly changes along the stack.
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
    aligned : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Knapp CH, Carter GC (1976). The generalized correlation method for estimation of
    time delay. IEEE Trans. Acoust. Speech Signal Process. 24, 320.

    Examples
    --------
    >>> scene = np.random.default_rng(0).normal(size=(64, 64)).cumsum(axis=0)
    >>> scan = scene.copy()
    >>> scan[1::2] = np.roll(scene[1::2], 2, axis=1)
    >>> bool(np.abs(align_rows(scan) - scene)[:, 8:-8].max() < 0.5)
    True
    """
    return call(align_rows, locals())
