"""Telling by their stamps which files an earlier run has made, and has finished."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from ..._catalog.pipeline import Pipeline
from ..._catalog.recipe import Recipe
from ..._catalog.registry import all_filters
from ..._picture.notes import FileError
from ..._picture.picture import Picture
from ..core.large import all_lazy
from ..formats import table


def stamped(path: Path) -> Picture | None:
    """Return an earlier output without reading its pixels, or None if a file is none."""
    with contextlib.suppress(FileError), all_lazy():
        if isinstance((picture := table.read(path)).recipe, dict):
            return picture
    return None


def is_made_by(earlier: Picture, steps: Sequence[Recipe] | None, exactly: bool) -> bool:
    """Whether an output records these steps, and `exactly` all the values that they give.

    None stands for whatever Restore has found.
    """
    recorded: Any = earlier.recipe
    listed = recorded.get("steps", [recorded])
    if steps is None:
        return True
    with contextlib.suppress(ValueError, TypeError, KeyError):
        if [step["filter"] for step in listed] != [step.filter for step in steps]:
            return False
        pairs = (
            zip(steps, Pipeline.from_json(json.dumps(recorded)).steps, strict=True)
            if exactly
            else ()
        )
        return all(
            value is None or value == done.params[name]
            for wanted, done in pairs
            for name, value in wanted.params.items()
        )
    return False


def is_side_output(path: Path, stems: Collection[str]) -> bool:
    """Whether an image was written beside the result that has one of these stems."""
    names = "|".join({name for entry in all_filters().values() for name in entry.outputs})
    found = re.fullmatch(rf"(.+?)(_image_\d+)?_({names})", table.stem_of(path))
    return bool(found and found[1] in stems and stamped(path))


def shared_steps(finished: Sequence[Path]) -> Pipeline | None:
    """Return the steps that were fitted to files which a run in place has since replaced."""
    for path in finished:
        if (earlier := stamped(path)) and earlier.shared_recipe:
            try:
                return Pipeline.from_json(json.dumps(earlier.shared_recipe))
            except ValueError as error:
                raise FileError(f"{path} records what its run has fitted, but {error}") from None
    return None
