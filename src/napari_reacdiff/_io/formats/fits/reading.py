"""Finding a FITS file's images, and reading them."""

from __future__ import annotations

import contextlib
import math
import re
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._catalog.registry import all_filters
from ...._picture.notes import FileError, assumed
from ...._picture.picture import Picture
from ...core.checks import MAX_DECODED_BYTES, check_claim, check_length, require
from ...core.items import Item
from ...core.large import PlaneSource
from ...core.planes import Handle
from . import quality

STAMP_KEY = "REACDIFF"
_OWN_VARIANCE = "RD_VARIANCE"
# Extensions that hold errors, and the power of each that is the variance.
_POWERS = {
    _OWN_VARIANCE: 1,
    "ERR": 2,
    "ERROR": 2,
    "UNCERT": 2,
    "VAR": 1,
    "VARIANCE": 1,
    "STAT": 1,
    "IVAR": -1,
}
# Astropy keeps any of these in UNCERT, and names the kind in UTYPE.
_UNCERTAINTIES = {"StdDevUncertainty": 2, "VarianceUncertainty": 1, "InverseVariance": -1}
# Where a file has extensions of such a name, its others only describe them.
_SCIENCE = ("SCI", "DATA", "FLUX")
# Extensions that flag bad pixels.
FLAGS = ("DQ", "MASK", "FLAGS", "QUALITY", "QUAL", "BPM")
# Other extensions that describe an image, as the pipelines of HST, JWST, ESO and others name them.
_ANCILLARY = re.compile(
    r"RD_.*|(.*[._-])?(ERRS?|ERROR|UNCERT|VAR|VARIANCE|STAT|IVAR|SIGMA|RMS|WHT|WEIGHTS?|WMAP|"
    r"DQ|PIXELDQ|GROUPDQ|MASK|FLAGS|QUALITY|QUAL|BPM|CTX|CON|SAMP|TIME|EXPMAP|AREA|WAVELENGTH|"
    r"D2IMARR|WCSDVARR)([._-].*|\d*)"
)
# Cited (Greisen et al. 2006): the types of a spectral axis.
_SPECTRAL = ("FREQ", "ENER", "WAVN", "VRAD", "WAVE", "VOPT", "ZOPT", "AWAV", "VELO", "BETA")
_PHOTON_COUNTERS = re.compile("CHANDRA|AXAF|XMM|ROSAT|NUSTAR|SUZAKU|ASCA|EROSITA|GLAST|FERMI|XRISM")


# `catch_warnings` changes the whole process, so threads take turns with it.
_quiet = threading.RLock()


@contextlib.contextmanager
def opened(path: Path, **options: Any) -> Iterator[Any]:
    fits = require("astropy.io.fits")
    with _quiet, warnings.catch_warnings():
        # Old headers break many small rules; truncation is checked for apart.
        warnings.filterwarnings("ignore", module="astropy")
        with fits.open(path, memmap=False, **options) as units:
            yield units


def spans_of(path: Path) -> list[tuple[int, int]]:
    """Return where each unit starts, and its length with its header."""
    with opened(path, disable_image_compression=True) as units:
        places = [unit.fileinfo() for unit in units]
        for unit, place in zip(units, places, strict=True) if path.suffix.lower() != ".gz" else ():
            check_length(path, place["datLoc"] + check_claim([unit.size], np.uint8))
    return [(p["hdrLoc"], p["datLoc"] + p["datSpan"] - p["hdrLoc"]) for p in places]


def _state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class FitsSource:
    """Which unit of which file an image is. A layer may outlive the file, so the header is kept."""

    path: Path
    index: int
    header: Any
    state: tuple[int, int]
    telescope: str = ""
    has_errors: bool = False

    @property
    def unchanged(self) -> bool:
        return self.path.is_file() and _state(self.path) == self.state


def contents(path: Path) -> list[Item]:
    spans_of(path)
    with opened(path) as units:
        names = [unit.name for unit in units if unit.is_image and unit.shape]
        science = next((name for name in _SCIENCE if name in names), None)
        items = [
            Item(
                partial(_load, path, index),
                unit.name,
                prominent=len(unit.shape) > 1 and not _is_ancillary(unit.name, science),
                ancillary=_is_ancillary(unit.name, science),
            )
            for index, unit in enumerate(units)
            if unit.is_image and unit.shape and all(unit.shape)
        ]
    if not items:
        raise FileError("it has no image, only tables or empty headers")
    return items


def _is_ancillary(name: str, science: str | None) -> bool:
    return name not in (science, "PRIMARY") if science else bool(_ANCILLARY.fullmatch(name))


