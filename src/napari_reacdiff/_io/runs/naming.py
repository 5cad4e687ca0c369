"""Which images a run takes, and which output each gets."""

from __future__ import annotations

import fnmatch
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..._catalog import array_files
from ..._picture.notes import FileError, note_of
from ..._picture.picture import Picture
from ..core.items import Item
from ..formats import table
from ..formats.table import WRITABLE, format_of, is_zarr, suffix_of
from .resuming import is_side_output, stamped

ALL = "all"


@dataclass(frozen=True)
class Input:
    path: Path
    series: int | str | None = None
    # Its output's name, where that is not the path's.
    stem: str = ""
    # The path's images, where they have been listed already.
    items: list[Item] | None = field(default=None, compare=False, repr=False)
    # All files, where they are the frames of one stack.
    members: tuple[Path, ...] = ()
    # Whether all its science images go into one output, as the chips of a FITS file do.
    whole: bool = False

    def load(self) -> Picture:
        return table.load(self.items or table.contents(self.path), self.series)


def is_folder(output: str) -> bool:
    target = Path(output)
    existing = target.is_dir() and not suffix_of(target) and not is_zarr(target)
    return output.endswith(("/", os.sep)) or not target.suffix or existing


def expand(
    paths: Sequence[Path],
    series: int | str | None,
    into_folder: bool,
    fits_whole: bool = False,
    pattern: str | None = None,
) -> tuple[list[Input], list[str]]:
    """List the images in each folder, keep each once, and say what is left out."""
    found: list[Path] = []
    notes: list[str] = []
    for path in (match for given in paths for match in _matches(given)):
        is_listed = path.is_dir() and not is_zarr(path)
        found += _inside(path, notes, pattern) if is_listed else [path] * _fits(path, pattern)
    if not found:
        raise FileError(f"no input has a name like {pattern}" if pattern else "no image is given")
    inputs = []
    for path in {path.resolve(): path for path in found}.values():
        # A folder of DICOM files is a folder of images, like any other.
        every = into_folder and series is None and path.is_dir() and not is_zarr(path)
        if fits_whole and series in (None, ALL) and table.SUFFIXES.get(suffix_of(path)) == "fits":
            inputs.append(Input(path, whole=True))
            continue
        inputs += _each_series(path) if every or series == ALL else [Input(path, series)]
    return inputs, notes


def _matches(path: Path) -> list[Path]:
    """Expand wildcards, which the shells of Windows leave to the program."""
    if path.exists() or not re.search(r"[*?]", str(path)):
        return [path]
    return sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor)))) or [path]


def _fits(path: Path, pattern: str | None) -> bool:
    """A recipe's array is no image, though a wildcard may match its file."""
    is_wanted = pattern is None or fnmatch.fnmatch(path.name.casefold(), pattern.casefold())
    return is_wanted and not array_files.NAME.fullmatch(path.name)


def _inside(folder: Path, notes: list[str], pattern: str | None) -> list[Path]:
    images, others, has_dicom = [], [], False
    try:
        inside = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    except OSError as error:
        raise FileError(f"{folder}: {note_of(error)}") from None
    for path in (each for each in inside if _fits(each, pattern)):
        try:
            kind = format_of(path)
        except OSError as error:
            notes.append(f"{path} is left out: {note_of(error)}")
            continue
        if kind == "dicom" and path.is_file():
            has_dicom = True
            if pattern:
                raise FileError(f"a pattern cannot choose among the DICOM files of {folder}")
        elif kind:
            images.append(path)
        elif not _is_sidecar(path):
            others.append(path.name + ("/" if path.is_dir() else ""))
    if not images and not has_dicom:
        raise FileError(
            f"{folder} holds no image that can be read"
            + f" and is named like {pattern}" * bool(pattern)
        )
    if others:
        more = f" and {len(others) - 5} more" if len(others) > 5 else ""
        notes.append(f"left out of {folder}, as no images: {', '.join(others[:5])}{more}")
    return ([folder] if has_dicom else []) + images


def _is_sidecar(path: Path) -> bool:
    beside = (path.with_suffix(suffix) for suffix in (".nii", ".nii.gz"))
    return path.suffix in (".json", ".bval", ".bvec") and any(map(Path.is_file, beside))


