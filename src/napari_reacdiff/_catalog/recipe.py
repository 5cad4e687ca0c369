"""A filter call as data: to store, to apply again and to print as Python."""

from __future__ import annotations

import dataclasses
import json
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, SupportsIndex

import numpy as np

from .._engine.layout import Layout, check_spacing
from .._engine.sampler import Samples
from .._engine.thread_pool import Progress, ThreadPool
from .._noise.model import NoiseModel
from .._picture.arrays import ImageLike, Pixels
from .._picture.notes import warn
from .._picture.picture import Picture, as_picture
from .job import Job, prepare, said_by
from .parameters import Values
from .placement import OPEN, Overrides, Placement, place
from .registry import find_filter
from .step import run_job

FORMAT_VERSION = 1
IMPORT = "import napari_reacdiff as rd\n\n"


@dataclass(frozen=True)
class Recipe:
    """A filter's name and parameters.

    Parameters
    ----------
    filter
        The filter function, or its name.
    params
        Its own parameters. One that is None is chosen anew for each image; one
        that is left out takes the filter's default.
    axes, channel_axis
        Counted from the end, so that a recipe suits an image and a stack of them.
    spacing
        Pixel size along each of `axes`.
    alpha
        Whether the last channel is opacity, which passes through unfiltered.

    Examples
    --------
    >>> recipe = Recipe("grain_filter", {"area": 5})
    >>> Recipe.from_json(recipe.to_json()) == recipe
    True
    """

    filter: str
    params: Values = field(default_factory=dict)
    axes: tuple[int, ...] | None = None
    channel_axis: int | None = None
    spacing: tuple[float, ...] | None = None
    alpha: bool = False

    def __post_init__(self) -> None:
        entry = find_filter(self.filter)
        if not isinstance(self.params, dict):
            raise TypeError(f"params={self.params!r} must map names to values")
        if not isinstance(self.alpha, bool):
            raise TypeError(f"alpha={self.alpha!r} must be True or False")
        if self.alpha and self.channel_axis is None:
            raise ValueError("alpha=True needs a channel_axis")
        # Defaults are written out, so that a stored recipe outlives a change to them.
        params = entry.check(entry.defaults | self.params)
        # Older recipes say 0 where a filter that needs time was told no axis.
        if (time := entry.parameter_for("time axis")) and params[time] not in (
            None,
            *[0] * entry.needs_time,
        ):
            _from_end(time, params[time])
        settled: dict[str, object] = {"filter": entry.name, "params": params}
        if self.axes is not None:
            if not isinstance(self.axes, list | tuple) or not 1 <= len(self.axes) <= 3:
                raise ValueError(f"axes={self.axes!r} must list one to three axes")
            settled["axes"] = tuple(_from_end("axes", axis) for axis in self.axes)
        if self.channel_axis is not None:
            settled["channel_axis"] = _from_end("channel_axis", self.channel_axis)
        if self.spacing is not None:
            count = 2 if self.axes is None else len(self.axes)
            settled["spacing"] = check_spacing(self.spacing, count)
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    def apply(
        self,
        image: ImageLike,
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        **companion: object,
    ) -> Pixels:
        """Filter an image. Pass `mask` or `field` here: a recipe does not hold them."""
        threads = ThreadPool(workers, progress)
        step = run_job(job_for(self, image, companion, threads=threads), threads)
        warn(step.cautions, 2)
        return step.image

    def to_json(self) -> str:
        """Return the recipe as text, with its format version."""
        return json.dumps(to_stored(self), indent=2, default=dataclasses.asdict)

    @classmethod
    def from_json(cls, text: str | bytes) -> Recipe:
        """Read a recipe from text, or from a file's bytes in UTF-8 or UTF-16."""
        stored = parse(text)
        if "steps" in stored:
            raise ValueError(
                "this is a pipeline of several recipes; read it with Pipeline.from_json"
            )
        return from_stored(stored)

    def to_python(self) -> str:
        """Return code that turns an array named `image` into one named `result`."""
        return IMPORT + statement(self, "image")


def to_stored(recipe: Recipe) -> dict[str, object]:
    return {"version": FORMAT_VERSION, **vars(recipe)}


def parse(text: str | bytes) -> dict[str, Any]:
    try:
        stored = json.loads(
            text.removeprefix("\ufeff") if isinstance(text, str) else text,
            object_pairs_hook=_without_repeats,
        )
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"a recipe must be JSON, and this is not: {error}") from None
    return stored if isinstance(stored, dict) else {}


def check_keys(stored: Any, kind: str, version: int, keys: list[str]) -> None:
    """Check a stored recipe or pipeline, which must have a version and the first of the keys."""
    if not isinstance(stored, dict) or not {"version", keys[0]} <= set(stored):
        raise ValueError(f"a {kind} must have the keys 'version' and {keys[0]!r}")
    found = stored["version"]
    if isinstance(found, bool) or not isinstance(found, int | float) or not found >= 1:
        raise ValueError(
            f"the {kind}'s version is {json.dumps(found)}; it must be a whole number "
            f"without quotes, such as {version}"
        )
    if found != version:
        raise ValueError(
            f"the {kind} has format version {found!r} and this release reads "
            f"version {version}; a newer one needs a newer napari-reacdiff"
        )
    for key in stored:
        if key not in ("version", *keys):
            raise ValueError(
                f"the {kind} has an unknown key {key!r}; it may have version, " + ", ".join(keys)
            )


