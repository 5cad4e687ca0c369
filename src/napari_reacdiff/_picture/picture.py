"""The one description of an image: its pixels, and all that is known about them."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from .arrays import ImageLike, as_image, float_type
from .axes import LETTERS, letters_of, with_plane
from .notes import FileError, note_of, settled
from .optics import Optics
from .units import Step, convert, symbol

STAMP_VERSION = 2
# Astropy's kinds of uncertainty, and the power of each that is the variance.
_UNCERTAINTIES = {"std": 2, "var": 1, "ivar": -1}


@dataclass(frozen=True, eq=False)
class Picture:
    """An image with what is known about it. Every filter takes one in place of an array.

    `read` returns one, and you can make your own. A filter then finds the channels,
    the time axis and the pixel size by itself, unless its arguments say otherwise.

    Parameters
    ----------
    data : array_like
        Any real NumPy, Dask or Zarr array.
    axes : str or sequence of str, optional
        One letter for each axis: T for time, C for channels, S for colours, Z, Y, X, or Q
        if it is unknown. Names such as "time" work too. By default the last two are Y and X.
    spacing : dict or sequence of float, optional
        The pixel's size by its axis's letter, as a number or as (size, unit). A sequence
        holds one for each axis, or for each of Z, Y and X that there is. It is kept as a
        dictionary of (size, unit), and `steps` is another name for it.
    alpha : bool, optional
        Whether the last colour is opacity, which passes through unfiltered.
    channels : tuple of str, optional
        The channels' names.
    variance : array_like, optional
        The variance of each pixel. Steps that need the noise take it from here.
    flags : array_like, optional
        True where a pixel is bad. `restore` and `assess` leave those out, and keep their values.
    modality : str, optional
        What made it: "MR", "diffusion MR", "functional MR", "CT", "PT", "NM", "US" or
        "X-ray counts". `suggest` chooses by it.
    optics : record, optional
        What a file says of its microscope.
    notes : tuple of str, optional
        What was assumed in reading it, and how to override that.

    Examples
    --------
    >>> picture = Picture(np.ones((5, 2, 8, 8)), "ZCYX", {"Z": 2, "Y": 0.5, "X": 0.5})
    >>> picture.spacing["Z"], perona_malik(picture).shape
    ((2.0, ''), (5, 2, 8, 8))
    """

    data: Any
    axes: str = None  # type: ignore[assignment]
    spacing: dict[str, Step] = None  # type: ignore[assignment]
    _: KW_ONLY
    alpha: bool = False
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
    # Where its first pixel lies in what was read, in its own pixels, along each axis that was cut.
    start: dict[str, float] = field(default_factory=dict)
    # In seconds, where its file states them: one, or one for each frame of a stack of files.
    exposure_times: tuple[float, ...] = ()
    # How many frames were combined into it.
    combined: int = 0
    # One for each channel, where they were filtered apart; `recipe` is then the first one's.
    channel_recipes: tuple[dict[str, Any] | None, ...] = ()
    # Whether its file was written here, so that its stamp vouches for its axes and sizes.
    is_stamped: bool = False
    # The steps that were fitted to several files, where this one has replaced its own input.
    shared_recipe: dict[str, Any] | None = None
    # The value that its file stores for a missing pixel.
    no_data: float | None = None
    variance: Any = None
    flags: Any = None
    # The unit of the values, where the file gives one.
    unit: str = ""
    modality: str = ""
    # Of a diffusion series: each volume's b-value, and its direction to the patient's left, back
    # and top, or NaN where that is unknown.
    gradients: Any = None
    # Small files that belong beside it, by their suffixes.
    sidecars: dict[str, bytes] = field(default_factory=dict)
    # Each channel's colour, as red, green and blue from 0 to 1, where the file states one.
    colours: tuple[tuple[float, ...] | None, ...] = ()
    # Other images that go into the same file, where its format holds several, and this one's name
    # there.
    siblings: tuple[Picture, ...] = ()
    name: str = ""
    # Whether the values number objects or phases.
    is_labels: bool = False

    def __post_init__(self) -> None:
        data = (
            self.data
            if isinstance(getattr(self.data, "dtype", 0), np.dtype)
            else as_image(self.data)
        )
        axes = _checked_axes(self.axes, data.shape)
        object.__setattr__(self, "data", data)
        object.__setattr__(self, "axes", axes)
        named = len(self.channels) == self.length("C") and any(self.channels)
        for name, value in (
            ("spacing", _checked_spacing(self.spacing, axes)),
            ("pyramidal", self.pyramidal or bool(self.levels)),
            ("channels", tuple(map(str, self.channels)) if named else ()),
            ("notes", tuple(map(note_of, self.notes))),
        ):
            object.__setattr__(self, name, value)

    @property
    def steps(self) -> dict[str, Step]:
        return self.spacing

    @property
    def is_named(self) -> bool:
        """Whether anything is known about its axes."""
        return set(self.axes) != {"Q"}

    @property
    def is_scan(self) -> bool:
        """Whether a medical scanner has computed the image, which then had no optics."""
        return self.modality.endswith(("MR", "CT", "PT", "NM", "US"))

    @property
    def is_regridded(self) -> bool:
        """Whether its pixels no longer lie where those of its file did."""
        return bool(self.zoom or self.start)

    def length(self, axis: str) -> int:
        return self.data.shape[self.axes.index(axis)] if axis in self.axes else 1

    def sizes(self, letters: str, unit: str | None = None) -> list[float] | None:
        """Return the pixel's sizes along some axes, in a unit or the last one's, or None."""
        steps = [self.spacing.get(letter, (0, "")) for letter in letters]
        sizes = [convert(*step, steps[-1][1] if unit is None else unit) for step in steps]
        return [size for size in sizes if size] if all(sizes) else None

    def holding(self, data: Any) -> Picture:
        """Return the description for other pixels on the same grid."""
        other = replace(self, data=data, levels=(), variance=None, recipe=None, channel_recipes=())
        return replace(
            other, shared_recipe=None, is_labels=self.is_labels and data.dtype.kind in "iu"
        )

    def with_recipes(self, change: Callable[[dict[str, Any]], dict[str, Any]]) -> Picture:
        """Return it with each dictionary in its recipes changed, the innermost first."""

        def changed(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return type(value)(map(changed, value))
            if isinstance(value, dict):
                return change({key: changed(each) for key, each in value.items()})
            return value

        names = "recipe", "channel_recipes", "shared_recipe"
        siblings = tuple(each.with_recipes(change) for each in self.siblings)
        return replace(self, siblings=siblings, **{n: changed(getattr(self, n)) for n in names})

    def filled(self, dtype: Any = None) -> Picture:
        """Return it with its file's own value in missing pixels, if a type holds that."""
        if self.no_data is None:
            return self
        dtype = np.dtype(dtype or self.data.dtype)
        with np.errstate(all="ignore"):
            if dtype.kind != "f" and np.array(self.no_data).astype(dtype) != self.no_data:
                return replace(self, no_data=None)
            if self.data.dtype.kind != "f":
                return self
            value = self.data.dtype.type(self.no_data)
        return replace(self, data=np.where(np.isnan(self.data), value, self.data))

    def as_labels(self) -> Picture:
        """Return the description of labels on the same grid, without what holds for intensities."""
        # Of the headers, these hold where the image lies and little else.
        is_kept = self.format in ("fits", "nifti", "mrc", "zarr", "dicom")
        header: dict[str, Any] = {} if is_kept else {"format": "", "native": None}
        if self.format == "tiff" and "geo" in self.native:
            header = {"native": {"geo": self.native["geo"]}}
        bare = replace(self, variance=None, flags=None, unit="", bayer="", gradients=None, **header)
        return replace(bare, is_labels=True, optics=Optics(), sidecars={}, no_data=None)

    def stamp(self) -> str:
        """Return what every output records, as ASCII JSON."""
        stored = {
            "reacdiff": STAMP_VERSION,
            "recipe": self.recipe,
            "shape": list(self.data.shape),
            "axes": self.axes,
            "steps": self.spacing,
            "alpha": self.alpha,
        }
        optional = ("channels", "bayer", "channel_recipes", "shared_recipe", "is_labels")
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
                steps |= {a: step for a, step in self.spacing.items() if a != "T" and step[1]}
            return replace(
                self,
                data=self.data.reshape(shape),
                axes=axes,
                spacing=steps,
                notes=self.notes if "Q" in axes else settled(self.notes, "axes"),
                channels=self.channels or stored.get("channels", ()),
                bayer=stored.get("bayer", self.bayer),
                is_labels=stored.get("is_labels") is True and self.data.dtype.kind in "iu",
                is_stamped=True,
                shared_recipe=stored.get("shared_recipe"),
                channel_recipes=tuple(stored.get("channel_recipes", ())),
                **{key: stored[key] for key in ("recipe", "alpha")},
            )
        except (ValueError, KeyError, TypeError, AttributeError):
            return self

    def _newer(self, axis: str, size: float, unit: str, rounding: float) -> Step:
        """Prefer the format's own step where other software has changed it since."""
        own = self.spacing.get(axis, (0, ""))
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


