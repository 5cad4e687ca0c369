"""The typical object among an image's blobs: its polarity, its diameter and its height.

Blobs count by the cube of their response, and pits against peaks, so that noise cancels. The
constants were chosen on benchmarks/segmentation.py.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._picture.arrays import Array
from .blobs import RESPONSE, STEP, Scale

# A blob also counts by this power of its width: more than its speckles, less than by its area.
_WIDTH_POWER = 1.5
# The typical height is the median of blobs that count by this power of their heights.
_HEIGHT_POWER = 2
# An object's diameter in widths of its Gaussian, in one, two and three dimensions.
_DIAMETER = {1: 2.4, 2: 3.1, 3: 3.7}
# The blobs of one sign hold this share of a scale's power if they are more than noise, and the
# second share if the image is made of them.
_MORE_THAN_NOISE, _MADE_OF = 0.03, 0.13
# They are also so many deviations more than those of the other sign, or lie so many spreads beyond
# chance.
_LOPSIDED, _BEYOND = 3.5, 1.5
# Or they have edges: so many scales finer, the response is high by so many spreads, and by this
# share of a blob's.
_FINER, _EDGE_SPREADS, _EDGE_SHARE = 4, 3.3, 0.17
# Fewer blobs than this, as counted by their weights, may be dust that outshines the objects.
_FEW = 3.5
# The objects behind them must be so many, and so many deviations of their scale high.
_MANY, _CLEAR = 5, 6
# Blobs under this share of the typical one are faint. They count if they outnumber the bright ones,
# and the pits by so many deviations.
_FAINT, _SURPLUS = 0.35, 2.5
# So many kinds of dust are looked behind. What has this share of a kind's height belongs to it.
_LAYERS, _KIN = 3, 0.2
# Texture lies within this share of a diameter of its object's middle.
_INSIDE = 0.6
# A larger object counts if it has this share of the typical height, and holds no more than so many
# typical ones. Else it is a cell or a patch of light, and the ground of what it holds.
_LARGE_HEIGHT, _HOLDS = 0.5, 2
# Derived: blobs of half a scale's width keep about this share of their weight in it.
_NEGLIGIBLE = 0.2
# So many of the highest blobs of each scale are tried, which bounds the time.
_TRIED = 24


@dataclass(frozen=True)
class Population:
    sign: int
    diameter: float
    height: float
    # The diameter of the largest object.
    largest: float
    # Whether its blobs alone show that the image is made of such objects.
    is_plain: bool
    # The volume and the (z, y, x) of a typical one.
    place: Array
    # Whether they show only under the most smoothing, and at their full height.
    is_cluttered: bool = False


@dataclass(frozen=True)
class _Choice:
    """The blobs of one sign at the scale where they weigh most."""

    sign: int
    scale: Scale
    # The width between the scales at which the weight peaks.
    width: float

    @property
    def responses(self) -> Array:
        return np.maximum(self.sign * self.scale.responses, 0)

    @property
    def count(self) -> float:
        weights = self.responses**3
        return float(weights.sum() ** 2 / (weights @ weights))

    @property
    def response(self) -> float:
        ordered = np.sort(self.responses)
        weights = np.cumsum(ordered**_HEIGHT_POWER)
        return float(ordered[np.searchsorted(weights, weights[-1] / 2)])


def _share(scale: Scale, rank: int) -> float:
    """Return the signed share of a scale's power that lies in blobs."""
    # Each further axis makes a blob's volume so much larger than its width's cube.
    return float(scale.responses**2 @ scale.responses) / (scale.power + 1e-300) * 2.0 ** (rank - 2)


def _weight(scale: Scale) -> float:
    return float(scale.responses**2 @ scale.responses) * scale.width**_WIDTH_POWER


def _best(scales: Sequence[Scale], sign: int | None, width: float | None) -> _Choice | None:
    weights = np.array([_weight(scale) for scale in scales])
    if width is not None:
        distance = np.abs(np.log([s.width / width for s in scales]))
        weights *= distance <= max(distance.min(initial=np.inf), 0.75 * math.log(STEP))
    if not len(scales) or not (sign := sign or int(np.sign(weights[np.abs(weights).argmax()]))):
        return None
    if (weights := sign * weights)[k := int(weights.argmax())] <= 0:
        return None
    near = np.maximum(weights[max(0, k - 1) : k + 2], 0) ** 3
    widths = np.log([s.width for s in scales[max(0, k - 1) : k + 2]])
    return _Choice(sign, scales[k], math.exp(near @ widths / near.sum()))


