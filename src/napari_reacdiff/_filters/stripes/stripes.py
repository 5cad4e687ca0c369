"""Stripes along columns and rows, dead lines and periodic ripple."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Companion, Detector, Method, Purpose, Run, Settings
from ..._catalog.forms import MENDING, Form
from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, as_image, float_type, is_lazy
from ..._picture.notes import caution
from ..common.plateaus import plateaus
from .bands import Plane
from .detection import find_stripes
from .gains import are_gains
from .ripple import remove_ripple
from .vertical import remove_shared, remove_stripes

# Whether the plane is transposed, for each pass.
_TURNS = {"vertical": (False,), "horizontal": (True,), "both": (False, True)}
_LATTICE = caution(
    "the image repeats along two directions, as a lattice does, so that pattern is kept",
    "periodic=True",
    "if it is ripple, run it with {0}",
)
_LONG_LINES = caution(
    "the image has long lines that may be real, so they are kept; "
    "if they are shadows or curtains, name their direction"
)
_GRATING = caution(
    "the image has a regular wave that may be a real grating, so that wave is kept",
    "periodic=True",
    "if it is ripple, run it with {0}",
)
# The pixels that give a volume's range.
_SAMPLE = 1 << 15
_MASK = Companion(
    "mask",
    "True or nonzero on sources that are kept out of the fit; their stripes are removed too. "
    "It broadcasts against the image, with or without its channel axis.",
    lambda mask, layout: [as_image(mask, "mask")],
    optional=True,
    per_channel=True,
)
PARAMETERS = (
    Parameter(
        "direction",
        "The way the stripes run. Naming it also removes fainter curtains. "
        "Automatic: whichever way they are found.",
        "choice",
        choices=tuple(_TURNS),
        automatic=True,
    ),
    Parameter(
        "length",
        "The shortest stripe that is removed. Automatic: whatever is found, down to 32.",
        "whole",
        unit="pixels",
        minimum=1,
        maximum=1e9,
        automatic=True,
    ),
    Parameter(
        "periodic",
        "Whether ripple is removed. Automatic: only if it is equally strong everywhere.",
        "flag",
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Destriping(Settings):
    direction: str | None
    length: int | None
    periodic: bool | None


def _planes(volume: Array, masked: Array) -> tuple[list[Plane], Array, float, float] | None:
    """Return a volume's planes, the pixels that must stay as they are, and its extremes."""
    fixed = ~np.isfinite(volume)
    known: Any = ~fixed if fixed.any() else True
    low, high = volume.min(where=known, initial=np.inf), volume.max(where=known, initial=-np.inf)
    if not low < high:
        return None
    finite = fixed.size - np.count_nonzero(fixed)
    # Padding and saturation have no stripes, and say nothing of them.
    for plane, mask in zip(volume, fixed, strict=True):
        if (flat := plateaus(plane)) is not None:
            mask |= flat & ((plane == low) | (plane == high))
    # In a drawing, the few lines on its blank ground would be all that is seen.
    if fixed.size - np.count_nonzero(fixed) < 0.1 * finite:
        return None
    skipped = fixed | masked
    # An odd stride meets every column.
    every = volume.size // _SAMPLE | 1
    sample = volume.ravel()[::every][~skipped.ravel()[::every]].astype(float)
    if not len(sample):
        return None
    least, most = np.quantile(sample, [0.002, 0.998])
    span = most - least or float(high) - float(low)
    return (
        [Plane(*pair, least, span) for pair in zip(volume, skipped, strict=True)],
        fixed,
        low,
        high,
    )


