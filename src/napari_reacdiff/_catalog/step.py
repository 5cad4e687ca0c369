"""Running one job, and the record of what it made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._engine.thread_pool import ThreadPool
from .._picture.arrays import Pixels
from .._picture.notes import Note, warn
from .._picture.picture import Picture
from .declarations import Run, Table
from .job import Job, prepare

# The share of a run's progress that its image takes, if outputs are derived afterwards.
_OWN_SHARE = 0.4


@dataclass(frozen=True)
class StepResult:
    job: Job
    image: Pixels
    # What the next step gets. In it, flagged pixels may be missing.
    picture: Picture
    # The named outputs that were asked for. `job.filter.outputs` says what each is.
    outputs: dict[str, Pixels | Table]
    run: Run

    @property
    def cautions(self) -> tuple[str, ...]:
        noted = [note for note in self.run.notes if isinstance(note, Note)]
        return tuple(dict.fromkeys([*self.job.settings.cautions, *noted]))

    def summary(self) -> str:
        """Return what the filter has to say of its run. This may take a moment."""
        return self.job.filter.summarise(self.run) if self.job.filter.summarise else ""


def run_job(job: Job, threads: ThreadPool) -> StepResult:
    derived = any(job.filter.outputs[name].derive for name in job.settings.outputs)
    with threads.phase(_OWN_SHARE if derived else 1):
        result, computed = job.compute(threads)
    run = Run(job.settings, job.sampler, result, threads.notes, computed)
    outputs = {
        name: output.derive(run, threads) if output.derive else computed[name]
        for name, output in job.filter.outputs.items()
        if name in job.settings.outputs
    }
    threads.finish()
    image = job.with_alpha(result)
    return StepResult(job, image, job.picture_of(image), outputs, run)


def call(function: object, arguments: dict[str, Any], *also: str | None) -> Any:
    """Run a public filter function on its own `locals()`, which are not yet checked.

    The outputs that `also` names are returned after the image.
    """
    given = dict(arguments)
    threads = ThreadPool(given.pop("workers"), given.pop("progress"))
    where = {name: given.pop(name) for name in ("axes", "channel_axis", "spacing")}
    image, outputs = given.pop("image"), [name for name in also if name]
    step = run_job(
        prepare(function, image, given, **where, threads=threads, outputs=outputs), threads
    )
    warn(step.cautions, 3)
    return (step.image, *(step.outputs[name] for name in outputs)) if outputs else step.image
