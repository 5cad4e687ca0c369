"""What is done to one image of a run: choosing its steps, running them, and judging them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._analysis.restoration import Result
from ..._analysis.suggestions import examine
from ..._catalog.declarations import VARIANCE
from ..._catalog.pipeline import Pipeline
from ..._catalog.placement import Overrides
from ..._catalog.recipe import Recipe, placement_of
from ..._catalog.registry import find_filter
from ..._catalog.runner import outputs_of, run_steps
from ..._catalog.step import StepResult
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import is_lazy
from ..._picture.notes import FileError, Note, note_of
from ..._picture.picture import Picture, without_flagged
from ..core.large import chunk_shape, is_small
from ..core.sink import Sink
from ..formats import table
from ..formats.fits import quality
from ..formats.fits.reading import flags_of
from ..psf_file import PsfFile
from ..tables import read_columns
from .measurements import labels_of
from .report import ReportSection
from .side_outputs import SideOutput

DTYPES = (
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("u", "")),
    *(f"float{bits}" for bits in (16, 32, 64)),
)


@dataclass
class FileResult:
    """What was to be done to one image, what came of it, and what its user is told."""

    wanted: Pipeline
    result: Result
    notes: list[str]
    sides: dict[str, SideOutput] = field(default_factory=dict)
    # The file's flags, with the corrected pixels among them.
    flags: Picture | None = None


@dataclass(frozen=True)
class FileJob:
    # None stands for whatever each image needs.
    recipe: Recipe | Pipeline | None
    overrides: Overrides = field(default_factory=Overrides)
    # The file with the mask or the field, by that argument's name.
    companions: dict[str, Path] = field(default_factory=dict)
    # A number, a name, or "all".
    series: int | str | None = None
    dtype: str | None = None
    suffix: str | None = None
    overwrite: bool = False
    skip_existing: bool = False
    workers: int | None = None
    # A dask.distributed client.
    client: Any = None
    # Whether each outcome comes with its part of a report.
    reporting: bool = False
    # The named outputs to write beside each result.
    also: tuple[str, ...] = ()
    # The file that the recipe's PSF came from, whose pixels may differ from each image's.
    psf_file: PsfFile | None = None
    # Whether the files are the frames of one image.
    stack: bool = False
    # With no recipe: the offers that are taken, whether the files are judged once and treated
    # alike, and whether the file's depth and time are left unused.
    accept: tuple[str, ...] = ()
    alike: bool = False
    slice_by_slice: bool = False
    # Whether results that have kept a type of whole numbers are written as floats too.
    as_float: bool = False
    # Whether the recipe was found by examining, so that flagged pixels are left alone.
    is_restoring: bool = False

    def read_companions(self) -> dict[str, Any]:
        return {key: _companion(path) for key, path in self.companions.items()}

    def examine(self, picture: Picture) -> tuple[Pipeline, list[Note]]:
        threads = ThreadPool(self.workers)
        with table.reading():
            return examine(picture, self.overrides, threads, self.accept, self.slice_by_slice)

    def _loaded(self, image: Any) -> Any:
        if self.client is None and is_lazy(image) and is_small(image):
            with table.reading():
                return np.asarray(image)
        if self.client is not None and not is_lazy(image):
            import dask.array

            return dask.array.from_array(image, chunk_shape(image.shape), name=False)
        return image

    def _sink(self, path: Path, progress: Progress) -> Sink:
        if self.client is None:
            return Sink(table.suffix_of(path), progress, num_workers=ThreadPool(self.workers).size)
        return Sink(table.suffix_of(path), scheduler=self.client)

    def treat(self, picture: Picture, progress: Progress) -> FileResult:
        source = replace(picture, data=self._loaded(picture.data))
        if self.recipe is not None:
            return self._run(Pipeline(steps_of(self.recipe)), source, progress)
        wanted, notes = self.examine(source)
        made = replace(self, is_restoring=True)._run(wanted, source, progress)
        made.notes[:0] = [*str(wanted).splitlines(), *notes]
        return made

    def _run(self, wanted: Pipeline, source: Picture, progress: Progress) -> FileResult:
        made, steps = FileResult(wanted, Result(source, ()), []), list[StepResult]()
        flags = flags_of(source) if self.is_restoring else None
        # The outputs that mark mended hits, which go into the file's flags.
        mending = [s for s in wanted.steps if find_filter(s.filter).purpose.removes == "hits"]
        marks = set(outputs_of(mending) if flags else ())

        def with_psf(step: Recipe, picture: Picture) -> tuple[Recipe, Picture]:
            if self.psf_file is None or "psf" not in step.params:
                return step, picture
            placed = placement_of(step, picture, self.overrides)
            letters = "".join(placed.picture.axes[axis] for axis in placed.layout.axes)
            psf, note = self.psf_file.in_pixels_of(placed.picture.sizes(letters, "µm"))
            made.notes += filter(None, [note])
            return replace(step, params=step.params | {"psf": psf}), picture

        for step in run_steps(
            wanted.steps,
            source,
            self.read_companions(),
            given=self.overrides,
            honours_flags=self.is_restoring,
            outputs=(set(self.also) & set(outputs_of(wanted.steps))) | marks,
            workers=self.workers,
            progress=cancel_only(progress) if is_lazy(source.data) else progress,
            adapt=with_psf,
        ):
            steps.append(step)
            made.notes += [*step.job.notes, *step.cautions]
            if _changed_nothing(step):
                made.notes.append(f"{step.job.filter.name} changed nothing")
            if VARIANCE.name in step.job.sampler.companions.keys() - self.companions.keys():
                made.notes.append("the file's own errors are used as the variance")
            for name, data in step.outputs.items():
                if name in self.also:
                    made.sides[name] = SideOutput(step.job.filter.outputs[name], data, step.picture)
                if flags and name in marks:
                    made.flags = quality.with_corrected(flags, data, made.notes)
        if self.is_restoring and without_flagged(source) is not source:
            made.notes.append(
                "pixels that the file flags as bad are left out, and keep their values"
            )
        made.result = Result(source, steps)
        return made

    def _evidence(
        self, name: str, made: FileResult, progress: Progress
    ) -> tuple[tuple[ReportSection, ...], str]:
        """Return the image's part of a report if one is wanted, and any warning."""
        threads, result = ThreadPool(self.workers, cancel_only(progress)), made.result
        # Labels are not judged, but the steps before them are.
        is_labels = bool(labels_of(made.wanted.steps))
        found = replace(result, steps=result.steps[: -is_labels or None]).assessed(threads)
        warning = "" if found.sound else str(found.verdict)
        if not self.reporting:
            return (), warning
        remarks = [words for s in result.steps for words in (s.summary(), *s.cautions) if words]
        before = result.steps[-1].job.sampler.picture if is_labels else result.source
        parts = made.wanted, result.pipeline, remarks, (before, result.picture)
        return (ReportSection.of(name, *parts, made.sides.values(), found, threads),), warning


def _changed_nothing(step: StepResult) -> bool:
    """Of a lazy image that would take a pass of its own, so it is not asked."""
    before, after = step.job.image, step.run.result
    if is_lazy(after) or is_lazy(before) or before.shape != after.shape:
        return False
    return np.array_equal(before, after, equal_nan=True)


def cancel_only(progress: Progress) -> Progress:
    """A lazy image's progress is that of writing it, but a fit before that must stop too."""
    return lambda done, total: progress(0, total)


def steps_of(recipe: Recipe | Pipeline) -> tuple[Recipe, ...]:
    return recipe.steps if isinstance(recipe, Pipeline) else (recipe,)


def _companion(path: Path) -> Any:
    """A table holds points, as napari saves them."""
    return read_columns(path) if path.suffix.lower() == ".csv" else read_array(path)


def read_array(path: Path) -> Any:
    return read_picture(path).data


def read_picture(path: Path) -> Picture:
    try:
        return table.read(path)
    except FileError as error:
        raise FileError(note_of(error).led_by(f"{path}: ")) from error
