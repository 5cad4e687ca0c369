"""Denoising by total variation (Rudin, Osher and Fatemi 1992)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Method, Settings
from ..._catalog.forms import FOR_NOISE, FOR_REGIONS, SMOOTHING, Form
from ..._catalog.job import Axes, Intensity, Spacing
from ..._catalog.parameters import INTENSITY, Each, Parameter, of_channel, resolved
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.layout import Layout
from ..._engine.plan import Block, Plan, Stage
from ..._engine.sampler import Sampler
from ..._engine.thread_pool import Progress
from ..._picture.arrays import Array, ImageLike, Pixels, float_type
from ..._picture.notes import caution
from ..._vector.padded import Padded, aligned
from ..common.stopping import Trial, rising

# The first primal step, and the paper's gamma, which converges fastest below its bound of one. Both
# were chosen on benchmarks/smoothing.py.
_FIRST_STEP, _GAMMA = 0.5, 0.5
# The iterations of a tile, in a plane and in a volume, and of one call, so that Cancel is heard.
_ROUND, _VOLUME_ROUND, _AT_ONCE = 96, 12, 12
_MOST_ITERATIONS = 20_000
# The gap is followed on so many pixels at first, and at most.
_PIXELS, _MOST_PIXELS = 1 << 15, 1 << 19
# Derived: where a quarter more iterations move the pixels by this share of the tolerance, the rest
# would move them by less than the tolerance.
_AT_REST = 0.1
# Automatic weights lie between so many deviations of the noise, and each is tried with so many
# iterations. All bound the search.
_WEIGHTS, _TRIED_ITERATIONS = (0.25, 16.0), 36
_FIELDS = "change", "ahead", "x", "y", "z"
UNCONVERGED = f"the result has not converged after {_MOST_ITERATIONS:,} iterations"

PARAMETERS = (
    Parameter(
        "weight",
        "Higher is smoother: a disc of radius r loses about 2 * weight / r of its height. "
        "Automatic: as much as the noise needs. The inverse of the paper's lambda.",
        unit=INTENSITY,
        automatic=True,
        coarse="length",
    ),
    Parameter(
        "tolerance",
        "The automatic iterations go on until a sample's energy is proved to be within this share "
        "of the least, or its pixels have come to rest.",
        minimum=1e-7,
        maximum=0.5,
    ),
    Parameter(
        "num_iter",
        "Number of iterations; more come nearer to the minimiser. Automatic: from the tolerance.",
        "whole",
        minimum=1,
        maximum=_MOST_ITERATIONS,
        automatic=True,
    ),
)


@dataclass(frozen=True)
class Variation(Settings):
    weight: Each[float] | None
    tolerance: float
    num_iter: int | None


def _steps(layout: Layout, count: int) -> Array:
    """Return the kernel's constants for each iteration."""
    tau, squared_norm, rows = _FIRST_STEP, 4 * float(layout.weights.sum()), []
    for _ in range(count):
        sigma, theta = 1 / (squared_norm * tau), 1 / math.sqrt(1 + 2 * _GAMMA * tau)
        rows.append((sigma, tau, 1 / (1 + tau), theta))
        tau *= theta
    found, inverse = np.array(rows), np.sqrt(layout.weights)
    return np.hstack([found[:, :1] * inverse, found[:, 1:2] * inverse, found[:, 2:]])


class _Solver:
    """Pixels of (planes, channels, z, y, x) on their way."""

    def __init__(self, pixels: Array, weight: Each[float] | None, layout: Layout) -> None:
        channels, self.layout = pixels.shape[1], layout
        self.grid = grid = Padded(pixels.shape, layout.each_axis(1))
        flat = grid.zeros(pixels.dtype, (5 + (layout.rank == 3)) * channels)
        self.state = flat.reshape(-1, channels, grid.size)
        self.fields = grid.inside(self.state).swapaxes(1, 2)
        own = [of_channel(weight, channel) for channel in range(channels)]
        self.weights = np.minimum(own, np.finfo(pixels.dtype).max).astype(pixels.dtype)
        self.weights = self.weights[:, None, None, None]
        grid.fill_margins(self.state[0], np.nan)
        # A weight of zero makes its channel count as missing, so it stays.
        with np.errstate(all="ignore"):
            np.divide(pixels, self.weights, out=self.fields[0])
        self.state[2] = self.state[0]

    def iterate(self, steps: Array) -> None:
        from .kernels.total_variation import iterator

        grid, state = self.grid, self.state
        iterate = iterator(self.layout.rank == 3, state.shape[1] == 1)
        room = aligned(max(grid.strides[0], grid.row), state.dtype)
        iterate(state, (grid.start, grid.stop), grid.strides, steps.astype(state.dtype), room)

    def gap(self) -> float:
        """Return the duality gap over the energy."""
        from .kernels.total_variation import gap_and_energy

        grid, inverse = self.grid, np.sqrt(self.layout.weights).astype(self.state.dtype)
        gap, energy = gap_and_energy(self.state, (grid.start, grid.stop), grid.strides, inverse)
        return gap / energy if 0 < energy < math.inf else 0


def _advance(
    settings: Variation, layout: Layout, real: np.dtype, steps: Array, block: Block
) -> None:
    is_begun = block.pixels.dtype.names is not None
    image = (block.pixels["image"] if is_begun else block.pixels).astype(real, copy=False)
    solver, core = _Solver(image, settings.weight, layout), (..., *block.core)
    fields = list(zip(_FIELDS, solver.fields[1:], strict=False))
    for name, field in fields if is_begun else ():
        field[...] = block.pixels[name]
    for first in range(0, len(steps), _AT_ONCE):
        solver.iterate(steps[first : first + _AT_ONCE])
        block.tick(min(1, _AT_ONCE / (len(steps) - first)))
    if block.out.dtype.names:
        for name, field in (("image", image), *fields):
            block.out[name] = field[core]
    else:
        np.add(image[core], solver.weights * solver.fields[1][core], out=block.out)