def _load(path: Path, index: int) -> Picture:
    with opened(path) as units:
        unit, header = units[index], units[index].header.copy()
        if path.suffix.lower() == ".gz" or hasattr(unit, "compression_type"):
            check_claim(unit.shape, f"u{abs(header['BITPIX']) // 8}", MAX_DECODED_BYTES)
        source, errors = _source(path, units, index), _errors(path, units, index)
        flagged = _flags_index(units, index)
        # The variance of a combination is that of the result.
        is_own = "NCOMBINE" in header and _OWN_VARIANCE in units
        flags = None if flagged is None else _source(path, units, flagged)
        meanings = units[flagged or 0].header.copy()
        telescope = str(header.get("TELESCOP", units[0].header.get("TELESCOP", ""))).upper()
        seconds = _exposure_times(header, units[0].header)
    # Reading may take Dask's threads, which wait for as long as the file is open here.
    data, variance = source.open(), _variance(*errors) if errors else None
    axes, notes = ("Q" * data.ndim + "ZYX")[3:], []
    third = str(header.get("CTYPE3", "")).strip().upper()
    if data.ndim > 2 and (
        letter := {"RGB": "S", "TIME": "T", "UTC": "T", "STOKES": "C"}.get(third)
    ):
        axes = axes.replace("Z", letter)
    elif data.ndim > 2 and third[:4] in _SPECTRAL:
        axes = axes.replace("Z", "C")
    elif data.ndim > 2:
        notes.append(assumed("its third axis is taken as Z", "axes", "channel_axis"))
    steps = {axis: _step(header, n) for n, axis in enumerate(axes[:-4:-1], 1) if axis in "TZYX"}
    pattern = str(header.get("BAYERPAT", header.get("COLORTYP", ""))).strip().upper()
    mosaic = pattern * (
        sorted(pattern) == list("BGGR") and "S" not in axes and data.shape[-3:-2] != (3,)
    )
    origin = FitsSource(path.absolute(), index, header, _state(path), telescope, bool(errors))
    picture = Picture(
        data,
        axes,
        steps,
        notes=tuple(notes),
        format="fits",
        native=origin,
        bayer=mosaic,
        variance=variance,
        flags=quality.unusable(flags.open(), telescope, meanings) if flags else None,
        unit=str(header.get("BUNIT", "")).strip(),
        exposure_times=seconds,
        modality="X-ray counts" if _PHOTON_COUNTERS.match(telescope) else "",
    )
    picture = picture.stamped(header.get(STAMP_KEY))
    if picture.variance is None or is_own or _keeps_noise(picture.recipe):
        return picture
    note = "its errors describe the raw data and not these filtered pixels, so they are not used"
    return replace(picture, variance=None, notes=(*picture.notes, note))


def _keeps_noise(recipe: Any) -> bool:
    steps = recipe.get("steps", [recipe]) if isinstance(recipe, dict) else []
    known = (all_filters().get(str(step.get("filter"))) for step in steps if isinstance(step, dict))
    return all(entry and entry.purpose.noise == "kept" for entry in known)


def _exposure_times(*headers: Any) -> tuple[float, ...]:
    stated = (header.get(key) for header in headers for key in ("EXPTIME", "EXPOSURE"))
    return tuple(float(t) for t in stated if isinstance(t, int | float) and 0 < t < math.inf)[:1]


def _source(path: Path, units: Any, index: int) -> PlaneSource:
    unit = units[index]
    dtype = unit.section[(slice(0, 1),) * len(unit.shape)].dtype.newbyteorder("=")
    handle = Handle(partial(_open_at, path, index))
    return PlaneSource(unit.shape, dtype, partial(_read_part, handle, index))


def _errors(path: Path, units: Any, index: int) -> tuple[PlaneSource, int] | None:
    """Return the extension with an image's errors, and the power of it that is the variance."""
    own = units[index]
    for number, unit in enumerate(units) if own.name not in _POWERS else ():
        is_its = unit.is_image and (unit.ver, unit.shape) == (own.ver, own.shape)
        if unit.name in _POWERS and is_its:
            power = _UNCERTAINTIES.get(unit.header.get("UTYPE"), _POWERS[unit.name])
            return _source(path, units, number), power
    return None


def _variance(errors: PlaneSource, power: int) -> Any:
    """Return the variance, with NaN where it is not stated."""
    values = errors.open().astype(np.float64)
    # A raw file has such an extension too, with nothing in it yet.
    if not np.asarray(values[tuple(n // 2 for n in values.shape[:-1])] > 0).any():
        return None
    with np.errstate(over="ignore"):
        return np.where(values > 0, values, np.nan) ** power


def _open_at(path: Path, index: int) -> Any:
    """Open a file with its headers parsed, after which reading pixels warns of nothing."""
    with _quiet, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        units = require("astropy.io.fits").open(path, memmap=False)
        units[index].section[(slice(0, 1),) * len(units[index].shape)]
    return units


def _read_part(handle: Handle, index: int, part: Any) -> Any:
    with handle.use() as units:
        return units[index].section[part]


def flags_of(picture: Picture) -> Picture | None:
    """Return the extension that flags an image's bad pixels, if its file has one."""
    if picture.format != "fits" or not picture.native.unchanged:
        return None
    path = picture.native.path
    with opened(path) as units:
        found = _flags_index(units, picture.native.index)
    return None if found is None else replace(_load(path, found), recipe=None)


def _flags_index(units: Any, index: int) -> int | None:
    own = units[index]
    for number, unit in enumerate(units) if own.name not in FLAGS else ():
        is_its = unit.is_image and (unit.ver, unit.shape) == (own.ver, own.shape)
        if unit.name in FLAGS and is_its and unit.header["BITPIX"] > 0:
            return number
    return None


def _step(header: Any, n: int) -> tuple[float, str]:
    rows = range(1, header["NAXIS"] + 1)
    size = math.hypot(*(header.get(f"CD{i}_{n}", 0) for i in rows))
    if not size and f"CDELT{n}" in header:
        turned = (header.get(f"PC{i}_{n}", i == n) * header.get(f"CDELT{i}", 1) for i in rows)
        size = math.hypot(*turned)
    on_sky = re.match("RA--|DEC-|.LON|.LAT", str(header.get(f"CTYPE{n}", "")))
    return size, header.get(f"CUNIT{n}") or ("deg" if on_sky else "")