def _kept(scale: Scale, chosen: Array) -> Scale:
    return replace(scale, places=scale.places[chosen], responses=scale.responses[chosen])


def _real(scales: Sequence[Scale], at: int, rank: int, sign: int | None) -> Scale:
    """Keep those blobs of a scale that noise of any correlation could not have made.

    Noise has as many pits as peaks, no peak far beyond its spread, and no edges.
    """
    scale, finer = scales[at], scales[max(0, at - _FINER)]
    sizes, share = np.abs(scale.responses), _share(scale, rank)
    is_high = sizes > (scale.chance + _BEYOND) * scale.spread
    if (sign * share if sign else abs(share)) <= _MORE_THAN_NOISE:
        return _kept(scale, is_high & (sizes > scale.tail))
    has_edges = finer.high > max(
        _EDGE_SPREADS * max(finer.spread, finer.noise), _EDGE_SHARE * sizes.max()
    )
    return scale if _is_lopsided(scale) or (has_edges and at >= _FINER) else _kept(scale, is_high)


def _within(scale: Scale, place: Array, radius: float) -> Array:
    offsets = scale.places - place
    return (offsets[:, 0] == 0) & (np.einsum("ij,ij->i", offsets, offsets) < radius**2)


def _without_strongest(scales: Sequence[Scale], choice: _Choice, rank: int) -> list[Scale]:
    radius = 0.75 * _DIAMETER[rank] * choice.scale.width
    for place in choice.scale.places[np.argsort(-choice.responses)[: round(choice.count)]]:
        scales = [_kept(s, ~_within(s, place, radius + 2 * s.width)) for s in scales]
    return list(scales)


def _is_lopsided(scale: Scale) -> bool:
    cubes = scale.responses**2 * scale.responses
    return abs(cubes.sum()) > _LOPSIDED * math.sqrt(cubes @ cubes)


def _behind_dust(
    scales: Sequence[Scale], choice: _Choice, rank: int, sign: int | None, width: float | None
) -> _Choice | None:
    """Return the many objects that a few outshine, if there are any."""
    count = choice.count
    for _ in range(_LAYERS if count < _FEW else 0):
        scales = _without_strongest(scales, choice, rank)
        clear = [
            s if _is_lopsided(s) else _kept(s, np.abs(s.responses) > _CLEAR * s.spread)
            for s in scales
        ]
        if not (other := _best(clear, sign, width)):
            break
        is_kin = other.sign == choice.sign and 0.5 < other.width / choice.width < 2
        is_kin &= other.response > _KIN * choice.response
        choice, count = other, other.count + count * is_kin
        if count >= _MANY:
            return choice
    return None


def _is_texture(choice: _Choice, of: _Choice, rank: int) -> bool:
    """Whether most of some blobs lie inside much wider objects."""
    if choice.width > of.width / 2:
        return False
    kin, inside = np.argsort(-of.responses)[:_TRIED], np.zeros(len(choice.responses), bool)
    for place in of.scale.places[kin[of.responses[kin] > _KIN * of.response]]:
        inside |= _within(choice.scale, place, _INSIDE * _DIAMETER[rank] * of.width)
    return bool(choice.responses @ inside > choice.responses.sum() / 2)


def _with_the_faint(choice: _Choice, whole: Scale) -> _Choice:
    """Go down in height while most objects are fainter still, as in a field of stars."""
    sizes, is_own = np.abs(whole.responses), choice.sign * whole.responses > 0
    while True:
        is_faint = (sizes > _CLEAR * whole.spread) & (sizes < _FAINT * choice.response)
        peaks, pits = (np.count_nonzero(is_faint & side) for side in (is_own, ~is_own))
        bright = np.count_nonzero(is_own & (sizes >= _FAINT * choice.response))
        if peaks - pits <= max(float(bright), _SURPLUS * math.sqrt(peaks + pits)):
            return choice
        choice = replace(choice, scale=_kept(whole, is_faint & is_own))


