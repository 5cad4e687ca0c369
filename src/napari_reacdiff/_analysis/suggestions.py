"""Finding out which steps an image needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._catalog.job import Axes, Spacing
from .._catalog.pipeline import Offer, Pipeline
from .._catalog.placement import OPEN, Overrides, place
from .._catalog.recipe import Recipe, recipe_for
from .._catalog.registry import all_filters
from .._engine.layout import Layout
from .._engine.mosaic import looks_like_a_mosaic
from .._engine.sampler import Sampler
from .._engine.thread_pool import Progress, ThreadPool
from .._filters.common.timeline import LARGEST_FRAME
from .._noise.estimate import SAMPLE
from .._picture.arrays import ImageLike, Pixels
from .._picture.notes import Note
from .._picture.picture import Picture, as_picture, without_flagged
from .choices import chosen_layout, slices_apart
from .evidence.rehearsal import doubt_about
from .sample import beyond_repair, sample_planes

_TOO_LARGE = "Its frames are too large to be tested for shading, background, bleaching or drift."
_MOSAIC = "It is taken for a raw colour mosaic, so it was tested for hot pixels and noise only."


def suggest(
    image: ImageLike,
    *,
    time_axis: int | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pipeline:
    """Test an image for hits, stripes, offset rows and noise, and propose the steps it needs.

    Each filter that can be proposed tries itself on a bounded sample, as the steps
    before it would leave that sample, and is judged as `assess` does. A step that
    loses too much there is only offered, and so is one that would change the
    measurement, such as a correction of shading or drift.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. Of an xarray the names of the axes are used,
        and of a `Picture` all that it says.
    time_axis : int, optional
        The axis of a movie's frames, which `denoise` then uses. Default: the picture's.
    axes : int or sequence of int, optional
        The one to three axes filtered together, as for every filter.
    channel_axis : int, optional
        The axis that holds channels, if any.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter.
    workers : int, optional
        Number of threads. Default: every core this process may use.
    progress : callable, optional
        Called with (done, total). If it raises, the work stops.

    Returns
    -------
    pipeline : Pipeline
        Its `reasons` give the evidence for each step, its `offers` what waits for your
        consent, and its `notes` the rest. Print it to read them.

    References
    ----------
    The methods are those of `remove_outliers`, `destripe`, `align_rows` and `denoise`.

    Examples
    --------
    >>> image = np.random.default_rng(0).poisson(50, (128, 128))
    >>> image[::31, ::23] = 4000
    >>> [step.filter for step in suggest(image).steps]
    ['remove_outliers', 'denoise']
    """
    given = Overrides(False, axes, channel_axis, spacing, time_axis=time_axis)
    return examine(as_picture(image), given, ThreadPool(workers, progress))[0]


def accepted(accept: object) -> tuple[str, ...]:
    """Check the names of the offers that are to be taken."""
    listed = tuple(accept) if isinstance(accept, list | tuple | set) else (accept,)
    names = tuple(str(getattr(each, "__name__", each)) for each in listed)
    offered = [name for name, entry in all_filters().items() if entry.detector]
    for name in set(names) - {"all", *offered}:
        advice = "{0} must be all, or some of " + ", ".join(offered)
        raise ValueError(Note("", f"accept={name}", advice=advice))
    return names


def examine(
    picture: Picture,
    given: Overrides,
    threads: ThreadPool,
    accept: Sequence[str] = (),
    slice_by_slice: bool = False,
) -> tuple[Pipeline, list[Note]]:
    """Return what a picture needs, and what was assumed or left to the user."""
    placed = place(None, picture, given)
    layout, choices, notes = placed.layout, list[str](), list(placed.notes)
    if not slice_by_slice:
        is_open = given.axes is None and given.spacing is None
        layout, choices = chosen_layout(placed.picture, layout, is_open)
        if is_open and layout.rank == 2 and (words := slices_apart(placed.picture)):
            notes.append(Note(words, "volume", advice="to use it all the same, add {0}"))
    if (layout.axes, layout.time_axis) != (placed.layout.axes, placed.layout.time_axis):
        notes.append(
            Note("", "slice_by_slice", advice="to take each slice and frame on its own, add {0}")
        )
    found = suggest_for(placed.picture, layout, threads, choices, given=given)
    if accept:
        found = found.accepting(*([] if "all" in accept else accept))
    if found.offers:
        names = ",".join(offer.filter for offer in found.offers)
        notes.append(Note("", f"accept={names}", advice="to take what is offered, add {0}"))
    return found, notes


def suggest_for(
    picture: Picture,
    layout: Layout,
    threads: ThreadPool,
    choices: Sequence[str] = (),
    tell: Callable[[str], None] = lambda reason: None,
    given: Overrides = OPEN,
) -> Pipeline:
    """Examine a picture with settled axes. `choices` say how they were settled.

    `tell` is given each step's reason as soon as it is found.
    """
    image, alpha = without_flagged(picture).data, picture.alpha and layout.channel_axis is not None
    if alpha:
        image = image[(slice(None),) * (layout.channel_axis or 0) + (np.s_[:-1],)]
    with np.errstate(all="ignore"):
        found = _examine(image, layout, picture, threads, tell) if image.size else Pipeline([])
    threads.finish()
    return Pipeline(
        [replace(step, alpha=alpha) for step in found.steps],
        reasons=found.reasons,
        notes=[*(choices if found.steps or found.offers else ()), *found.notes],
        offers=[Offer.of(replace(o, alpha=alpha), o.reason, o.doubt) for o in found.offers],
        overrides=given.from_end(layout.ndim),
    )


def _examine(
    image: Pixels,
    layout: Layout,
    picture: Picture,
    threads: ThreadPool,
    tell: Callable[[str], None],
) -> Pipeline:
    """Each detector sees the sample as the steps before it would leave it."""
    from .._filters.networks.unet.ahead import prepare_network

    prepare_network(threads)
    sampler = Sampler(image, replace(layout, mosaic=False), None, threads, None, picture)
    planes = sample_planes(sampler)
    notes, steps, reasons, offers = beyond_repair(planes), list[Recipe](), [], []
    single = layout.rank == 2 and layout.channel_axis is None
    if single and (layout.mosaic or looks_like_a_mosaic(sampler.patches(**SAMPLE)[0])):
        layout = replace(layout, mosaic=True)
        sampler = Sampler(image, layout, sampler.samples, threads, None, picture)
        notes.append(_MOSAIC)
    if math.prod(layout.triple(image.shape)) > LARGEST_FRAME:
        notes.append(_TOO_LARGE)
    detectors = [(entry.detector, entry) for entry in all_filters().values() if entry.detector]
    for detector, entry in sorted(detectors, key=lambda pair: pair[0].order):
        if layout.mosaic and not entry.parameter_for("mosaic"):
            continue
        if finding := detector.examine(planes, sampler):
            recipe = recipe_for(entry.name, finding.params, layout)
            doubt = finding.doubt
            if not (doubt or detector.needs_consent) and entry.purpose.restores:
                doubt = doubt_about(entry, finding, planes, sampler)
            if detector.needs_consent or doubt:
                offers.append(Offer.of(recipe, f"{finding.reason} {doubt}".strip(), doubt))
            else:
                planes = finding.planes
                steps.append(recipe)
                reasons.append(finding.reason)
                tell(finding.reason)
        threads.tick(1 / len(detectors))
    return Pipeline(steps, reasons=reasons, notes=notes, offers=offers)
