"""Putting a series' frames in their places."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...._picture.arrays import Array
from ...._picture.notes import assumed
from ...._picture.picture import Picture
from ...core.checks import MAX_DECODED_BYTES, check_claim
from . import pet
from .acquisition import gradient, modality_of, pixel_pitch
from .frames import Frame, read_planes
from .siemens import Mosaic

# Positions closer than this many millimetres are one.
_SAME = 0.01
# The private tag with the number of slices in one of its mosaics.
_UNITED_IMAGING_MOSAIC = 0x00651050
_LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])


@dataclass(frozen=True)
class DicomFiles:
    """The frames that a picture was made of, in its order."""

    frames: tuple[Frame, ...]
    mosaic: Mosaic | None
    # The pixel's sizes as they were read, and each frame's padding as packed bits.
    steps: dict[str, tuple[float, str]]
    padding: Array | None


def stack(frames: list[Frame], left_out: list[str]) -> Picture:
    first, notes = frames[0], list(left_out)
    header = first.header
    shape = (len(frames), header.Rows, header.Columns, header.get("SamplesPerPixel", 1))
    check_claim(shape, f"u{max(1, header.BitsAllocated // 8)}", MAX_DECODED_BYTES)
    frames, sizes = _arrange(frames, notes)
    stored = {path: read_planes(path) for path in {frame.path for frame in frames}}
    planes = np.stack([stored[frame.path][frame.index] for frame in frames])
    mosaic, pitch = Mosaic.of(first) if sizes.get("Z") == 1 else None, pixel_pitch(first)
    volumes = frames[:: len(frames) // sizes.get("T", 1)]
    gradients = _gradients(volumes, notes) if "T" in sizes else None
    padding = _padding(frames, planes)
    sidecars = {".json": pet.sidecar(volumes, notes)} if header.get("Modality") == "PT" else {}
    if mosaic:
        planes, sizes["Z"] = np.concatenate(mosaic.unpacked(planes)), mosaic.count
    sizes = {axis: size for axis, size in sizes.items() if size > 1}
    steps = {"Y": (pitch[0], "mm"), "X": (pitch[1], "mm")}
    repetition = first.get("MRTimingAndRelatedParameters", "RepetitionTime") or 0
    steps["T"] = (
        (header.FrameTime, "ms") if header.get("FrameTime") else (float(repetition) / 1000, "s")
    )
    places = [frame.position for frame in frames[: sizes.get("Z", 1)]]
    if mosaic and places[0] is not None:
        places = [places[0] + mosaic.corner + n * mosaic.across for n in range(mosaic.count)]
    affine = None
    if places[0] is None:
        steps["Z"] = abs(first.get("PixelMeasures", "SpacingBetweenSlices") or 0), "mm"
    elif "Q" not in sizes:
        across = _across(np.array(places), first, notes)
        steps["Z"] = round(abs(across @ first.normal), 6), "mm"
        if first.cosines is not None and all(pitch):
            columns = [first.cosines[0] * pitch[1], first.cosines[1] * pitch[0], across, places[0]]
            affine = _LPS_TO_RAS @ np.vstack([np.transpose(columns), [0, 0, 0, 1]])
    if "MOSAIC" in (header.get("ImageType") or ()) and not mosaic:
        notes.append("it does not say how many slices its mosaics hold, so each is one picture")
    if "GRID" in (header.get("ImageType") or ()) or _UNITED_IMAGING_MOSAIC in header:
        notes.append(
            "its slices lie side by side in United Imaging's mosaics, which are not unpacked, so "
            "each is one picture and has no place; convert it with dcm2niix"
        )
        affine = None
    return Picture(
        planes.reshape(*sizes.values(), *planes.shape[1:]),
        "".join(sizes) + "YXS"[: planes.ndim - 1],
        steps,
        notes=tuple(notes),
        format="dicom",
        recipe=first.recipe,
        native=DicomFiles(tuple(frames), mosaic, steps, padding),
        affine=affine,
        modality=modality_of(header, sizes.get("T", 1), gradients),
        gradients=gradients,
        sidecars=sidecars,
    )


def _padding(frames: list[Frame], planes: Array) -> Array | None:
    """Return a bit for each pixel: whether it has the value that stands for no data."""
    headers = [frame.header for frame in frames]
    if planes.ndim > 3 or any(
        not isinstance(each.get("PixelPaddingValue"), int)
        or each.get("PhotometricInterpretation") != "MONOCHROME2"
        for each in headers
    ):
        return None
    marks = []
    for frame, plane in zip(frames, planes, strict=True):
        (slope, intercept), value = frame.rescale, frame.header.PixelPaddingValue
        marks.append(np.packbits(np.abs((plane - intercept) / slope - value) < 0.5))
    return np.array(marks)


def _gradients(frames: list[Frame], notes: list[str]) -> Array | None:
    """Return (volumes, 4), given a frame of each, if any volume is diffusion-weighted."""
    found = np.array([np.zeros(4) if (each := gradient(f)) is None else each for f in frames])
    if np.isnan(found).any():
        notes.append(
            "its maker keeps the gradients' directions in a way that is not read here; "
            "take them from dcm2niix"
        )
    elif not found[:, 0].any() and "DIFFUSION" in (frames[0].header.get("ImageType") or ()):
        notes += ["it is a diffusion series, but no gradients were found"] * (len(frames) > 1)
    return found if found[:, 0].any() else None


def _arrange(frames: list[Frame], notes: list[str]) -> tuple[list[Frame], dict[str, int]]:
    """Return the frames in order, and the lengths of the axes that they span."""
    header, frames = frames[0].header, sorted(frames, key=lambda frame: frame.moment)
    if any(frame.position is None for frame in frames):
        timed = "FrameTime" in header or "FrameTimeVector" in header
        axis = (
            "T" if timed else "Z" if frames[0].get("PixelMeasures", "SpacingBetweenSlices") else "Q"
        )
        if axis == "Q" and len(frames) > 1:
            notes.append(
                assumed(
                    "its frames have no positions or times",
                    "volume",
                    "spacing",
                    advice="for a volume, add {all}",
                )
            )
        return frames, {axis: len(frames)}
    depths = np.array([frame.position for frame in frames]) @ frames[0].normal
    # One file's frames keep their direction.
    if len({frame.path for frame in frames}) == 1 and depths[0] > depths[-1]:
        depths = -depths
    order, slices = np.argsort(depths), np.empty(len(frames), int)
    slices[order] = np.cumsum(np.diff(depths[order], prepend=depths[order[0]]) > _SAME)
    count = int(slices.max()) + 1
    contrasts = sorted({frame.contrast for frame in frames}) if count < len(frames) else []
    seen: Counter[tuple[int, int]] = Counter()
    places = []
    for frame, z in zip(frames, slices.tolist(), strict=True):
        channel = contrasts.index(frame.contrast) if contrasts else 0
        places.append((seen[channel, z], channel, z))
        seen[channel, z] += 1
    sizes = {"T": max(seen.values()), "C": len(contrasts) or 1, "Z": count}
    if np.prod(list(sizes.values())) != len(frames):
        notes.append(
            f"its {len(frames)} frames do not cover their {count} positions equally often, so they "
            "are kept in the order of their numbers, as separate slices"
        )
        return frames, {"Q": len(frames)}
    return [frames[index] for index in sorted(range(len(frames)), key=places.__getitem__)], sizes


def _across(places: Array, first: Frame, notes: list[str]) -> Array:
    """Return the step from one slice to the next, in the patient."""
    if len(places) == 1:
        return first.normal * float(first.get("PixelMeasures", "SliceThickness") or 1)
    moves = np.diff(places, axis=0)
    gaps = np.abs(moves @ first.normal)
    across = moves.mean(axis=0)
    if np.ptp(gaps) > 0.02 * (gap := float(np.median(gaps))):
        across *= gap / gaps.mean()
        placed = places[0] + np.outer(np.arange(len(places)), across)
        off = np.linalg.norm(placed - places, axis=1).max()
        notes.append(
            assumed(
                f"its slices are unevenly spaced and {gap:g} mm is used, which puts them up to "
                f"{off:.3g} mm from their place, except in DICOM",
                "spacing",
            )
        )
    tilt = np.degrees(np.arccos(min(1, abs(across @ first.normal) / np.linalg.norm(across))))
    if tilt > 0.5:
        notes.append(
            f"its slices are sheared by {tilt:.0f} degrees, as from a tilted gantry; they are "
            "filtered as they are stored, and only NIfTI keeps the shear"
        )
    return across
