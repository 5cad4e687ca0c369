"""Fitting what the files of a run share, such as a plate's flat field, once for all."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..._catalog.placement import Overrides
from ..._catalog.recipe import Recipe, job_for
from ..._catalog.registry import find_filter
from ..._engine.sampling import spread
from ..._engine.thread_pool import ThreadPool
from ..._picture.notes import FileError, note_of
from ..._picture.picture import Picture
from ..core.large import all_lazy
from .naming import Input
from .stacking import stacked

# So many files are read for a fit, which bounds the time.
_MOST = 96


def sample_of(inputs: Sequence[Input], most: int = _MOST) -> tuple[Picture, int] | None:
    """Return some files as one lazy stack, and the number of kinds of shape among them."""
    kinds = defaultdict(list)
    for each in (inputs[number] for number in spread(len(inputs), most)):
        # A damaged file is reported in its own turn.
        with contextlib.suppress(FileError), all_lazy():
            picture = each.load()
            kinds[picture.axes, picture.data.shape, picture.data.dtype].append(each)
    return (stacked(max(kinds.values(), key=len), "Q"), len(kinds)) if kinds else None


def is_open(step: Recipe) -> bool:
    """Whether a step has a parameter that files share, and that is still automatic."""
    entry = find_filter(step.filter)
    name = entry.purpose.pooled
    others = [each.name for each in entry.parameters.values() if name in each.replaces]
    return bool(name) and all(step.params[key] is None for key in (name, *others))


def reopened(step: Recipe) -> Recipe:
    """Return a step without its shared fit."""
    name = find_filter(step.filter).purpose.pooled
    return replace(step, params=step.params | {name: None}) if name else step


def fitted_to_all(
    step: Recipe,
    inputs: Sequence[Input],
    given: Overrides,
    companions: Mapping[str, object],
    threads: ThreadPool,
    notes: list[str],
) -> Recipe:
    """Return a step with its shared parameter settled, if that is open."""
    name = find_filter(step.filter).purpose.pooled
    if not is_open(step) or len(inputs) < 2:
        return step
    if not (sample := sample_of(inputs)):
        return step
    picture, kinds = sample
    if kinds > 1:
        notes.append(f"the files differ in shape or type, so {step.filter} is fitted to each alone")
        return step
    try:
        job = job_for(
            step, picture, companions, threads=threads, given=given.from_end(picture.data.ndim - 1)
        )
    except (FileError, ValueError) as error:
        notes.append(f"{step.filter} is fitted to each file alone, as {note_of(error)}")
        return step
    notes += [
        f"{step.filter} was fitted once, to {len(picture.data)} files",
        *job.settings.cautions,
    ]
    return replace(step, params=step.params | {name: job.params[name]})
