"""What `reacdiff run` does."""

from __future__ import annotations

import contextlib
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rich import progress as bars

from .._catalog.recipe import Recipe
from .._catalog.registry import all_filters, find_filter
from .._io.batch import Batch, read_array
from .._io.core.checks import FileError, one_line, require
from .._io.naming import Input
from .._io.placement import Overrides
from .reports import errors, parse_series, say

_USAGE, _INTERRUPTED = 2, 130
_CONNECT_SECONDS = 10


def run_files(
    arguments: list[str],
    output: str,
    recipe: Path | None,
    parameters: dict[str, Any],
    volume: bool,
    movie: bool,
    axes: str | None,
    channel_axis: int | None,
    spacing: str | None,
    scheduler: str | None,
    series: str | None,
    **options: Any,
) -> int:
    """Return the exit status."""
    with contextlib.ExitStack() as stack:
        try:
            given = {name: value for name, value in parameters.items() if value is not None}
            time = _numbers("--time-axis", given.pop("time_axis", None), int)
            chosen, inputs, companions = _recipe(arguments, recipe, given)
            if (time or movie) and "time_axis" not in chosen.params:
                raise ValueError(f"{chosen.filter} cannot use time; only denoise can")
            overrides = Overrides(
                volume,
                _numbers("--axes", axes, int),
                channel_axis,
                _numbers("--spacing", spacing, float),
                parameters.get("bayer"),
                time[0] if time else None,
                movie,
            )
            batch = Batch(chosen, overrides, companions, parse_series(series), **options)
            outputs, notes = batch.outputs(inputs, output)
            for note in notes:
                say(f"note: {note}")
            if scheduler:
                client = require("distributed").Client(scheduler, timeout=_CONNECT_SECONDS)
                batch = replace(batch, client=stack.enter_context(client))
        except (FileError, OSError, TypeError, ValueError) as error:
            say(f"error: {one_line(error)}", errors)
            return _USAGE
        try:
            with _terminate_as_interrupt():
                return _show_progress(batch, outputs)
        except KeyboardInterrupt:
            say("Interrupted. Finished files are whole; resume with --skip-existing.", errors)
            return _INTERRUPTED


def _numbers(flag: str, text: str | None, kind: Callable[[str], Any]) -> Any:
    try:
        return None if text is None else tuple(map(kind, text.replace(",", " ").split()))
    except ValueError:
        raise ValueError(f"{flag} {text} must be numbers with commas between them") from None


def _recipe(
    arguments: list[str], path: Path | None, given: dict[str, Any]
) -> tuple[Recipe, list[Path], dict[str, Path]]:
    name, inputs = arguments[0].replace("-", "_"), arguments[1:]
    if path is not None:
        try:
            recipe = Recipe.from_json(path.read_bytes())
        except (OSError, ValueError) as error:
            raise ValueError(f"{path}: {one_line(error)}") from None
        if name not in all_filters():
            inputs = arguments
        elif name != recipe.filter:
            raise ValueError(f"{path} is a recipe for {recipe.filter}, not for {arguments[0]}")
    elif name in all_filters():
        recipe = Recipe(name)
    else:
        names = ", ".join(all_filters()).replace("_", "-")
        raise ValueError(f"unknown filter {arguments[0]!r}; the filters are {names}")
    if not inputs:
        raise ValueError("no input is given; name files or folders after the filter")
    entry, companions = find_filter(recipe.filter), {}
    if entry.companion and entry.companion.name in given:
        companions[entry.companion.name] = Path(given.pop(entry.companion.name))
    for key, value in given.items():
        if key not in entry.parameters:
            flags = " ".join(f"--{n}" for n in entry.parameters)
            raise ValueError(f"{entry.name} has no --{key}; it takes {flags}".replace("_", "-"))
        if entry.parameters[key].kind == "array":
            given[key] = np.squeeze(np.asarray(read_array(Path(value))))
        elif isinstance(value, str):
            given[key] = entry.parameters[key].parse(value)
    # Either of these replaces the other in a recipe.
    if entry.name == "deconvolve" and given.keys() & {"psf", "fwhm"}:
        given = {"psf": None, "fwhm": None} | given
    return (replace(recipe, params=recipe.params | given), [Path(p) for p in inputs], companions)


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _show_progress(batch: Batch, outputs: dict[Input, Path]) -> int:
    counts: Counter[str] = Counter()
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        *columns, console=errors, transient=True, disable=not errors.is_terminal
    ) as shown:
        files = shown.add_task("Files", total=len(outputs), visible=len(outputs) > 1)
        current = shown.add_task("")

        def report(source: Path, done: int, total: int) -> None:
            shown.update(current, description=source.name, completed=done, total=total)

        for outcome in batch.run(outputs, report):
            counts[outcome.status] += 1
            shown.advance(files)
            if outcome.status == "failed":
                say(f"error: {outcome.source}: {outcome.messages[0]}", errors)
                continue
            say(f"{outcome.status}: {outcome.output}")
            for message in outcome.messages:
                say(f"  note: {message}")
    if len(outputs) > 1:
        say(", ".join(f"{count} {status}" for status, count in counts.items()))
    return int(counts["failed"] > 0)
