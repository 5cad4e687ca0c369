"""Nikon's ND2. Each stage position is an image of its own."""

from __future__ import annotations

import contextlib
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._picture.arrays import Array
from ..._picture.axes import letters_of
from ..._picture.notes import FileError, note_of
from ..._picture.optics import Optics, airy_units, kind_of, number
from ..._picture.picture import Picture
from ..._picture.units import even_step
from ..core.checks import require
from ..core.items import Item
from ..core.planes import Handle, lazy_planes

# The axes inside one frame.
_FRAME = "CYXS"
# So many frames' times are read, which bounds the time that opening takes.
_TIMED = 50


def _open(path: Path) -> Any:
    return require("nd2").ND2File(path)


def contents(path: Path) -> list[Item]:
    handle = Handle(partial(_open, path))
    with handle.use() as file:
        loops, notes = _complete_loops(file, path)
        points = [loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"]
        names = [point.name or "" for point in points[0]] if points else []
    count = loops.get("P", 1)
    names = names[:count] if len(names) >= count > 1 else [""] * count
    return [Item(partial(_load, handle, loops, at, notes), name) for at, name in enumerate(names)]


def _complete_loops(file: Any, path: Path) -> tuple[dict[str, int], tuple[str, ...]]:
    """Cut the outermost loop to the frames that exist: the library gives zeros for the others."""
    loops = {name: size for name, size in file.sizes.items() if name not in tuple(_FRAME)}
    planned = found = math.prod(loops.values())
    if not file.is_legacy:
        # The library does not tell which frames it has found, but for this table.
        offsets, attributes = file._rdr._frame_offsets, file.attributes
        size = (
            attributes.heightPx * attributes.widthBytes * (attributes.compressionType != "lossless")
        )
        last = path.stat().st_size - size
        found = next((n for n in range(planned) if offsets.get(n, math.inf) > last), planned)
    if found == planned:
        return loops, ()
    outer = next(iter(loops), "")
    if not (whole := found * loops.get(outer, 0) // planned):
        raise FileError(f"the file is incomplete: it has {found} of its {planned} frames")
    note = f"the file is incomplete, so {whole} of its {loops[outer]} steps along {outer} are read"
    return loops | {outer: whole}, (note,)


def _load(handle: Handle, loops: dict[str, int], position: int, notes: tuple[str, ...]) -> Picture:
    with handle.use() as file:
        inner = {name: size for name, size in file.sizes.items() if name in tuple(_FRAME)}
        try:
            channels = file.metadata.channels or []
            volume = vars(channels[0].volume) if channels else {}
        except Exception as error:
            # The library fails on a channel that names no dye, among others.
            channels, volume = [], _volume(file)
            lost = "channel names" if volume else "channel names and pixel size"
            notes += (f"its {lost} cannot be read ({note_of(error)})",)
        steps, dtype = _steps(file, volume), file.dtype
        if "T" not in steps or not steps["T"][0]:
            steps["T"] = _measured_period(file, loops), "ms"
        blue_first = "S" in inner and not file.is_legacy
    sizes = {name: size for name, size in loops.items() if name != "P"} | inner
    read = partial(_read, handle, loops, position, tuple(inner.values()))
    data = lazy_planes(tuple(sizes.values()), dtype, len(inner), read)
    return Picture(
        data[..., ::-1] if blue_first else data,
        letters_of(sizes),
        steps,
        notes=notes,
        channels=tuple(channel.channel.name for channel in channels),
        colours=tuple(_colour(channel.channel.color) for channel in channels),
        optics=_optics(channels) if channels else Optics(),
    )


def _colour(colour: Any) -> tuple[float, ...]:
    return tuple(part / 255 for part in (colour.r, colour.g, colour.b))


def _measured_period(file: Any, loops: dict[str, int]) -> float:
    """Return the milliseconds between frames from their own times, or 0 if those are uneven."""
    if (count := loops.get("T", 1)) < 2:
        return 0
    stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
    moments = np.unique(np.linspace(0, count - 1, _TIMED).round().astype(int))
    with contextlib.suppress(Exception):
        frames = (file.frame_metadata(int(n) * stride) for n in moments)
        return even_step([frame.channels[0].time.relativeTimeMs for frame in frames], moments)
    return 0


def _optics(channels: list[Any]) -> Optics:
    microscope = channels[0].microscope
    return Optics(
        number(microscope.objectiveNumericalAperture),
        number(microscope.immersionRefractiveIndex),
        tuple(number(each.channel.emissionLambdaNm) for each in channels),
        tuple(number(each.channel.excitationLambdaNm) for each in channels),
        tuple(
            airy_units(
                each.microscope.pinholeDiameterUm,
                microscope.objectiveMagnification,
                microscope.objectiveNumericalAperture,
                each.channel.emissionLambdaNm,
            )
            for each in channels
        ),
        tuple(kind_of(each.microscope.modalityFlags) for each in channels),
    )


def _volume(file: Any) -> dict[str, Any]:
    """Return the calibration from where the library has it before it turns to the channels."""
    with contextlib.suppress(Exception):
        return dict(file._rdr._cached_global_metadata()["volume"])
    return {}


def _steps(file: Any, volume: dict[str, Any]) -> dict[str, tuple[float, str]]:
    steps = {}
    if volume:
        sizes = zip("XYZ", volume["axesCalibration"], volume["axesCalibrated"], strict=True)
        steps = {axis: (size, "µm") for axis, size, stated in sizes if stated}
    for loop in file.experiment:
        if loop.type == "ZStackLoop":
            steps["Z"] = loop.parameters.stepUm, "µm"
        elif loop.type in ("TimeLoop", "NETimeLoop"):
            periods = getattr(loop.parameters, "periods", [loop.parameters])
            # A camera too slow for the period asked of it runs at its own.
            times = [max(each.periodMs, each.periodDiff.avg) for each in periods]
            if times and np.ptp(times) <= 0.02 * times[0]:
                steps["T"] = times[0], "ms"
    return steps


def _read(
    handle: Handle,
    loops: dict[str, int],
    position: int,
    shape: tuple[int, ...],
    at: tuple[int, ...],
    box: tuple[slice, ...],
) -> Array:
    others = iter(at)
    place = [position if name == "P" else next(others) for name in loops]
    with handle.use() as file:
        frame = file.read_frame(np.ravel_multi_index(place, list(loops.values())) if loops else 0)
        # The frame is a view of the mapped file.
        return frame.reshape(shape)[box].copy()
