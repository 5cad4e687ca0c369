"""A channel's colour, as red, green and blue from 0 to 1."""

from __future__ import annotations

import re

Colour = tuple[float, ...] | None
NAMES = {"#ff0000": "red", "#00ff00": "green", "#0000ff": "blue", "#ffffff": "gray"}
NAMES |= {"#00ffff": "cyan", "#ff00ff": "magenta", "#ffff00": "yellow"}


def from_name(name: str) -> Colour:
    return next((from_hex(code) for code, own in NAMES.items() if own == name.lower()), None)


def from_hex(code: object) -> Colour:
    """Read RRGGBB, or AARRGGBB as Zeiss writes it."""
    if not (found := re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", str(code).strip().lower())):
        return None
    return tuple(part / 255 for part in bytes.fromhex(found[1]))


def to_hex(colour: tuple[float, ...]) -> str:
    return "".join(f"{round(255 * part):02x}" for part in colour)
