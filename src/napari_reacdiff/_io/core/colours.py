"""A channel's colour, as red, green and blue from 0 to 1."""

from __future__ import annotations

import re

Colour = tuple[float, ...] | None


def from_hex(code: object) -> Colour:
    """Read RRGGBB, or AARRGGBB as Zeiss writes it."""
    if not (found := re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", str(code).strip().lower())):
        return None
    return tuple(part / 255 for part in bytes.fromhex(found[1]))


def to_hex(colour: tuple[float, ...]) -> str:
    return "".join(f"{round(255 * part):02x}" for part in colour)
