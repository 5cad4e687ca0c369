"""Finding out which steps an image needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._catalog.declarations import Finding
from .._catalog.job import Axes, Spacing
from .._catalog.pipeline import Offer, Pipeline, order_of
from .._catalog.placement import OPEN, Overrides, place
from .._catalog.recipe import recipe_for
from .._catalog.registry import Filter, all_filters
from .._engine.layout import Layout
from .._engine.mosaic import looks_like_a_mosaic
from .._engine.sampler import Sampler
from .._engine.thread_pool import Progress, ThreadPool
from .._filters.common.timeline import LARGEST_FRAME
from .._noise.estimate import SAMPLE
from .._picture.arrays import Array, ImageLike, Pixels
from .._picture.notes import Note
from .._picture.picture import Picture, as_picture, without_flagged
from .choices import chosen_layout, slices_apart
from .evidence.rehearsal import doubt_about
from .sample import beyond_repair, sample_planes

# The usual order of the steps stands unless another leaves under this share of its roughness. Set
# by hand, so that a tie keeps the usual order.
_SMOOTHER = 0.99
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
    notes = beyond_repair(planes)
    single = layout.rank == 2 and layout.channel_axis is None
    if single and (layout.mosaic or looks_like_a_mosaic(sampler.patches(**SAMPLE)[0])):
        layout = replace(layout, mosaic=True)
        sampler = Sampler(image, layout, sampler.samples, threads, None, picture)
        notes.append(_MOSAIC)
    if math.prod(layout.triple(image.shape)) > LARGEST_FRAME:
        notes.append(_TOO_LARGE)
    entries = [
        entry
        for entry in sorted(all_filters().values(), key=lambda entry: order_of(entry.name))
        if entry.detector and (entry.parameter_for("mosaic") or not layout.mosaic)
    ]
    found = _Findings(planes)
    for number, entry in enumerate(entries):
        found.add(entry, sampler)
        if (finding := found.steps.get(entry.name)) and finding.may_go_first:
            other = _Findings(planes)
            for each in (entry, *entries[:number]):
                other.add(each, sampler)
            if entry.name in other.steps and other.roughness < _SMOOTHER * found.roughness:
                found = other
        if entry.name in found.steps:
            tell(found.steps[entry.name].reason)
        threads.tick(1 / len(entries))
    return Pipeline(
        [recipe_for(name, each.params, layout) for name, each in found.steps.items()],
        reasons=[each.reason for each in found.steps.values()],
        notes=notes,
        offers=[
            Offer.of(recipe_for(name, o.params, layout), f"{o.reason} {o.doubt}".strip(), o.doubt)
            for name, o in found.offers.items()
        ],
    )


@dataclass
class _Findings:
    """What has been found so far, by the filter's name, and the sample as its steps leave it."""

    planes: Array
    steps: dict[str, Finding] = field(default_factory=dict)
    offers: dict[str, Finding] = field(default_factory=dict)

    def add(self, entry: Filter, sampler: Sampler) -> None:
        detector = entry.detector
        if not detector or not (finding := detector.examine(self.planes, sampler)):
            return
        if not (finding.doubt or detector.needs_consent) and entry.purpose.restores:
            finding = replace(finding, doubt=doubt_about(entry, finding, self.planes, sampler))
        if detector.needs_consent or finding.doubt:
            self.offers[entry.name] = finding
        else:
            self.steps[entry.name], self.planes = finding, finding.planes

    @property
    def roughness(self) -> float:
        """The energy of the steps between neighbours, to which hits and stripes add."""
        return sum(float(np.nansum(np.diff(self.planes, axis=axis) ** 2)) for axis in (2, 3))
