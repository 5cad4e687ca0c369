"""A parameter's name, unit, range and help, for docstrings, forms and the CLI alike."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, TypeGuard, TypeVar

import numpy as np

from .._engine.evolution import MAX_SNAPSHOTS
from .._noise.model import NoiseModel
from .._picture.picture import Picture
from .array_files import UnusableArrayError
from .exact_array import ExactArray
from .per_channel import PerChannel
from .stored_array import StoredArray

T = TypeVar("T")

# A checked value, as a recipe stores it.
Value: TypeAlias = (
    "bool | int | float | str | NoiseModel | StoredArray | ExactArray | Sequence[Value]"
    " | PerChannel[Value] | dict[str, Value] | None"
)
# Parameters by name.
Values = dict[str, Value]
# One value for all channels, or a list with one for each.
Each: TypeAlias = T | list[T]
Noise = Each[NoiseModel | float]

Kind = Literal[
    "real",
    "whole",
    "flag",
    "choice",
    "times",
    "lengths",
    "range",
    "levels",
    "thresholds",
    "noise",
    "psf",
    "array",
    "optics",
]
# What a parameter says about the image's axes, so that other layers need not know its name.
Role = Literal["", "time axis", "mosaic", "factor"]
# What becomes of a value on a coarser level of a pyramid.
Coarse = Literal["same", "length", "area", "time", "rate", "default"]
INTENSITY = "intensity"
# More classes than this cannot be told apart in a histogram.
MAX_LEVELS = 8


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
    role: Role = ""
    # Whether the filter cannot do without it, so that None stands for the usual one.
    is_needed: bool = False
    # What None stands for, in a word.
    unset: str = "auto"
    # If None: "length" for a value in pixels, and else "same".
    coarse: Coarse | None = None
    # Other ways to say the same thing; giving this one clears them.
    replaces: tuple[str, ...] = ()
    # Whether channels may differ in it, as they always may in an intensity.
    by_channel: bool = False
    # Whether an intensity is one number, as only one channel is used.
    is_single: bool = False
    # The keys of a value that is a dictionary.
    fields: tuple[Parameter, ...] = ()

    @property
    def is_intensity(self) -> bool:
        return self.unit == INTENSITY

    @property
    def per_channel(self) -> bool:
        """Whether a plain list holds one value for each channel."""
        listed = self.kind in ("lengths", "psf", "levels", "thresholds")
        return (self.is_intensity or self.by_channel) and not (listed or self.is_single)

    @property
    def holds_array(self) -> bool:
        return self.kind in ("psf", "array")

    @property
    def allowed(self) -> str:
        """Say in words which values work."""
        if self.kind == "choice":
            return "one of " + ", ".join(map(repr, self.choices))
        if self.kind == "flag":
            return "True or False"
        if self.kind == "range":
            return "two finite numbers, low then high"
        if self.kind == "levels":
            return f"a count from 2 to {MAX_LEVELS}, or as many finite numbers that rise"
        if self.kind == "thresholds":
            return f"up to {MAX_LEVELS - 1} finite numbers that rise"
        if self.fields:
            return "a dictionary with keys among " + ", ".join(each.name for each in self.fields)
        if self.kind == "array":
            return "a finite number, or " * self.is_intensity + "an array of real numbers"
        if self.kind == "psf":
            return "an array of finite numbers with one to three axes, and some above zero"
        words = "a whole number" if self.kind == "whole" else "a finite number"
        if self.minimum > -math.inf:
            side = "above" if self.above_minimum else "of at least"
            words += f" {side} {self.minimum:g}"
        if self.maximum < math.inf:
            words += f" and at most {self.maximum:,.10g}"
        if self.kind == "times":
            words += f", or a sequence of up to {MAX_SNAPSHOTS} of them"
        if self.kind == "lengths":
            words += ", or one for each filtered axis"
        return "a NoiseModel, or " + words if self.kind == "noise" else words

    @property
    def description(self) -> str:
        unit = "the image's own units" if self.is_intensity else self.unit
        return self.help + (f" In {unit}." if unit else "")

    def check(self, value: object) -> Value:
        """Return the value in plain Python types, or raise an error that names it."""
        if value is None and self.automatic:
            return None
        if self.fields:
            return self._check_fields(value)
        if self.by_channel and isinstance(value, dict) and list(value) == ["values"]:
            value = PerChannel(value["values"])
        if isinstance(value, PerChannel) and self.per_channel:
            value = list(value.values)
        elif isinstance(value, PerChannel) and self.by_channel:
            return PerChannel(
                map(replace(self, automatic=False, by_channel=False).check, value.values)
            )
        if self.holds_array and not (self.is_intensity and _are_levels(value)):
            try:
                return StoredArray.of(value) if self.kind == "psf" else _exact(value)
            except UnusableArrayError as error:
                raise ValueError(f"{self.name} {error}") from None
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise self._refusal(kind, value) from None
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if self.kind in ("levels", "thresholds"):
            return self._check_rising(value)
        if not isinstance(value, list | tuple | range):
            return self._check_one(value)
        one_range = self.kind == "range" and not (value and np.iterable(value[0]))
        if not one_range and (self.per_channel or self.kind in ("times", "lengths")):
            if not value or (self.kind == "times" and len(value) > MAX_SNAPSHOTS):
                raise self._refusal(ValueError, value)
            # In a record, a channel may leave its own value open.
            is_open = self.automatic and self.by_channel and self.kind == "real"
            return [None if is_open and item is None else self._check_one(item) for item in value]
        return self._check_one(value)

    def number(self, value: object) -> float:
        """Check a parameter that takes one number."""
        return self._check_number(value.item() if isinstance(value, np.generic) else value)

    def parse(self, text: str) -> Value:
        """Read a value as it is typed in a form or a shell; `spell` is the reverse."""
        words = text.replace(",", " ").replace(";", " ").replace("\u2212", "-").split()
        if self.automatic and text.strip().lower() in ("", "auto", "none"):
            return None
        if self.kind == "choice":
            return self.check(words if self.by_channel and len(words) > 1 else text.strip())
        if self.by_channel and "/" in text:
            return self.check(PerChannel(map(self.parse, text.split("/"))))
        try:
            values: list[object] = [float(word) for word in words]
        except ValueError:
            raise self._refusal(ValueError, text) from None
        if self.kind == "range" and len(values) > 2:
            values = [values[at : at + 2] for at in range(0, len(values), 2)]
        return self.check(values[0] if len(values) == 1 else values or text)

    def _check_fields(self, value: object) -> Values:
        known = {each.name: each for each in self.fields}
        if not isinstance(value, Mapping) or not set(value) <= set(known):
            raise self._refusal(ValueError if isinstance(value, Mapping) else TypeError, value)
        return {n: each.check(value[n]) for n, each in known.items() if value.get(n) is not None}

    def _check_rising(self, value: object) -> Value:
        fewest = 2 if self.kind == "levels" else 1
        counts = range(fewest, MAX_LEVELS + fewest - 1)
        given = list(value) if isinstance(value, list | tuple | range) else [value]
        if len(listed := [item for item in given if _is_number(item)]) < len(given):
            raise self._refusal(TypeError, value)
        if self.kind == "levels" and _is_number(value) and value in counts:
            return int(value)
        pairs = itertools.pairwise([-1e308, *listed, 1e308])
        if len(listed) not in counts or not all(a < b for a, b in pairs):
            raise self._refusal(ValueError, value)
        return [float(item) for item in listed]

    def _check_one(self, value: object) -> Value:
        if self.kind == "choice":
            if not isinstance(value, str) or value not in self.choices:
                raise self._refusal(ValueError, value)
            return str(value)
        if self.kind == "flag":
            if not isinstance(value, bool):
                raise self._refusal(TypeError, value)
            return value
        if self.kind == "range":
            pair = list(value) if isinstance(value, Iterable) else []
            if len(pair) != 2 or not all(map(_is_number, pair)):
                raise self._refusal(TypeError, value)
            if not -math.inf < pair[0] < pair[1] < math.inf:
                raise self._refusal(ValueError, value)
            return float(pair[0]), float(pair[1])
        if self.kind == "noise" and isinstance(value, NoiseModel):
            return value
        return self._check_number(value)

    def _check_number(self, value: object) -> float:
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

    def _refusal(self, kind: type[Exception], value: object) -> Exception:
        automatic = " (or None, for automatic)" if self.automatic else ""
        shown = " ".join(repr(value).split())
        shown = shown if len(shown) < 60 else shown[:56] + " ..."
        return kind(f"{self.name}={shown} must be {self.allowed}{automatic}")

    def channels_in(self, value: Value) -> int | None:
        """Return for how many channels a checked value is, unless it is for all alike."""
        if isinstance(value, PerChannel):
            return len(value.values)
        return len(value) if self.per_channel and isinstance(value, list) else None


def _exact(value: object) -> ExactArray:
    found = ExactArray.of(value.data if isinstance(value, Picture) else value)
    if not found.shape:
        raise TypeError
    return found


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _are_levels(value: object) -> bool:
    """Whether a value is one number or one for each channel, and so no image."""
    listed = value if isinstance(value, list | tuple) else [value]
    return all(map(_is_number, listed))


def spell(value: object, digits: int | None = None) -> str:
    """Write a value as `Parameter.parse` reads it, exactly unless `digits` is given."""
    if isinstance(value, PerChannel):
        return " / ".join(spell(item, digits) for item in value.values)
    if isinstance(value, list | tuple):
        separator = "; " if isinstance(value[0], tuple) else ", "
        return separator.join(spell(item, digits) or "auto" for item in value)
    if isinstance(value, float):
        return repr(float(f"{value:.{digits or 17}g}")).removesuffix(".0")
    return "" if value is None else str(value)


def resolved(value: T | None) -> T:
    """Return a setting that may be automatic, once `resolve` has settled it."""
    assert value is not None, "an automatic value is resolved before it is used"
    return value


def given_for(value: Each[T] | None, channel: int) -> T | None:
    """Pick one channel's value of an intensity parameter that may still be automatic."""
    return value[channel] if isinstance(value, list) else value


def of_channel(value: Each[T] | None, channel: int) -> T:
    """Pick one channel's value of a resolved intensity parameter."""
    return resolved(given_for(value, channel))


TIME = Parameter(
    "time",
    "How long the image evolves; longer is smoother. Several times give one "
    "snapshot each, on a new leading axis.",
    "times",
    coarse="time",
)
AUTOMATIC_TIME = replace(
    TIME, help=f"{TIME.help} Automatic: as long as the noise needs.", automatic=True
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
    coarse="default",
)
TIME_AXIS = Parameter(
    "time_axis",
    "The axis that holds a movie's frames, so that they help each other. None: each alone.",
    "whole",
    minimum=-64,
    maximum=64,
    automatic=True,
    role="time axis",
)
FRAMES_AXIS = replace(
    TIME_AXIS,
    help="The axis that holds the frames. Default: the picture's time axis if it has one, "
    "and else the first.",
    is_needed=True,
)
BAYER = Parameter(
    "bayer",
    "The image is a raw colour mosaic: keep its four sites apart.",
    "flag",
    role="mosaic",
    coarse="default",
)
NUM_ITER = Parameter(
    "num_iter", "Number of passes; more is smoother.", "whole", minimum=1, maximum=1000
)
