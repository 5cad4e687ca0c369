"""NRRD. Its axes run from the fastest to the slowest, and are reversed on reading."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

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
    picture = Picture(data, axes[::-1], steps, alpha="RGBA-color" in kinds, affine=affine)
    if header.get("modality") == "DWMRI":
        picture = _as_diffusion(picture, header, signs)
    return replace(picture, notes=(*picture.notes, *[UNNAMED] * ("Q" in picture.axes)))


def _as_diffusion(
    picture: Picture, header: dict[str, Any], signs: tuple[int, int] | None
) -> Picture:
    """The longest gradient has the stated b-value, and a shorter one less by its square."""
    picture = replace(
        picture, axes=re.sub("[QC]", "T", picture.axes, count=1), modality="diffusion MR"
    )
    keys = [f"DWMRI_gradient_{n:04}" for n in range(picture.length("T"))]
    if not (signs and picture.affine is not None and {"DWMRI_b-value", *keys} <= header.keys()):
        note = "its gradients are not given as one vector for each volume in a patient's space"
        return replace(picture, notes=(f"{note}, and are not read",))
    vectors = np.array([header[key].split() for key in keys], float)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    # Each row of the frame is the direction of one of the gradients' axes.
    turned = vectors @ np.asarray(header.get("measurement frame", np.eye(3)), float)
    turned *= [-signs[0], -signs[1], 1] / np.linalg.norm(turned, axis=1, keepdims=True).clip(1e-12)
    weights = float(header["DWMRI_b-value"]) * np.square(lengths / (lengths.max() or 1))
    return replace(picture, gradients=np.hstack([weights, turned]))
