"""A note that holds for many files is given once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ..._picture.notes import note_of


class RepeatedNotes:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def fresh(self, name: str, notes: Sequence[str]) -> list[str]:
        """Return a file's new notes, and one that says where its others have been given."""
        repeated = Counter(self._first[note] for note in notes if note in self._first)
        new = [note for note in notes if note not in self._first]
        self._first |= {note: name for note in new if note_of(note).kind != "result"}
        places = [f"{n} note{'s' * (n > 1)} as for {first}" for first, n in repeated.items()]
        return new + [", and ".join(places)] * bool(places)
