"""From a layer to a filtered layer. Nothing here needs a window."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils import DirectLabelColormap

from ..._analysis.evidence.verdict import Trace
from ..._analysis.objects.runs import measured
from ..._catalog.coarse import coarse_job
from ..._catalog.declarations import Output, Table
from ..._catalog.job import Job, kept_part, said_by
from ..._catalog.pipeline import Pipeline
from ..._catalog.recipe import (
    Recipe,
    growth_of,
    layout_of,
    placement_of,
    recipe_for,
    recipe_of,
    snapshots_of,
    time_axis_of,
)
from ..._catalog.registry import find_filter, form_of
from ..._catalog.runner import run_steps
from ..._catalog.step import StepResult, run_job
from ..._engine.layout import Layout
from ..._engine.thread_pool import Progress, ThreadPool
from ..._io.layers import CHANNELS_KEY, FILE_KEY, RECIPE_KEY
from ..._picture.arrays import Pixels, as_image, is_lazy
from ..._picture.notes import warn
from ..._picture.picture import as_picture
from . import geometry
from .geometry import Options
from .labels import as_features, labels_layer, on_source
from .pictures import picture_of_layer, variance_for

# Marks the layers that only help to look: they are no source for a form or a plot.
HELPER_KEY = "reacdiff_helper"
LOOK = ("colormap", "gamma", "blending", "interpolation2d", "rendering", "opacity")
# Stable levels show if they span this share of the display. New limits leave the second share
# beyond them, so that a level is neither black nor white, and what exceeds it can be seen.
_APART, _MARGIN = 0.45, 0.15


@dataclass(frozen=True)
class NamedOutput:
    # The steps up to the one that made it.
    steps: tuple[Recipe, ...]
    name: str
    # A table, or an array for each level.
    data: Table | list[Pixels]


@dataclass(frozen=True)
class LayerResult:
    """What a run has made, ready to become a layer on the GUI thread."""

    job: Job
    levels: list[Any]
    # The steps before the job's, with the numbers that they resolved.
    earlier: tuple[Recipe, ...] = ()
    # Those of all steps.
    cautions: tuple[str, ...] = ()
    summaries: tuple[str, ...] = ()
    outputs: tuple[NamedOutput, ...] = ()
    # The names of the layers that the job took as channels, if this is one's share.
    members: tuple[str, ...] = ()
    # What each step had and made, for the verdict.
    traces: tuple[Trace, ...] = ()

    @property
    def layout(self) -> Layout:
        """The axes of the source layer's own data."""
        whole = self.job.layout
        if not self.members:
            return whole
        return Layout(whole.ndim - 1, tuple(axis - 1 for axis in whole.axes), None, whole.spacing)

    @property
    def pipeline(self) -> Pipeline:
        return Pipeline([*self.earlier, recipe_of(self.job)])

    @property
    def labels(self) -> str:
        """What it numbers, if it is labels."""
        return self.job.filter.purpose.labels

    @property
    def comparable(self) -> bool:
        """Whether it has its source's pixels and units."""
        jobs = [self.job, *(trace.job for trace in self.traces)]
        is_cut = any(span.stop is not None for job in jobs for span in job.kept)
        return not (self.labels or is_cut) and all(
            growth_of(s) == 1 and form_of(s.filter).comparable and not _reduces_time(s)
            for s in self.pipeline.steps
        )


def _reduces_time(step: Recipe) -> bool:
    return find_filter(step.filter).purpose.reduces_time


def layer_recipe(
    layer: Any,
    function: Any,
    params: dict[str, Any],
    axes: Any = None,
    channel_axis: int | None = None,
    spacing: Any = None,
    time_axis: int | None = None,
) -> Recipe:
    """Complete a call with the layer's colours and pixel size. Axes count its data's."""
    shape = geometry.levels(layer)[0].shape
    if name := find_filter(function).parameter_for("time axis"):
        time_axis = params.get(name) if time_axis is None else time_axis
    layout = Layout.of(len(shape), axes, -1 if layer.rgb else channel_axis, spacing, time_axis)
    layout = replace(layout, spacing=layout.spacing or geometry.pixel_sizes(layer, layout.axes))
    return recipe_for(function, params, layout, alpha=bool(layer.rgb and shape[-1] == 4))


