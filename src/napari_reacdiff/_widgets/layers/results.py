"""From a layer to a filtered layer. Nothing here needs a window."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..._catalog.job import Job
from ..._catalog.pipeline import Pipeline, companions_of, part_of
from ..._catalog.recipe import Recipe, job_for, recipe_of
from ..._catalog.registry import find_filter
from ..._engine.arrays import as_image, is_lazy
from ..._engine.layout import Layout
from ..._engine.team import Progress, Team
from ..._filters.networks.models import REACTION
from ..._io.layers import CHANNELS_KEY, FILE_KEY, RECIPE_KEY
from . import geometry
from .descriptions import FORMS
from .geometry import Options

# Marks the layers that only help to look: they are no source for a form or a plot.
HELPER_KEY = "reacdiff_helper"
LOOK = ("colormap", "gamma", "blending", "interpolation2d", "rendering", "opacity")


@dataclass(frozen=True)
class Result:
    """What a run has made, ready to become a layer on the GUI thread."""

    job: Job
    levels: list[Any]
    notes: list[Any]
    # The steps before the job's, with the numbers that they resolved.
    earlier: tuple[Recipe, ...] = ()

    @property
    def pipeline(self) -> Pipeline:
        return Pipeline([*self.earlier, recipe_of(self.job)])

    @property
    def comparable(self) -> bool:
        """Whether it has its source's pixels and units."""
        names = {*(step.filter for step in self.earlier), self.job.filter.name}
        return "upscale" not in names and all(FORMS[name].comparable for name in names)


def layer_recipe(
    layer: Any,
    function: Any,
    params: dict[str, Any],
    axes: Any = None,
    channel_axis: int | None = None,
    spacing: Any = None,
) -> Recipe:
    """Complete a call with the layer's colours and pixel size. Axes count its data's."""
    shape = geometry.levels(layer)[0].shape
    channel_axis = -1 if layer.rgb else channel_axis
    layout = Layout.of(len(shape), axes, channel_axis, spacing, params.get("time_axis"))
    if layout.time_axis is not None:
        params = params | {"time_axis": layout.time_axis - len(shape)}
    return Recipe(
        function,
        params,
        tuple(axis - len(shape) for axis in layout.axes),
        None if layout.channel_axis is None else layout.channel_axis - len(shape),
        layout.spacing or geometry.pixel_sizes(layer, layout.axes),
        alpha=bool(layer.rgb and shape[-1] == 4),
    )


