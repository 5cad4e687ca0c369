"""A filter bound to an image: checked, resolved and planned, ready to run."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from .._engine.layout import Layout
from .._engine.plan import Plan
from .._engine.reduction import reduce_time
from .._engine.run import run, run_region
from .._engine.sampler import Sampler, Samples
from .._engine.thread_pool import ThreadPool
from .._picture.arrays import Array, Pixels, as_image, is_lazy, join
from .._picture.notes import Note, refusal
from .._picture.picture import Picture, as_picture, without_flagged
from .declarations import VARIANCE, Companion, Record, StableStates
from .parameters import NOISE, Parameter, Values
from .placement import OPEN, Overrides, place
from .registry import Filter, find_filter

# The types in the filters' signatures.
Axes = Sequence[int] | int | None
Spacing = Sequence[float] | None
Times = float | Sequence[float]
Range = Sequence[float] | Sequence[Sequence[float]] | None
Intensity = float | Sequence[float] | None

# Below this, asking the system how much memory it has is not worth the time.
_SURELY_FITS = 1 << 30


@dataclass(frozen=True)
class Job(Generic[Record]):
    filter: Filter[Record]
    # The record that the filter has named in `define`.
    settings: Record
    layout: Layout
    plan: Plan
    sampler: Sampler
    companions: tuple[Pixels, ...]
    # A last channel that passes through unfiltered.
    alpha: Pixels | None = None
    # What was assumed about the image, or taken from its picture.
    notes: tuple[Note, ...] = ()

    @property
    def image(self) -> Pixels:
        return self.sampler.image

    @property
    def params(self) -> Values:
        """The resolved parameters by name, for recipes and forms."""
        return {name: getattr(self.settings, name) for name in self.filter.parameters}

    @property
    def states(self) -> list[StableStates]:
        """The intensities toward which it pushes, for each channel in which it does."""
        each = (self.filter.purpose.states(self.settings, c) for c in range(self.sampler.channels))
        return [states for states in each if states]

    @property
    def kept(self) -> tuple[slice, ...]:
        """The part of the image that the result shows, along each of its axes."""
        return kept_part(self.filter, self.settings, self.layout, self.image.shape)

    def compute(self, threads: ThreadPool) -> tuple[Pixels, dict[str, Pixels]]:
        """Return the result without opacity, and the outputs that the plan makes beside it."""
        if not is_lazy(self.image):
            self._check_size()
        result = run_plan(self.plan, self.layout, self.image, self.companions, threads)
        if any(span.stop is not None for span in self.kept):
            result = result[self.kept] if is_lazy(result) else result[self.kept].copy()
        if not result.dtype.names:
            return result, {}
        fields = {name: result[name].copy() for name in result.dtype.names}
        return fields.pop(result.dtype.names[0]), fields

    def run(self, threads: ThreadPool) -> Pixels:
        result = self.with_alpha(self.compute(threads)[0])
        threads.finish()
        return result

    def run_region(self, region: tuple[slice, ...], threads: ThreadPool) -> Array:
        """Return the part of the full result that lies over `region`."""
        if self.plan.reduction:
            raise ValueError("a step that combines frames has no preview; press Run")
        result = run_region(self.plan, self.layout, self.image, self.companions, threads, region)
        result = np.asarray(self.plan.finished(result, self.layout, threads))
        return np.asarray(self.with_alpha(result, region))

    def picture_of(self, result: Pixels) -> Picture:
        """Return the input's description, carried over to the result."""
        picture, plan, layout = self.sampler.picture, self.plan, self.layout
        axes, spacing, zoom = picture.axes, dict(picture.spacing), dict(picture.zoom)
        for letter in {axes[axis] for axis in layout.axes} if plan.factor != 1 else ():
            zoom[letter] = zoom.get(letter, 1) * plan.factor
            if letter in spacing:
                spacing[letter] = spacing[letter][0] / plan.factor, spacing[letter][1]
        start = {a: n * plan.factor for a, n in picture.start.items()}
        for letter, span in zip(axes, self.kept, strict=False):
            if span.stop is not None:
                start[letter] = start.get(letter, 0) + span.start
        if plan.reduction:
            count, times = self.image.shape[layout.time_axis or 0], picture.exposure_times[:1]
            picture = replace(picture, combined=count, exposure_times=times)
            axes = "".join(letter for at, letter in enumerate(axes) if at != layout.time_axis)
        if plan.snapshots:
            axes = ("T" if picture.is_named and "T" not in axes else "Q") + axes
        if plan.merges_channels:
            axes = "".join(letter for at, letter in enumerate(axes) if at != layout.channel_axis)
            picture = replace(picture, alpha=False, channels=(), colours=())
        if self.filter.purpose.labels:
            picture = picture.as_labels()
        elif result.dtype.kind == "f":
            picture = replace(picture, is_labels=False)
        is_same = result.shape == picture.data.shape
        return replace(
            picture,
            data=result,
            axes=axes,
            spacing=spacing,
            zoom=zoom,
            start=start,
            levels=(),
            alpha=picture.alpha and picture.is_named,
            variance=self._variance_after() if is_same else None,
            flags=picture.flags if is_same else None,
            bayer="" if plan.factor != 1 else picture.bayer,
        )

    def _variance_after(self) -> Pixels | None:
        variance, effect = self.sampler.picture.variance, self.filter.purpose.noise
        if variance is None or effect != "scaled":
            return variance if effect == "kept" else None
        # Such a step multiplies each pixel and adds to it, so zeros show what it adds.
        (variance,) = _companions(VARIANCE, variance, self.layout, self.image)
        plan = self.filter.plan(self.settings, self.layout, np.dtype(float))
        with np.errstate(invalid="ignore"):
            std = np.sqrt(variance.astype(float))
        scaled, added = (run_plan(plan, self.layout, x, (), ThreadPool()) for x in (std, 0 * std))
        return (scaled - added) ** 2

    def _check_size(self) -> None:
        shape = self.plan.result_shape(self.layout, self.image.shape)
        needed = math.prod(shape) * self.plan.dtype.itemsize
        if needed > _SURELY_FITS:
            import psutil

            if needed > (memory := psutil.virtual_memory().total):
                cause = self.filter.parameter_for("factor") or "time"
                grown = shape != self.image.shape
                advice = f"ask for less with {cause}, or " if grown else ""
                raise ValueError(
                    f"a result of shape {shape} needs {needed / 1e9:.0f} GB and this "
                    f"machine has {memory / 1e9:.0f} GB; {advice}pass image as a "
                    "Dask array"
                )

    def with_alpha(self, result: Pixels, region: tuple[slice, ...] = ()) -> Pixels:
        if self.alpha is None or self.layout.channel_axis is None or self.plan.merges_channels:
            return result
        alpha = self.alpha[region or self.kept]
        if self.plan.reduction:
            alpha = np.take(alpha, 0, self.layout.time_axis)
        if self.plan.factor != 1:
            for axis in self.layout.axes:
                nearest = np.arange(result.shape[axis]) / self.plan.factor + 0.5
                nearest = np.minimum(nearest.astype(int), alpha.shape[axis] - 1)
                alpha = np.take(alpha, nearest, axis)
        alpha = np.broadcast_to(alpha, result.shape[: -alpha.ndim] + alpha.shape)
        axis = self.layout.channel_axis
        if self.plan.reduction and axis < (self.layout.time_axis or 0):
            axis += 1
        return join([result, alpha], axis - self.layout.ndim)


