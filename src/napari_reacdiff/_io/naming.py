"""Which output each input gets."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from .core.picture import FileError
from .formats.table import WRITABLE, format_of, is_zarr, suffix_of


def expand(inputs: Sequence[Path]) -> list[Path]:
    """List the images in each folder, and keep each input once."""
    found: list[Path] = []
    for path in inputs:
        if not path.is_dir() or is_zarr(path):
            found.append(path)
            continue
        inside = [p for p in sorted(path.iterdir()) if not p.name.startswith(".")]
        kinds = {p: format_of(p) for p in inside}
        slices = [p for p in inside if kinds[p] == "dicom" and p.is_file()]
        images = [p for p in inside if kinds[p] and p not in slices]
        if not images and not slices:
            raise FileError(f"{path} holds no image that can be read")
        found += [path] * bool(slices) + images
    return list({path.resolve(): path for path in found}.values())


def assign(
    inputs: Sequence[Path], output: str, suffix: str | None, fits_png: bool
) -> dict[Path, Path]:
    """Map inputs to outputs, no two to the same one and none onto another input."""
    target = Path(output)
    into_folder = output.endswith(("/", os.sep)) or not target.suffix
    into_folder |= target.is_dir() and not suffix_of(target) and not is_zarr(target)
    if not into_folder:
        _check_suffix(suffix_of(target) or target.suffix)
        if len(inputs) > 1:
            raise FileError(
                f"{len(inputs)} inputs cannot go to the one file {target}; name a folder"
            )
        return {inputs[0]: target}
    if target.is_file():
        raise FileError(f"{target} is a file, so it cannot be the output folder")
    if suffix:
        _check_suffix(suffix := "." + suffix.lower().lstrip("."))
    names = {path: _name(path, suffix, fits_png) for path in inputs}
    # Some file systems do not tell upper case from lower.
    taken = Counter("".join(name).casefold() for name in names.values())
    clashing = [path for path in inputs if taken["".join(names[path]).casefold()] > 1]
    for path in clashing:
        stem, ending = names[path]
        stem = f"{path.resolve().parent.name}_{path.name.replace('.', '_')}"
        while taken[(stem + ending).casefold()]:
            stem += "_"
        taken[(stem + ending).casefold()] += 1
        names[path] = stem, ending
    outputs = {path: target / "".join(name) for path, name in names.items()}
    sources = {path.resolve(): path for path in inputs}
    for path, out in outputs.items():
        if sources.get(out.resolve(), path) != path:
            raise FileError(
                f"the result of {path} would replace the input {out}; name another folder"
            )
    return outputs


def _check_suffix(suffix: str) -> None:
    if suffix not in WRITABLE:
        raise FileError(
            f"{suffix} cannot be written; end a folder's name with /, or use one of "
            + " ".join(WRITABLE)
        )


def _name(path: Path, suffix: str | None, fits_png: bool) -> tuple[str, str]:
    name = path.absolute().name if path.name != ".." else path.resolve().name
    own = suffix_of(path)
    stem, ending = name[: len(name) - len(own)], name[len(name) - len(own) :]
    if suffix:
        return stem, suffix
    if own in WRITABLE and (fits_png or own != ".png"):
        return stem, ending
    return stem, ".fits" if own == ".fits.fz" else ".ome.zarr" if is_zarr(path) else ".tif"
