"""Keeping a FITS header's coordinates true when its pixels become smaller."""

from __future__ import annotations

import itertools
import re
import warnings
from typing import Any

import numpy as np

from ...core.checks import require

_WRONG = "its coordinate system could not be adapted to the new pixels; do not rely on it"


def refine(header: Any, factors: list[float]) -> list[str]:
    """Make pixels smaller by a factor for each axis, and return a note if that fails."""
    before = header.copy()
    for n, factor in enumerate(factors, 1):
        if factor != 1:
            _refine_axis(header, n, factor)
    return [] if _agree(before, header, factors) else [_WRONG]


def cut(header: Any, starts: list[float]) -> list[str]:
    """Begin each axis at a later pixel, and return a note if the coordinates cannot follow."""
    for n, start in enumerate(starts, 1):
        if start and f"CTYPE{n}" in header:
            header.setdefault(f"CRPIX{n}", 0.0)
        for key in list(header):
            if re.fullmatch(f"CRPIX{n}[A-Z]?|LTV{n}", key):
                header[key] -= start
            elif key == f"CNPIX{n}":
                header[key] += round(start)
    return [_WRONG] if _has_tables(header) else []


def _has_tables(header: Any) -> bool:
    """Whether a distortion is looked up by the pixel's number."""
    return any(re.match("CPDIS|CQDIS|D2IM|WAT", key) for key in header)


def _refine_axis(header: Any, n: int, factor: float) -> None:
    if f"CTYPE{n}" in header:
        header.setdefault(f"CRPIX{n}", 0.0)
    matrices = {found[1] for key in header if (found := re.fullmatch(r"PC\d_\d([A-Z]?)", key))}
    for version in matrices:
        header.setdefault(f"PC{n}_{n}{version}", 1.0)
    for key in list(header):
        scale = re.fullmatch(f"CDELT{n}([A-Z]?)", key)
        if re.fullmatch(f"CRPIX{n}[A-Z]?|LTV{n}", key):
            header[key] = (header[key] - 1) * factor + 1
        elif re.fullmatch(rf"(CD|PC)\d_{n}[A-Z]?", key) or (scale and scale[1] not in matrices):
            header[key] /= factor
        elif re.fullmatch(rf"LTM{n}_\d", key):
            header[key] *= factor
        elif n == 1 and (term := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key)):
            header[key] *= factor ** (1 - int(term[1]) - int(term[2]))
    if n <= 2 and (size := f"{'XY'[n - 1]}PIXELSZ") in header and f"CNPIX{n}" in header:
        # A plate solution of the Digitized Sky Sampler. Its corner must stay a whole pixel.
        corner = (header[f"CNPIX{n}"] + 0.5) * factor - 0.5
        header[size] /= factor
        header[f"CNPIX{n}"] = round(corner)
        header[f"PPO{3 * n}"] += (round(corner) - corner) * header[size]


def _agree(before: Any, after: Any, factors: list[float]) -> bool:
    """Whether the image's corners lie where they did, to a twentieth of a pixel."""
    if _has_tables(before):
        return False
    if not any(re.match("CTYPE|CDELT|PLTRAH", key) for key in before):
        return True
    try:
        with warnings.catch_warnings(action="ignore"):
            old, new = map(require("astropy.wcs").WCS, (before, after))
            ends = [(0, before.get(f"NAXIS{n + 1}", 1) - 1) for n in range(old.naxis)]
            corners = np.array(list(itertools.product(*ends)), float)
            places = old.all_pix2world(corners, 0)
            slack = np.abs(old.all_pix2world(corners + 0.05, 0) - places).max(axis=1, keepdims=True)
            moved = new.all_pix2world(corners * (factors + [1] * old.naxis)[: old.naxis], 0)
    except Exception:
        # wcslib has many errors for a header that it cannot use.
        return False
    return not (np.abs(moved - places) > slack).any()