def kept_part(
    entry: Filter, settings: Any, layout: Layout, shape: tuple[int, ...]
) -> tuple[slice, ...]:
    spans = [slice(None)] * len(shape)
    if box := entry.purpose.crop(settings, layout, shape):
        for axis, span in zip(layout.axes, box[-layout.rank :], strict=True):
            spans[axis] = span
    return tuple(spans)


def run_plan(
    plan: Plan, layout: Layout, image: Pixels, companions: Sequence[Pixels], threads: ThreadPool
) -> Pixels:
    """Run a plan in memory, or lazily if the image is lazy."""
    if plan.reduction:
        return reduce_time(plan.reduction, layout, image, companions, threads)
    if is_lazy(image):
        from .._engine.lazy import run_lazily

        result = run_lazily(plan, layout, image, tuple(companions))
    else:
        result = run(plan, layout, np.asarray(image), tuple(map(np.asarray, companions)), threads)
    return plan.finished(result, layout, threads)


def prepare(
    function: object,
    image: Any,
    params: Mapping[str, object],
    *,
    given: Overrides = OPEN,
    stored: Overrides | None = None,
    samples: Samples | None = None,
    threads: ThreadPool | None = None,
    outputs: Collection[str] = (),
    **where: object,
) -> Job:
    """Check everything, and fit the automatic parameters. Nothing is filtered.

    `where` has a call's axes, channel axis and spacing. A recipe's are `stored`.
    """
    picture, entry, params = as_picture(image), find_filter(function), dict(params)
    companion = params.pop(entry.companion.name, None) if entry.companion else None
    values = entry.defaults | entry.check(params)
    if entry.companion is VARIANCE and companion is None and values.get(NOISE.name) is None:
        companion = picture.variance
    if stored is None:
        given = said_by(entry, values, **where)
    placed = place(entry, picture, given, stored or OPEN)
    picture, layout, notes = placed.picture, placed.layout, list(placed.notes)
    # A step that reduces time would lose the flags, so it leaves those pixels out.
    pixels, opacity = (
        (without_flagged(picture) if entry.purpose.reduces_time else picture).data,
        None,
    )
    if picture.alpha and layout.channel_axis is not None:
        before = (slice(None),) * layout.channel_axis
        pixels, opacity = pixels[(*before, np.s_[:-1])], pixels[(*before, np.s_[-1:])]
    if time := entry.parameter_for("time axis"):
        values[time] = layout.from_end(layout.time_axis)
    if mosaic := entry.parameter_for("mosaic"):
        values[mosaic] = layout.mosaic
    values |= entry.complete(values, picture, layout, notes)
    _check_channel_counts(entry.parameters, values, layout.channels(pixels.shape))
    companions = _companions(entry.companion, companion, layout, pixels)
    named = {entry.companion.name: companions[0]} if entry.companion and companions else {}
    fitting = Sampler(pixels, layout, samples, threads, named, picture)
    record = entry.record(**values, outputs=frozenset(outputs) & entry.outputs.keys())
    with np.errstate(all="ignore"):
        settings = entry.resolve(record, fitting)
    if time and (found := getattr(settings, time)) != values[time]:
        # The filter has found for itself that the frames belong together.
        layout = replace(layout, time_axis=Layout.axis(time, found, layout.ndim))
    plan = entry.plan(settings, layout, pixels.dtype)
    # A job outlives its thread pool, and may be pickled.
    sampler = Sampler(pixels, layout, fitting.samples, None, named, picture)
    return Job(entry, settings, layout, plan, sampler, companions, opacity, tuple(notes))


