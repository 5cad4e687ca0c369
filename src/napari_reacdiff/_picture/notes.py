"""What the product tells its user. Each front end names an option in its own way."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any, Literal

# An assumption is dropped once the user has settled its option. A loss would destroy an input.
# A result is of one file alone, even if another has the same.
Kind = Literal["remark", "assumption", "caution", "loss", "result"]
# Takes an option and its value, which may be empty.
Namer = Callable[[str, str], str]

# Python has no arguments of these names, and says the same with others.
_IN_PYTHON = {"volume": "axes", "slice_by_slice": "axes", "dtype": "astype({})"}


def in_python(option: str, value: str) -> str:
    return _IN_PYTHON.get(option, "").format(value) or (f"{option}={value}" if value else option)


class Note(str):
    """A statement, and advice about some options. As a string it names Python's arguments.

    An option is a name, or `name=value`. In the advice `{0}` stands for the first of them, and
    `{all}` for a list of all. The text is never formatted, so it may hold a user's words.
    """

    kind: Kind
    text: str
    options: tuple[str, ...]
    advice: str

    def __new__(
        cls, text: str, *options: str, advice: str = "override with {all}", kind: Kind = "remark"
    ) -> Note:
        note = super().__new__(cls, _worded(text, options, advice, in_python))
        note.kind, note.text, note.options, note.advice = kind, text, options, advice
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[str, ...], dict[str, Any]]:
        return (self.text, *self.options), {"advice": self.advice, "kind": self.kind}

    @property
    def option(self) -> str:
        """The name of the first option, if there is one."""
        return self.options[0].partition("=")[0] if self.options else ""

    def worded(self, name: Namer) -> str:
        return _worded(self.text, self.options, self.advice, name)

    def led_by(self, words: str) -> Note:
        if self.text or not self.options:
            return Note(words + self.text, *self.options, advice=self.advice, kind=self.kind)
        advice = words.replace("{", "{{").replace("}", "}}") + self.advice
        return Note("", *self.options, advice=advice, kind=self.kind)


def _worded(text: str, options: tuple[str, ...], advice: str, name: Namer) -> str:
    if not options:
        return text
    names = [name(*option.partition("=")[::2]) for option in options]
    *others, last = dict.fromkeys(names)
    listed = f"{', '.join(others)} and {last}" if others else last
    return "; ".join(filter(None, [text, advice.format(*names, all=listed)]))


def assumed(text: str, *options: str, advice: str = "override with {all}") -> Note:
    return Note(text, *options, advice=advice, kind="assumption")


def caution(text: str, option: str = "", advice: str = "") -> Note:
    return Note(text, *filter(None, [option]), advice=advice, kind="caution")


def refusal(advice: str, *options: str) -> ValueError:
    """Return an error that is all about some options, which stand in it as {0}, {1} and so on."""
    return ValueError(Note("", *options, advice=advice))


def note_of(message: str | BaseException) -> Note:
    """Return a message as a note, and an error as a note of one line."""
    given = message.args[0] if isinstance(message, BaseException) and message.args else message
    if isinstance(given, Note):
        return given
    if isinstance(message, str):
        return Note(message)
    words = message.strerror if isinstance(message, OSError) and message.strerror else str(message)
    return Note(" ".join(words.split()) or type(message).__name__)


def settled(notes: Iterable[str], option: str) -> tuple[str, ...]:
    """Return the notes without what was assumed about an option."""
    return tuple(
        n for n in map(note_of, notes) if not (n.kind == "assumption" and option in n.options)
    )


class FileError(Exception):
    """A file cannot be read or written. The message says why, in one line.

    Examples
    --------
    >>> try:
    ...     read("no such file.tif")
    ... except FileError as error:
    ...     print(error)
    there is no such file
    """


class CautionWarning(UserWarning):
    """A step has run, and there is something about the image that its user should know.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = reaction_diffusion(np.random.default_rng(0).normal(size=(64, 64)))
    >>> caught[0].category is CautionWarning
    True
    """


def warn(cautions: Iterable[str], stacklevel: int) -> None:
    for each in cautions:
        warnings.warn(each, CautionWarning, stacklevel + 1)
