"""The table of filters, filled by the `define` decorator."""

from __future__ import annotations

import ast
import importlib
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import Any, Generic, TypeVar

import numpy as np

from .._engine.layout import Layout
from .._engine.plan import Plan
from .._engine.survey import Survey
from .parameters import COMMON, Parameter

# Parameters by name, as users give them and recipes store them.
Values = dict[str, Any]
# A field that is None until `resolve` settles it, to one value or to one for each channel.
Automatic = Any
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Settings:
    """Each filter extends this with its parameters, and whatever else its plan needs."""

    # What `resolve` found out about the image that its user should know.
    cautions: tuple[str, ...] = field(default=(), kw_only=True)


Record = TypeVar("Record", bound=Settings)


@dataclass(frozen=True)
class Companion:
    """An array that is tiled alongside the image."""

    name: str
    help: str
    # Checks the array and returns its components, each to broadcast against the image.
    components: Callable[[Any, Layout], list[Any]]


@dataclass(frozen=True)
class Filter(Generic[Record]):
    function: Callable[..., Any]
    parameters: dict[str, Parameter]
    defaults: Values
    record: Callable[..., Record]
    resolve: Callable[[Record, Survey], Record]
    plan: Callable[[Record, Layout, np.dtype], Plan]
    companion: Companion | None
    keeps_dtype: Callable[[Record], bool]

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
    record: type[Record],
    plan: Callable[[Record, Layout, np.dtype], Plan],
    resolve: Callable[[Record, Survey], Record] = lambda settings, survey: settings,
    companion: Companion | None = None,
    keeps_dtype: Callable[[Record], bool] = lambda settings: False,
) -> Callable[[Function], Function]:
    """Register a filter. Its signature picks from `parameters` and sets the defaults."""

    def register(function: Function) -> Function:
        known = {parameter.name: parameter for parameter in parameters}
        signature = inspect.signature(function).parameters
        own = {name: known[name] for name in signature if name in known}
        defaults = {name: signature[name].default for name in own}
        entry = Filter(function, own, defaults, record, resolve, plan, companion, keeps_dtype)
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


@cache
def _exported() -> list[str]:
    """Load the filters that the package exports, and return their names in its order."""
    package = __name__.partition(".")[0]
    names = []
    for line in ast.parse((resources.files(package) / "__init__.pyi").read_text("utf-8")).body:
        if isinstance(line, ast.ImportFrom) and str(line.module).startswith("_filters."):
            importlib.import_module(f"{package}.{line.module}")
            names += [alias.name for alias in line.names]
    return names


def all_filters() -> dict[str, Filter]:
    return {name: _filters[name] for name in _exported() if name in _filters} | _filters


def find_filter(function: Any) -> Filter:
    """Look a filter up by its function or its name."""
    name = getattr(function, "__name__", function)
    if isinstance(name, str):
        entry = _filters.get(name) or all_filters().get(name)
        if entry and function in (name, entry.function):
            return entry
    raise ValueError(f"unknown filter {name!r}; the filters are " + ", ".join(all_filters()))
