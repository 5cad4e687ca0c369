"""Applying a recipe to each of many files."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ..._analysis.suggestions import accepted
from ..._catalog.declarations import Table
from ..._catalog.pipeline import Pipeline
from ..._catalog.recipe import Recipe
from ..._catalog.registry import all_filters, find_filter
from ..._catalog.runner import check_outputs, outputs_of, share_companions
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import float_type
from ..._picture.notes import FileError, Note, note_of
from ..._picture.picture import Picture
from .. import atomic
from ..core.sink import Sink
from ..formats import table
from ..saving import save
from . import naming
from .file_job import DTYPES, FileJob, FileResult, cancel_only, steps_of
from .measurements import Measurements, labels_of, stored_type, table_of
from .naming import Input
from .pooling import fitted_to_all, is_open, reopened, sample_of
from .report import ReportSection
from .resuming import is_made_by, shared_steps, stamped
from .side_outputs import SideOutput, is_inside, path_beside
from .stacking import as_one
from .stains import checked, stains_of

# A folder is judged on so many of its files, which bounds the time.
_JUDGED = 8


@dataclass(frozen=True)
class Outcome:
    source: Path
    output: Path
    status: Literal["written", "skipped", "failed"]
    messages: list[str] = field(default_factory=list)
    # Its parts of a report, one for each of its images.
    sections: tuple[ReportSection, ...] = ()
    # Why the result is not sound, if it is not.
    warning: str = ""
    # The filters that made the result.
    treatment: tuple[str, ...] = ()
    # If they end in labels, the measurements of each of its images.
    tables: tuple[Table, ...] = ()


@dataclass(frozen=True)
class Batch(FileJob):
    """A treatment for many files, each with an output of its own."""

    # What tells the stains apart in the files' names: a regular expression, "none", or None to
    # find out.
    group_by: str | None = None
    # What the inputs' names must match, with the wildcards of a shell.
    pattern: str | None = None
    # The files that the steps' arrays came from, and the recipe's own.
    also_read: tuple[Path, ...] = ()
    # The finished outputs that a resumed run leaves, and whether its files share their steps.
    finished: frozenset[Path] = frozenset()
    is_shared: bool = False
    # For the files that share a fit, their steps with it and the notes on it.
    pooled: dict[Input, tuple[Pipeline, list[str]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked(self.group_by)
        if self.dtype not in (None, *DTYPES):
            raise ValueError(f"dtype={self.dtype!r} must be one of " + ", ".join(DTYPES))
        ThreadPool(self.workers)
        proposed = [Recipe(name) for name, entry in all_filters().items() if entry.detector]
        accepted(self.accept)
        check_outputs(proposed if self.recipe is None else steps_of(self.recipe), self.also)

    @property
    def _labels(self) -> str:
        return "" if self.recipe is None else labels_of(steps_of(self.recipe))

    @property
    def _read_for_all(self) -> set[Path]:
        return {path.resolve() for path in (*self.companions.values(), *self.also_read)}

    def table_path(self, outputs: dict[Input, Path]) -> Path | None:
        """Return where the measurements go, if the run ends in labels: beside those."""
        first = next(iter(outputs.values()), None)
        return first.with_name(f"{self._labels}.csv") if first and self._labels else None

    def outputs(self, paths: Sequence[Path], output: str) -> tuple[dict[Input, Path], list[str]]:
        """Return each image's output, and notes on what is left out."""
        exact = self.recipe is not None and all(map(_keeps_dtype, steps_of(self.recipe)))
        exact |= bool(self._labels)
        fits_png = self.dtype in ("uint8", "uint16") or (exact and self.dtype is None)
        into_folder = naming.is_folder(output)
        suffix = f".{(self.suffix or 'fits').lstrip('.')}" if into_folder else Path(output).name
        to_fits = table.SUFFIXES.get(table.suffix_of(Path(f"x{suffix}"))) == "fits"
        whole = to_fits and (self.recipe is None or (self.series == naming.ALL and not into_folder))
        inputs, notes = naming.expand(
            paths, self.series, into_folder, whole and not self.stack, self.pattern
        )
        kept, named = self._read_for_all, {path.resolve() for path in paths}
        # A flat field may lie among the frames that it is for.
        helpers = [each for each in inputs if each.path.resolve() in kept - named]
        if len(helpers) < len(inputs):
            notes += [f"{each.path} serves every file, and is not filtered" for each in helpers]
            inputs = [each for each in inputs if each not in helpers]
        steps = () if self.recipe is None else steps_of(self.recipe)
        combines = any(find_filter(step.filter).purpose.reduces_time for step in steps)
        if self.stack or (combines and len(inputs) > 1 and _are_single_frames(inputs[0])):
            inputs = [as_one(inputs, "Z" if self.overrides.volume else "T", combines)]
        outputs = naming.assign(inputs, output, self.suffix, fits_png)
        for path in filter(None, [*outputs.values(), self.table_path(outputs)]):
            if path.resolve() in kept:
                raise FileError(f"{path} is an input to every file; name another output")
        for each, path in outputs.items() if self._labels else ():
            if path.resolve() == each.path.resolve():
                raise FileError(f"labels would replace the image {path}; name another output")
        if table_path := self.table_path(outputs):
            # This refuses another file of that name, before any work is done.
            Measurements(table_path, self.overwrite)
        return outputs, notes

    def run(
        self,
        outputs: dict[Input, Path],
        progress: Callable[[Path, int, int], object] = lambda *_: None,
    ) -> Iterator[Outcome]:
        """Filter each image in turn. To stop, `progress` raises a `BaseException`."""
        for folder in {path.parent for path in outputs.values()}:
            atomic.sweep(folder)
        finished = frozenset(out for each, out in outputs.items() if self._is_finished(each, out))
        batch, notes = replace(self, finished=finished)._pooled(
            list(outputs), partial(progress, next(iter(outputs)).path)
        )
        for outcome in batch._measuring(outputs, progress):
            is_new = outcome.status == "written"
            yield (
                replace(outcome, messages=list(dict.fromkeys([*outcome.messages, *notes])))
                if is_new
                else outcome
            )

    def _is_finished(self, each: Input, output: Path) -> bool:
        """Whether a resumed run leaves an output. What it may replace, it knows by the stamp."""
        if not (self.skip_existing and output.exists()):
            return False
        is_in_place = output.resolve() == each.path.resolve()
        if not (is_in_place or self.overwrite):
            return True
        steps, earlier = None if self.recipe is None else steps_of(self.recipe), stamped(output)
        # In place the raw data are gone, so other values would only filter it a second time.
        return earlier is not None and is_made_by(earlier, steps, exactly=not is_in_place)

    def _fitted_before(self, inputs: list[Input]) -> Pipeline | None:
        replaced = {path.resolve() for path in self.finished}
        return shared_steps([each.path for each in inputs if each.path.resolve() in replaced])

    def _measuring(
        self, outputs: dict[Input, Path], progress: Callable[[Path, int, int], object]
    ) -> Iterator[Outcome]:
        """Gather the outcomes' tables. Those of finished files are written even after a stop."""
        if (path := self.table_path(outputs)) is None:
            yield from self._each(outputs, progress, None)
            return
        rows, is_changed = Measurements(path, self.overwrite), False
        try:
            for outcome in self._each(outputs, progress, rows):
                if outcome.tables:
                    rows.replace(outcome.source, outcome.output, outcome.tables)
                    is_changed = True
                yield replace(outcome, tables=())
        finally:
            if is_changed:
                rows.write()

    def _pooled(self, inputs: list[Input], progress: Progress) -> tuple[Batch, list[str]]:
        """Fit what all files share, such as their flat field, once for all of them."""
        if len(inputs) < 2:
            return self, []
        # Whichever steps a file gets, the results of one run have one type.
        batch = replace(self, as_float=self.recipe is None and self.dtype is None)
        recipe, notes = self.recipe, list[str]()
        pooled = {"all", *(name for name, entry in all_filters().items() if entry.purpose.pooled)}
        if recipe is None and (self.alike or pooled & set(self.accept)):
            recipe, notes = self._judged_once(inputs)
            batch = replace(batch, is_restoring=True, is_shared=recipe is not None)
        if recipe is None:
            return batch, notes
        steps = list(steps_of(recipe))
        also = tuple(set(self.also) & set(outputs_of(steps)))
        batch = replace(batch, recipe=Pipeline(steps), also=also)
        if not any(map(is_open, steps)):
            return batch, notes
        groups, note = stains_of(inputs, self.group_by)
        shares = share_companions(steps, self.read_companions())
        fits: dict[Input, tuple[Pipeline, list[str]]] = {}
        for members in groups.values():
            threads, own = ThreadPool(self.workers, cancel_only(progress)), list[str]()
            if earlier := self._fitted_before(members):
                fits |= dict.fromkeys(
                    members, (earlier, ["it shares the fit of the finished files"])
                )
                continue
            fitted = [
                fitted_to_all(step, members, self.overrides, share, threads, own)
                for step, share in zip(steps, shares, strict=True)
            ]
            fits |= dict.fromkeys(members, (Pipeline(fitted), own))
        return replace(batch, pooled=fits, is_shared=True), [*notes, *filter(None, [note])]

    def _judged_once(self, inputs: list[Input]) -> tuple[Pipeline | None, list[str]]:
        if earlier := self._fitted_before(inputs):
            # Each stain has a fit of its own, which is sought among its own files.
            return Pipeline(map(reopened, earlier.steps)), [
                "it is treated as the finished files were"
            ]
        sample = sample_of(inputs, _JUDGED)
        if sample is None or sample[1] > 1:
            return None, ["the files differ in shape or type, so each is judged alone"]
        picture = replace(sample[0], axes="F" + sample[0].axes[1:])
        given = self.overrides.from_end(picture.data.ndim - 1)
        found, notes = replace(self, overrides=given).examine(picture)
        lead = f"all files are treated alike, as judged on {len(picture.data)} of them"
        return found, [lead, *str(found).splitlines(), *notes]

    def _each(
        self,
        outputs: dict[Input, Path],
        progress: Callable[[Path, int, int], object],
        rows: Measurements | None,
    ) -> Iterator[Outcome]:
        paths = {path.resolve() for each in outputs for path in (each.path, *each.members)}
        for each, output in outputs.items():
            source = each.path
            progress(source, 0, 1)
            if output in self.finished:
                is_measured = rows is None or rows.is_current(output)
                yield self._skipped(each, output, partial(progress, source), is_measured)
                continue
            try:
                recipe, notes = self.pooled.get(each, (self.recipe, []))
                own = self if recipe is self.recipe else replace(self, recipe=recipe)
                outcome = own._take(each, output, paths, partial(progress, source))
                outcome.messages.extend(notes if outcome.status == "written" else ())
            except Exception as error:
                outcome = Outcome(source, output, "failed", [note_of(error)])
            yield outcome

    def _skipped(self, each: Input, output: Path, progress: Progress, is_measured: bool) -> Outcome:
        """For a report, a table or a missing output, a result is made again by its recipe."""
        skipped, missing = Outcome(each.path, output, "skipped"), self._missing_beside(output)
        if is_measured and not (self.reporting or missing):
            return skipped
        if output.resolve() == each.path.resolve():
            words = "it has replaced its raw data, so nothing more can be made of those"
            return replace(skipped, messages=[words])
        try:
            source = each.load()
            if stored := (earlier := table.read(output)).recipe:
                done = Pipeline.from_json(json.dumps(stored))
            elif self.recipe is not None and self._labels:
                # Another program has corrected the labels, and dropped their recipe.
                done = Pipeline(steps_of(self.recipe))
            else:
                raise FileError(f"{output} records no recipe")
            source = replace(source, data=self._loaded(source.data))
            again = replace(
                self, also=tuple(missing), is_restoring=self.is_restoring or self.recipe is None
            )
            made = again._run(done, source, progress)
            notes = [
                self._write_side(made.sides[name], path, json.loads(done.to_json()), progress)
                for name, path in missing.items()
            ]
            sections = self._evidence(str(each.path), made, progress)[0] if self.reporting else ()
            # The file's own labels count, as they may have been corrected since.
            tables = () if is_measured else self._tables(made, progress, earlier)
        except Exception as error:
            return replace(skipped, messages=[f"it cannot be made again: {note_of(error)}"])
        return replace(skipped, messages=notes, sections=sections, tables=tables)

    def _missing_beside(self, output: Path) -> dict[str, Path]:
        """Return the further outputs that a finished result's steps offer, and that it lacks."""
        recipe = earlier.recipe if self.also and (earlier := stamped(output)) else None
        names = [step.get("filter") for step in recipe.get("steps", [recipe])] if recipe else []
        entries = [entry for name, entry in all_filters().items() if name in names]
        paths = {
            name: path_beside(output, each)
            for entry in entries
            for name, each in entry.outputs.items()
            if name in self.also and not is_inside(output, each)
        }
        return {name: path for name, path in paths.items() if not path.exists()}

    def _write_side(self, side: SideOutput, path: Path, recipe: Any, progress: Progress) -> str:
        side.write(path, self._sink(path, progress), self._may_replace(side, path), recipe)
        return f"{path.name} holds {side.output.title}"

    def _may_replace(self, side: SideOutput, path: Path) -> bool:
        """A further output whose result is not there is part of an unfinished file."""
        return self.overwrite or (self.skip_existing and side.is_left_at(path))

    def _tables(
        self, made: FileResult, progress: Progress, stored: Picture | None = None
    ) -> tuple[Table, ...]:
        if not labels_of(made.wanted.steps):
            return ()
        steps = made.result.steps
        labels = steps[-1].image
        if stored and (stored.data.dtype.kind not in "iu" or stored.data.shape != labels.shape):
            raise FileError("the file that exists holds no labels of this image")
        labels = stored.data if stored else labels
        return (table_of(steps, labels, self.workers, cancel_only(progress)),)

    def _take(self, each: Input, output: Path, paths: set[Path], progress: Progress) -> Outcome:
        items = each.items or table.contents(each.path)
        first = table.choose(items, each.series)
        files, own = items[first].files, each.path.resolve()
        if own in files and (lead := next(path for path in files if path in paths)) != own:
            return Outcome(each.path, output, "skipped", [f"it is one image with {lead.name}"])
        science = [n for n, item in enumerate(items) if item.prominent] if each.whole else []
        pictures = [table.load(items, n) for n in science] or [table.load(items, each.series)]
        sources = [own, *self._read_for_all]
        together = replace(pictures[0], siblings=tuple(pictures[1:]))
        atomic.check_replaceable(output, self.overwrite, together, sources)
        inputs = paths | {path.resolve() for path in sources}
        source = files[0] if each.path.is_dir() and len(files) == 1 else each.path
        sink, results, outcomes = self._sink(output, progress), [], []
        for number, picture in enumerate(pictures):
            label = f"image {science[number]}: " if len(pictures) > 1 else ""
            result, outcome = self._filter(picture, source, output, sink, progress, inputs, label)
            results += [replace(result, siblings=()), *result.siblings]
            outcomes.append(outcome)
        save(replace(results[0], siblings=tuple(results[1:])), output, sink, self.overwrite)
        notes = [message for outcome in outcomes for message in outcome.messages]
        if self.dtype or sink.clipped:
            notes.append(
                f"{int(sink.clipped):,} pixels clipped to fit {self.dtype or 'the format'}"
            )
        return replace(
            outcomes[0],
            messages=list(dict.fromkeys([*notes, *sink.notes])),
            sections=tuple(section for outcome in outcomes for section in outcome.sections),
            tables=tuple(each for outcome in outcomes for each in outcome.tables),
            warning=" ".join(outcome.warning for outcome in outcomes if outcome.warning),
        )

    def _filter(
        self,
        picture: Picture,
        path: Path,
        output: Path,
        sink: Sink,
        progress: Progress,
        inputs: set[Path],
        label: str,
    ) -> tuple[Picture, Outcome]:
        """Write an image's side outputs, and return its result, ready to be saved."""
        made = self.treat(picture, progress)
        picture, done, notes = made.result.picture, made.result.pipeline, made.notes
        inside = [side for side in made.sides.values() if is_inside(output, side.output)]
        sides = {
            path_beside(output, side.output, label): side
            for side in made.sides.values()
            if not is_inside(output, side.output)
        }
        notes += [f"its extension {s.extension().name} holds {s.output.title}" for s in inside]
        for beside, side in sides.items():
            if beside.resolve() in inputs:
                raise FileError(f"its {side.output.name} would replace the input {beside}")
            side.check(beside, self._may_replace(side, beside), list(inputs))
        # The output may replace its own input, so all else is made before it is written.
        name = f"{path} {label}".rstrip(": ") if label else str(path)
        sections, warning = self._evidence(name, made, progress)
        stored, tables = json.loads(done.to_json()), self._tables(made, progress)
        own = float_type(picture.data.dtype) if self.as_float else picture.data.dtype
        if tables:
            own = stored_type(picture.data, self.dtype, output)
            notes += filter(None, [Note(made.result.steps[-1].summary(), kind="result")])
        notes += [
            self._write_side(side, beside, stored, progress) for beside, side in sides.items()
        ]
        notes += [f"no step made {name}" for name in self.also if name not in made.sides]
        siblings = [side.extension() for side in inside] + ([made.flags] if made.flags else [])
        # The files that are left cannot give the same fit again.
        records_fit = self.is_shared and output.resolve() == path.resolve()
        if self.dtype and table.SUFFIXES[sink.suffix] == "tiff":
            picture = picture.filled(self.dtype)
        result = replace(
            picture,
            shared_recipe=json.loads(made.wanted.to_json()) if records_fit else None,
            data=sink.convert(picture.data, self.dtype or own),
            recipe=stored,
            channel_recipes=(),
            siblings=tuple(siblings),
        )
        messages: list[str] = [note_of(note).led_by(label) for note in (*picture.notes, *notes)]
        treatment = tuple(step.filter for step in done.steps)
        return result, Outcome(
            path,
            output,
            "written",
            messages,
            sections,
            warning and label + warning,
            treatment,
            tables,
        )


def _are_single_frames(first: Input) -> bool:
    return not set(first.load().axes) & set("TZQ")


def failures_of(outcomes: Sequence[Outcome]) -> list[tuple[str, str]]:
    """Return the files that a report must name although it can show nothing of them."""
    return [(str(o.source), o.messages[0]) for o in outcomes if o.messages and not o.sections]


def _keeps_dtype(recipe: Recipe) -> bool:
    entry = find_filter(recipe.filter)
    return entry.keeps_dtype(entry.record(**recipe.params))
