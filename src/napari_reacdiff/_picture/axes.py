"""The letters of axes: Time, Channel, Samples (colours), Z, Y, X, or Q if unknown."""

from __future__ import annotations

import re
from collections.abc import Iterable

# F counts separate fields, such as the files of a folder, and is never taken for time.
LETTERS = "TCSZYXQF"
_NAMES = {
    "T": "t time frame frames",
    "C": "c ch channel channels band wavelength energy",
    "S": "s rgb rgba colour color",
    "Z": "z depth slice plane",
    "Y": "y row",
    "X": "x col column",
}
_BY_NAME = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def letter_of(name: object) -> str:
    """Take a name in any case, which a unit may follow."""
    return _BY_NAME.get(re.sub(r"\W.*", "", str(name).lower()), "Q")


def letters_of(names: Iterable[object]) -> str:
    """Return the letters of some axes. Only the first of two with one name gets it."""
    found = ""
    for letter in map(letter_of, names):
        found += "Q" if letter in found else letter
    return found


def with_plane(letters: str) -> str:
    """Take the last two unknown axes before any colours as Y and X, unless others are."""
    lead = letters.rstrip("S")
    if set(letters) & set("YX") or not lead.endswith("QQ"[: len(lead)]):
        return letters
    return lead[:-2] + "YX"[-len(lead) :] + letters[len(lead) :] if lead else letters
