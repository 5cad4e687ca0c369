"""Units as files spell them. pint knows the spellings and the factors."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

Step = tuple[float, str]

_NO_UNIT = ("", "pixel", "pixels", "px", "unknown", "none", "reference frame")
# pint has these as units of their own, or as others.
_ALIASES = {"micron": "um", "microns": "um", "a": "angstrom", "å": "angstrom"}
# Only in these does a capital carry a meaning.
_CASED = ("Mm", "Mpc", "Myr", "Pa")
# What software writes where it knows no size, in dots an inch.
_DEFAULT_DPI = (1, 72, 96)


@lru_cache(maxsize=256)
def _parsed(text: str) -> Any:
    """Return the unit of length or time that one word names, or None."""
    import pint

    if text.lower() in _NO_UNIT:
        # To pint, px is a 96th of an inch.
        return None
    registry = pint.get_application_registry()
    spellings = (text,) if text in _CASED else (text.lower(), text)
    for spelling in spellings if re.fullmatch(r"[^\W\d_]+", text) else ():
        spelling = _ALIASES.get(spelling, spelling)
        if spelling in registry:
            unit = registry.Unit(spelling)
            if unit.is_compatible_with("m") or unit.is_compatible_with("s"):
                return unit
    return None


def symbol(text: Any) -> str:
    """Return the short name of a length or a time, any other unit as it is, and "" for none."""
    # ImageJ escapes what is not ASCII.
    text = re.sub(
        r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(text or "").strip()
    )
    if text.lower() in _NO_UNIT:
        return ""
    if (unit := _parsed(text)) is None:
        return text
    short = unicodedata.normalize("NFC", f"{unit:~}").replace("\u03bc", "µ")
    # A year's "a" would be read back as an angstrom.
    return short if _parsed(short) == unit else text


def long_name(unit: str) -> str:
    """Return "micrometer" and the like, or "" for what is neither a length nor a time."""
    return str(_parsed(unit) or "")


def convert(size: float, unit: str, target: str) -> float | None:
    """Return a size in another unit, or None if the two do not compare."""
    if unit == target:
        return size
    old, new = _parsed(unit), _parsed(target)
    if old is None or new is None or not old.is_compatible_with(new):
        return None
    return float(f"{(size * old).m_as(new):.12g}")


def from_dots(density: float, unit: str) -> Step:
    """Return the step for so many dots to a unit, or none if that is a mere default."""
    inch = convert(1, "in", unit) or 0
    if not density > 0 or any(abs(density * inch - dpi) < 0.05 for dpi in _DEFAULT_DPI):
        return 0, ""
    return 1 / density, unit


def even_step(times: Sequence[float], numbers: Any = None) -> float:
    """Return the step between numbered moments, or 0 if one lies off by a quarter of a step."""
    numbers = np.arange(len(times)) if numbers is None else numbers
    step, start = np.polyfit(numbers, times, 1)
    is_even = np.abs(start + step * numbers - np.asarray(times)).max() < step / 4
    return float(f"{step:.6g}") if is_even else 0
