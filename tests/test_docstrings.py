"""An editor reads the source, so each docstring there must agree with the signature and table."""

import ast
import inspect
import re
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from types import NoneType, UnionType

import numpy as np
import pytest

import napari_reacdiff as rd
from napari_reacdiff._catalog.registry import all_filters

FUNCTIONS = {
    name: function for name in rd.__all__ if inspect.isfunction(function := getattr(rd, name))
}
every_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)

KINDS = {
    "real": "float",
    "whole": "int",
    "flag": "bool",
    "times": "float or sequence of float",
    "lengths": "float or sequence of float",
    "range": "sequence of float",
    "levels": "int or sequence of float",
    "thresholds": "sequence of float",
    "noise": "NoiseModel or float",
    "psf": "array_like",
    "array": "array_like",
    "optics": "dict",
}
# What an annotation must admit, for the words that are no class's name.
CLASSES = {"array_like": np.ndarray, "sequence": Sequence, "callable": Callable}


def sections(function):
    text = ast.get_docstring(ast.parse(inspect.getsource(function)).body[0])
    parts = re.split(r"\n\n([A-Z][\w ]+)\n-+\n", text)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """Return each entry's type and description, by its name."""
    found = {}
    for entry in re.split(r"\n(?=\S)", section):
        head, _, description = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        assert kind, f"{head!r} has no type"
        assert description, f"{head!r} has no description"
        found[name] = kind, " ".join(description.split())
    return found


def choices(values):
    return "{" + ", ".join(map(repr, values)) + "}"


def type_in_table(parameter):
    kind = choices(parameter.choices) if parameter.choices else KINDS[parameter.kind]
    if parameter.kind == "array" and parameter.is_intensity:
        return f"float or {kind}"
    if parameter.per_channel and parameter.kind != "noise":
        return f"{kind} or sequence of {kind}"
    return f"{kind} or PerChannel" if parameter.by_channel else kind


def text_in_table(parameter):
    if parameter.kind in ("choice", "flag", "array", "optics") or parameter.role == "time axis":
        return parameter.description
    return f"{parameter.description} Takes {parameter.allowed}."


def members(annotation):
    is_union = typing.get_origin(annotation) in (typing.Union, UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def admits(member, kind):
    origin = typing.get_origin(member) or member
    if origin is typing.Literal:
        return kind == choices(typing.get_args(member))
    word = kind.split()[0]
    if word not in CLASSES:
        return origin.__name__ == word
    return origin is CLASSES[word] or (word == "array_like" and hasattr(origin, "__array__"))


@every_function
def test_the_sections_are_in_the_source(function):
    found, returned = sections(function), function.__annotations__["return"]
    wanted = ["Parameters", *["Returns"] * (returned != "None"), "References", "Examples"]
    assert [title for title in found if title in wanted] == wanted
    assert returned == "None" or entries(found["Returns"])
    assert returned != "Any"


@every_function
def test_the_parameters_are_those_of_the_signature(function):
    documented = entries(sections(function)["Parameters"])
    parameters = inspect.signature(function).parameters.values()
    assert list(documented) == ["**" * (p.kind is p.VAR_KEYWORD) + p.name for p in parameters]
    for p in parameters:
        if p.kind is p.VAR_KEYWORD:
            continue
        kinds, optional, _ = documented[p.name][0].partition(", optional")
        assert bool(optional) == (p.default is not p.empty), p.name
        annotated = members(eval(p.annotation, function.__globals__))
        own = getattr(all_filters().get(function.__name__), "parameters", {}).get(p.name)
        assert (NoneType in annotated) == (p.default is None or bool(own and own.automatic)), p.name
        for kind in kinds.split(" or "):
            assert any(admits(member, kind) for member in annotated), (p.name, kind)


@pytest.mark.parametrize("name", [name for name in all_filters() if name in FUNCTIONS])
def test_a_filter_is_described_as_its_form_describes_it(name):
    entry = all_filters()[name]
    found = sections(entry.function)
    documented = entries(found["Parameters"])
    for parameter in entry.parameters.values():
        kind, description = documented[parameter.name]
        assert kind.removesuffix(", optional") == type_in_table(parameter)
        assert text_in_table(parameter) in description
    if entry.companion:
        assert entry.companion.help in documented[entry.companion.name][1]
    for paper in entry.references:
        assert paper in " ".join(found["References"].split())


def test_the_tests_and_benchmarks_that_comments_name_exist():
    tests, package = Path(__file__).parent, Path(rd.__file__).parent
    known = {f"benchmarks/{path.name}" for path in tests.parent.glob("benchmarks/*.py")}
    for path in tests.rglob("test_*.py"):
        known |= {path.stem, *re.findall(r"def (test_\w+)", path.read_text("utf-8"))}
    for path in package.rglob("*.py"):
        named = re.findall(r"\btest_\w+|benchmarks/\w+\.py", path.read_text("utf-8"))
        assert set(named) <= known, path.name
