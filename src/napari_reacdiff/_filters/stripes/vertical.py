"""Stripes down the columns: of a whole stack, of each amplifier's rows, and fading ones."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..._engine.arrays import Array
from .amplifiers import count_amplifiers
from .bands import MOST_BANDS, Plane
from .columns import evidence_of, fit_columns
from .curtains import fit_curtains, wedge_filter
from .lattices import is_broadband, periodic_scene
from .lone_columns import bridge, dead_columns, lone_columns

# A column with less than this share of the usual gain follows its neighbours. Set by hand.
_WEAKEST = 0.4


def remove_shared(planes: Sequence[Plane], periodic: bool | None) -> None:
    """Remove the stripes that run down all of some planes, which show faint ones best."""
    count = min(len(planes[0].pixels), max(1, MOST_BANDS // len(planes)))
    bands = np.concatenate([plane.bands(count) for plane in planes])
    _remove_whole(planes, bands, None if periodic else periodic_scene(bands))


def remove_stripes(
    plane: Plane,
    length: int | None,
    expected: bool,
    periodic: bool | None,
    tick: Callable[[], None],
) -> bool:
    """Return whether lines were left that may be soft stripes."""
    bands, height = plane.bands(), len(plane.pixels)
    scene = None if periodic else periodic_scene(bands)
    tick()
    if scene is None and (length or 0) < height and (count := count_amplifiers(bands)) > 1:
        cuts = (-(-number * height // count) for number in range(count + 1))
        for rows in itertools.starmap(slice, itertools.pairwise(cuts)):
            part = plane.rows(rows)
            _remove_whole([part], part.bands(), None)
            # Its border has shown that a part has stripes, and they drift as it is read out.
            steps = np.diff(part.bands())
            part.correct(wedge_filter(steps, len(part.pixels) / len(steps), length))
            tick()
        return False
    if centred := _remove_whole([plane], bands, scene):
        bands = plane.bands()
    tick()
    # What is left of a lattice's rows would pass for curtains.
    if scene is not None and not expected:
        return False
    plain = bands if scene is None else bands - scene
    offsets, doubtful = fit_curtains(plain, height, length, expected, centred)
    if offsets is not None:
        plane.correct(offsets)
    return doubtful


def _remove_whole(planes: Sequence[Plane], bands: Array, scene: Array | None) -> bool:
    """Remove the stripes that run all the way, and return whether there were any."""
    dead = dead_columns(bands)
    bridge(bands, dead)
    offsets, gains, erratic = lone_columns(bands if scene is None else bands - scene)
    if found := bool(offsets.any() or (dead | erratic).any()):
        bands = (bands - offsets) / (1 + gains)
        bridge(bands, erratic)
    weak = np.zeros_like(dead)
    steps = np.diff(bands if scene is None else bands - scene)
    if (evidence := evidence_of(steps)) and (scene is None or is_broadband(steps)):
        shifts, factors = fit_columns(bands, steps, evidence)
        offsets, gains = offsets + shifts * (1 + gains), (1 + gains) * (1 + factors) - 1
        weak = (1 + gains < _WEAKEST) & ~(dead | erratic)
    elif not found:
        return False
    for plane in planes:
        seen = plane.pixels[:, weak]
        plane.correct(offsets, gains)
        scaled = plane.pixels[:, weak]
        bridge(plane.pixels, dead | erratic | weak)
        # Dividing by so low a gain blows up the noise, and interpolating misses small things.
        plane.pixels[:, weak] = np.median([seen, scaled, plane.pixels[:, weak]], axis=0)
    return True
