"""A microscope's optics as a parameter, in the units that files and microscopists use."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._catalog.parameters import Parameter, Values, given_for, spell
from ..._engine.layout import Layout
from ..._picture.arrays import Array
from ..._picture.notes import Note
from ..._picture.picture import Picture
from .optics import DIRECTIONS, KINDS, Microscope

_NANOMETRES, _MICRONS = "nanometres", "microns"


def _amount(name: str, help: str, unit: str = "", **more: Any) -> Parameter:
    return replace(Parameter(name, help, unit=unit, above_minimum=True, automatic=True), **more)


FIELDS = (
    Parameter(
        "microscope",
        "How the image was taken. Widefield, unless the file says otherwise.",
        "choice",
        choices=KINDS,
        by_channel=True,
    ),
    _amount("aperture", "The objective's numerical aperture."),
    _amount("emission", "The emitted light's wavelength.", _NANOMETRES, by_channel=True),
    _amount("excitation", "The laser's wavelength.", _NANOMETRES, by_channel=True),
    _amount(
        "pinhole",
        "A confocal pinhole's diameter.",
        "Airy units",
        by_channel=True,
        above_minimum=False,
    ),
    _amount("sheet_thickness", "A light sheet's full width at half maximum.", _MICRONS),
    _amount("immersion_index", "The refractive index in front of the objective."),
    _amount("sample_index", "The sample's refractive index."),
    _amount("depth", "How far below the coverslip the sample lies.", _MICRONS, above_minimum=False),
    Parameter(
        "z_direction",
        "Whether the stack's planes run into the sample, or out toward the coverslip.",
        "choice",
        choices=DIRECTIONS,
    ),
    _amount("pixel_size", "The pixel's size along each filtered axis.", _MICRONS, kind="lengths"),
)
OPTICS = Parameter(
    "optics",
    "The microscope, from which the PSF is computed. Beside a psf it is only a record. The keys "
    f"are {', '.join(each.name for each in FIELDS)}. Wavelengths are in nanometres and other "
    "lengths in microns.",
    "optics",
    automatic=True,
    coarse="default",
    replaces=("psf", "fwhm"),
    fields=FIELDS,
)
NEEDED = ("aperture", "emission", "pixel_size")


def joined(channels: list[Values]) -> Values:
    """Return the optics of several channels as one record.

    What some channel lacks is left to be chosen for it, unless no PSF can be made without it.
    """
    found: Values = {}
    for each in FIELDS:
        values = [channel.get(each.name) for channel in channels]
        if each.name == "microscope" and any(values):
            values = [value or KINDS[0] for value in values]
        if not any(values) or (None in values and each.name in NEEDED):
            continue
        found[each.name] = values if values.count(values[0]) < len(values) else values[0]
    return found


def stated_optics(picture: Picture, layout: Layout) -> Values:
    """Return what a picture says of its optics, for the channels and axes that are filtered."""
    channels = range(layout.channels(picture.data.shape) - picture.alpha)
    stated = joined([picture.optics.stated(n if channels[1:] else None) for n in channels])
    sizes = picture.sizes("".join(picture.axes[axis] for axis in layout.axes), "µm")
    return stated | ({"pixel_size": sizes} if sizes else {})


def completed_optics(values: Values, picture: Picture, layout: Layout, notes: list[Note]) -> Values:
    """Fill in what a record of optics leaves open. An empty one may end in measuring the PSF."""
    given = values[OPTICS.name]
    if not isinstance(given, dict) or values["psf"] is not None or not picture.is_named:
        return {}
    optics = stated_optics(picture, layout) | given
    if missing := [name for name in NEEDED if name not in optics]:
        if given:
            raise ValueError(
                Note("it does not state all of its optics", *missing, advice="give {all}")
            )
        notes.append(
            Note("", *missing, advice="its optics lack {all}, so the PSF is measured in the image")
        )
        return {OPTICS.name: None}
    notes.append(
        Note("the optics are " + "; ".join(f"{k} {spell(v, 4)}" for k, v in optics.items()))
    )
    return {OPTICS.name: OPTICS.check(optics)}


def microscope_of(optics: Values, channel: int, rank: int) -> Microscope:
    if missing := [name for name in NEEDED if name not in optics]:
        raise ValueError(f"optics must give {' and '.join(missing)}")
    given: dict[str, Any] = dict(optics)
    own: dict[str, Any] = {
        each.name: given_for(given.get(each.name), channel)
        if each.by_channel
        else given.get(each.name)
        for each in FIELDS
    }
    sizes = own["pixel_size"]
    if rank == 2 and not isinstance(sizes, list):
        sizes = [sizes] * 2
    if not isinstance(sizes, list) or len(sizes) != rank:
        raise ValueError(
            f"pixel_size={sizes!r} must give one size for each of {rank} filtered axes"
        )
    return Microscope.of(
        numerical_aperture=own["aperture"],
        wavelength=own["emission"] / 1000,
        spacing=sizes,
        immersion_index=own["immersion_index"],
        sample_index=own["sample_index"],
        depth=own["depth"] or 0,
        kind=own["microscope"] or KINDS[0],
        excitation=own["excitation"] and own["excitation"] / 1000,
        pinhole=1 if own["pinhole"] is None else own["pinhole"],
        sheet_thickness=own["sheet_thickness"],
        z_direction=own["z_direction"] or DIRECTIONS[0],
    )


def psfs_of(optics: Values, channels: int, rank: int) -> tuple[list[Array], list[str]]:
    """Return each channel's PSF, or one if they are alike, and any caution about the sampling."""
    microscopes = [microscope_of(optics, channel, rank) for channel in range(channels)]
    if len(set(microscopes)) == 1:
        microscopes = microscopes[:1]
    cautions = [words for each in microscopes if (words := each.coarse_sampling())]
    return [each.psf() for each in microscopes], cautions[:1]
