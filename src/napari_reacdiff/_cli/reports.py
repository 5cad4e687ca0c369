"""What `reacdiff list` and `reacdiff info` print."""

from __future__ import annotations

import json
import sys
from pathlib import Path

from rich.console import Console

errors = Console(stderr=True)

_AXIS_NAMES = {"T": "time", "C": "channels", "S": "colours", "Q": "unnamed"}


def say(text: str, console: Console | None = None) -> None:
    """Print text as it is: a path is neither markup nor a terminal's control code."""
    stream = sys.stderr if console else sys.stdout
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def print_filters() -> None:
    from .._catalog.registry import all_filters

    for name, entry in all_filters().items():
        names = [*([entry.companion.name] if entry.companion else []), *entry.parameters]
        say(f"{name.replace('_', '-'):27}{entry.summary}")
        say("    " + " ".join(f"--{flag}" for flag in names).replace("_", "-"))


def print_info(path: Path, series: int | None) -> int:
    """Return the exit status."""
    from .._catalog.recipe import Recipe, job_for
    from .._filters.learned.report import noise_report
    from .._io.core.picture import FileError
    from .._io.formats import table
    from .._io.placement import Overrides, place

    try:
        picture = table.read(path, series)
        recipe, _ = place(Recipe("denoise"), picture, Overrides())
        job = job_for(recipe, picture.data)
    except (FileError, ValueError) as error:
        say(f"error: {path}: {table.one_line(error)}", errors)
        return 1
    say(str(path))
    say(f"  shape    {' x '.join(map(str, picture.data.shape))}, {picture.data.dtype}")
    say(f"  axes     {picture.axes}" + (", the last colour is opacity" if picture.alpha else ""))
    for index, (axis, length) in enumerate(zip(picture.axes, picture.data.shape, strict=True)):
        size, unit = picture.steps.get(axis, (None, ""))
        spacing = f"spacing {size:.6g} {unit}" if size else _AXIS_NAMES.get(axis, "no spacing")
        say(f"    {index} {axis}    {length}, {spacing}".rstrip())
    for line in noise_report(job.settings, job.survey):
        say(f"  noise    {line}")
    if picture.recipe:
        say(f"  recipe   {json.dumps(picture.recipe)}")
    for note in (*picture.notes, *job.settings.cautions):
        say(f"  note: {note}")
    return 0
