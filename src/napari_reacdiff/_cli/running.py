"""What `reacdiff run` and `reacdiff restore` do."""

from __future__ import annotations

import contextlib
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from rich import progress as bars

from .._catalog.exact_array import MOST_VALUES
from .._catalog.parameters import BAYER, Parameter, Values
from .._catalog.pipeline import Pipeline
from .._catalog.placement import Overrides
from .._catalog.recipe import Recipe
from .._catalog.registry import Filter, all_filters, find_filter
from .._filters.deconvolution.microscope import OPTICS
from .._io.core.checks import require
from .._io.core.large import all_lazy
from .._io.psf_file import PsfFile
from .._io.runs.batch import Batch, Outcome, failures_of
from .._io.runs.file_job import read_array, read_picture
from .._io.runs.naming import Input, expand
from .._io.runs.repeated_notes import RepeatedNotes
from .._io.runs.report import is_report, write_report
from .._io.runs.stacking import stacked
from .._io.tables import read_columns
from .._picture.notes import FileError
from .reports import errors, in_flags, parse_series, print_findings, say

_USAGE, _INTERRUPTED = 2, 130
_CONNECT_SECONDS = 10
# What to apply, to which files, the files with its second arrays, that with its PSF, and all others
# that were read for it.
_Choice = tuple[Pipeline | None, list[Path], dict[str, Path], PsfFile | None, list[Path]]


def run_files(
    arguments: list[str], recipe: Path | None, parameters: dict[str, Any], **options: Any
) -> int:
    """Return the exit status."""

    def choose() -> _Choice:
        given = {name: value for name, value in parameters.items() if value is not None}
        timed = given.pop("time_axis", None) is not None or options["movie"]
        chosen = _pipeline(arguments, recipe, given)
        if timed and not any(
            find_filter(step.filter).parameter_for("time axis") for step in chosen[0].steps
        ):
            raise ValueError("no step of this run can use time")
        return chosen

    return _process(choose, time_axis=parameters["time_axis"], bayer=parameters["bayer"], **options)


def restore_files(files: list[Path], **options: Any) -> int:
    """Return the exit status."""
    return _process(lambda: (None, files, {}, None, []), **options)


def _process(
    choose: Callable[[], _Choice],
    output: str,
    volume: bool,
    movie: bool,
    time_axis: str | None,
    axes: str | None,
    channel_axis: int | None,
    spacing: str | None,
    scheduler: str | None,
    series: str | None,
    bayer: bool | None = None,
    dry_run: bool = False,
    report: Path | None = None,
    also: str | None = None,
    error_map: bool = False,
    accept: str | None = None,
    **options: Any,
) -> int:
    with contextlib.ExitStack() as stack:
        try:
            chosen, inputs, companions, psf_file, read = choose()
            overrides = Overrides(
                volume,
                _numbers("--axes", axes, int),
                channel_axis,
                _numbers("--spacing", spacing, float),
                bayer,
                next(iter(_numbers("--time-axis", time_axis, int) or ()), None),
                movie,
            )
            batch = Batch(
                chosen,
                overrides,
                companions,
                parse_series(series),
                reporting=bool(report),
                also=(*(_numbers("--also", also, str) or ()), *(["error"] if error_map else [])),
                accept=tuple((accept or "").replace("-", "_").replace(",", " ").split()),
                psf_file=psf_file,
                also_read=tuple(read),
                **options,
            )
            # The report of a resumed run covers all that the earlier one did.
            replacing = batch.overwrite or batch.skip_existing
            if report:
                _check_report(report, dry_run, batch.overwrite, batch.skip_existing)
            outputs, notes = batch.outputs(inputs, output)
            for note in notes:
                say(f"note: {note}")
            if dry_run:
                return max(print_findings(batch, each) for each in outputs)
            if scheduler:
                client = require("distributed").Client(scheduler, timeout=_CONNECT_SECONDS)
                batch = replace(batch, client=stack.enter_context(client))
        except (FileError, OSError, TypeError, ValueError) as error:
            say(f"error: {in_flags(error)}", errors)
            return _USAGE
        try:
            with _terminate_as_interrupt():
                outcomes = _show_progress(batch, outputs)
        except KeyboardInterrupt:
            say("Interrupted. Finished files are whole; resume with --skip-existing.", errors)
            return _INTERRUPTED
        except (FileError, OSError) as error:
            say(f"error: {in_flags(error)}", errors)
            return 1
        if (measured := batch.table_path(outputs)) and measured.exists():
            say(f"table: {measured}")
        status = int(any(outcome.status == "failed" for outcome in outcomes))
        return max(status, _report(report, outcomes, replacing)) if report else status


