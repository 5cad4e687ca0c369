"""The table of filters, filled by the `define` decorator."""

from __future__ import annotations

import importlib
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._engine.layout import Layout
from .._engine.plan import Plan
from .._engine.survey import Survey
from .parameters import COMMON, Parameter

Values = dict[str, Any]
Function = TypeVar("Function", bound=Callable[..., Any])

FAMILIES = (
    "denoise",
    "diffusion",
    "connected",
    "neighborhood",
    "tensor",
    "lic",
    "inpaint",
    "upscale",
    "two_species",
)


@dataclass(frozen=True)
class Companion:
    """An array that is tiled alongside the image."""

    name: str
    help: str
    # Checks the array and returns its components, each to broadcast against the image.
    components: Callable[[Any, Layout], list[Any]]


@dataclass(frozen=True)
class Filter:
    function: Callable[..., Any]
    parameters: dict[str, Parameter]
    defaults: Values
    # Returns numbers for the automatic values, and whatever else `plan` needs.
    resolve: Callable[[Values, Survey], Values]
    plan: Callable[[Values, Layout, np.dtype], Plan]
    companion: Companion | None
    keeps_dtype: Callable[[Values], bool]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    def check(self, given: Mapping[str, Any]) -> Values:
        for name in given:
            if name not in self.parameters:
                raise ValueError(
                    f"{self.name} has no parameter {name!r}; it takes " + ", ".join(self.parameters)
                )
        return {n: p.check(given[n]) for n, p in self.parameters.items() if n in given}


_filters: dict[str, Filter] = {}


def define(
    parameters: tuple[Parameter, ...],
    plan: Callable[[Values, Layout, np.dtype], Plan],
    resolve: Callable[[Values, Survey], Values] = lambda values, survey: {},
    companion: Companion | None = None,
    keeps_dtype: Callable[[Values], bool] = lambda values: False,
) -> Callable[[Function], Function]:
    """Register a filter. Its signature picks from `parameters` and sets the defaults."""

    def register(function: Function) -> Function:
        known = {parameter.name: parameter for parameter in parameters}
        signature = inspect.signature(function).parameters
        own = {name: known[name] for name in signature if name in known}
        defaults = {name: signature[name].default for name in own}
        entry = Filter(function, own, defaults, resolve, plan, companion, keeps_dtype)
        function.__doc__ = _document(entry)
        _filters[entry.name] = entry
        return function

    return register


def _document(entry: Filter) -> str:
    """Put a Parameters section ahead of the docstring's Returns section."""
    texts = {"image": "Any real NumPy, Dask or Zarr array. It is not written to."}
    texts |= {
        name: f"{parameter.description} Takes {parameter.allowed}."
        for name, parameter in entry.parameters.items()
    }
    if entry.companion:
        texts[entry.companion.name] = entry.companion.help
    texts |= COMMON
    lines = ["Parameters", "----------"]
    for name in inspect.signature(entry.function).parameters:
        lines += [name, textwrap.indent(textwrap.fill(texts[name], 76), "    ")]
    docstring = inspect.cleandoc(entry.function.__doc__ or "")
    return docstring.replace("Returns\n---", "\n".join([*lines, "", "Returns\n---"]), 1)


def all_filters() -> dict[str, Filter]:
    for family in FAMILIES:
        importlib.import_module(f"{__package__}.{family}")
    return dict(
        sorted(
            _filters.items(),
            key=lambda item: FAMILIES.index(item[1].function.__module__.split(".")[-1]),
        )
    )


def find_filter(function: Any) -> Filter:
    """Look a filter up by its function or its name."""
    name = getattr(function, "__name__", function)
    if isinstance(name, str):
        entry = _filters.get(name) or all_filters().get(name)
        if entry and function in (name, entry.function):
            return entry
    raise ValueError(f"unknown filter {name!r}; the filters are " + ", ".join(all_filters()))