def _plan(settings: Variation, layout: Layout, dtype: np.dtype) -> Plan:
    real, steps = float_type(dtype), _steps(layout, resolved(settings.num_iter))
    state = np.dtype([(name, real) for name in ("image", *_FIELDS[: 4 + (layout.rank == 3)])])
    count = math.ceil(len(steps) / (_VOLUME_ROUND if layout.rank == 3 else _ROUND))
    *stages, last = (
        Stage(
            partial(_advance, settings, layout, real, some),
            layout.each_axis(len(some)),
            state,
            tile_pixels=1 << 21 if layout.rank == 3 else 1 << 17,
            core_halos=4,
        )
        for some in np.array_split(steps, count)
    )
    return Plan((*stages, replace(last, dtype=real, slot=0)), joint_channels=True)


def _best_weights(settings: Variation, sampler: Sampler) -> list[float]:
    trial = Trial(sampler)

    def filtered(factor: float) -> tuple[float, Array]:
        tried = replace(
            settings, weight=(factor * trial.noise).tolist(), num_iter=_TRIED_ITERATIONS
        )
        return factor, trial.filtered(tried, _plan)

    return (trial.nearest(map(filtered, rising(*_WEIGHTS)))[0] * trial.noise).tolist()


def _iterations(settings: Variation, sampler: Sampler, pixels: int) -> int:
    layout = sampler.layout
    side = round((pixels / 2) ** (1 / max(layout.rank, 2)) * (1.6 if layout.rank == 3 else 1))
    patches = sampler.patches(pixels // min(max(sampler.channels, 1), 8), side).swapaxes(0, 1)
    solver = _Solver(patches.astype(float_type(sampler.image.dtype)), settings.weight, layout)
    count, change, is_settled = 0, solver.state[1], False
    while count < _MOST_ITERATIONS and not is_settled:
        before, more = change.copy(), min(count + max(_AT_ONCE, count // 4), _MOST_ITERATIONS)
        for some in np.array_split(
            _steps(layout, more)[count:], math.ceil((more - count) / _ROUND)
        ):
            sampler.threads.tick()
            solver.iterate(some)
        # Under a huge weight the gap stays open long after the pixels have come to rest.
        moved, size = (float(np.abs(each).sum()) for each in (change - before, change))
        is_settled = (
            solver.gap() <= settings.tolerance or moved <= _AT_REST * settings.tolerance * size
        )
        count = more
    # Plateaus as wide as a patch may be wider still in the image, and slower to settle.
    is_narrow = count > 2 * side and patches.size < sampler.image.size and pixels < _MOST_PIXELS
    return max(count, _iterations(settings, sampler, 4 * pixels)) if is_narrow else count


def _resolve(settings: Variation, sampler: Sampler) -> Variation:
    if settings.weight is None:
        key = "weights of total variation", sampler.layout.spacing
        found = sampler.remembered(key, lambda: _best_weights(settings, sampler))
        settings = replace(settings, weight=sampler.as_parameter(found))
    if settings.num_iter is None:
        count = _iterations(settings, sampler, _PIXELS) if sampler.image.size else 1
        said = (caution(UNCONVERGED),) * (count == _MOST_ITERATIONS)
        settings = replace(settings, num_iter=count, cautions=said)
    return settings


_METHOD = Method(
    "The image was denoised by total variation (Rudin, Osher and Fatemi 1992), with the "
    "primal-dual method of Chambolle and Pock (2011)",
    (references.RUDIN, references.CHAMBOLLE_POCK),
)


@define(
    PARAMETERS,
    Variation,
    _plan,
    _resolve,
    references=_METHOD.references,
    describe=lambda settings: _METHOD,
    form=Form(
        "Total variation",
        ("weight",),
        joins_channels=True,
        labels={"num_iter": "Iterations"},
        job=SMOOTHING,
        compared="offered",
        tasks=(FOR_NOISE, FOR_REGIONS),
    ),
)
def total_variation(
    image: ImageLike,
    weight: Intensity = None,
    *,
    tolerance: float = 1e-3,
    num_iter: int | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Flatten noise into plateaus, and keep edges sharp.

    The result minimises ``sum((u - image)²) / 2 + weight * sum(norm(grad u))``, with
    forward differences. Channels share one norm, in which each counts in its own
    weight. The mean is conserved, small objects lose height, and slopes turn into steps.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    weight : float or sequence of float, optional
        Higher is smoother: a disc of radius r loses about 2 * weight / r of its height.
        Automatic: as much as the noise needs. The inverse of the paper's lambda. In the
        image's own units. Takes a finite number of at least 0.
    tolerance : float, optional
        The automatic iterations go on until a sample's energy is proved to be within
        this share of the least, or its pixels have come to rest. Takes a finite number
        of at least 1e-07 and at most 0.5.
    num_iter : int, optional
        Number of iterations; more come nearer to the minimiser. Automatic: from the
        tolerance. Takes a whole number of at least 1 and at most 20,000.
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
    filtered : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Rudin LI, Osher S, Fatemi E (1992). Nonlinear total variation based noise removal
    algorithms. Physica D 60.

    Chambolle A, Pock T (2011). A first-order primal-dual algorithm for convex problems
    with applications to imaging. J. Math. Imaging Vis. 40.

    Examples
    --------
    >>> total_variation([0, 0, 10, 10], 2).round(1).tolist()
    [1.0, 1.0, 9.0, 9.0]
    """
    return call(total_variation, locals())
