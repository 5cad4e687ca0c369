"""The line that ends every run, with the buttons that show what it rests on."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..._analysis.evidence.assessment import Assessment
from ..._catalog.declarations import Output
from ..._catalog.job import prepare
from ..._catalog.step import run_job
from ..._engine.thread_pool import Progress, ThreadPool
from ..._io.runs.report import write_report
from ..._picture.arrays import Pixels, is_lazy
from ..docks.dock import Dock, add_quietly, form_layout, plain_label, row, set_tone, tool
from ..docks.export import ask_where
from ..docks.runner import Runner
from ..layers import geometry
from ..layers.origins import ERRORS
from ..layers.results import LayerResult, NamedOutput, output_layer
from .report import section_of

_ERROR = "error"
_LOST: Output = Output("lost", "labels", "the lost places", "")
# The width of the spots whose limit the line gives, in pixels.
_WIDTH = 4
# Up to so many pixels the error is computed unasked, for the plot's band. It bounds the time.
_SMALL = 1 << 20


@dataclass
class Judged:
    """One result layer. It is shown only while both layers live, so neither is held."""

    source: Callable[[], Any]
    made: Callable[[], Any]
    result: LayerResult
    # Which of the layers that were filtered together this is.
    member: int
    found: Assessment | None = None

    def own(self, array: Pixels) -> Pixels:
        return array[self.member] if self.result.members else array

    @property
    def has_error(self) -> bool:
        return _ERROR in self.result.job.filter.outputs

    def error(self, threads: ThreadPool) -> Pixels:
        job = self.result.job
        where = job.layout
        options: dict[str, Any] = {
            "axes": where.axes,
            "channel_axis": where.channel_axis,
            "spacing": where.spacing,
        }
        given = job.params | job.sampler.companions
        again = prepare(
            job.filter.name, job.image, given, **options, threads=threads, outputs=[_ERROR]
        )
        found: Any = run_job(again, threads).outputs[_ERROR]
        return self.own(found)


class VerdictLine(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.dock, self.label, self.checker = dock, plain_label(), Runner(self)
        self._judged: list[Judged] = []
        self.lost_button = dock.button(
            "Lost places", "Add Labels where the verdict has found a fault.", self.add_lost
        )
        self.error_button = dock.button(
            "Error map", "Add a layer with each pixel's standard error.", self.add_error
        )
        self.report_button = dock.button(
            "Export report", "Save pictures, verdict, limits and methods as HTML.", self._ask_report
        )
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 0)
        self.details, behind = plain_label(), QWidget()
        self.details_button = tool("Details", "Show what the verdict rests on, and its limits.")
        self.details_button.setCheckable(True)
        self.details_button.toggled.connect(behind.setVisible)
        rows = form_layout(behind)
        rows.addRow(self.details)
        rows.addRow(row(self.lost_button, self.error_button, self.report_button))
        behind.hide()
        column.addWidget(row(self.label, self.details_button))
        column.addWidget(behind)
        self.checker.failed.connect(self._fail)
        dock.listen(dock.viewer.layers.events.removed, self._notice_removal)
        self.hide()

    def clear(self) -> None:
        self.checker.cancel()
        self._judged = []
        self.hide()

    def _notice_removal(self, event: Any) -> None:
        if any(event.value in (each.source(), each.made()) for each in self._judged):
            self.clear()

    def judge(self, runs: Sequence[tuple[Any, Any, LayerResult]], with_band: bool) -> None:
        """Start on the verdict of some (source, result layer, result), in the background."""
        judged = self._judged = [
            Judged(weakref.ref(source), weakref.ref(made), result, number)
            for number, (source, made, result) in enumerate(runs)
        ]
        pixels = [_pixel(source) for source, _, _ in runs]
        self._show("Checking the result...", "", None)

        def work(progress: Progress) -> None:
            for each, pixel in zip(judged, pixels, strict=True):
                image, shared = each.result.levels[0], bool(each.result.members)
                if shared and each.member:
                    each.found = judged[0].found
                else:
                    image = np.stack([j.result.levels[0] for j in judged]) if shared else image
                    each.found = Assessment(
                        image, each.result.traces, ThreadPool(progress=progress), pixel
                    )

        self.checker.start(work, lambda _: self._tell(with_band))

    def _tell(self, with_band: bool) -> None:
        found = [(each, each.found) for each in self._judged if each.found]
        unsound = [pair for pair in found if not pair[1].sound]
        first, assessment = (unsound or found)[0]
        named = unsound and len(found) > 1 and not first.result.members
        headline = assessment.verdict.headline
        words = (f"{first.made().name}: " if named else "") + assessment.verdict.details
        sound = not unsound if assessment.verdict.is_judged else None
        self._show(headline, words, sound)

        def limit_done(lines: list[str]) -> None:
            self._show(headline, " ".join([words, *lines]), sound)
            if with_band:
                self._compute_band(first)

        self.checker.start(
            lambda progress: assessment.limits_in_words(
                ThreadPool(progress=progress), [_WIDTH], False
            ),
            limit_done,
        )

    def _compute_band(self, each: Judged) -> None:
        image = each.result.job.image
        if each.has_error and image.size <= _SMALL and not is_lazy(image):
            self.checker.start(
                lambda progress: each.error(ThreadPool(progress=progress)),
                lambda error: _remember_error(each.made(), error),
            )

    def _show(self, headline: str, details: str, sound: bool | None) -> None:
        self.label.setText(headline)
        self.details.setText(details)
        set_tone(self.label, "plain" if sound is None else "good" if sound else "warning")
        self.lost_button.setVisible(sound is False)
        self.error_button.setVisible(any(each.has_error for each in self._judged))
        self.report_button.setEnabled(all(each.found for each in self._judged))
        self.show()

    def _fail(self, error: Exception) -> None:
        self._show("The check has failed.", str(error), None)

    def _add(self, each: Judged, output: Output, data: Pixels, steps: int | None = None) -> None:
        if (source := each.source()) is not None and (made := each.made()) is not None:
            named = NamedOutput(each.result.pipeline.steps[:steps], output.name, [data])
            layer = output_layer(
                self.dock.viewer, source, f"{made.name} {output.name}", output, named
            )
            add_quietly(self.dock.viewer, layer)
            self.dock.say(f"Added {layer.name}.")

    def add_lost(self) -> None:
        for each in self._judged:
            if each.found and not each.found.sound:
                self._add(each, _LOST, each.own(each.found.lost), 0)

    def add_error(self) -> None:
        wanted = [each for each in self._judged if each.has_error]
        known = [ERRORS.get(each.made()) for each in wanted]

        def work(progress: Progress) -> list[Pixels]:
            pairs = zip(wanted, known, strict=True)
            return [
                each.error(ThreadPool(progress=progress)) if e is None else e for each, e in pairs
            ]

        def add(errors: list[Pixels]) -> None:
            for each, error in zip(wanted, errors, strict=True):
                _remember_error(each.made(), error)
                self._add(each, each.result.job.filter.outputs[_ERROR], error)

        self.dock.say("Mapping the error...")
        self.dock.runner.start(work, add)

    def _ask_report(self) -> None:
        if path := ask_where(self, "report.html"):
            self.export(path)

    def export(self, path: Any) -> None:
        # Layers that were filtered together share one section.
        runs = [
            (", ".join(each.result.members) or each.source().name, each.source().rgb, each)
            for each in self._judged
            if not (each.result.members and each.member)
        ]

        def work(progress: Progress) -> None:
            threads = ThreadPool(progress=progress)
            sections = [
                section_of(n, rgb, e.result, e.found, threads) for n, rgb, e in runs if e.found
            ]
            write_report(path, sections, overwrite=True)

        self.dock.say("Writing the report...")
        self.dock.runner.start(work, lambda _: self.dock.say(f"Saved {path.name}."))


def _pixel(layer: Any) -> tuple[float, str] | None:
    unit = geometry.unit_symbol(layer.units[-1])
    return None if unit == "px" else (abs(float(layer.scale[-1])), unit)


def _remember_error(made: Any, error: Pixels) -> None:
    if made is not None:
        ERRORS[made] = error
        # The plot redraws on this.
        made.events.metadata()
