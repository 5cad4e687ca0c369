"""The files that a kernel is built from: its own, and all that it imports from this package."""

import re
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A constant does not know its module, so the statements are read. `ast` is too slow for imports.
_IMPORT = re.compile(r"^ *(?:from (\.*)([\w.]*) import (\([^)]*\)|.*)|import ([\w.]+))", re.M)


def _imported(path: Path, text: str) -> Iterator[Path]:
    for dots, source, names, plain in _IMPORT.findall(text):
        parts = (source or plain).split(".")
        if not dots and parts[0] != _PACKAGE.name:
            continue
        module = (path.parents[len(dots) - 1] if dots else _PACKAGE.parent).joinpath(*parts)
        inside = re.findall(r"\w+", names) if module.is_dir() else []
        for each in (module, *(module / name for name in inside)):
            yield from filter(Path.is_file, (each / "__init__.py", each.with_suffix(".py")))


# Read once, as Python does: after an upgrade a running process still compiles its old helpers.
@cache
def _read(path: Path) -> tuple[int, frozenset[Path]]:
    try:
        source = path.read_bytes()
    except OSError:
        # A frozen application has no sources, and Numba watches its executable.
        return 0, frozenset()
    return zlib.crc32(source), frozenset(_imported(path, source.decode(errors="replace")))


def sources(path: Path) -> set[Path]:
    """Return a module's file, and those that it imports, directly or not."""
    found: set[Path] = set()
    waiting = {path}
    while waiting:
        found |= waiting
        waiting = {other for each in waiting for other in _read(each)[1]} - found
    return found


@cache
def checksums(file: str) -> tuple[int, ...]:
    """Return numbers that change with the text of any of a module's sources."""
    return tuple(_read(path)[0] for path in sorted(sources(Path(file))))
