"""The one loop that runs a pipeline, for scripts, batches, layers and the preview alike."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._engine.sampler import Samples
from .._engine.thread_pool import Progress, ThreadPool
from .._picture.arrays import ImageLike
from .._picture.picture import Picture, as_picture, without_flagged
from .declarations import VARIANCE
from .placement import OPEN, Overrides
from .recipe import Recipe, job_for
from .registry import find_filter
from .step import StepResult, run_job

# Gets a step and its input just before they run, and returns what is to run instead.
Adapt = Callable[[Recipe, Picture], tuple[Recipe, Picture]]


def run_steps(
    steps: Sequence[Recipe],
    image: ImageLike,
    companions: Mapping[str, object] | None = None,
    *,
    given: Overrides = OPEN,
    honours_flags: bool = False,
    outputs: Collection[str] = (),
    workers: int | None = None,
    progress: Progress | None = None,
    adapt: Adapt | None = None,
    memory: Samples | None = None,
) -> Iterator[StepResult]:
    """Yield a record for each step, which works on what the one before has made.

    With `honours_flags`, the picture's flagged pixels are left out and keep their values.
    With `memory`, steps that have run before on this image are not run again, and
    `samples_after` finds what has been measured of their result.
    """
    shares = share_companions(steps, companions or {})
    check_outputs(steps, outputs)
    check_order(steps)
    raw = as_picture(image)
    picture = without_flagged(raw) if honours_flags else raw
    is_masked = picture is not raw
    if (variance := (companions or {}).get(VARIANCE.name)) is not None:
        picture = replace(picture, variance=variance)
    for number, (step, own) in enumerate(zip(steps, shares, strict=True)):
        if memory is not None and memory.get("next", [None])[0] == step:
            _, result, memory = memory["next"]
        else:
            threads = ThreadPool(workers, part_of(progress, number, len(steps)))
            recipe, source = adapt(step, picture) if adapt else (step, picture)
            job = job_for(recipe, source, carried(own, picture), memory, threads, outputs, given)
            result = run_job(job, threads)
            if memory is not None:
                later: Samples = {}
                memory["next"], memory = (step, result, later), later
        picture = result.picture
        if is_masked and picture.flags is not None:
            kept = np.where(raw.flags, raw.data, result.image).astype(result.image.dtype)
            result = replace(result, image=kept)
        yield result


def carried(companions: dict[str, object], picture: Picture) -> dict[str, object]:
    """Replace a given variance by what the earlier steps have made of it."""
    is_given = companions.get(VARIANCE.name) is not None
    return companions | {VARIANCE.name: picture.variance} if is_given else companions


def samples_after(memory: Samples, count: int) -> Samples:
    """Return what is remembered of the image that so many steps have just made."""
    for _ in range(count):
        memory = memory["next"][2]
    return memory


def share_companions(
    steps: Sequence[Recipe], given: Mapping[str, object]
) -> list[dict[str, object]]:
    """Share second arrays out among the steps."""
    companions = [find_filter(step.filter).companion for step in steps]
    names = [companion and companion.name for companion in companions]
    for name in given.keys() - set(names):
        raise TypeError(f"no step takes the argument {name!r}")
    lowest = {key: min(c.rank for c in companions if c and c.name == key) for key in given}
    return [
        {key: array for key, array in given.items() if c and (c.name, c.rank) == (key, lowest[key])}
        for c in companions
    ]


def outputs_of(steps: Sequence[Recipe]) -> list[str]:
    """Return the names of the outputs that some steps offer, each once."""
    return list(dict.fromkeys(name for s in steps for name in find_filter(s.filter).outputs))


def check_outputs(steps: Sequence[Recipe], wanted: Collection[str]) -> None:
    offered = outputs_of(steps)
    for name in set(wanted) - set(offered):
        known = f"they have {', '.join(offered)}" if offered else "they have none"
        raise ValueError(f"no step has an output named {name!r}; {known}")


def check_order(steps: Sequence[Recipe]) -> None:
    for step, later in itertools.pairwise(steps):
        if find_filter(step.filter).purpose.labels:
            raise ValueError(
                f"{step.filter} gives labels, which {later.filter} cannot filter; "
                "make it the last step"
            )


def part_of(progress: Progress | None, number: int, count: int) -> Progress | None:
    """Report the progress of one of several equal parts."""
    if progress is None:
        return None
    return lambda done, total: progress(number * total + done, count * total)
