"""A filter call as data: to store, to apply again and to print as Python."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any

from .._engine.layout import check_spacing
from .._engine.survey import Samples
from .._engine.team import Progress, Team
from .._noise.model import NoiseModel
from .job import Job, prepare
from .registry import find_filter

FORMAT_VERSION = 1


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
    params: dict[str, Any] = field(default_factory=dict)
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
        if params.get("time_axis") is not None:
            _from_end("time_axis", params["time_axis"])
        settled: dict[str, Any] = {"filter": entry.name, "params": params}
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
        image: Any,
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        **companion: Any,
    ) -> Any:
        """Filter an image. Pass `mask` or `field` here: a recipe holds no arrays."""
        team = Team(workers, progress)
        return job_for(self, image, companion).warn(2).run(team)

    def to_json(self) -> str:
        """Return the recipe as text, with its format version."""
        stored = {"version": FORMAT_VERSION, **vars(self)}
        return json.dumps(stored, indent=2, default=dataclasses.asdict)

    @classmethod
    def from_json(cls, text: str | bytes) -> Recipe:
        """Read a recipe from text, or from a file's bytes in UTF-8 or UTF-16."""
        try:
            stored = json.loads(
                text.removeprefix("\ufeff") if isinstance(text, str) else text,
                object_pairs_hook=_without_repeats,
            )
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise ValueError(f"a recipe must be JSON, and this is not: {error}") from None
        if not isinstance(stored, dict) or not {"version", "filter"} <= set(stored):
            raise ValueError("a recipe must have the keys 'version' and 'filter'")
        version = stored.pop("version")
        if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
            raise ValueError(
                f"the recipe's version is {json.dumps(version)}; it must be a whole number "
                f"without quotes, such as {FORMAT_VERSION}"
            )
        if version != FORMAT_VERSION:
            raise ValueError(
                f"the recipe has format version {version!r} and this release reads "
                f"version {FORMAT_VERSION}; a newer one needs a newer napari-reacdiff"
            )
        keys = [item.name for item in dataclasses.fields(cls)]
        for key in stored:
            if key not in keys:
                raise ValueError(
                    f"the recipe has an unknown key {key!r}; it may have version, "
                    + ", ".join(keys)
                )
        try:
            params = stored.get("params")
            if isinstance(params, dict) and "noise" in params:
                params["noise"] = _noise_from_json(params["noise"])
            return cls(**stored)
        except TypeError as error:
            raise ValueError(f"in the recipe, {error}") from None

    def to_python(self) -> str:
        """Return code that turns an array named `image` into one named `result`."""
        if self.alpha:
            return _script("rd.Recipe", [], vars(self), self._apply_call())
        where = {name: getattr(self, name) for name in ("axes", "channel_axis", "spacing")}
        keywords = self.params | {k: v for k, v in where.items() if v is not None}
        companion = find_filter(self.filter).companion
        arrays = ["image", *([companion.name] if companion else [])]
        return _script(f"rd.{self.filter}", arrays, keywords, "")

    def _apply_call(self) -> str:
        companion = find_filter(self.filter).companion
        extra = f", {companion.name}={companion.name}" if companion else ""
        return f".apply(image{extra})"


def job_for(
    recipe: Recipe,
    image: Any,
    companion: dict[str, Any] | None = None,
    samples: Samples | None = None,
) -> Job:
    return prepare(
        recipe.filter,
        image,
        recipe.params | (companion or {}),
        axes=recipe.axes,
        channel_axis=recipe.channel_axis,
        spacing=recipe.spacing,
        alpha=recipe.alpha,
        samples=samples,
    )


def recipe_of(job: Job) -> Recipe:
    """Return the recipe with every number that the job resolved."""
    layout = job.layout
    return Recipe(
        job.filter.name,
        job.params,
        tuple(axis - layout.ndim for axis in layout.axes),
        None if layout.channel_axis is None else layout.channel_axis - layout.ndim,
        layout.spacing,
        job.alpha is not None,
    )


def _script(callee: str, arrays: list[str], keywords: dict[str, Any], tail: str) -> str:
    arguments = arrays + [f"{name}={value!r}" for name, value in keywords.items()]
    body = "".join(f"    {argument},\n" for argument in arguments)
    body = body.replace("NoiseModel(", "rd.NoiseModel(")
    return f"import napari_reacdiff as rd\n\nresult = {callee}(\n{body}){tail}\n"


def _from_end(name: str, axis: Any) -> int:
    if not hasattr(axis, "__index__") or axis >= 0:
        raise ValueError(
            f"{name} has {axis!r}; a recipe counts axes from the end, as -1, -2 and so on"
        )
    return int(axis)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the recipe gives the key {key!r} twice")
        found[key] = value
    return found


def _noise_from_json(stored: Any) -> Any:
    if isinstance(stored, list):
        return [_noise_from_json(item) for item in stored]
    return NoiseModel(**stored) if isinstance(stored, dict) else stored