def _check_report(path: Path, dry_run: bool, overwrite: bool, resuming: bool) -> None:
    if dry_run:
        raise ValueError("--report shows results, and --dry-run makes none; give one of them")
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ValueError(f"--report {path} must name an .html file")
    if path.exists() and not (overwrite or (resuming and is_report(path))):
        raise ValueError(f"{path} exists; replace it with --overwrite, or name another report")


def _report(path: Path, outcomes: list[Outcome], overwrite: bool) -> int:
    sections = [section for outcome in outcomes for section in outcome.sections]
    if not sections:
        say("note: no image was restored, so there is no report")
        return 0
    try:
        write_report(path, sections, overwrite, failures_of(outcomes))
    except (FileError, OSError) as error:
        say(f"error: {path}: {in_flags(error)}", errors)
        return 1
    say(f"report: {path}")
    return 0


def _numbers(flag: str, text: str | None, kind: Callable[[str], Any]) -> Any:
    try:
        return None if text is None else tuple(map(kind, text.replace(",", " ").split()))
    except ValueError:
        raise ValueError(f"{flag} {text} must be numbers with commas between them") from None


def _pipeline(
    arguments: list[str], path: Path | None, given: dict[str, Any]
) -> tuple[Pipeline, list[Path], dict[str, Path], PsfFile | None, list[Path]]:
    name, inputs, read = arguments[0].replace("-", "_"), arguments[1:], [path] if path else []
    if path is not None:
        try:
            steps = list(Pipeline.from_json(path.read_bytes()).steps)
        except (OSError, ValueError) as error:
            raise ValueError(f"{path}: {in_flags(error)}") from None
        if name not in all_filters():
            inputs = arguments
        elif [name] != (names := [step.filter for step in steps]):
            raise ValueError(f"{path} is a recipe for {', '.join(names)}, not for {arguments[0]}")
    elif name in all_filters():
        steps = [Recipe(name)]
    else:
        known = ", ".join(all_filters()).replace("_", "-")
        raise ValueError(f"unknown filter {arguments[0]!r}; the filters are {known}")
    if not inputs:
        raise ValueError("no input is given; name files or folders after the filter")
    entries = [find_filter(step.filter) for step in steps]
    arrays = {entry.companion.name for entry in entries if entry.companion}
    companions = {key: Path(given.pop(key)) for key in arrays & given.keys()}
    given, psf_file = _with_optics(given, steps, is_plain=path is None), None
    for key, value in given.items():
        if key == BAYER.name and any(key in entry.parameters for entry in entries):
            # It describes the image, so each file's placement gives it to every step.
            continue
        number = _step_with(key, entries)
        parameter, params = entries[number].parameters[key], steps[number].params
        if parameter.kind == "psf" and value is not None:
            value = (psf_file := PsfFile.of(read_picture(Path(value)))).value
            read.append(Path(given[key]))
        elif parameter.holds_array and value is not None:
            value = _array(parameter, value, read)
        elif isinstance(value, str):
            value = parameter.parse(value)
        params = params | {other: None for other in parameter.replaces if other not in given}
        steps[number] = replace(steps[number], params=params | {key: value})
    return Pipeline(steps), [Path(p) for p in inputs], companions, psf_file, read


