"""An image with what its file says about it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._catalog.described import Described
from ..._catalog.parameters import Values
from ..._filters.deconvolution.microscope import NEEDED, joined
from ..._picture.optics import Optics
from ..._picture.units import Step, convert, symbol
from .checks import FileError

STAMP_VERSION = 1
UNNAMED = (
    "the file does not name all its axes, so the last two are taken as Y and X; "
    "override with --3d, --axes and --channel-axis"
)


@dataclass(frozen=True)
class Picture:
    data: Any
    # One letter an axis: Time, Channel, Samples (colours), Z, Y, X, or Q if unknown.
    axes: str
    # The step and unit along those axes that the file calibrates.
    steps: dict[str, Step] = field(default_factory=dict)
    alpha: bool = False
    # What was assumed, and how to override it.
    notes: tuple[str, ...] = ()
    # The reader's format, and what its writer needs to keep the rest of the file.
    format: str = ""
    native: Any = None
    recipe: dict[str, Any] | None = None
    channels: tuple[str, ...] = ()
    # Takes (x, y, z, 1) to millimetres to the patient's right, front and top.
    affine: Any = None
    # The pattern of a raw colour mosaic, such as RGGB.
    bayer: str = ""
    optics: Optics = field(default_factory=Optics)
    # Coarser copies of the data, from fine to coarse.
    levels: tuple[Any, ...] = ()
    # Whether its file had such copies, so that its result gets them too.
    pyramidal: bool = False
    # How many times finer each axis has become since it was read.
    zoom: dict[str, float] = field(default_factory=dict)
    # One for each channel, where they were filtered apart; `recipe` is then the first one's.
    channel_recipes: tuple[dict[str, Any] | None, ...] = ()
    # The variance of each pixel, and the unit of the values, where the file gives them.
    variance: Any = None
    unit: str = ""
    # What made it, in the words of `Described.modality`.
    modality: str = ""
    # Of a diffusion series: each volume's b-value, and its direction to the patient's left, back
    # and top.
    gradients: Any = None
    # Small files that belong beside it, by their suffixes.
    sidecars: dict[str, bytes] = field(default_factory=dict)
    # Each channel's colour, as red, green and blue from 0 to 1, where the file states one.
    colours: tuple[tuple[float, ...] | None, ...] = ()
    # Other images that go into the same file, where its format holds several, and this one's name
    # there.
    siblings: tuple[Picture, ...] = ()
    name: str = ""

    def __post_init__(self) -> None:
        if self.data.dtype.kind not in "biuf" or not self.data.size or not self.axes:
            raise FileError(
                f"it holds {self.data.dtype} values in the shape {self.data.shape}, "
                "which is no image of real numbers"
            )
        steps = {
            axis: (abs(float(size)), symbol(unit))
            for axis, (size, unit) in self.steps.items()
            if axis in self.axes and size and math.isfinite(float(size))
        }
        # A step of one with no unit is what formats hold where nothing is known.
        if all(step == (1, "") for axis, step in steps.items() if axis != "T"):
            steps = {"T": steps["T"]} if "T" in steps else {}
        named = len(self.channels) == self.length("C") and any(self.channels)
        object.__setattr__(self, "steps", steps)
        object.__setattr__(self, "pyramidal", self.pyramidal or bool(self.levels))
        object.__setattr__(self, "channels", tuple(map(str, self.channels)) if named else ())

    def length(self, axis: str) -> int:
        return self.data.shape[self.axes.index(axis)] if axis in self.axes else 1

    def described(self) -> Described:
        """Return what the filters take from a picture."""
        unit = self.steps.get("X", (0, ""))[1]
        sizes = {a: convert(*self.steps[a], unit) for a in "ZYX" if a in self.steps}
        return Described(
            self.data,
            self.axes,
            {axis: size for axis, size in sizes.items() if size},
            unit,
            self.unit,
            self.alpha,
            bool(self.bayer),
            self.variance,
            self.modality,
            self.complete_optics(),
        )

    def complete_optics(self, channel: int | None = None) -> Values | None:
        """Return the optics of all channels or of one, if the file states enough of them."""
        if not self.optics.aperture:
            return None
        count = self.length("C")
        channels = range(count) if channel is None else [channel]
        stated = joined([self.optics.stated(n if count > 1 else None) for n in channels])
        sizes = [convert(*self.steps.get(letter, (0, "")), "µm") for letter in "YX"]
        stated |= {"pixel_size": sizes} if all(sizes) else {}
        return stated if set(NEEDED) <= set(stated) else None

    def stamp(self) -> str:
        """Return what every output records, as ASCII JSON."""
        stored = {
            "reacdiff": STAMP_VERSION,
            "recipe": self.recipe,
            "shape": list(self.data.shape),
            "axes": self.axes,
            "steps": self.steps,
            "alpha": self.alpha,
        }
        optional = ("channels", "bayer", "channel_recipes")
        stored |= {key: value for key in optional if (value := getattr(self, key))}
        return json.dumps(stored, separators=(",", ":"))

    def stamped(self, text: str | bytes | None, rounding: float = 1e-4) -> Picture:
        """Take the recipe from a stamp, and what the format itself could not hold.

        `rounding` is the share by which the format may have changed a step in storing it.
        """
        try:
            stored = json.loads(text or "")
            shape, axes, steps = (stored[key] for key in ("shape", "axes", "steps"))
            if [n for n in shape if n != 1] != [n for n in self.data.shape if n != 1]:
                return replace(self, recipe=stored["recipe"])
            steps = {a: self._newer(a, size, unit, rounding) for a, (size, unit) in steps.items()}
            if not steps.keys() & set("ZYX"):
                # Other software may have calibrated it since.
                steps |= {a: step for a, step in self.steps.items() if a != "T" and step[1]}
            return replace(
                self,
                data=self.data.reshape(shape),
                axes=axes,
                steps=steps,
                notes=tuple(note for note in self.notes if "--axes" not in note or "Q" in axes),
                channels=self.channels or stored.get("channels", ()),
                bayer=stored.get("bayer", self.bayer),
                channel_recipes=tuple(stored.get("channel_recipes", ())),
                **{key: stored[key] for key in ("recipe", "alpha")},
            )
        except (ValueError, KeyError, TypeError, AttributeError):
            return self

    def _newer(self, axis: str, size: float, unit: str, rounding: float) -> Step:
        """Prefer the format's own step where other software has changed it since."""
        own = self.steps.get(axis, (0, ""))
        found = convert(*own, symbol(unit)) if own[1] else None
        return own if found and not math.isclose(found, size, rel_tol=rounding) else (size, unit)

    def arranged(self, order: str, notes: list[str]) -> Picture:
        """Name unknown axes, and transpose to an order made of T, C, Z, Y and X."""
        axes = self.axes if "C" in self.axes else self.axes.replace("S", "C")
        while "Q" in axes:
            at = axes.rindex("Q")
            liked = "ZTC" if axes[at + 1 :].strip("CS") == "YX" else "TCZ"
            if not (name := next((n for n in liked if n in order and n not in axes), "")):
                break
            axes = axes[:at] + name + axes[at + 1 :]
            notes.append(f"this format must name every axis, so axis {at} is written as {name}")
        if set(axes) - set(order):
            raise FileError(
                f"this format cannot hold the axes {self.axes}; write TIFF or NPY instead"
            )
        # A scan along X and Z has one row, and a format needs that axis.
        absent = "".join(axis for axis in "YX" if axis not in axes and len(axes) > 1)
        data, axes = self.data[(..., *[None] * len(absent))], axes + absent
        wanted = "".join(axis for axis in order if axis in axes)
        data = data.transpose([axes.index(axis) for axis in wanted])
        return replace(self, data=data, axes=wanted)


@dataclass(frozen=True)
class Item:
    """One of the images in a file, not yet read."""

    load: Callable[[], Picture]
    name: str = ""
    # The files that hold its pixels, unless that is just the one it was found in.
    files: tuple[Path, ...] = ()
    # Whether it may stand for the file where no series is chosen.
    prominent: bool = True
    # Whether it only describes another image, as errors and flags do.
    ancillary: bool = False


def guessed(data: Any, **known: Any) -> Picture:
    """Describe an array whose file does not name its axes."""
    axes = ("Q" * data.ndim + "YX")[2:] if data.ndim else ""
    return Picture(data, axes, notes=((UNNAMED,) if data.ndim > 2 else ()), **known)


def letters(names: Any) -> str:
    """Turn a library's names of axes into ours."""
    return "".join(name if name in tuple("TCZYXS") else "Q" for name in names)
