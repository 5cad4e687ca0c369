"""The small files beside a NIfTI: BIDS's JSON, and the gradients of a diffusion series."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .._picture.notes import Note
from .._picture.picture import Picture
from . import atomic
from .formats import table


def _text(rows: np.ndarray) -> bytes:
    return "".join(" ".join(f"{round(v, 6) + 0:g}" for v in row) + "\n" for row in rows).encode()


def sidecars_of(picture: Picture) -> dict[str, bytes]:
    """Return those of its source, or the gradients along its voxel axes, as FSL takes them."""
    if (
        picture.gradients is None
        or picture.affine is None
        or picture.length("T") != len(picture.gradients)
    ):
        return picture.sidecars
    weights = {".bval": _text(picture.gradients[:, :1].T)}
    if np.isnan(picture.gradients).any():
        return weights
    axes = picture.affine[:3, :3] / np.linalg.norm(picture.affine[:3, :3], axis=0)
    directions = axes.T @ (picture.gradients[:, 1:] * [-1, -1, 1]).T
    # FSL counts the first axis backwards where the axes are right-handed.
    directions[0] *= -np.sign(np.linalg.det(axes))
    return weights | {".bvec": _text(directions)}


def write_sidecars(picture: Picture, path: Path, overwrite: bool, notes: list[str]) -> None:
    if table.SUFFIXES.get(table.suffix_of(path)) != "nifti":
        has_any = picture.sidecars or picture.gradients is not None
        if has_any and table.suffix_of(path) != ".dcm":
            notes.append("its gradients or sidecar files are carried over only to NIfTI")
        return
    if picture.gradients is not None and ".bvec" not in sidecars_of(picture):
        notes.append(
            "its gradients' directions are unknown or cannot be placed, so it has no .bvec"
        )
    for suffix, content in sidecars_of(picture).items():
        beside = path.with_name(table.stem_of(path) + suffix)
        if beside.is_file() and beside.read_bytes() == content:
            continue
        if beside.exists() and not overwrite:
            notes.append(
                Note(
                    f"{beside.name} exists and differs, and is left",
                    "overwrite=True",
                    advice="replace it with {0}",
                )
            )
            continue
        with atomic.replacing(beside, overwrite) as draft:
            draft.write_bytes(content)
