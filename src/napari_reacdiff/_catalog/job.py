"""A filter bound to an image: checked, resolved and planned, ready to run."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from .._engine.arrays import Array, as_image, is_lazy, join
from .._engine.layout import Layout
from .._engine.plan import Plan
from .._engine.run import run, run_region
from .._engine.survey import Samples, Survey
from .._engine.team import Team
from .registry import Filter, Record, Values, find_filter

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
    survey: Survey
    companions: tuple[Any, ...]
    # A last channel that passes through unfiltered.
    alpha: Any = None

    @property
    def image(self) -> Any:
        return self.survey.image

    @property
    def params(self) -> Values:
        """The resolved parameters by name, for recipes and forms."""
        return {name: getattr(self.settings, name) for name in self.filter.parameters}

    def warn(self, stacklevel: int) -> Job:
        for caution in self.settings.cautions:
            warnings.warn(caution, stacklevel=stacklevel + 1)
        return self

    def run(self, team: Team) -> Any:
        if is_lazy(self.image):
            from .._engine.lazy import run_lazily

            result = run_lazily(self.plan, self.layout, self.image, self.companions)
        else:
            self._check_size()
            beside = tuple(map(np.asarray, self.companions))
            result = run(self.plan, self.layout, self.image, beside, team)
        team.finish()
        return self._with_alpha(result, (slice(None),) * self.layout.ndim)

    def run_region(self, region: tuple[slice, ...], team: Team) -> Array:
        """Return the part of the full result that lies over `region`."""
        result = run_region(self.plan, self.layout, self.image, self.companions, team, region)
        return np.asarray(self._with_alpha(result, region))

    def _check_size(self) -> None:
        shape = self.plan.result_shape(self.layout, self.image.shape)
        needed = math.prod(shape) * self.plan.dtype.itemsize
        if needed > _SURELY_FITS:
            import psutil

            if needed > (memory := psutil.virtual_memory().total):
                cause = "factor" if self.plan.factor > 1 else "time"
                grown = shape != self.image.shape
                advice = f"ask for less with {cause}, or " if grown else ""
                raise ValueError(
                    f"a result of shape {shape} needs {needed / 1e9:.0f} GB and this "
                    f"machine has {memory / 1e9:.0f} GB; {advice}pass image as a "
                    "Dask array"
                )

    def _with_alpha(self, result: Any, region: tuple[slice, ...]) -> Any:
        if self.alpha is None or self.layout.channel_axis is None:
            return result
        alpha = self.alpha[region]
        if self.plan.factor != 1:
            for axis in self.layout.axes:
                nearest = np.arange(result.shape[axis]) / self.plan.factor + 0.5
                nearest = np.minimum(nearest.astype(int), alpha.shape[axis] - 1)
                alpha = np.take(alpha, nearest, axis)
        alpha = np.broadcast_to(alpha, result.shape[: -alpha.ndim] + alpha.shape)
        return join([result, alpha], self.layout.channel_axis - self.layout.ndim)


def prepare(
    function: Any,
    image: Any,
    given: Mapping[str, Any],
    *,
    axes: Any = None,
    channel_axis: Any = None,
    spacing: Any = None,
    alpha: bool = False,
    samples: Samples | None = None,
    team: Team | None = None,
) -> Job:
    """Check everything and resolve the automatic parameters. Nothing is filtered."""
    entry = find_filter(function)
    image = as_image(image)
    given = dict(given)
    companion = given.pop(entry.companion.name, None) if entry.companion else None
    values = entry.defaults | entry.check(given)
    layout = Layout.of(image.ndim, axes, channel_axis, spacing, values.get("time_axis"))
    if layout.time_axis is not None:
        values["time_axis"] = layout.time_axis - image.ndim
    opacity = None
    if alpha and layout.channel_axis is not None:
        before = (slice(None),) * layout.channel_axis
        image, opacity = image[(*before, np.s_[:-1])], image[(*before, np.s_[-1:])]
    _check_channel_counts(entry, values, layout, image.shape)
    companions = _companions(entry, companion, layout, image)
    survey = Survey(image, layout, samples)
    with np.errstate(all="ignore"):
        settings = entry.resolve(
            entry.record(**values), Survey(image, layout, survey.samples, team)
        )
    plan = entry.plan(settings, layout, image.dtype)
    return Job(entry, settings, layout, plan, survey, companions, opacity)


def call(function: Any, arguments: dict[str, Any]) -> Any:
    """Run a public filter function on its own `locals()`."""
    given = dict(arguments)
    team = Team(given.pop("workers"), given.pop("progress"))
    where = {name: given.pop(name) for name in ("axes", "channel_axis", "spacing")}
    return prepare(function, given.pop("image"), given, **where, team=team).warn(3).run(team)


def _check_channel_counts(
    entry: Filter, values: Values, layout: Layout, shape: tuple[int, ...]
) -> None:
    count = layout.channels(shape)
    for name, value in values.items():
        if entry.parameters[name].is_listed(value) and len(value) != count:
            raise ValueError(
                f"{name}={value!r} has {len(value)} values for {count} channel(s); "
                "give one value, or set channel_axis and give one for each channel"
            )


def _companions(entry: Filter, array: Any, layout: Layout, image: Any) -> tuple[Any, ...]:
    if entry.companion is None:
        return ()
    channel = layout.channel_axis
    plain = tuple(n for axis, n in enumerate(image.shape) if axis != channel)
    spread = []
    for part in entry.companion.components(array, layout):
        if is_lazy(image) and not is_lazy(part):
            import dask.array

            part = dask.array.from_array(part)
        try:
            part = np.broadcast_to(part, plain)
        except ValueError:
            raise ValueError(
                f"{entry.companion.name} of shape {np.shape(array)} does not "
                f"broadcast against {plain}, the image without its channel axis"
            ) from None
        if channel is not None:
            part = part[(slice(None),) * channel + (None,)]
        spread.append(np.broadcast_to(part, image.shape))
    return tuple(spread)