def _destriped(source: Array, masked: Array, settings: Destriping, block: Block) -> Array:
    """Slices share their detector's stripes, so those are first fitted to all of them at once."""
    from ..common.periodic import is_lattice

    volume = np.array(source, block.out.dtype, order="C")
    if (found := _planes(volume, masked)) is None:
        return volume
    planes, fixed, low, high = found
    turns = _TURNS[settings.direction or "both"]
    if is_logarithmic := low > 0 and any(are_gains(planes, turned) for turned in turns):
        np.log(volume, out=volume)
        planes = (_planes(volume, masked) or found)[0]
    for turned in turns:
        facing = [plane.transposed() if turned else plane for plane in planes]
        if len(facing) > 1:
            remove_shared(facing, settings.periodic, bool(settings.direction))
        for plane in facing:
            block.tick(0.3 / len(planes))
            if remove_stripes(
                plane, settings.length, bool(settings.direction), settings.periodic, block.tick
            ):
                block.threads.notes.append(_LONG_LINES)
    for plane in planes if settings.periodic is not False else ():
        block.tick(0.3 / len(planes))
        if not settings.periodic and is_lattice(plane.pixels):
            block.threads.notes.append(_LATTICE)
            continue
        # Stripes that were left in on purpose would pass for ripple.
        for turned in _TURNS["both"] if settings.periodic else turns:
            facing_plane = plane.transposed() if turned else plane
            if remove_ripple(facing_plane, bool(settings.periodic), block.tick):
                block.threads.notes.append(_GRATING)
    if is_logarithmic:
        np.exp(volume, out=volume)
    # Stripes only widen the range, so a value outside it is an error of the fit.
    volume.clip(low, high, out=volume)
    np.copyto(volume, source, where=fixed, casting="unsafe")
    return volume


def _destripe(settings: Destriping, across: int, block: Block) -> None:
    pixels, out, *mask = (
        np.moveaxis(a, 2 + across, 2) for a in (block.pixels, block.out, *block.companions)
    )
    core = (block.core[across], *(span for a, span in enumerate(block.core) if a != across))
    for index in np.ndindex(pixels.shape[:2]):
        masked = mask[0][index] != 0 if mask else np.zeros((1, 1, 1), bool)
        out[index] = _destriped(pixels[index], masked, settings, block)[core]


def _summarise(run: Run[Destriping]) -> str:
    if is_lazy(run.result):
        return ""
    before = np.asarray(run.sampler.image, run.result.dtype)
    if np.array_equal(before, run.result, equal_nan=True):
        return (
            "No stripes were found that different parts of the image agree on, so it is unchanged."
        )
    return ""


def _plan(settings: Destriping, layout: Layout, dtype: np.dtype) -> Plan:
    across = layout.across
    return Plan.of(Stage(partial(_destripe, settings, across), None, float_type(dtype)))


_METHOD = Method(
    "Stripes and periodic ripple were estimated from the steps between neighbouring lines, "
    "and removed"
)


@define(
    PARAMETERS,
    Destriping,
    _plan,
    companion=_MASK,
    purpose=Purpose("stripes"),
    summarise=_summarise,
    references=(references.VO,),
    describe=lambda settings: _METHOD,
    detector=Detector(20, find_stripes),
    form=Form("Destripe", ("direction", "length", "periodic"), ending="destriped", job=MENDING),
)
def destripe(
    image: ImageLike,
    *,
    direction: Literal["vertical", "horizontal", "both"] | None = None,
    length: int | None = None,
    periodic: bool | None = None,
    mask: ImageLike | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Remove stripes, dead lines and periodic ripple, with nothing to set.

    Each column and row gets its own offset and gain, if the two halves of the
    image agree that there are stripes. Otherwise the image stays as it is. In 3-D,
    the stripes that the slices share are fitted to all of them.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    direction : {'vertical', 'horizontal', 'both'}, optional
        The way the stripes run. Naming it also removes fainter curtains. Automatic:
        whichever way they are found.
    length : int, optional
        The shortest stripe that is removed. Automatic: whatever is found, down to 32.
        In pixels. Takes a whole number of at least 1 and at most 1,000,000,000.
    periodic : bool, optional
        Whether ripple is removed. Automatic: only if it is equally strong everywhere.
    mask : array_like, optional
        True or nonzero on sources that are kept out of the fit; their stripes are
        removed too. It broadcasts against the image, with or without its channel axis.
    axes : int or sequence of int, optional
        The one to three axes filtered together. Default: the last two that are not
        channels, so a stack is filtered slice by slice.
    channel_axis : int, optional
        The axis that holds channels, if any. An intensity parameter then takes one
        value, or one for each channel.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter: lengths are in
        pixels of the finest axis.
    workers : int, optional
        Number of threads. Default: every core this process may use. The result does not
        depend on it.
    progress : callable, optional
        Called with (done, total) several times a second. If it raises, the run stops
        and the exception propagates.

    Returns
    -------
    destriped : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Vo NT, Atwood RC, Drakopoulos M (2018). Superior techniques for eliminating ring
    artifacts in X-ray micro-tomography. Opt. Express 26.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> image = rng.normal(size=(200, 200)) + rng.normal(0, 3, 200)
    >>> bool(destripe(image).std() < 1.1)
    True
    """
    return call(destripe, locals())
