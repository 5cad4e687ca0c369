"""What `reacdiff list`, `reacdiff info` and a dry run print."""

from __future__ import annotations

import json
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

if TYPE_CHECKING:
    from .._io.runs.batch import Batch
    from .._io.runs.naming import Input
    from .._picture.picture import Picture

errors = Console(stderr=True)

_AXIS_NAMES = {"T": "time", "C": "channels", "S": "colours", "Q": "unnamed"}


def say(text: str, console: Console | None = None) -> None:
    """Print text as it is: a path is neither markup nor a terminal's control code."""
    stream = sys.stderr if console else sys.stdout
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _flag(option: str, value: str) -> str:
    name = "3d" if option == "volume" else option.replace("_", "-")
    if value in ("", "True", "False"):
        return f"--{'no-' * (value == 'False')}{name}"
    return f"--{name} {value.replace('_', '-') if option == 'accept' else value}"


def in_flags(message: str | BaseException) -> str:
    """Word a note or an error with the command's flags."""
    from .._picture.notes import note_of

    return note_of(message).worded(_flag)


def print_filters() -> None:
    from .._catalog.registry import all_filters

    for name, entry in all_filters().items():
        names = [*([entry.companion.name] if entry.companion else []), *entry.flags]
        say(f"{name.replace('_', '-'):27}{entry.summary}")
        say("    " + " ".join(f"--{flag}" for flag in names).replace("_", "-"))
        for output in entry.outputs.values():
            say(f"    --also {output.name}: {output.help}")


def parse_series(text: str | None) -> int | str | None:
    return int(text) if text and re.fullmatch("-?[0-9]+", text) else text


def print_info(path: Path, series: str | None) -> int:
    """Return the exit status."""
    from .._io.formats import table
    from .._io.runs.naming import ALL
    from .._picture.notes import FileError

    try:
        items = table.contents(path)
        for chosen in range(len(items)) if series == ALL else [parse_series(series)]:
            picture = table.load(items, chosen)
            say(str(path) + (f", image {table.choose(items, chosen)}" if len(items) > 1 else ""))
            _print_picture(picture)
    except (FileError, ImportError, ValueError) as error:
        say(f"error: {path}: {in_flags(error)}", errors)
        return 1
    if any(item.name for item in items[1:]):
        say("  images   " + "; ".join(f"{n} {item.name}" for n, item in enumerate(items)))
    return 0


def print_findings(batch: Batch, each: Input) -> int:
    """Return the exit status."""
    from .._picture.notes import FileError

    try:
        picture = each.load()
        found, notes = batch.examine(picture)
    except (FileError, ImportError, OSError, ValueError) as error:
        say(f"error: {each.path}: {in_flags(error)}", errors)
        return 1
    say(str(each.path) + (f", image {each.series}" if each.series is not None else ""))
    for line in (
        *str(found).splitlines(),
        *(f"note: {in_flags(n)}" for n in (*picture.notes, *notes)),
    ):
        say(f"  {line}")
    return 0


def _print_picture(picture: Picture) -> None:
    from .._catalog.recipe import Recipe, job_for
    from .._filters.denoising.denoise import noise_in_words
    from .._io.formats.table import reading

    with reading():
        job = job_for(Recipe("denoise"), replace(picture, variance=None))
    say(f"  shape    {' x '.join(map(str, picture.data.shape))}, {picture.data.dtype}")
    say(f"  axes     {picture.axes}" + (", the last colour is opacity" if picture.alpha else ""))
    for index, (axis, length) in enumerate(zip(picture.axes, picture.data.shape, strict=True)):
        size, unit = picture.spacing.get(axis, (None, ""))
        spacing = f"spacing {size:.6g} {unit}" if size else _AXIS_NAMES.get(axis, "no spacing")
        say(f"    {index} {axis}    {length}, {spacing}".rstrip())
    if picture.channels:
        say(f"  channels {', '.join(picture.channels)}")
    for line in noise_in_words(job.settings, job.sampler):
        say(f"  noise    {line}")
    for recipe in picture.channel_recipes or filter(None, [picture.recipe]):
        say("  recipe   " + re.sub(r'"[^"]{200,}"', '"..."', json.dumps(recipe)))
    for note in (*picture.notes, *job.settings.cautions):
        say(f"  note: {in_flags(note)}")
