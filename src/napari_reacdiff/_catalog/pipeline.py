"""Several recipes, one after the other."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._engine.thread_pool import Progress, ThreadPool
from .._picture.arrays import ImageLike, Pixels, as_image
from .._picture.notes import warn
from . import recipe as recipes
from .placement import OPEN, Overrides
from .recipe import Recipe
from .registry import find_filter
from .runner import check_order, run_steps

FORMAT_VERSION = 1
NOTHING = "Nothing needs correcting in the sample that was examined."
NO_STEP = "No step runs unless you accept what is offered."


def order_of(name: str) -> float:
    """Return where a filter belongs among the steps that `suggest` proposes."""
    detector = find_filter(name).detector
    return detector.order if detector else math.inf


def place_among(names: Sequence[str], name: str) -> int:
    """Return where a further step goes. The others keep their order, which may be unusual."""
    later = (n for n, each in enumerate(names) if order_of(each) > order_of(name))
    return next(later, len(names))


class Offer(Recipe):
    """A `Recipe` that would change what is measured or is in doubt, and so waits for consent.

    Attributes
    ----------
    reason : str
        The evidence for the step, followed by any doubt.
    doubt : str
        Why it may do harm to this image, or nothing.

    Examples
    --------
    >>> light = 200 * (1.5 - np.hypot(*np.indices((128, 128)) - 64) ** 2 / 9000)
    >>> [offer.filter for offer in suggest(np.random.default_rng(0).poisson(light)).offers][0]
    'correct_shading'
    """

    # Slots keep these out of what a recipe stores.
    __slots__ = ("doubt", "reason")
    reason: str
    doubt: str

    @classmethod
    def of(cls, recipe: Recipe, reason: str, doubt: str = "") -> Offer:
        offer = cls(**vars(recipe))
        object.__setattr__(offer, "reason", reason)
        object.__setattr__(offer, "doubt", doubt)
        return offer

    def __reduce__(self) -> tuple[Any, ...]:
        return Offer.of, (Recipe(**vars(self)), self.reason, self.doubt)


@dataclass(frozen=True, init=False)
class Pipeline:
    """Recipes that are applied in order. It is stored, exported and batched as a recipe is.

    Parameters
    ----------
    steps
        `Recipe`s. Each resolves its automatic values on what the one before has made.
    reasons, notes
        From `suggest`: a sentence for each step, and what no step can mend.
        They are not stored.
    offers
        From `suggest`: recipes, each with a `reason`, that would change what is
        measured or are in doubt. They do not run until `accepting` has taken them.
    overrides
        From `suggest`: what it was told about the axes. Such a pipeline also leaves a
        picture's flagged pixels alone, as `restore` does.

    Examples
    --------
    >>> pipeline = Pipeline([Recipe("remove_outliers"), Recipe("denoise")])
    >>> Pipeline.from_json(pipeline.to_json()) == pipeline
    True
    """

    steps: tuple[Recipe, ...]
    reasons: tuple[str, ...] = field(compare=False)
    notes: tuple[str, ...] = field(compare=False)
    offers: tuple[Offer, ...] = field(compare=False)
    overrides: Overrides | None = field(compare=False, repr=False)

    def __init__(
        self,
        steps: Iterable[Recipe],
        *,
        reasons: Iterable[str] = (),
        notes: Iterable[str] = (),
        offers: Iterable[Offer] = (),
        overrides: Overrides | None = None,
    ) -> None:
        listed = tuple(steps) if isinstance(steps, Iterable) else (None,)
        if not all(isinstance(step, Recipe) for step in listed):
            raise TypeError(f"steps={steps!r} must be a list of Recipes")
        check_order(listed)
        for name, value in (
            ("steps", listed),
            ("reasons", reasons),
            ("notes", notes),
            ("offers", offers),
        ):
            object.__setattr__(self, name, tuple(value))
        object.__setattr__(self, "overrides", overrides)

    def __str__(self) -> str:
        """List the steps with their reasons, and the notes."""
        reasons = self.reasons or ("",) * len(self.steps)
        pairs = enumerate(zip(self.steps, reasons, strict=False), 1)
        lines = [f"{n}. {s.filter}: {why}" if why else f"{n}. {s.filter}" for n, (s, why) in pairs]
        offered = [f"Offered: {offer.filter}: {offer.reason}" for offer in self.offers]
        return "\n".join([*(lines or [NO_STEP if offered else NOTHING]), *offered, *self.notes])

    def accepting(self, *names: str) -> Pipeline:
        """Return the pipeline with the offers of these filters as steps; with no name, all."""
        for name in names:
            find_filter(name)
        taken = [offer for offer in self.offers if not names or offer.filter in names]
        reasons = self.reasons or ("",) * len(self.steps)
        pairs = list(zip(self.steps, reasons, strict=True))
        for offer in taken:
            place = place_among([step.filter for step, _ in pairs], offer.filter)
            pairs.insert(place, (Recipe(**vars(offer)), offer.reason))
        if any(find_filter(offer.filter).purpose.removes == "blur" for offer in taken):
            # Deconvolution denoises for itself, and needs the noise as it was recorded.
            pairs = [
                pair for pair in pairs if find_filter(pair[0].filter).purpose.removes != "noise"
            ]
        rest = [offer for offer in self.offers if offer not in taken]
        return Pipeline(
            [s for s, _ in pairs],
            reasons=[r for _, r in pairs],
            notes=self.notes,
            offers=rest,
            overrides=self.overrides,
        )

    def apply(
        self,
        image: ImageLike,
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        **companion: object,
    ) -> Pixels:
        """Filter an image. A `mask` or a `field` goes to each step that takes one."""
        ThreadPool(workers, progress)
        result = None
        for step in run_steps(
            self.steps,
            image,
            companion,
            given=self.overrides or OPEN,
            honours_flags=bool(self.overrides),
            workers=workers,
            progress=progress,
        ):
            warn(step.cautions, 2)
            result = step.image
        return as_image(image).copy() if result is None else result

    def to_json(self) -> str:
        """Return the pipeline as text, with its format version. One step is a plain recipe."""
        if len(self.steps) == 1:
            return self.steps[0].to_json()
        stored = {"version": FORMAT_VERSION, "steps": list(map(recipes.to_stored, self.steps))}
        return json.dumps(stored, indent=2, default=dataclasses.asdict)

    @classmethod
    def from_json(cls, text: str | bytes) -> Pipeline:
        """Read a pipeline, or a recipe as a pipeline of one step."""
        stored = recipes.parse(text)
        if "steps" not in stored:
            return cls([recipes.from_stored(stored)])
        recipes.check_keys(stored, "pipeline", FORMAT_VERSION, ["steps"])
        if not isinstance(stored["steps"], list):
            raise ValueError("the pipeline's steps must be a list of recipes")
        steps = []
        for number, step in enumerate(stored["steps"], 1):
            try:
                steps.append(recipes.from_stored(step))
            except ValueError as error:
                raise ValueError(f"in step {number}, {error}") from None
        return cls(steps)

    def to_python(self) -> str:
        """Return code that turns an array named `image` into one named `result`."""
        calls = [recipes.statement(s, "result" if n else "image") for n, s in enumerate(self.steps)]
        return recipes.IMPORT + "".join(calls or ["result = image\n"])
