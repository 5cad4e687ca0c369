"""Telling which files of a run show the same stain, and so share a flat field."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._engine.sampling import spread
from ..._picture.arrays import Array
from ..._picture.notes import FileError, Note
from ..core.large import all_lazy
from .naming import Input

NO_GROUPS = "none"
# How acquisition software marks a channel in a file's name, and dyes that people put there.
_MARKS = (
    r"(?<![a-z])(?:channel|chan|ch|w|c|d)[ _-]?\d{1,2}(?![\d.]\d)(?!\d)",
    r"(?<![a-z])(?:dapi|hoechst|[cgyr]fp|egfp|fitc|tritc|cy[357]|m?cherry|txred|brightfield|bf|dic"
    r"|phase|405|488|555|561|568|594|640|647)(?![a-z\d])",
)
# A run has at most so many stains, and so many of its files are compared to tell other names apart.
_MOST_STAINS, _COMPARED = 12, 48
# Groups differ if their shading does by this ratio of variances. Set by hand: chance gives 2 to 3.
_DIFFERENT = 8

Groups = dict[str, list[Input]]


def checked(pattern: str | None) -> None:
    try:
        re.compile(pattern or "")
    except re.error as error:
        raise ValueError(f"group_by={pattern!r} is no regular expression: {error}") from None


def _grouped(inputs: Sequence[Input], key: Callable[[Input], str]) -> Groups:
    groups = defaultdict(list)
    for each in inputs:
        groups[key(each)].append(each)
    return dict(sorted(groups.items()))


def _repeats(groups: Groups) -> bool:
    sizes = [len(members) for members in groups.values()]
    return 1 < len(groups) <= _MOST_STAINS and "" not in groups and max(sizes) > 1


def _last_match(pattern: str, name: str) -> str:
    found = [m[1] if m.re.groups else m[0] for m in re.finditer(pattern, name, re.IGNORECASE)]
    return (found[-1] or "") if found else ""


def _mark(pattern: str, each: Input) -> str:
    return _last_match(pattern, each.path.stem).lower()


def _word(words: dict[Input, list[str]], place: int, each: Input) -> str:
    return words[each][place]


def _channel_names(each: Input) -> str:
    # A damaged file is reported in its own turn.
    with contextlib.suppress(FileError), all_lazy():
        return ", ".join(each.load().channels)
    return ""


def _outline(each: Input) -> Array:
    """Return the logarithms of a file's light in nine parts of its plane, about their mean."""
    with contextlib.suppress(FileError, ValueError), all_lazy():
        picture = each.load()
        every = [
            np.s_[:: 1 + n // 256] if letter in "YX" else n // 2
            for letter, n in zip(picture.axes, picture.data.shape, strict=True)
        ]
        plane = np.asarray(picture.data[tuple(every)], float)
        if plane.ndim == 2 and min(plane.shape) > 2:
            parts = [p for rows in np.array_split(plane, 3) for p in np.array_split(rows, 3, 1)]
            with np.errstate(all="ignore"):
                logs = np.log([np.median(part) for part in parts])
                return logs - logs.mean()
    return np.full(9, np.nan)


def _by_their_light(inputs: Sequence[Input]) -> Groups | None:
    """Of the parts of the names that repeat, take the one whose files differ in their shading."""
    words = {each: re.findall(r"[^\W\d_]+\d*|\d+", each.path.stem)[::-1] for each in inputs}
    places = range(min(map(len, words.values())))
    choices = [_grouped(inputs, partial(_word, words, n)) for n in places]
    best, highest = None, float(_DIFFERENT)
    outlines: dict[Input, Array] = {}
    for groups in filter(_repeats, choices):
        samples = []
        for members in groups.values():
            few = [members[n] for n in spread(len(members), _COMPARED // len(groups))]
            outlines |= {each: _outline(each) for each in few if each not in outlines}
            samples.append([outlines[each] for each in few if np.isfinite(outlines[each]).all()])
        if min(map(len, samples)) > 1:
            between = np.var([np.mean(each, axis=0) for each in samples], axis=0, ddof=1).sum()
            within = np.mean([np.var(each, axis=0, ddof=1).sum() / len(each) for each in samples])
            if between > highest * within:
                best, highest = groups, between / (within + 1e-30)
    return best


def stains_of(inputs: Sequence[Input], pattern: str | None) -> tuple[Groups, Note | None]:
    """Return the files by their stains, and a note on how those were told apart, if they were."""
    if pattern == NO_GROUPS:
        return {"": list(inputs)}, None
    if pattern:
        groups = _grouped(inputs, lambda each: _last_match(pattern, each.path.name))
        return groups, Note(f"the files are grouped as asked: {_listed(groups)}")
    by_name = [_grouped(inputs, partial(_mark, mark)) for mark in _MARKS]
    few = [inputs[number] for number in spread(len(inputs), _COMPARED)] + list(
        inputs[:_MOST_STAINS]
    )
    if len(set(map(_channel_names, few)) - {""}) > 1:
        found, how = _grouped(inputs, _channel_names), "their channels' names"
    else:
        found = next(filter(_repeats, by_name), {}) or _by_their_light(inputs) or {}
        how = "a part of their names"
    if not found:
        return {"": list(inputs)}, None
    words = f"the files are taken as {len(found)} stains, by {how}: {_listed(found)}"
    return found, Note(words, "group_by", advice="choose otherwise with {0}")


def _listed(groups: Groups) -> str:
    named = [f"{name or 'the rest'} ({len(members)})" for name, members in groups.items()]
    return ", ".join(named[:_MOST_STAINS]) + " and others" * (len(named) > _MOST_STAINS)