def _checked_axes(axes: Any, shape: tuple[int, ...]) -> str:
    if axes is None:
        return with_plane("Q" * len(shape))
    letters = axes.upper() if isinstance(axes, str) else letters_of(axes)
    if len(letters) != len(shape) or not set(letters) <= set(LETTERS):
        raise ValueError(
            f"axes={axes!r} must have one of T, C, S, Z, Y, X and Q for each of {len(shape)} axes"
        )
    return letters


def _checked_spacing(spacing: Any, axes: str) -> dict[str, Step]:
    given = {} if spacing is None else spacing
    try:
        if not isinstance(given, Mapping):
            letters = axes if len(given) == len(axes) else [a for a in axes if a in "ZYX"]
            given = dict(zip(letters, given, strict=True))
        pairs = {a: step if isinstance(step, Sequence) else (step, "") for a, step in given.items()}
        steps = {
            axis: (abs(float(size)), symbol(unit))
            for axis, (size, unit) in pairs.items()
            if axis in axes and size and math.isfinite(float(size))
        }
    except (TypeError, ValueError):
        raise ValueError(
            f"spacing={spacing!r} must give a size, or (size, unit), for the axes {axes} "
            "or for their letters"
        ) from None
    # A step of one with no unit is what formats hold where nothing is known.
    if all(step == (1, "") for axis, step in steps.items() if axis != "T"):
        return {"T": steps["T"]} if "T" in steps else {}
    return steps


def as_picture(image: ImageLike) -> Picture:
    """Describe whatever a user may give as an image. Of a bare array no axis has a name."""
    data = as_image(image)
    if isinstance(image, Picture):
        return image if data is image.data else replace(image, data=data)
    axes = letters_of(getattr(image, "dims", ())) if hasattr(image, "coords") else ""
    uncertainty = getattr(image, "uncertainty", None)
    power = _UNCERTAINTIES.get(getattr(uncertainty, "uncertainty_type", ""))
    variance = np.asarray(uncertainty.array, float) ** power if uncertainty and power else None
    unit = str(getattr(image, "unit", None) or "")
    return Picture(data, axes or "Q" * data.ndim, variance=variance, unit=unit)


def without_flagged(picture: Picture) -> Picture:
    """Return a picture whose flagged pixels are missing. Flags on all pixels mean nothing."""
    bad, data = picture.flags, picture.data
    if bad is not None and np.shape(bad) != data.shape:
        raise ValueError(f"flags of shape {np.shape(bad)} must have the image's, {data.shape}")
    if bad is None or not np.any(bad) or np.all(bad):
        return picture
    return replace(picture, data=np.where(bad, np.nan, data.astype(float_type(data.dtype))))