def said_by(entry: Filter, values: Values, **where: Any) -> Overrides:
    """Gather all that a call says about its image's axes."""
    time, mosaic = (values.get(entry.parameter_for(role) or "") for role in ("time axis", "mosaic"))
    return Overrides(**where, time_axis=time, bayer=True if mosaic else None)


def _check_channel_counts(parameters: dict[str, Parameter], values: Values, count: int) -> None:
    for name, value in values.items():
        parameter = parameters[name]
        if isinstance(value, dict):
            _check_channel_counts({each.name: each for each in parameter.fields}, value, count)
        elif (listed := parameter.channels_in(value)) not in (None, count):
            shown = name if parameter.holds_array else f"{name}={value!r}"
            raise refusal(
                f"{{0}} has {listed} values for {count} channel(s); "
                "give one value, or set {1} and give one for each channel",
                shown,
                "channel_axis",
            )


def _companions(
    companion: Companion | None, array: object, layout: Layout, image: Pixels
) -> tuple[Pixels, ...]:
    if companion is None or (array is None and companion.optional):
        return ()
    channel = layout.channel_axis
    plain = tuple(n for axis, n in enumerate(image.shape) if axis != channel)
    if companion.rasterise:
        array = companion.rasterise(array, plain, is_lazy(image))
    spread = []
    for part in companion.components(array, layout):
        if is_lazy(image) and not is_lazy(part):
            import dask.array

            part = dask.array.from_array(part)
        has_channels = companion.per_channel and part.ndim == image.ndim
        try:
            part = np.broadcast_to(part, image.shape if has_channels else plain)
        except ValueError:
            raise ValueError(
                f"{companion.name} of shape {np.shape(as_image(array))} does not "
                f"broadcast against {image.shape if has_channels else plain}, the image"
                + ("" if has_channels else " without its channel axis")
            ) from None
        if channel is not None and not has_channels:
            part = part[(slice(None),) * channel + (None,)]
        spread.append(np.broadcast_to(part, image.shape))
    return tuple(spread)