def from_stored(stored: Any) -> Recipe:
    check_keys(stored, "recipe", FORMAT_VERSION, [item.name for item in dataclasses.fields(Recipe)])
    del stored["version"]
    try:
        params = stored.get("params")
        if isinstance(params, dict) and "noise" in params:
            params["noise"] = _noise_from_json(params["noise"])
        return Recipe(**stored)
    except TypeError as error:
        raise ValueError(f"in the recipe, {error}") from None


def statement(recipe: Recipe, source: str) -> str:
    """Return code that filters the array named `source` into `result`."""
    companion = find_filter(recipe.filter).companion
    if companion and companion.optional:
        companion = None
    if recipe.alpha:
        extra = f", {companion.name}={companion.name}" if companion else ""
        return _script("rd.Recipe", [], vars(recipe), f".apply({source}{extra})")
    where = {name: getattr(recipe, name) for name in ("axes", "channel_axis", "spacing")}
    keywords = recipe.params | {k: v for k, v in where.items() if v is not None}
    arrays = [source, *([companion.name] if companion else [])]
    return _script(f"rd.{recipe.filter}", arrays, keywords, "")


def job_for(
    recipe: Recipe,
    image: object,
    companion: Mapping[str, object] | None = None,
    samples: Samples | None = None,
    threads: ThreadPool | None = None,
    outputs: Collection[str] = (),
    given: Overrides = OPEN,
) -> Job:
    params, stored = {**recipe.params, **(companion or {})}, _stored(recipe)
    options: dict[str, Any] = {"samples": samples, "threads": threads, "outputs": outputs}
    return prepare(recipe.filter, image, params, given=given, stored=stored, **options)


def _stored(recipe: Recipe) -> Overrides:
    where = {name: getattr(recipe, name) for name in ("axes", "channel_axis", "spacing", "alpha")}
    said = said_by(find_filter(recipe.filter), recipe.params, **where)
    return dataclasses.replace(said, time_axis=said.time_axis or None)


def placement_of(recipe: Recipe, picture: Picture, given: Overrides = OPEN) -> Placement:
    return place(find_filter(recipe.filter), picture, given, _stored(recipe))


def layout_of(recipe: Recipe, ndim: int) -> Layout:
    """Return all that a recipe says about the axes of an image that has so many."""
    return placement_of(recipe, as_picture(np.empty((1,) * ndim))).layout


def recipe_for(function: object, params: Values, layout: Layout, alpha: bool = False) -> Recipe:
    """Return a recipe for a layout. Time and a mosaic go to the filters that take them."""
    entry, params = find_filter(function), dict(params)
    if (time := entry.parameter_for("time axis")) and layout.time_axis is not None:
        params[time] = layout.from_end(layout.time_axis)
    if (mosaic := entry.parameter_for("mosaic")) and layout.mosaic:
        params[mosaic] = True
    axes = tuple(axis - layout.ndim for axis in layout.axes)
    return Recipe(
        entry.name, params, axes, layout.from_end(layout.channel_axis), layout.spacing, alpha
    )


def recipe_of(job: Job, alpha: bool = True) -> Recipe:
    """Return the recipe with every number that the job resolved."""
    return recipe_for(job.filter.name, job.params, job.layout, alpha and job.alpha is not None)


def time_axis_of(recipe: Recipe) -> int | None:
    """Return the axis, counted from the end, along which a recipe uses time."""
    axis = recipe.params.get(find_filter(recipe.filter).parameter_for("time axis") or "")
    return axis if isinstance(axis, int) else 0 if find_filter(recipe.filter).needs_time else None


def growth_of(recipe: Recipe) -> float:
    """Return how many times larger a recipe makes each filtered axis."""
    factor = recipe.params.get(find_filter(recipe.filter).parameter_for("factor") or "")
    return factor if isinstance(factor, float) else 1.0


def snapshots_of(recipe: Recipe) -> tuple[str, list[float]] | None:
    """Return the parameter that asks for several states of an evolution, and their times."""
    for name, parameter in find_filter(recipe.filter).parameters.items():
        if parameter.kind == "times" and isinstance(times := recipe.params[name], list):
            return name, times
    return None


def _script(callee: str, arrays: list[str], keywords: Mapping[str, object], tail: str) -> str:
    arguments = arrays + [f"{name}={value!r}" for name, value in keywords.items()]
    body = "".join(f"    {argument},\n" for argument in arguments)
    body = body.replace("NoiseModel(", "rd.NoiseModel(").replace("PerChannel(", "rd.PerChannel(")
    return f"result = {callee}(\n{body}){tail}\n"


def _from_end(name: str, axis: object) -> int:
    if not isinstance(axis, SupportsIndex) or operator.index(axis) >= 0:
        raise ValueError(
            f"{name} has {axis!r}; a recipe counts axes from the end, as -1, -2 and so on"
        )
    return operator.index(axis)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the recipe gives the key {key!r} twice")
        found[key] = value
    return found


def _noise_from_json(stored: object) -> object:
    """Rebuild a model, or a list of them. Anything deeper is left for the check to refuse."""
    items = stored if isinstance(stored, list) else [stored]
    models = [NoiseModel(**item) if isinstance(item, dict) else item for item in items]
    return models if isinstance(stored, list) else models[0]
