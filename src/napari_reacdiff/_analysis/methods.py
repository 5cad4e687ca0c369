"""What a pipeline did, as a paragraph for a paper."""

from __future__ import annotations

from .. import __version__
from .._catalog.exact_array import ExactArray
from .._catalog.parameters import Value, spell
from .._catalog.per_channel import PerChannel
from .._catalog.pipeline import Pipeline
from .._catalog.recipe import Recipe, time_axis_of
from .._catalog.registry import find_filter
from .._catalog.stored_array import StoredArray
from .._noise.model import NoiseModel


def _value(value: Value) -> str:
    if isinstance(value, NoiseModel):
        return f"of variance {spell(value.gain, 3)} x level + {spell(value.offset, 3)}"
    if isinstance(value, StoredArray | ExactArray):
        return f"of {' x '.join(map(str, value.shape))} values"
    if isinstance(value, PerChannel):
        return " / ".join(map(_value, value.values))
    if isinstance(value, dict):
        return f"({', '.join(f'{name} {_value(each)}' for name, each in value.items())})"
    return "automatic" if value is None else spell(value, 4)


def _settings(step: Recipe, unused: tuple[str, ...]) -> str:
    hidden = (*unused, find_filter(step.filter).parameter_for("time axis"))
    words = [
        f"{name} {_value(value)}"
        for name, value in step.params.items()
        if value is not False and name not in hidden
    ]
    if len(step.axes or ()) == 3:
        words.append("in 3-D")
    if time_axis_of(step) is not None:
        words.append("using the other frames")
    return f"{step.filter}: {', '.join(words)}"


def methods(pipeline: Pipeline) -> tuple[str, list[str]]:
    """Return the paragraph and its references."""
    verb = "restored" if pipeline.steps else "examined, and left unchanged,"
    sentences, references = (
        [f"The image was {verb} with napari-reacdiff {__version__}."],
        set[str](),
    )
    for step in pipeline.steps:
        method = find_filter(step.filter).method(step.params)
        sentences.append(f"{method.sentence} [{_settings(step, method.unused)}].")
        references.update(method.references)
    return " ".join(sentences), sorted(references, key=str.casefold)
