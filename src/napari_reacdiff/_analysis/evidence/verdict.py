"""Judging a run's steps, each by what it is meant to remove."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._catalog.job import Job
from ..._catalog.step import StepResult
from ..._engine.sampling import computed
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Array, Pixels
from . import sample
from .examiner import LOST, StepExaminer, count
from .sample import Window

# So many pixels of lazy windows are in memory together. Set by hand.
_AT_ONCE = 1 << 19
# Noise that is left is reported from this share of its deviation on. Set by hand, above what
# `denoise` leaves; tune on benchmarks/evidence.py.
_LEFT = 0.5
_DEFECTS = {"noise": "noise", "hits": "outliers", "stripes": "stripes"}


@dataclass(frozen=True)
class Trace:
    """What one step had and what it made, in the windows that are judged."""

    job: Job
    windows: list[Window]
    after: list[Pixels]

    @classmethod
    def of(cls, step: StepResult) -> Trace:
        job, result = step.job, step.run.result
        if not job.filter.purpose.restores or not result.size:
            return cls(job, [], [])
        result = result[-1] if job.plan.snapshots else result
        boxes = sample.windows(result.shape, job.layout)
        return cls(job, boxes, [result[box] for box in boxes])


@dataclass(frozen=True)
class Verdict:
    """What an `Assessment` has found. Print it for a sentence.

    Attributes
    ----------
    sound : bool
        True if there are no faults.
    headline, details : str
        The verdict in a few words, and the sentences that it rests on.
    faults : list of str
        A clause for each step that has removed more than it is meant to, has changed
        the spots, or has smoothed unevenly.
    remarks : tuple of str
        A sentence on what the image's own spots keep, and one on noise that is left.
    share : float
        The share of the image that was looked at.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (96, 96))
    >>> print(assess(image, Recipe("denoise")).verdict)
    No structure was lost. Nothing but noise went, as far as the data can show.
    """

    # For each window, where more than noise and the named defects has gone.
    parts: list[tuple[Window, Array]]
    faults: list[str]
    # What the judged steps were meant to remove, and the titles of those that were not judged.
    defects: list[str]
    passed_over: list[str]
    share: float
    # Whether a step has pushed intensities toward stable levels.
    reacted: bool = False
    remarks: tuple[str, ...] = ()

    @property
    def sound(self) -> bool:
        return not self.faults

    @property
    def is_judged(self) -> bool:
        return bool(self.defects) or self.reacted

    @property
    def headline(self) -> str:
        if self.faults:
            return "The result has faults."
        if not self.is_judged:
            return "There is nothing to judge."
        return "No structure was lost." if self.defects else "No object was lost."

    def __str__(self) -> str:
        return f"{self.headline} {self.details}"

    @property
    def details(self) -> str:
        clauses = ["the reaction made no specks and lost no clear object"] * self.reacted
        if self.defects:
            *others, last = self.defects
            listed = f"{', '.join(others)} and {last}" if others else last
            clauses.insert(0, f"nothing but {listed} went, as far as the data can show")
        words = "; ".join(self.faults) or ", and ".join(clauses)
        words = words[0].upper() + words[1:] + "." if words else "No step removes noise or defects."
        words = " ".join([words, *self.remarks])
        if self.reacted:
            words += " Intensities change on purpose, so measure them on the source."
        if self.is_judged and self.passed_over:
            words += f" Not judged, as meant to change the image: {', '.join(self.passed_over)}."
        if self.is_judged and self.share < 1:
            words += f" This rests on a sample of {100 * self.share:.2g} % of the pixels."
        return words


def judge(traces: Sequence[Trace], threads: ThreadPool) -> Verdict:
    judged = [trace for trace in traces if trace.windows]
    examiners = [StepExaminer(trace.job, threads) for trace in judged]
    masks: dict[Any, tuple[Window, Array]] = {}
    places, marked = [0] * len(judged), []
    for step, box, arrays in _windows_of(judged):
        with np.errstate(all="ignore"):
            marks = examiners[step].marks(*arrays)
        places[step] += count(marks & LOST)
        # Only the first image's shape can be marked, and a step may have enlarged it.
        if marks.any() and judged[step].job.image.shape == traces[0].job.image.shape:
            marked.append((examiners[step], box, marks))
    for examiner, box, marks in marked:
        if (lost := marks & examiner.faulty > 0).any():
            key = tuple((span.start, span.stop) for span in box)
            masks[key] = box, lost | masks[key][1] if key in masks else lost
    filters = [trace.job.filter for trace in judged]
    reacted = [bool(trace.job.states) for trace in judged]
    defects = [
        _DEFECTS.get(each.purpose.removes, "noise")
        for each, reacts in zip(filters, reacted, strict=True)
        if not reacts
    ]
    faults = [
        fault
        for each, examiner, number in zip(filters, examiners, places, strict=True)
        for fault in _faults(each.name, each.purpose.removes, examiner, number)
    ]
    shares = [
        sum(map(sample.size_of, t.windows)) / t.job.image.size * _channel_share(t) for t in judged
    ]
    others = [_title(t.job.filter.name) for t in traces if not t.job.filter.purpose.restores]
    return Verdict(
        list(masks.values()),
        faults,
        list(dict.fromkeys(defects)),
        others,
        min(shares, default=1),
        any(reacted),
        tuple(remark for examiner in examiners for remark in _remarks(examiner)),
    )


def _windows_of(traces: Sequence[Trace]) -> Iterator[tuple[int, Window, list[Array]]]:
    """Yield each step's windows: before, after, and perhaps the variance.

    Lazy ones are computed a few at a time, and for all steps at once, which share their work.
    """
    most = max((len(trace.windows) for trace in traces), default=0)
    size = max((sample.size_of(trace.windows[0]) for trace in traces), default=1)
    group = max(1, _AT_ONCE // size)
    for first in range(0, most, group):
        wanted = [
            (step, box, [trace.job.image[box], after, *_variance(trace, box)])
            for step, trace in enumerate(traces)
            for box, after in list(zip(trace.windows, trace.after, strict=True))[first:][:group]
        ]
        pixels = iter(computed([part for *_, parts in wanted for part in parts]))
        for step, box, parts in wanted:
            yield step, box, [next(pixels) for _ in parts]


def _title(name: str) -> str:
    return name.replace("_", " ")


def _channel_share(trace: Trace) -> float:
    count = trace.job.layout.channels(trace.job.image.shape)
    return len(sample.judged_channels(count)) / count


def _variance(trace: Trace, box: Window) -> list[Pixels]:
    known = trace.job.sampler.companions.get("variance")
    return [] if known is None else [known[box]]


def _reaction_fault(name: str, examiner: StepExaminer) -> str:
    def some(number: int, thing: str) -> str:
        return f"{number:,} {thing}{'s' * (number != 1)}"

    clauses = [
        f"made {some(examiner.specks, 'speck')} from noise" if examiner.specks else "",
        f"pushed {some(examiner.objects, 'clear object')} into the ground" * bool(examiner.objects),
    ]
    return f"{_title(name)} {' and '.join(filter(None, clauses))}"


def _faults(name: str, removes: str, examiner: StepExaminer, places: int) -> Iterator[str]:
    if examiner.specks or examiner.objects:
        yield _reaction_fault(name, examiner)
    elif examiner.lines:
        yield f"{_title(name)} took light from real lines, such as the sky's in a spectrum"
    elif examiner.wholes or places:
        yield _fault(name, removes, examiner.wholes, places)
    if (spots := examiner.spots).are_changed:
        yield f"after {_title(name)}, {spots}"
    if examiner.is_uneven:
        yield f"{_title(name)} smoothed some places far more than others that look alike"


def _remarks(examiner: StepExaminer) -> Iterator[str]:
    title = _title(examiner.job.filter.name)
    if str(spots := examiner.spots) and not spots.are_changed:
        yield f"After {title}, {spots}."
    if examiner.left and (left := float(np.median(examiner.left))) > _LEFT:
        yield f"In the calmest places, {title} has left {100 * left:.0f} % of the noise or grain."


def _fault(name: str, removes: str, wholes: list[str], places: int) -> str:
    where = "in 1 place" if places == 1 else f"in {places:,} places"
    if removes == "blur":
        words = f"after {_title(name)}, the result does not explain the data"
        return words if wholes else f"{words} {where}"
    if wholes:
        return f"{_title(name)} took the scene for {_DEFECTS[removes]}, as {wholes[0]}"
    return f"{_title(name)} removed more than {_DEFECTS[removes]} {where}"