def _largest(scales: Sequence[Scale], choice: _Choice, rank: int) -> float:
    """Return the width of the widest blob that is an object, and no ground for others."""
    least = _LARGE_HEIGHT * choice.response
    typical = _kept(choice.scale, choice.responses > least)
    for finer, scale in reversed(list(itertools.pairwise(scales))):
        if scale.width <= choice.width:
            break
        high, rivals = (_kept(s, choice.sign * s.responses > least) for s in (scale, finer))
        radius = _DIAMETER[rank] * scale.width / 2
        for at in np.argsort(-np.abs(high.responses))[:_TRIED]:
            place = high.places[at]
            rival = np.abs(rivals.responses[_within(rivals, place, radius)]).max(initial=0)
            is_peak = abs(high.responses[at]) > rival
            if is_peak and np.count_nonzero(_within(typical, place, 0.8 * radius)) <= _HOLDS:
                return scale.width
    return choice.width


def is_settled(scales: Sequence[Scale], rank: int, sign: int | None) -> bool:
    """Whether many plain objects are so wide that no scale finer than these can count."""
    choice = _best(scales, sign, None)
    if not choice or choice.count < _MANY or choice.width < 2 * scales[0].width:
        return False
    is_alone = abs(_weight(scales[0])) < _NEGLIGIBLE * abs(_weight(choice.scale))
    return is_alone and choice.sign * _share(choice.scale, rank) > _MORE_THAN_NOISE


class Candidates:
    """What the objects may be. A sign or a diameter that is given narrows the search."""

    def __init__(
        self, scales: Sequence[Scale], rank: int, sign: int | None, diameter: float | None
    ) -> None:
        self._scales, self._rank, self._sign, self._diameter = scales, rank, sign, diameter
        self._width = diameter and diameter / _DIAMETER[rank]
        real = [_real(scales, at, rank, sign) for at in range(len(scales))]
        self._first = _best(real, sign, self._width)

    def _population(self, choice: _Choice, far_from: Array | None = None) -> Population:
        scales, rank = self._scales, self._rank
        whole = next(scale for scale in scales if scale.width == choice.scale.width)
        choice = _with_the_faint(choice, whole)
        places = choice.scale.places
        unusual = np.abs(choice.responses / choice.response - 1)
        if far_from is not None:
            unusual = -np.linalg.norm(places - far_from, axis=1) * (unusual < 0.5)
        return Population(
            choice.sign,
            self._diameter or _DIAMETER[rank] * choice.width,
            choice.response / RESPONSE,
            _DIAMETER[rank] * _largest(scales, choice, rank),
            bool(choice.sign * _share(whole, rank) > _MADE_OF),
            places[unusual.argmin()],
        )

    def strongest(self) -> Population | None:
        """Return None if nothing stands out of the noise."""
        return self._population(self._first) if self._first else None

    def doubtful(self) -> Population | None:
        """Return blobs that correlated noise could have made too, as few in a small image."""
        choice = _best(self._scales, self._sign, self._width)
        return self._population(choice) if choice and choice.count >= _FEW else None

    def hidden(self) -> Iterator[Population]:
        """Yield the many objects that the strongest may outshine, if those are few."""
        if not (first := self._first):
            return
        dust = first.scale.places[first.responses.argmax()]
        for sign in (self._sign,) if self._sign else (None, first.sign):
            found = _behind_dust(self._scales, first, self._rank, sign, self._width)
            if found and not _is_texture(found, first, self._rank):
                yield replace(self._population(found, dust), is_plain=True)

    def wider(self, than: Population) -> list[Population]:
        """Return objects of which those may be the gaps, the rims or the speckles."""
        found, least = [], 0 if self._diameter else than.diameter / _DIAMETER[self._rank]
        for sign in (self._sign,) if self._sign else (-than.sign, than.sign):
            wide = (s for s in self._scales if s.width > least * (2 if sign == than.sign else 1))
            own = [_kept(scale, sign * scale.responses > 0) for scale in wide]
            if (choice := _best(own, sign, self._width)) and choice.count >= _FEW:
                found.append(self._population(choice))
        return found