def _each_series(path: Path) -> list[Input]:
    try:
        items = table.contents(path)
    except FileError:
        # The run reports it, in its turn.
        return [Input(path)]
    inputs = []
    for index, item in enumerate(items):
        label = re.sub(r"[^\w.-]+", "_", f"{index} {item.name}".strip())[:80]
        stem = f"{table.stem_of(path)}_{label}" if len(items) > 1 else ""
        if path.is_dir() and len(item.files) == 1:
            stem = table.stem_of(item.files[0])
        # Each file of a set lists the images of all.
        if (item.prominent or not item.files) and not (item.ancillary and len(items) > 1):
            inputs.append(Input(path, index, stem, items))
    return inputs


def assign(
    inputs: Sequence[Input], output: str, suffix: str | None, fits_png: bool
) -> dict[Input, Path]:
    """Map inputs to outputs, no two to the same one and none onto another input."""
    target = Path(output)
    if not is_folder(output):
        check_suffix(suffix_of(target) or target.suffix)
        if len(inputs) > 1:
            raise FileError(
                f"{len(inputs)} inputs cannot go to the one file {target}; name a folder"
            )
        if target.resolve() in map(Path.resolve, inputs[0].members):
            raise FileError(f"{target} is one of the stack's frames; name another output")
        return {inputs[0]: target}
    if target.is_file():
        raise FileError(f"{target} is a file, so it cannot be the output folder")
    if suffix:
        check_suffix(suffix := "." + suffix.lower().lstrip("."))

    def outputs_of(some: Sequence[Input]) -> dict[Input, Path]:
        return {each: target / name for each, name in _names(some, suffix, fits_png).items()}

    stems = {_name(each, suffix, fits_png)[0] for each in inputs}
    inputs = [
        each
        for each in inputs
        if not (_is_at(each.path.parent, target) and is_side_output(each.path, stems))
    ]
    # An earlier run into the inputs' own folder has left its results among them.
    settled = {
        each
        for each in inputs
        if _is_at(each.path, target / "".join(_name(each, suffix, fits_png)))
    }
    earlier = {
        path.resolve() for path in outputs_of([e for e in inputs if e not in settled]).values()
    }
    results = {each for each in settled if each.path.resolve() in earlier and stamped(each.path)}
    outputs = outputs_of([each for each in inputs if each not in results])
    sources = {path.resolve(): path for each in outputs for path in (each.path, *each.members)}
    holders = {parent for path in sources for parent in path.parents}
    for each, out in outputs.items():
        if sources.get(out.resolve(), each.path) != each.path or out.resolve() in holders:
            raise FileError(
                f"the result of {each.path} would replace the input {out}; name another folder"
            )
    return outputs


def _is_at(path: Path, other: Path) -> bool:
    return path.resolve() == other.resolve()


def _names(inputs: Sequence[Input], suffix: str | None, fits_png: bool) -> dict[Input, str]:
    names = {each: _name(each, suffix, fits_png) for each in inputs}
    # Some file systems do not tell upper case from lower.
    taken = Counter("".join(name).casefold() for name in names.values())
    for each in [each for each in inputs if taken["".join(names[each]).casefold()] > 1]:
        path, ending = each.path, names[each][1]
        stem = f"{path.resolve().parent.name}_{path.name.replace('.', '_')}"
        stem += f"_{each.series}" if each.stem else ""
        while taken[(stem + ending).casefold()]:
            stem += "_"
        taken[(stem + ending).casefold()] += 1
        names[each] = stem, ending
    return {each: "".join(name) for each, name in names.items()}


def check_suffix(suffix: str) -> None:
    if suffix not in WRITABLE:
        raise FileError(
            f"{suffix} cannot be written; end a folder's name with /, or use one of "
            + " ".join(WRITABLE)
        )


def _name(each: Input, suffix: str | None, fits_png: bool) -> tuple[str, str]:
    path, own = each.path, suffix_of(each.path)
    stem = each.stem or table.stem_of(path)
    if suffix:
        return stem, suffix
    # A derived DICOM series is written only on request, as it is rounded to the source's type.
    if own in WRITABLE and own != ".dcm" and (fits_png or own != ".png"):
        return stem, path.name[-len(own) :]
    nearest = {"fits": ".fits", "mrc": ".mrc", "nrrd": ".nii.gz"} | dict.fromkeys(
        ("nikon", "zeiss", "leica", "deltavision"), ".ome.tif"
    )
    return stem, ".ome.zarr" if is_zarr(path) else nearest.get(table.SUFFIXES.get(own, ""), ".tif")
