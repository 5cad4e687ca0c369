"""The one loop that runs a pipeline, for scripts, batches, layers and the preview alike."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from .._engine.sampler import Samples
from .._engine.thread_pool import Progress, ThreadPool
from .described import Described, described
from .recipe import Recipe, job_for
from .registry import find_filter
from .step import StepResult, run_job

# Gets a step and its input just before they run, and returns what is to run instead.
Adapt = Callable[[Recipe, object], tuple[Recipe, object]]


def run_steps(
    steps: Sequence[Recipe],
    image: object,
    companions: Mapping[str, object] | None = None,
    *,
    outputs: Collection[str] = (),
    workers: int | None = None,
    progress: Progress | None = None,
    adapt: Adapt | None = None,
    memory: Samples | None = None,
) -> Iterator[StepResult]:
    """Yield a record for each step, which works on what the one before has made.

    With `memory`, steps that have run before on this image are not run again, and
    `samples_after` finds what has been measured of their result.
    """
    shares = share_companions(steps, companions or {})
    check_outputs(steps, outputs)
    known = described(image)
    for number, (step, own) in enumerate(zip(steps, shares, strict=True)):
        if memory is not None and memory.get("next", [None])[0] == step:
            _, result, memory = memory["next"]
        else:
            threads = ThreadPool(workers, part_of(progress, number, len(steps)))
            recipe, source = adapt(step, image) if adapt else (step, image)
            result = run_job(job_for(recipe, source, own, memory, threads, outputs), threads)
            if memory is not None:
                later: Samples = {}
                memory["next"], memory = (step, result, later), later
        image = result.image
        if known.letters:
            # What is known of the first image holds for as long as its shape does.
            known = (
                replace(known, data=image) if image.shape == known.data.shape else Described(image)
            )
            image = known
        yield result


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
    return [{key: array for key, array in given.items() if key == name} for name in names]


def outputs_of(steps: Sequence[Recipe]) -> list[str]:
    """Return the names of the outputs that some steps offer, each once."""
    return list(dict.fromkeys(name for s in steps for name in find_filter(s.filter).outputs))


def check_outputs(steps: Sequence[Recipe], wanted: Collection[str]) -> None:
    offered = outputs_of(steps)
    for name in set(wanted) - set(offered):
        known = f"they have {', '.join(offered)}" if offered else "they have none"
        raise ValueError(f"no step has an output named {name!r}; {known}")


def part_of(progress: Progress | None, number: int, count: int) -> Progress | None:
    """Report the progress of one of several equal parts."""
    if progress is None:
        return None
    return lambda done, total: progress(number * total + done, count * total)