def _binned(psf: Any, layout: Layout, steps: Any) -> Any:
    """Gather a PSF along (z, y, x) into pixels that are so many times larger."""
    psf = psf.reshape(psf.shape[-layout.rank :])
    for k, axis in enumerate(layout.axes):
        bins = ((np.arange(psf.shape[k]) - psf.shape[k] // 2) / steps[axis]).round()
        psf = np.add.reduceat(psf, np.unique(bins, return_index=True)[1], k)
    return psf


def coarse_job(job: Job, finest: Any, level: Any, companion: dict[str, Any]) -> Job:
    """Return a job that does to a coarser level roughly what `job` does to the finest."""
    steps = np.divide(finest.shape, level.shape)
    shrink = float(min(steps[list(job.layout.axes)]))
    recipe = recipe_of(job)
    params = dict(recipe.params)
    for name, parameter in job.filter.parameters.items():
        if name == "area":
            params[name] = max(1, round(params[name] / shrink**job.layout.rank))
        elif name == "noise":
            params[name] = None
        elif name == "psf" and params[name] is not None:
            params[name] = _binned(job.settings.kernel, job.layout, steps)
        elif name == "bayer":
            params[name] = False
        elif name == "model" and params[name] != REACTION.name:
            params[name] = None
        elif name == "time" and FORMS[job.filter.name].comparable:
            params[name] = np.divide(params[name], shrink**2).tolist()
        elif parameter.unit == "pixels" and name != "step" and params[name] is not None:
            length = np.maximum(np.divide(params[name], shrink), parameter.minimum).tolist()
            params[name] = round(length) if parameter.kind == "whole" else length
    channel = job.layout.channel_axis
    picks = [(np.arange(n) * step).astype(int) for n, step in zip(level.shape, steps, strict=True)]
    picks = [pick for axis, pick in enumerate(picks) if axis != channel]
    thinned = {}
    for name, array in companion.items():
        for axis in range(-min(np.ndim(array), len(picks)), 0):
            if array.shape[axis] > picks[axis][-1] > 0:
                array = np.take(array, picks[axis], axis)
        thinned[name] = array
    spacing = np.multiply(recipe.spacing or 1, steps[list(job.layout.axes)])
    coarse = dataclasses.replace(recipe, params=params, spacing=tuple(spacing))
    return job_for(coarse, level, thinned)


def compute(
    levels: list[Any],
    pipeline: Pipeline,
    companion: dict[str, Any],
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    steps, earlier = pipeline.steps, []
    if not steps:
        raise ValueError("there is no step to run; tick one, or add a filter")
    if any(isinstance(step.params.get("time"), list) for step in steps[:-1]):
        raise ValueError("only the last step of a layer's pipeline can keep several times")
    for number, own in enumerate(companions_of(pipeline, companion)):
        team = Team(workers, part_of(progress, number, len(steps)))
        result = _compute(levels, steps[number], own, team)
        levels = result.levels
        earlier.append(recipe_of(result.job))
    return dataclasses.replace(result, earlier=tuple(earlier[:-1]))


def _compute(levels: list[Any], recipe: Recipe, companion: dict[str, Any], team: Team) -> Result:
    """Filter the finest level, and make the coarser ones that a pyramid needs."""
    job = job_for(recipe, levels[0], companion, team=team)
    results = [job.run(team)]
    for level in levels[1:]:
        if is_lazy(results[0]):
            # Thinning a lazy result would filter all of it to show one overview.
            coarse = coarse_job(job, levels[0], level, companion).run(team)
            results.append(coarse.astype(results[0].dtype))
        else:
            steps = np.divide(levels[0].shape, level.shape).round().astype(int)
            thinned = results[0][(..., *(slice(None, None, step) for step in steps))]
            if thinned.size < results[-1].size:
                results.append(thinned)
    return Result(job, results, team.notes)


def look_of(layer: Any, steps: tuple[Recipe, ...]) -> Options:
    """Return the source's display settings, where intensities are comparable."""
    for step in reversed(steps):
        if not (form := FORMS[step.filter]).comparable:
            return {"rgb": layer.rgb, "contrast_limits": form.limits(step.params)}
    look = {key: getattr(layer, key) for key in LOOK}
    return look | {"rgb": layer.rgb, "contrast_limits": tuple(layer.contrast_limits)}


def growth(layer: Any, steps: tuple[Recipe, ...]) -> Any:
    """Return how many times finer some steps make each of a layer's axes."""
    finer = np.ones(layer.ndim + layer.rgb)
    for step in steps:
        finer[list(step.axes or ())] *= step.params["factor"] if step.filter == "upscale" else 1
    return finer[: layer.ndim]


def placed(layer: Any, steps: tuple[Recipe, ...], start: Any = 0, step: Any = 1) -> Options:
    """Place a result whose input pixel i is the layer's pixel start + i * step."""
    finer = growth(layer, steps)
    start = np.broadcast_to(start, layer.ndim)
    return geometry.regridded(geometry.placement(layer), start, np.divide(step, finer))


def result_layer(viewer: Any, layer: Any, result: Result, start: Any = 0) -> Image:
    job, steps = result.job, result.pipeline.steps
    options, suffix = (
        placed(layer, steps, start),
        "restored" if result.earlier else FORMS[job.filter.name].suffix,
    )
    if job.plan.snapshots:
        # Another unit than the viewer has on that axis would turn all units off.
        units = (viewer and viewer.dims.units) or ()
        unit = units[-layer.ndim - 1] if len(units) > layer.ndim else "pixel"
        options = geometry.with_leading_axis(options, "snapshot", unit)
    inherited = {
        key: layer.metadata[key] for key in (FILE_KEY, CHANNELS_KEY) if key in layer.metadata
    }
    made = Image(
        result.levels if len(result.levels) > 1 else result.levels[0],
        multiscale=len(result.levels) > 1,
        name=f"{layer.name} {suffix}",
        metadata=inherited | {RECIPE_KEY: Pipeline([*steps_in(layer), *steps]).to_json()},
        **options,
        **look_of(layer, steps),
    )
    if all(FORMS[step.filter].comparable for step in steps):
        made.contrast_limits_range = layer.contrast_limits_range
    return made


def steps_in(layer: Any) -> tuple[Recipe, ...]:
    """Return all that has been done to a layer."""
    try:
        return Pipeline.from_json(layer.metadata[RECIPE_KEY]).steps
    except (KeyError, TypeError, ValueError):
        return ()


def snapshot_times(layer: Any) -> list[float] | None:
    """Return the times on a result's leading axis, if it has one."""
    times = next((step.params.get("time") for step in reversed(steps_in(layer))), None)
    return times if isinstance(times, list) and len(times) == layer.data.shape[0] else None


def filter_layer(layer: Any, function: Any, **params: Any) -> Image:
    """Filter a napari Image layer, and return a new layer that overlays it.

    Parameters
    ----------
    layer
        Of a multiscale layer the finest level is used. A lazy layer stays lazy.
    function
        A filter, its name, a `Recipe` or a `Pipeline`.
    **params
        The filter's arguments. Colours are channels, opacity passes through, and
        `spacing` comes from the layer's scale.

    Returns
    -------
    An Image layer for ``viewer.add_layer``, with its recipe in ``metadata["reacdiff"]``.
    If `layer` was itself a result, that is a pipeline of the whole chain.

    Examples
    --------
    >>> from napari.layers import Image
    >>> filter_layer(Image(np.eye(8), name="eye"), perona_malik, time=2).name
    'eye Perona-Malik'
    """
    if not isinstance(layer, Image):
        raise TypeError(f"layer is a {type(layer).__name__}; it must be a napari Image layer")
    layer = getattr(layer, "__wrapped__", layer)
    running = {key: params.pop(key, None) for key in ("workers", "progress")}
    keys = ["axes", "channel_axis", "spacing"]
    where = {key: params.pop(key) for key in keys if key in params}
    wanted = function.steps if isinstance(function, Pipeline) else [function]
    steps, companion = [], {}
    for step in wanted:
        entry = find_filter(step.filter if isinstance(step, Recipe) else step)
        if entry.companion and (array := params.pop(entry.companion.name, None)) is not None:
            array = geometry.levels(array)[0] if isinstance(array, Layer) else array
            companion[entry.companion.name] = as_image(array, entry.companion.name)
    if params and len(wanted) > 1:
        raise TypeError(f"{', '.join(params)} cannot be given with a pipeline; change its step")
    for step in wanted:
        if isinstance(step, Recipe):
            stored = {key: getattr(step, key) for key in keys}
            steps.append(layer_recipe(layer, step.filter, step.params | params, **stored | where))
        else:
            steps.append(layer_recipe(layer, step, params, **where))
    result = compute(geometry.levels(layer), Pipeline(steps), companion, **running)
    result.job.warn(2)
    return result_layer(None, layer, result)