def _array(parameter: Parameter, text: str, read: list[Path]) -> Any:
    """Read a file, a folder of frames or a table, or else take the text for numbers."""
    path = Path(text)
    if parameter.is_intensity and not path.exists():
        with contextlib.suppress(ValueError):
            return parameter.parse(text)
    if path.suffix.lower() == ".csv":
        read.append(path)
        return read_columns(path)
    inputs = expand([path], None, into_folder=False)[0]
    read += [each.path for each in inputs]
    with all_lazy():
        data = stacked(inputs).data if inputs[1:] else read_array(inputs[0].path)
    # One that is too large is refused unread.
    return np.squeeze(np.asarray(data)) if data.size <= MOST_VALUES else data


def _with_optics(given: dict[str, Any], steps: list[Recipe], is_plain: bool) -> dict[str, Any]:
    """Gather the flags of the optics into their one parameter. Each file fills in the rest."""
    flags = {
        each.name: each.parse(given[each.name]) for each in OPTICS.fields if each.name in given
    }
    rest = {key: value for key, value in given.items() if key not in (*flags, "measure_psf")}
    blurs = [step.params[OPTICS.name] or {} for step in steps if OPTICS.name in step.params]
    sources = rest.keys() & set(OPTICS.replaces)
    if not blurs and (flags or given.get("measure_psf")):
        flag = next(iter(flags), "measure_psf").replace("_", "-")
        raise ValueError(f"--{flag} describes a blur, and only deconvolve takes it")
    if len(sources) + bool(flags) + bool(given.get("measure_psf")) > 1:
        raise ValueError("give only one of --psf, --fwhm, --measure-psf and the optics")
    if given.get("measure_psf"):
        return rest | {"psf": None}
    if flags or (blurs and is_plain and not sources):
        return rest | {OPTICS.name: {**cast(Values, blurs[0]), **flags}}
    return rest


def _step_with(key: str, entries: list[Filter]) -> int:
    found = [number for number, entry in enumerate(entries) if key in entry.parameters]
    if len(found) == 1:
        return found[0]
    names = ", ".join(entry.name for entry in entries)
    flags = " ".join(f"--{name}" for entry in entries for name in entry.flags)
    problem = f"{names} has no --{key}; it takes {flags}"
    if found:
        problem = f"--{key} belongs to several steps; change it in the recipe instead"
    raise ValueError(problem.replace("_", "-"))


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _show_progress(batch: Batch, outputs: dict[Input, Path]) -> list[Outcome]:
    outcomes, repeated = [], RepeatedNotes()
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        *columns,
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
        # Lines for a file or a pipe would otherwise go to the terminal with the bars.
        redirect_stdout=sys.stdout.isatty(),
    ) as shown:
        files = shown.add_task("Files", total=len(outputs), visible=len(outputs) > 1)
        current = shown.add_task("")

        def report(source: Path, done: int, total: int) -> None:
            shown.update(current, description=source.name, completed=done, total=total)

        for outcome in batch.run(outputs, report):
            outcomes.append(outcome)
            shown.advance(files)
            if outcome.status == "failed":
                say(f"error: {outcome.source}: {in_flags(outcome.messages[0])}", errors)
                continue
            say(f"{outcome.status}: {outcome.output}")
            for message in repeated.fresh(outcome.output.name, outcome.messages):
                say(f"  note: {in_flags(message)}")
            if outcome.warning:
                say(f"warning: {outcome.source}: {outcome.warning}", errors)
    if len(outputs) > 1:
        counts = Counter(outcome.status for outcome in outcomes)
        say(", ".join(f"{count} {status}" for status, count in counts.items()))
    treatments = {outcome.treatment for outcome in outcomes if outcome.status == "written"}
    if len(treatments) > 1:
        say(f"The files got {len(treatments)} different treatments; to compare them, add --alike.")
    return outcomes
