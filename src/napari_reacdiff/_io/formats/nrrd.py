"""NRRD. Its axes run from the fastest to the slowest, and are reversed on reading."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from ..._picture.picture import Picture
from ..core.checks import MAX_DECODED_BYTES, check_claim, require
from ..core.items import UNNAMED, Item

_SPATIAL = ("domain", "space")
_KINDS = {"time": "T", "list": "Q", "???": "Q", "none": "Q", "RGB-color": "S", "RGBA-color": "S"}
# The signs that turn each space's first two axes to the patient's right and front.
_SPACES = {"right-anterior": (1, 1), "left-anterior": (-1, 1), "left-posterior": (-1, -1)}
_SPACES |= {"RAS": (1, 1), "LAS": (-1, 1), "LPS": (-1, -1)}


def contents(path: Path) -> list[Item]:
    return [Item(partial(_load, path))]


def _load(path: Path) -> Picture:
    nrrd = require("nrrd")
    check_claim(nrrd.read_header(str(path))["sizes"], np.uint8, MAX_DECODED_BYTES)
    data, header = nrrd.read(str(path), index_order="C")
    directions = header.get("space directions")
    moves = (
        []
        if directions is None
        else [np.array(np.nan if d is None else d, float) for d in directions]
    )
    kinds = header.get("kinds") or ["space" if np.isfinite(m).all() else "list" for m in moves]
    kinds = kinds or ["space"] * data.ndim
    names, spatial = iter("XYZ"), [n for n, kind in enumerate(kinds) if kind in _SPATIAL][:3]
    axes = "".join(
        next(names, "Q") if kind in _SPATIAL else _KINDS.get(kind, "C") for kind in kinds
    )
    signs = next((s for key, s in _SPACES.items() if header.get("space", "").startswith(key)), None)
    sizes = [np.linalg.norm(m) for m in moves] or header.get("spacings", [0] * data.ndim)
    # Anatomical spaces are in millimetres unless they say otherwise.
    units = header.get("space units") or [
        header.get("units", [""] * data.ndim)[n] or ("mm" if signs else "") for n in spatial
    ]
    steps = {axes[n]: (float(sizes[n]), unit) for n, unit in zip(spatial, units, strict=False)}
    affine = None
    if signs and moves and len(spatial) == 3 and set(units) == {"mm"}:
        affine = np.eye(4)
        affine[:3] = np.transpose(
            [*(moves[n][:3] for n in spatial), header.get("space origin", np.zeros(3))[:3]]
        )
        affine[:2] *= np.array(signs)[:, None]
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    notes = (UNNAMED,) if "Q" in axes else ()
    return Picture(data, axes[::-1], steps, alpha="RGBA-color" in kinds, notes=notes, affine=affine)
