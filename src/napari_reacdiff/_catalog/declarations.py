"""What a filter declares besides its pixels, so that no other layer needs to know its name."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, Literal, TypeVar

from .._engine.layout import Layout
from .._engine.plan import Box
from .._engine.sampler import Sampler
from .._engine.thread_pool import ThreadPool
from .._noise.model import NoiseModel
from .._picture.arrays import Array, Pixels, as_image
from .parameters import Values


@dataclass(frozen=True)
class Settings:
    """Each filter extends this with its parameters, and whatever else its plan needs."""

    # What `resolve` found out about the image that its user should know.
    cautions: tuple[str, ...] = field(default=(), kw_only=True)
    # The named outputs that the caller wants.
    outputs: frozenset[str] = field(default=frozenset(), kw_only=True)


Record = TypeVar("Record", bound=Settings)


@dataclass(frozen=True)
class Companion:
    """An array that is tiled alongside the image."""

    name: str
    help: str
    # Checks the array and returns its components, each to broadcast against the image.
    components: Callable[[object, Layout], list[Pixels]]
    # Whether it is a keyword that most calls leave out.
    optional: bool = False
    # Whether it may also have the image's channel axis.
    per_channel: bool = False
    # Where steps of a pipeline mean different things by one name, those of the lowest rank get it.
    rank: int = 0
    # Turns what may be points into an array of a shape, which is lazy if asked.
    rasterise: Callable[[object, tuple[int, ...], bool], object] | None = None


VARIANCE = Companion(
    "variance",
    "The known variance of each pixel, which replaces `noise`. It broadcasts against the image, "
    "with or without its channel axis. Where it is NaN, the typical variance is taken.",
    lambda variance, layout: [as_image(variance, "variance")],
    optional=True,
    per_channel=True,
)


@dataclass(frozen=True)
class Run(Generic[Record]):
    """A finished run, as a filter's own declarations see it. Opacity is left out."""

    settings: Record
    sampler: Sampler
    result: Pixels
    # What its blocks had to tell. A lazy run has none.
    notes: list[object]
    # The outputs that the plan has made along with the image.
    computed: dict[str, Pixels] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: Sequence[tuple[float | str, ...]]
    # If given, the other columns are curves over the first, and this labels their axis.
    quantity: str = ""
    # The rows that a plot marks, and what it calls them.
    marked: tuple[int, ...] = ()
    mark: str = ""


@dataclass(frozen=True)
class Output(Generic[Record]):
    """A result besides the filtered image. An image or labels broadcast to that one."""

    name: str
    kind: Literal["image", "labels", "table"]
    # As in "Add the changed pixels".
    title: str
    help: str
    # If None, the plan computes it along with the image, as a field of its dtype.
    derive: Callable[[Run[Record], ThreadPool], Pixels | Table] | None = None
    # Whether a form shows it unasked.
    is_shown: bool = False
    # The power of the image's unit that its values have.
    power: int = 1


@dataclass(frozen=True)
class StableStates:
    """The intensities toward which a step pushes one channel, and the thresholds between them."""

    levels: list[float]
    thresholds: list[float]
    # Whether the ground is the brightest class, if that is known.
    is_dark: bool | None = None


@dataclass(frozen=True)
class Purpose(Generic[Record]):
    """What a filter is meant to remove, so that `assess` can tell whether more went."""

    # A correction changes what is measured on purpose, and a transform makes another image.
    removes: Literal["noise", "hits", "stripes", "blur", "correction", "transform"] = "noise"
    # Takes a channel's (z, y, x) before and after, its number and its noise. Returns what has
    # gone, less the defect itself. If None, that is all that has gone.
    remainder: Callable[[Record, Array, Array, int, NoiseModel], Array] | None = None
    # Takes a channel's number. If it has states, the step is meant to change its intensities.
    states: Callable[[Record, int], StableStates | None] = lambda settings, channel: None
    # The parameter that is fitted once to all files of a run, as they share it.
    pooled: str = ""
    # Whether the result lacks the time axis, so that several files are one input.
    reduces_time: bool = False
    # Whether it shifts the scene.
    moves: bool = False
    # Takes the image's shape. Returns the part along (z, y, x) that is kept, unless that is all.
    crop: Callable[[Record, Layout, tuple[int, ...]], Box | None] = lambda settings, *where: None
    # Whether it multiplies each pixel by a factor of its own.
    scales: bool = False
    # What the result numbers, if it is labels. No step can follow such a one.
    labels: Literal["", "objects", "phases"] = ""

    @property
    def noise(self) -> Literal["kept", "scaled", "changed"]:
        """What becomes of a variance that was known before the step."""
        if self.removes in ("noise", "blur", "transform") or self.moves:
            return "changed"
        return "scaled" if self.scales else "kept"

    @property
    def restores(self) -> bool:
        return self.removes not in ("correction", "transform")


@dataclass(frozen=True)
class Method:
    """How a paper would describe one call."""

    sentence: str
    references: tuple[str, ...] = ()
    # Parameters that had no effect on the result.
    unused: tuple[str, ...] = ()


def graded(size: float, bounds: Sequence[float], *words: str) -> str:
    """Return the word for a size. The bounds between the words choose nothing but the word."""
    return words[bisect(bounds, size)]


@dataclass(frozen=True)
class Finding:
    """A defect that a filter has found in a sample, and how it would correct it."""

    params: Values
    # Its first sentence says whether the defect is much or little, and is all that a list shows.
    reason: str
    # The sample as this step would leave it, for the detectors that follow.
    planes: Array
    # Why the step may do harm here, if it may. It is then only offered.
    doubt: str = ""
    # Whether the defect misleads the steps of a lower order, so that its own is also tried first.
    may_go_first: bool = False


@dataclass(frozen=True)
class Detector:
    # Steps are tested, and proposed, from the lowest order to the highest.
    order: int
    # Takes float64 (channels, planes, y, x), and the sampler of the whole image.
    examine: Callable[[Array, Sampler], Finding | None]
    # Whether the step changes what is measured, so that it is only offered.
    needs_consent: bool = False
