"""A reaction in words, for its form and for a paper."""

from __future__ import annotations

from ..._catalog import references
from ..._catalog.declarations import Method, Run
from ..._catalog.parameters import spell
from .settings import Diffusion

_OPTIONAL = ("threshold", "value_range", "levels", "thresholds")
_LOCAL = ("window", "smoothing", "polarity", "faintest")
# More channels than this would make a summary too long to read.
_MOST_CHANNELS = 3


def describe(settings: Diffusion) -> Method:
    kind = "Linear" if settings.conductance == "constant" else "Edge-preserving"
    states = "multistable" if settings.thresholds else "bistable"
    sentence = f"{kind} diffusion with a {states} reaction removed noise and raised the contrast"
    unused = tuple(name for name in _OPTIONAL if getattr(settings, name) is None)
    if not settings.window:
        return Method(sentence, (references.MORFU,), (*unused, *_LOCAL))
    sentence += ", after the local levels of ground and objects had been made equal"
    return Method(sentence, (references.MORFU, references.LI), unused)


def summarise(run: Run[Diffusion]) -> str:
    settings, count = run.settings, run.sampler.channels
    sentences = []
    for channel in range(count if count <= _MOST_CHANNELS else 0):
        if states := settings.reaction_of(channel):
            *lower, top = (spell(level, 4) for level in states.levels)
            words = f"The levels are {', '.join(lower)} and {top}"
            words += f" in channel {channel}" if count > 1 else ""
            if window := settings.window_of(channel):
                words += f", and follow the image over {window:g} pixels"
            sentences.append(f"{words}.")
    return " ".join(sentences)
