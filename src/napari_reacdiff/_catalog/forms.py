"""How a filter presents itself: its form, its place in the menus, and what can be tuned."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from .parameters import Values

# Gives a preset's values, for the intensities that stand for black and white.
Preset = Callable[[float, float], Values]

PAPER, BORDEAUX = "Morfu's paper", "Bordeaux report"
_PROPER_NAMES = ("Fisher", "Yaroslavsky", "Brusselator", "Oregonator")
# What filters are for, as Restore lists them.
MENDING = "Noise and defects"
SHARPENING = "Sharpness"
CORRECTING = "Light and motion"
SMOOTHING = "Smoothing"
DESPECKLING = "Specks"
ENHANCING = "Contrast and patterns"
SEGMENTING = "Objects and phases"
OTHER = "Other"
JOBS = (MENDING, SHARPENING, CORRECTING, SMOOTHING, DESPECKLING, ENHANCING, SEGMENTING, OTHER)
# What a user wants to do, as "Which filter?" lists it.
FOR_NOISE = "Remove noise"
FOR_THRESHOLD = "Prepare for a threshold"
FOR_REGIONS = "Flatten regions, keep their edges"
FOR_LINES = "Bring out membranes and fibres"
FOR_SPECKS = "Remove specks"
FOR_SPECKLE = "Calm ultrasound or OCT speckle"
TASKS = (FOR_NOISE, FOR_THRESHOLD, FOR_REGIONS, FOR_LINES, FOR_SPECKS, FOR_SPECKLE)


@dataclass(frozen=True)
class Form:
    title: str
    # The parameters that show; the others fold away under Advanced.
    main: tuple[str, ...]
    presets: dict[str, Preset] = field(default_factory=dict)
    # Contrast limits for a result that is not in the image's units.
    limits: Any = None
    # Entries among the presets for jobs that another filter does better, with its name.
    referrals: dict[str, str] = field(default_factory=dict)
    # Parameters that apply only while another has a certain value.
    needs: dict[str, tuple[str, str]] = field(default_factory=dict)
    # What ends a result's name, if the title would read badly there.
    ending: str = ""
    # Whether channels help each other, so that layers may be filtered together.
    joins_channels: bool = False
    # Labels of its own for some parameters.
    labels: dict[str, str] = field(default_factory=dict)
    # One of `JOBS`, or None for a filter that cannot be a step of Restore.
    job: str | None = OTHER
    # The parameter that sets how much it smooths, and the least and the most that `tune` tries.
    tuned: tuple[str, float, float] | None = None
    # Values that it opens with, where Python's default must stay as it was released.
    opens_with: dict[str, Any] = field(default_factory=dict)
    # Whether Compare has it.
    compared: Literal["", "offered", "ticked"] = ""
    # Which of `TASKS` it is tried for.
    tasks: tuple[str, ...] = ()

    @property
    def comparable(self) -> bool:
        return self.limits is None

    @property
    def suffix(self) -> str:
        """The title as it ends a layer's name; names of people keep their capitals."""
        proper = self.title.startswith(_PROPER_NAMES) or not self.title[1:].islower()
        return self.ending or (self.title if proper else self.title.lower())


def preset(**values: Any) -> Preset:
    return lambda black, white: values
