"""A result with its evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._catalog.parameters import Parameter
from ..._catalog.pipeline import Pipeline
from ..._engine.thread_pool import ThreadPool
from ..._picture.arrays import Pixels
from ..._picture.picture import Picture
from . import sample
from .detection import KEPT, WIDEST, Crop
from .verdict import Trace, judge

_WIDTH = Parameter("width", "", minimum=1, maximum=WIDEST)
# The widths that are reported, in pixels.
WIDTHS = (2, 4, 8)
# Measured: two estimates of one limit differ by up to this factor.
_NOISIER = 1.25
# More channels than this get no limits in words, which would take long and say little.
_MOST_CHANNELS = 8


class Assessment:
    """What `assess` has found. Print it for the verdict and the detection limits.

    Attributes
    ----------
    result : ndarray or dask.array.Array
        The restored image.
    picture : Picture
        The same with its description and its steps, as `write` takes it.
    steps : Pipeline
        What was done, with every number that was chosen.
    verdict : Verdict
        What the steps have lost.
    sound : bool
        True if no step has removed more than noise and the defect that it names.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (96, 96))
    >>> assess(image, Recipe("denoise")).sound
    True
    """

    picture: Picture
    steps: Pipeline

    def __init__(
        self,
        result: Pixels,
        traces: Sequence[Trace],
        team: ThreadPool,
        pixel: tuple[float, str] | None = None,
        unit: str = "",
    ) -> None:
        self.result, self._pixel, self._unit = result, pixel, unit
        self._jobs, self._workers = [trace.job for trace in traces], team.size
        self.verdict = judge(traces, team)
        self.sound = self.verdict.sound
        self._crops: dict[bool, Crop] = {}
        self._limits: dict[tuple[float, bool], Any] = {}

    @cached_property
    def lost(self) -> Pixels:
        """A mask of the image's shape: true where more than that has gone."""
        if not self._jobs:
            return sample.whole_mask(self.result, [])
        mask = sample.whole_mask(self._jobs[0].image, self.verdict.parts)
        if (alpha := self._jobs[0].alpha) is None:
            return mask
        return np.concatenate([mask, np.zeros_like(alpha, bool)], self._jobs[0].layout.channel_axis)

    def detection_limit(self, width: float, noisiest: bool = False) -> Any:
        """Return the least peak height at which a spot keeps 80 % of its flux.

        `width` is the spot's full width at half maximum, in pixels. The height is in the
        image's units, where the image is typical or else noisiest, and with channels there
        is one for each. It is zero if any spot keeps its flux, and infinite if none does,
        as after a reaction.
        """
        return self._limit(_WIDTH.number(width), noisiest, ThreadPool(self._workers))

    def _limit(self, width: float, noisiest: bool, threads: ThreadPool) -> Any:
        if self.verdict.reacted:
            listed = self._jobs[0].layout.channel_axis is not None
            return [math.inf] * self._jobs[0].sampler.channels if listed else math.inf
        if not self.verdict.defects:
            return 0.0
        if noisiest not in self._crops:
            self._crops[noisiest] = Crop.of(self._jobs, noisiest, threads)
        if (width, noisiest) not in self._limits:
            found = self._crops[noisiest].limits(width, threads).tolist()
            listed = self._jobs[0].layout.channel_axis is not None
            self._limits[width, noisiest] = found if listed else found[0]
        return self._limits[width, noisiest]

    def limits_in_words(
        self, threads: ThreadPool, widths: Sequence[float] = WIDTHS, with_noisiest: bool = True
    ) -> list[str]:
        if (
            self.verdict.reacted
            or not self.verdict.defects
            or self._jobs[0].sampler.channels > _MOST_CHANNELS
        ):
            return []
        return [self._sentence(width, with_noisiest, threads) for width in widths]

    def _sentence(self, width: float, with_noisiest: bool, threads: ThreadPool) -> str:
        size, unit = f"{width:g} pixels", f" {self._unit}" if self._unit else ""
        if self._pixel:
            length, name = width * self._pixel[0], self._pixel[1]
            if name in ("deg", "°") and length < 1 / 60:
                length, name = 3600 * length, "arcsec"
            size = f"{length:.3g} {name} ({size})"
        typical = np.atleast_1d(self._limit(width, False, threads))
        if np.isinf(typical).all():
            change = f"lose or gain over {1 - KEPT:.0%} of their total intensity"
            return f"Spots {size} wide {change} at any height."
        words = f"Spots {size} wide keep their total intensity"
        if not typical.any():
            return f"{words} at any height, though faint ones may spread."
        words += f" above a height of {_heights(typical)}{unit}"
        worst = np.atleast_1d(self._limit(width, True, threads)) if with_noisiest else typical
        if (worst > _NOISIER * typical).any():
            words += f", and of {_heights(worst)}{unit} where the image is noisiest"
        return words + "."

    def __str__(self) -> str:
        return "\n".join([str(self.verdict), *self.limits_in_words(ThreadPool(self._workers))])

    def __repr__(self) -> str:
        return f"<Assessment: {self.verdict}>"


def _heights(values: Any) -> str:
    return " / ".join("none" if math.isinf(v) else f"{float(f'{v:.2g}'):g}" for v in values)
