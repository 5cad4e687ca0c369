"""The parameters of Morfu's four filters."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..._catalog.declarations import Settings, StableStates
from ..._catalog.parameters import (
    AUTOMATIC_TIME,
    CONTRAST,
    DT,
    INTENSITY,
    PRESMOOTH,
    Each,
    Parameter,
    given_for,
    of_channel,
)
from ..._catalog.per_channel import PerChannel

# The contrast, in noise scales, that puts the peak of the flux at the noise scale
# (Black et al. 1998).
CONTRAST_SCALES = {"lorentz": 1.0, "exponential": math.sqrt(2), "tukey": math.sqrt(5)}

DIFFUSION = (
    AUTOMATIC_TIME,
    DT,
    CONTRAST,
    replace(
        PRESMOOTH,
        help=f"{PRESMOOTH.help} Automatic: from the noise if the time is automatic, and else 0.",
        automatic=True,
    ),
    Parameter(
        "diffusivity",
        "Speed of diffusion, D; higher is smoother. An automatic time slows it in the "
        "channels that need less.",
        maximum=1e6,
        by_channel=True,
    ),
    Parameter(
        "conductance",
        "How diffusion stops at edges: lorentz is gentle, exponential firmer, and "
        "tukey stops it altogether above the contrast.",
        "choice",
        choices=tuple(CONTRAST_SCALES),
    ),
    Parameter(
        "scheme",
        "neighbors weighs each neighbour by its own difference; divergence weighs "
        "by the gradient's norm and conserves the mean.",
        "choice",
        choices=("neighbors", "divergence"),
    ),
)
REACTION = (
    *DIFFUSION,
    Parameter(
        "beta",
        "Strength of the reaction, which pushes intensities away from the threshold. "
        "Higher gives more contrast; 0 turns it off. Automatic: slow enough to let the "
        "noise go first if the time is automatic, and else 1.",
        maximum=1e6,
        automatic=True,
        by_channel=True,
        coarse="rate",
    ),
    Parameter(
        "threshold",
        "The reaction darkens what is below this and brightens what is above. Lower "
        "keeps more dim structure. Automatic: between the image's two classes.",
        unit=INTENSITY,
        minimum=-math.inf,
        automatic=True,
    ),
    Parameter(
        "value_range",
        "The two levels that the reaction pushes toward; outside them it does "
        "nothing. Automatic: the typical intensities of the two classes.",
        "range",
        unit=INTENSITY,
        automatic=True,
    ),
    Parameter(
        "levels",
        "How many stable intensities there are, or a list of them, for an image with more "
        "than two classes. Automatic: two.",
        "levels",
        unit=INTENSITY,
        automatic=True,
        by_channel=True,
        unset="two",
        replaces=("threshold", "value_range", "thresholds"),
    ),
    Parameter(
        "thresholds",
        "With more than two levels, the threshold between each and the next. Automatic: "
        "between the image's classes.",
        "thresholds",
        unit=INTENSITY,
        automatic=True,
        by_channel=True,
    ),
    Parameter(
        "window",
        "The width over which the levels follow uneven light and the objects' own brightness. "
        "It must be wider than the objects; 0 keeps the levels global. Automatic: global, "
        "unless an automatic time finds the image uneven.",
        unit="pixels",
        maximum=1e4,
        automatic=True,
        by_channel=True,
    ),
    Parameter(
        "smoothing",
        "Width of the Gaussian under which the classes are told apart, for automatic and "
        "local levels. Automatic: from the noise.",
        unit="pixels",
        maximum=50,
        automatic=True,
        by_channel=True,
    ),
    Parameter(
        "polarity",
        "Whether the objects are brighter or darker than the ground that a window follows. "
        "Automatic: from the image.",
        "choice",
        choices=("bright", "dark"),
        automatic=True,
        by_channel=True,
    ),
    Parameter(
        "faintest",
        "With a window, the height of the faintest object that is brought to its level, as a "
        "share of the typical height. Automatic: as low as the noise allows.",
        maximum=1,
        minimum=0.01,
        automatic=True,
        by_channel=True,
    ),
)

Listed = list[float] | PerChannel[list[float]]


@dataclass(frozen=True)
class Diffusion(Settings):
    """The defaults turn off the terms that a filter does not have."""

    time: float | list[float] | None
    diffusivity: Each[float]
    dt: float | None
    contrast: Each[float] | None = 1
    conductance: str = "constant"
    scheme: str = "neighbors"
    presmooth: float | None = 0
    beta: Each[float] | None = 0
    threshold: Each[float] | None = 0
    value_range: Each[tuple[float, float]] | None = (0, 1)
    levels: int | Listed | PerChannel[int] | None = None
    thresholds: Listed | None = None
    window: Each[float] | None = None
    smoothing: Each[float] | None = None
    polarity: Each[str] | None = None
    faintest: Each[float] | None = None
    # With a window: each channel's value of a frame around the scene, if it has one.
    padding: tuple[float | None, ...] = ()

    def stable_states(self, channel: int) -> tuple[list[float], list[float]]:
        """Return a channel's levels and the thresholds between them, once they are resolved."""
        if self.value_range is None:
            return listed_for(self.levels, channel), listed_for(self.thresholds, channel)
        return list(of_channel(self.value_range, channel)), [of_channel(self.threshold, channel)]

    def reaction_of(self, channel: int) -> StableStates | None:
        """Return the same, unless the reaction is off in that channel."""
        if not given_for(self.beta, channel):
            return None
        polarity = given_for(self.polarity, channel)
        return StableStates(
            *self.stable_states(channel), None if polarity is None else polarity == "dark"
        )

    def window_of(self, channel: int) -> float:
        return given_for(self.window, channel) or 0.0


def listed_for(value: object, channel: int) -> list[float]:
    """Return a channel's levels or thresholds, or none if they are not listed."""
    own = value.values[channel] if isinstance(value, PerChannel) else value
    return own if isinstance(own, list) else []
