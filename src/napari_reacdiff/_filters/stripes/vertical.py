"""Stripes down the columns: of a whole stack, of each amplifier's rows, and fading ones."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..._picture.arrays import Array
from ..common.masks import dilated
from .amplifiers import count_amplifiers
from .bands import MOST_BANDS, Plane
from .columns import fit_columns
from .curtains import fit_curtains, has_lines, wedge_filter
from .evidence import evidence_of
from .lattices import is_broadband, periodic_scene
from .lone_columns import bridge, dead_columns, lone_columns, steady
from .real_lines import real_lines


def remove_shared(planes: Sequence[Plane], periodic: bool | None, expected: bool) -> None:
    """Remove the stripes that run down all of some planes, which show faint ones best."""
    count = min(len(planes[0].pixels), max(1, MOST_BANDS // len(planes)))
    bands = np.concatenate([plane.bands(count) for plane in planes])
    _remove_whole(planes, bands, None if periodic else periodic_scene(bands), expected)


def remove_stripes(
    plane: Plane,
    length: int | None,
    expected: bool,
    periodic: bool | None,
    tick: Callable[[], None],
) -> bool:
    """Return whether lines were left that may be stripes."""
    from ..common.periodic import is_lattice

    bands, height = plane.bands(), len(plane.pixels)
    scene = None if periodic else periodic_scene(bands)
    tick()
    if scene is None and (length or 0) < height and (parts := _amplifiers(plane, bands)):
        for part in parts:
            _remove_whole([part], part.bands(), None, expected)
            # Its stripes drift as it is read out.
            steps = np.diff(part.bands())
            if (drift := wedge_filter(steps, len(part.pixels) / len(steps), length)) is not None:
                part.correct(drift)
            tick()
        return False
    if centred := _remove_whole([plane], bands, scene, expected):
        bands = plane.bands()
    tick()
    # What is left of a lattice's rows would pass for curtains.
    if scene is not None and not expected:
        return False
    plain = bands if scene is None else bands - scene
    offsets, doubtful = fit_curtains(plain, height, length, expected, centred)
    if offsets is not None and not expected:
        seen = _without_real_lines(plane, plain, None)[0]
        if seen is not plain:
            offsets, doubtful = fit_curtains(seen, height, length, False, centred)[0], True
    # Strong stripes hide a lattice, which shows once they are gone.
    if offsets is not None and (expected or periodic or not is_lattice(plane.pixels)):
        plane.correct(offsets)
    return doubtful


def _amplifiers(plane: Plane, bands: Array) -> list[Plane]:
    """Return the rows of each amplifier, if there are several and most show stripes."""
    if (count := count_amplifiers(bands)) == 1:
        return []
    cuts = (-(-number * len(plane.pixels) // count) for number in range(count + 1))
    parts = [plane.rows(slice(*ends)) for ends in itertools.pairwise(cuts)]
    # Courses of bricks change at borders too, but have few lines between them.
    striped = sum(has_lines(own) or bool(evidence_of(own, own)) for own in map(Plane.bands, parts))
    return parts if 2 * striped >= count else []


def _without_real_lines(
    plane: Plane, bands: Array, scene: Array | None
) -> tuple[Array, Array | None]:
    """Return bands in which real lines are missing, and their periodic scene if it still counts."""
    from ..common.periodic import is_lattice

    # The rows of a lattice are bright lines too, but its fit shows the stripes on them.
    if (lines := real_lines(bands) > 0).any() and (scene is None or not is_lattice(plane.pixels)):
        return np.where(dilated(lines[None], 1), np.nan, bands), None
    return bands, scene


def _remove_whole(
    planes: Sequence[Plane], bands: Array, scene: Array | None, expected: bool
) -> bool:
    """Remove the stripes that run all the way, and return whether there were any."""
    dead = dead_columns(bands)
    bridge(bands, dead)
    offsets, gains, erratic = lone_columns(bands if scene is None else bands - scene)
    if found := bool(offsets.any() or (dead | erratic).any()):
        bands = (bands - offsets) / (1 + gains)
        bridge(bands, erratic)
    if not expected:
        bands, scene = _without_real_lines(planes[0], bands, scene)
    plain, factors = bands if scene is None else bands - scene, np.zeros_like(gains)
    if (evidence := evidence_of(bands, plain)) and (scene is None or is_broadband(np.diff(plain))):
        shifts, factors = fit_columns(bands, plain, evidence)
        offsets, gains = offsets + shifts * (1 + gains), (1 + gains) * (1 + factors) - 1
    elif not found:
        return False
    for plane in planes:
        plane.correct(offsets, gains)
        steady(plane.pixels, np.where(dead | erratic, 0.01, 1 + factors))
        bridge(plane.pixels, dead | erratic)
    return True
