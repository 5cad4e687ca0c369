"""The table of filters, filled by the `define` decorator."""

from __future__ import annotations

import ast
import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Generic, TypeVar

import numpy as np

from .._engine.layout import Layout
from .._engine.plan import Plan
from .._engine.sampler import Sampler
from .._picture.arrays import Array
from .._picture.notes import Note
from .._picture.picture import Picture
from .declarations import Companion, Detector, Method, Output, Purpose, Record, Run
from .forms import Form
from .parameters import Parameter, Role, Values

# Takes the parameters, and returns those that a picture can fill in. It may add notes.
Complete = Callable[[Values, Picture, Layout, list[Note]], Values]
Function = TypeVar("Function", bound=Callable[..., object])


@dataclass(frozen=True)
class Filter(Generic[Record]):
    function: Callable[..., object]
    parameters: dict[str, Parameter]
    defaults: Values
    record: Callable[..., Record]
    resolve: Callable[[Record, Sampler], Record]
    plan: Callable[[Record, Layout, np.dtype], Plan]
    companion: Companion | None
    keeps_dtype: Callable[[Record], bool]
    references: tuple[str, ...]
    outputs: dict[str, Output[Record]]
    describe: Callable[[Record], Method] | None
    summarise: Callable[[Run[Record]], str] | None
    detector: Detector | None
    coarsen: Callable[[Record, Layout, Array], Values] | None
    purpose: Purpose[Record]
    complete: Complete
    form: Form

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    @property
    def flags(self) -> dict[str, Parameter]:
        """The parameters as a shell takes them: a dictionary's keys stand in its place."""
        return {f.name: f for each in self.parameters.values() for f in each.fields or (each,)}

    def parameter_for(self, role: Role) -> str | None:
        """Return the name of the parameter that has a role, if the filter takes one."""
        return next((name for name, each in self.parameters.items() if each.role == role), None)

    @property
    def needs_time(self) -> bool:
        return any(each.role == "time axis" and each.is_needed for each in self.parameters.values())

    def method(self, params: Values) -> Method:
        if self.describe is None:
            return Method(self.summary.rstrip("."), self.references)
        return self.describe(self.record(**params))

    def check(self, given: Mapping[str, object]) -> Values:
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
    resolve: Callable[[Record, Sampler], Record] = lambda settings, sampler: settings,
    companion: Companion | None = None,
    keeps_dtype: Callable[[Record], bool] = lambda settings: False,
    *,
    references: tuple[str, ...] = (),
    outputs: tuple[Output[Record], ...] = (),
    describe: Callable[[Record], Method] | None = None,
    summarise: Callable[[Run[Record]], str] | None = None,
    detector: Detector | None = None,
    coarsen: Callable[[Record, Layout, Array], Values] | None = None,
    purpose: Purpose[Record] | None = None,
    complete: Complete = lambda values, picture, layout, notes: {},
    form: Form | None = None,
) -> Callable[[Function], Function]:
    """Register a filter. Its signature picks from `parameters` and sets the defaults.

    `describe` words a call for a paper, and `summarise` a finished run for its user. `detector`
    lets `suggest` propose the filter. `coarsen` gets how many times coarser each axis of a
    pyramid's level is, and returns the values that `Parameter.coarse` cannot give. Without a
    `purpose`, a filter is meant to remove noise. Without a `form`, it is titled after its name and
    shows its first parameter.
    """

    def register(function: Function) -> Function:
        known = {parameter.name: parameter for parameter in parameters}
        signature = inspect.signature(function).parameters
        own = {name: known[name] for name in signature if name in known}
        defaults = {name: signature[name].default for name in own}
        entry = Filter(
            function,
            own,
            defaults,
            record,
            resolve,
            plan,
            companion,
            keeps_dtype,
            references,
            {output.name: output for output in outputs},
            describe,
            summarise,
            detector,
            coarsen,
            purpose or Purpose(),
            complete,
            form or Form(function.__name__.replace("_", " ").capitalize(), tuple(own)[:1]),
        )
        _filters[entry.name] = entry
        return function

    return register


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


def find_filter(function: object) -> Filter:
    """Look a filter up by its function or its name."""
    name = getattr(function, "__name__", function)
    if isinstance(name, str):
        entry = _filters.get(name) or all_filters().get(name)
        if entry and function in (name, entry.function):
            return entry
    raise ValueError(f"unknown filter {name!r}; the filters are " + ", ".join(all_filters()))


def form_of(name: str) -> Form:
    return find_filter(name).form


def opening_values(name: str) -> Values:
    """Return what a filter's form opens with: its defaults, but an automatic time if it has one."""
    entry = find_filter(name)
    timed = [
        key for key, each in entry.parameters.items() if each.kind == "times" and each.automatic
    ]
    return entry.defaults | dict.fromkeys(timed) | entry.form.opens_with