def compute(
    levels: list[Any],
    pipeline: Pipeline,
    companion: Mapping[str, object],
    *,
    flags: Any = None,
    outputs: Collection[str] = (),
    summarise: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> LayerResult:
    steps = pipeline.steps
    if not steps:
        raise ValueError("there is no step to run; tick one, or add a filter")
    if any(map(snapshots_of, steps[:-1])):
        raise ValueError("only the last step of a layer's pipeline can keep several times")
    done, cautions, summaries, named = list[Recipe](), list[str](), list[str](), list[NamedOutput]()
    traces = []
    options: dict[str, Any] = {"outputs": outputs, "workers": workers, "progress": progress}
    # The steps hold the axes that the form or the caller has settled, so the picture names none.
    picture = replace(as_picture(levels[0]), flags=flags)
    for step in run_steps(steps, picture, companion, honours_flags=True, **options):
        done.append(recipe_of(step.job))
        traces.append(Trace.of(step))
        cautions += step.cautions
        if summarise:
            summaries += filter(None, [step.summary()])
        levels, beside = _pyramids(step, levels, companion, ThreadPool(workers))
        named += [NamedOutput(tuple(done), name, data) for name, data in beside.items()]
    said = tuple(dict.fromkeys(cautions)), tuple(summaries)
    return LayerResult(
        step.job, levels, tuple(done[:-1]), *said, tuple(named), traces=tuple(traces)
    )


def _pyramids(
    step: StepResult, sources: list[Any], companion: Mapping[str, object], threads: ThreadPool
) -> tuple[list[Pixels], dict[str, Table | list[Pixels]]]:
    """Return the levels of a step's result, and of each of its outputs."""
    finest = sources[0].shape
    # Thinning a lazy result would filter all of it to show one overview.
    # But labels that were made anew would have other numbers.
    is_labels = bool(step.job.filter.purpose.labels)
    lazy_levels = sources[1:] if is_lazy(step.image) and not is_labels else []
    coarse = [run_job(coarse_job(step.job, finest, x, companion), threads) for x in lazy_levels]

    def pyramid(fine: Pixels, filtered: list[Any]) -> list[Pixels]:
        found = [fine, *(level.astype(fine.dtype) for level in filtered)]
        for level in () if coarse else sources[1:]:
            strides = np.divide(finest, level.shape).round().astype(int)
            if step.job.plan.reduction:
                strides = np.delete(strides, step.job.layout.time_axis or 0)
            if step.job.plan.merges_channels and step.job.layout.channel_axis is not None:
                strides = np.delete(strides, step.job.layout.channel_axis)
            every: Any = (..., *(slice(None, None, stride) for stride in strides))
            thinned = fine[every]
            if thinned.size < found[-1].size:
                found.append(thinned)
        return found

    return pyramid(step.image, [each.image for each in coarse]), {
        name: data if isinstance(data, Table) else pyramid(data, [c.outputs[name] for c in coarse])
        for name, data in step.outputs.items()
    }


def look_of(layer: Any, steps: tuple[Recipe, ...]) -> Options:
    """Return the source's display settings, where intensities are comparable."""
    for step in reversed(steps):
        if not (form := form_of(step.filter)).comparable:
            return {"rgb": layer.rgb, "contrast_limits": form.limits(step.params)}
    look = {key: getattr(layer, key) for key in LOOK}
    limits = tuple(layer.contrast_limits)
    for step in steps:
        limits = _showing_levels(step, limits)
    return look | {"rgb": layer.rgb, "contrast_limits": limits}


def _showing_levels(step: Recipe, limits: tuple[float, ...]) -> tuple[float, ...]:
    """Keep contrast limits that show a resolved step's stable levels apart, or else fit them."""
    entry = find_filter(step.filter)
    counts = [entry.parameters[name].channels_in(value) for name, value in step.params.items()]
    settings = entry.record(**step.params)
    found = [entry.purpose.states(settings, c) for c in range(max([1, *filter(None, counts)]))]
    levels = [states.levels for states in found if states]
    shown = [np.diff(np.interp(each, limits, (0, 1))).min() * (len(each) - 1) for each in levels]
    if not levels or min(shown) >= _APART:
        return limits
    low, high = min(each[0] for each in levels), max(each[-1] for each in levels)
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def growth(layer: Any, steps: tuple[Recipe, ...]) -> Any:
    """Return how many times finer some steps make each of a layer's axes."""
    finer = np.ones(layer.ndim + layer.rgb)
    for step in steps:
        finer[list(step.axes or ())] *= growth_of(step)
    return finer[: layer.ndim]


def placed(layer: Any, steps: tuple[Recipe, ...], start: Any = 0, step: Any = 1) -> Options:
    """Place a result whose input pixel i is the layer's pixel start + i * step."""
    finer = growth(layer, steps)
    start = np.broadcast_to(start, layer.ndim)
    return geometry.regridded(geometry.placement(layer), start, np.divide(step, finer))


def _cut_off(layer: Any, steps: tuple[Recipe, ...]) -> Any:
    """Return at which of a layer's pixels the part begins that some steps keep."""
    shape, start = np.array(geometry.levels(layer)[0].shape), np.zeros(layer.ndim)
    for number, step in enumerate(steps):
        entry = find_filter(step.filter)
        if entry.purpose.moves:
            finer = np.append(growth(layer, steps[:number]), [1] * layer.rgb)
            sizes = tuple((shape * finer).round().astype(int).tolist())
            # Layers that ran as channels have that axis in their recipe alone.
            layout = layout_of(replace(step, channel_axis=None, alpha=False), len(sizes))
            kept = kept_part(entry, entry.record(**step.params), layout, sizes)
            start += ([span.start or 0 for span in kept] / finer)[: layer.ndim]
            shape = [len(range(n)[span]) for n, span in zip(sizes, kept, strict=True)] / finer
    return start


def placed_in(viewer: Any, layer: Any, steps: tuple[Recipe, ...], start: Any = 0) -> Options:
    """Place a result as `placed` does, with a slider for its snapshots if it has any."""
    options = placed(layer, steps, start + _cut_off(layer, steps))
    for step in filter(_reduces_time, steps):
        axis = time_axis_of(step) or 0
        options = geometry.without_axis(options, axis + layer.rgb if axis else 0)
    if not steps or not snapshots_of(steps[-1]):
        return options
    # Another unit than the viewer has on that axis would turn all units off.
    units = (viewer and viewer.dims.units) or ()
    unit = units[-layer.ndim - 1] if len(units) > layer.ndim else "pixel"
    return geometry.with_leading_axis(options, geometry.SNAPSHOT, unit)


def result_layer(viewer: Any, layer: Any, result: LayerResult, start: Any = 0) -> Image | Labels:
    job, steps = result.job, result.pipeline.steps
    options = placed_in(viewer, layer, steps, start)
    suffix = "restored" if result.earlier else form_of(job.filter.name).suffix
    inherited = {
        key: layer.metadata[key] for key in (FILE_KEY, CHANNELS_KEY) if key in layer.metadata
    }
    metadata = inherited | {RECIPE_KEY: Pipeline([*steps_in(layer), *steps]).to_json()}
    if result.labels:
        placed = on_source(result.levels, options, layer, steps[-1].channel_axis)
        metadata.pop(CHANNELS_KEY, None)
        return labels_layer(*placed, name=f"{layer.name} {result.labels}", metadata=metadata)
    made = Image(
        result.levels if len(result.levels) > 1 else result.levels[0],
        multiscale=len(result.levels) > 1,
        name=f"{layer.name} {suffix}",
        metadata=metadata,
        **options,
        **look_of(layer, steps),
    )
    if all(form_of(step.filter).comparable for step in steps):
        ends = [*layer.contrast_limits_range, *made.contrast_limits]
        made.contrast_limits_range = min(ends), max(ends)
    return made


def output_layer(viewer: Any, source: Any, name: str, output: Output, made: NamedOutput) -> Any:
    assert not isinstance(made.data, Table)
    options = placed_in(viewer, source, made.steps)
    # What is the same in all frames, such as a flat field, is one frame that shows on each.
    data = made.data
    while data[0].shape[0] == 1 and data[0].ndim > 2 + source.rgb:
        data, options = [x[0] for x in data], geometry.without_axis(options, 0)
    options |= {"name": name, "metadata": {HELPER_KEY: True}, "multiscale": len(data) > 1}
    if output.kind == "labels":
        levels = [(x.any(axis=-1) if source.rgb else x).astype(np.uint8) for x in data]
        red = DirectLabelColormap(color_dict={1: "red", None: "transparent"})
        return Labels(levels if len(levels) > 1 else levels[0], colormap=red, **options)
    levels = [x.mean(axis=-1) if source.rgb else x for x in data]
    return Image(levels if len(levels) > 1 else levels[0], colormap="viridis", rgb=False, **options)


def steps_in(layer: Any) -> tuple[Recipe, ...]:
    """Return all that has been done to a layer."""
    try:
        return Pipeline.from_json(layer.metadata[RECIPE_KEY]).steps
    except (KeyError, TypeError, ValueError):
        return ()


def snapshot_times(layer: Any) -> list[float] | None:
    """Return the times on a result's leading axis, if it has one."""
    found = next(map(snapshots_of, reversed(steps_in(layer))), None)
    return found[1] if found and len(found[1]) == layer.data.shape[0] else None


def _ratios(sizes: tuple[float, ...] | None) -> tuple[float, ...] | None:
    """Square pixels are left out of a recipe, so that it takes another file's own."""
    return sizes if len(set(sizes or ())) > 1 else None


def filter_layer(
    layer: Image, function: Callable[..., object] | str | Recipe | Pipeline, **params: Any
) -> Image | Labels:
    """Filter a napari Image layer, and return a new layer that overlays it.

    Parameters
    ----------
    layer : Image
        Of a multiscale layer the finest level is used. A lazy layer stays lazy.
    function : callable or str or Recipe or Pipeline
        A filter, its name, a `Recipe` or a `Pipeline`.
    **params : object
        The filter's arguments. Colours are channels, opacity passes through,
        `spacing` comes from the layer's scale, and time and channels from its labels.

    Returns
    -------
    filtered : Image or Labels
        A layer for ``viewer.add_layer``, with its recipe in ``metadata["reacdiff"]``.
        If `layer` was itself a result, that is a pipeline of the whole chain. Objects
        come as Labels, with their measurements as `features`.

    References
    ----------
    Sofroniew N et al. (2019). napari: a multi-dimensional image viewer for Python. Zenodo.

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
    picture, steps, companion = picture_of_layer(layer), [], {}
    for step in wanted:
        entry = find_filter(step.filter if isinstance(step, Recipe) else step)
        if entry.companion and (array := params.pop(entry.companion.name, None)) is not None:
            if isinstance(array, Layer):
                array = geometry.levels(array)[0] if hasattr(array, "multiscale") else array.data
            companion[entry.companion.name] = as_image(array, entry.companion.name)
    if params and len(wanted) > 1:
        raise TypeError(f"{', '.join(params)} cannot be given with a pipeline; change its step")
    for step in wanted:
        recipe = step if isinstance(step, Recipe) else Recipe(find_filter(step).name)
        entry = find_filter(recipe.filter)
        given = said_by(entry, entry.check(params), **where)
        placed = placement_of(recipe, picture, given)
        own = {
            key: value for key, value in params.items() if entry.parameters[key].role != "time axis"
        }
        layout = replace(placed.layout, spacing=_ratios(placed.layout.spacing))
        steps.append(recipe_for(entry.name, recipe.params | own, layout, placed.picture.alpha))
    companion = variance_for(steps, picture.variance) | companion
    result = compute(geometry.levels(layer), Pipeline(steps), companion, **running)
    warn(result.cautions, 2)
    made = result_layer(None, layer, result)
    if result.labels == "objects":
        jobs = [trace.job for trace in result.traces]
        sizes = [abs(layer.scale[axis + layer.rgb]) for axis in steps[-1].axes or ()]
        spacing = geometry.pixel_sizes(layer, result.job.layout.axes) or sizes
        made.features = as_features(measured(jobs, result.levels[0], spacing, **running)[0])
    return made
