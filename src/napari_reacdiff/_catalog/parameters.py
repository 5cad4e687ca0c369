"""A parameter's name, unit, range and help, for docstrings, forms and the CLI alike."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._engine.evolution import MAX_SNAPSHOTS
from .._noise.model import NoiseModel
from .stored_array import StoredArray

Kind = Literal["real", "whole", "flag", "choice", "times", "lengths", "range", "noise", "array"]
INTENSITY = "intensity"


@dataclass(frozen=True)
class Parameter:
    name: str
    help: str
    kind: Kind = "real"
    unit: str = ""
    minimum: float = 0
    maximum: float = math.inf
    # Whether the minimum itself is refused.
    above_minimum: bool = False
    choices: tuple[str, ...] = ()
    # Whether None means "choose from the image".
    automatic: bool = False

    @property
    def per_channel(self) -> bool:
        return self.unit == INTENSITY

    @property
    def allowed(self) -> str:
        """Say in words which values work."""
        if self.kind == "choice":
            return "one of " + ", ".join(map(repr, self.choices))
        if self.kind == "flag":
            return "True or False"
        if self.kind == "range":
            return "two finite numbers, low then high"
        if self.kind == "array":
            return "an array of finite numbers with one to three axes, and some above zero"
        words = "a whole number" if self.kind == "whole" else "a finite number"
        if self.minimum > -math.inf:
            side = "above" if self.above_minimum else "of at least"
            words += f" {side} {self.minimum:g}"
        if self.maximum < math.inf:
            words += f" and at most {self.maximum:,.10g}"
        if self.kind == "times":
            words += f", or a sequence of up to {MAX_SNAPSHOTS} of them"
        words += ", or one for each filtered axis" * (self.kind == "lengths")
        return "a NoiseModel, or " + words if self.kind == "noise" else words

    @property
    def description(self) -> str:
        unit = "the image's own units" if self.per_channel else self.unit
        return self.help + (f" In {unit}." if unit else "")

    def check(self, value: Any) -> Any:
        """Return the value in plain Python types, or raise an error that names it."""
        if value is None and self.automatic:
            return None
        if self.kind == "array":
            try:
                return StoredArray.of(value)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise self._refusal(kind, value) from None
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        listed = isinstance(value, list | tuple | range)
        if listed and self.kind == "range":
            listed = len(value) > 0 and np.iterable(value[0])
        if listed and (self.per_channel or self.kind in ("times", "lengths")):
            if not value or (self.kind == "times" and len(value) > MAX_SNAPSHOTS):
                raise self._refusal(ValueError, value)
            return [self._check_one(item) for item in value]
        return self._check_one(value)

    def parse(self, text: str) -> Any:
        """Read a value as it is typed in a form or a shell; `spell` is the reverse."""
        words = text.replace(",", " ").replace(";", " ").replace("\u2212", "-").split()
        if self.automatic and text.strip().lower() in ("", "auto", "none"):
            return None
        if self.kind == "choice":
            return self.check(text.strip())
        try:
            values: list[Any] = [float(word) for word in words]
        except ValueError:
            raise self._refusal(ValueError, text) from None
        if self.kind == "range" and len(values) > 2:
            values = [values[at : at + 2] for at in range(0, len(values), 2)]
        return self.check(values[0] if len(values) == 1 else values or text)

    def _check_one(self, value: Any) -> Any:
        if self.kind == "choice":
            if not isinstance(value, str) or value not in self.choices:
                raise self._refusal(ValueError, value)
            return str(value)
        if self.kind == "flag":
            if not isinstance(value, bool):
                raise self._refusal(TypeError, value)
            return value
        if self.kind == "range":
            pair = list(value) if np.iterable(value) else []
            if len(pair) != 2 or not all(map(_is_number, pair)):
                raise self._refusal(TypeError, value)
            if not -math.inf < pair[0] < pair[1] < math.inf:
                raise self._refusal(ValueError, value)
            return float(pair[0]), float(pair[1])
        if self.kind == "noise" and isinstance(value, NoiseModel):
            return value
        return self._check_number(value)

    def _check_number(self, value: Any) -> float:
        if not _is_number(value):
            raise self._refusal(TypeError, value)
        inside = self.minimum <= value <= self.maximum and abs(value) < 1e308
        if not inside or (self.above_minimum and value == self.minimum):
            raise self._refusal(ValueError, value)
        if self.kind != "whole":
            return float(value)
        if value != int(value):
            raise self._refusal(ValueError, value)
        return int(value)

    def _refusal(self, kind: type[Exception], value: Any) -> Exception:
        automatic = " (or None, for automatic)" if self.automatic else ""
        shown = " ".join(repr(value).split())
        shown = shown if len(shown) < 60 else shown[:56] + " ..."
        return kind(f"{self.name}={shown} must be {self.allowed}{automatic}")

    def is_listed(self, value: Any) -> bool:
        """Whether a checked value has one entry for each channel."""
        return self.per_channel and isinstance(value, list)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def spell(value: Any, digits: int | None = None) -> str:
    """Write a value as `Parameter.parse` reads it, exactly unless `digits` is given."""
    if isinstance(value, list | tuple):
        separator = "; " if isinstance(value[0], tuple) else ", "
        return separator.join(spell(item, digits) for item in value)
    if isinstance(value, float):
        return repr(float(f"{value:.{digits or 17}g}")).removesuffix(".0")
    return "" if value is None else str(value)


def of_channel(value: Any, channel: int) -> Any:
    """Pick one channel's value of an intensity parameter."""
    return value[channel] if isinstance(value, list) else value


TIME = Parameter(
    "time",
    "How long the image evolves; longer is smoother. Several times give one "
    "snapshot each, on a new leading axis.",
    "times",
)
CONTRAST = Parameter(
    "contrast",
    "Differences well above this are edges and stay; those below it are noise and "
    "go. Higher is smoother. Automatic: from the noise.",
    unit=INTENSITY,
    above_minimum=True,
    automatic=True,
)
PRESMOOTH = Parameter(
    "presmooth",
    "Width of a Gaussian that smooths the copy on which edges are found, so that "
    "strong noise is not taken for edges.",
    unit="pixels",
    maximum=50,
)
DT = Parameter(
    "dt",
    "Time step. Smaller follows the equation more closely and takes longer. "
    "Automatic: a stable step.",
    above_minimum=True,
    automatic=True,
)
NOISE = Parameter(
    "noise",
    "A NoiseModel, or a standard deviation. Automatic: measured in the image.",
    "noise",
    unit=INTENSITY,
    maximum=1e150,
    automatic=True,
)
NUM_ITER = Parameter(
    "num_iter", "Number of passes; more is smoother.", "whole", minimum=1, maximum=1000
)

COMMON = {
    "axes": "The one to three axes filtered together. Default: the last two that are "
    "not channels, so a stack is filtered slice by slice.",
    "channel_axis": "The axis that holds channels, if any. An intensity parameter then "
    "takes one value, or one for each channel.",
    "spacing": "Pixel size along each filtered axis. Only the ratios matter: lengths "
    "are in pixels of the finest axis.",
    "workers": "Number of threads. Default: every core this process may use. The "
    "result does not depend on it.",
    "progress": "Called with (done, total) several times a second. If it raises, the "
    "run stops and the exception propagates.",
}
