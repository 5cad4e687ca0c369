"""The three filters that are activator-inhibitor systems."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..._catalog import references
from ..._catalog.declarations import Output, Purpose, Run
from ..._catalog.forms import ENHANCING, Form, preset
from ..._catalog.job import Axes, Range, Spacing, Times
from ..._catalog.parameters import Parameter
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.thread_pool import Progress, ThreadPool
from ..._picture.arrays import ImageLike, Pixels, is_lazy
from .systems import SHARED, Brusselator, FitzHughNagumo, Oregonator, constant, plan, resolve


def _edges(run: Run[FitzHughNagumo], threads: ThreadPool) -> Pixels:
    u = run.result
    # A lazy result is not read; its edges, like all others, come near 1.
    top = 1 if is_lazy(u) else np.max(u, where=np.isfinite(u), initial=0.1)
    return (u > top / 4) & np.isfinite(u)


@define(
    (
        *SHARED,
        constant("a", "The level that is traced: 0 is dark and 0.2 bright.", maximum=1),
        constant("beta", "Speed of the activator's reaction."),
        constant("b", "Decay of the inhibitor."),
    ),
    FitzHughNagumo,
    plan,
    resolve,
    references=(references.MORFU_SYSTEMS,),
    outputs=(
        Output(
            "edges",
            "labels",
            "the edges",
            "Marks the pixels above a quarter of the strongest edge.",
            _edges,
        ),
    ),
    purpose=Purpose("transform"),
    form=Form(
        "FitzHugh-Nagumo",
        ("time", "a"),
        {"Dim objects": preset(a=0.06), "Bright objects only": preset(a=0.14)},
        limits=lambda values: (0, 1),
        job=ENHANCING,
    ),
)
def fitzhugh_nagumo(
    image: ImageLike,
    time: Times = 32.0,
    *,
    a: float = 0.1,
    beta: float = 31.6,
    b: float = 0.0316,
    diffusivity_u: float = 0.126,
    diffusivity_v: float = 0.632,
    value_range: Range = None,
    presmooth: float | Sequence[float] | None = None,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Trace the contours between dark and bright, in noise.

    The kinetics are ``F = beta u (u - a) (1 - u) - v`` and ``G = u - b v``. Bright
    regions fire and then fall silent, except along their borders.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the system evolves. Several times give one snapshot each. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    a : float, optional
        The level that is traced: 0 is dark and 0.2 bright. Takes a finite number of at
        least 0 and at most 1.
    beta : float, optional
        Speed of the activator's reaction. Takes a finite number of at least 0 and at
        most 1,000,000.
    b : float, optional
        Decay of the inhibitor. Takes a finite number of at least 0 and at most
        1,000,000.
    diffusivity_u : float, optional
        Diffusivity of the activator, Du. Takes a finite number of at least 0 and at
        most 1,000,000.
    diffusivity_v : float, optional
        Diffusivity of the inhibitor, Dv. Takes a finite number of at least 0 and at
        most 1,000,000.
    value_range : sequence of float or sequence of sequence of float, optional
        The intensities that count as dark and as bright. Automatic: from the image's
        two classes. In the image's own units. Takes two finite numbers, low then high.
    presmooth : float or sequence of float, optional
        Width of a Gaussian that smooths the image first, so that its noise excites
        nothing. Automatic: from the noise if the range is automatic, and else 0. In
        pixels. Takes a finite number of at least 0 and at most 50.
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0.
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
    edges : ndarray or dask.array.Array
        An edge strength from 0 to about 1. Threshold it at a quarter of its maximum. It
        is lazy if the image is.

    References
    ----------
    Morfu S. Traitement d'images inspiré des processus de réaction-diffusion.

    Examples
    --------
    >>> np.flatnonzero(fitzhugh_nagumo([0] * 9 + [1] * 9) > 0.25).tolist()
    [9]
    """
    return call(fitzhugh_nagumo, locals())


@define(
    (
        *SHARED,
        constant("a", "Feed of the activator, A.", above_minimum=True),
        constant("b", "The control constant, B. Patterns form above (1 + A sqrt(Du/Dv))^2."),
        constant("steering", "How far the image moves B, as a share of it.", maximum=2),
        Parameter("seed", "Picks the pattern.", "whole", maximum=2**32 - 1),
    ),
    Brusselator,
    plan,
    resolve,
    references=(references.MORFU_SYSTEMS,),
    purpose=Purpose("transform"),
    form=Form(
        "Brusselator",
        ("time", "b", "steering"),
        {
            "Spots": preset(b=7.1, steering=0.1, time=40.0),
            "Stripes": preset(b=8.6, steering=0.1, time=40.0),
        },
        limits=lambda values: (0, 2 * values["a"]),
        job=ENHANCING,
    ),
)
def brusselator(
    image: ImageLike,
    time: Times = 15.0,
    *,
    a: float = 4.5,
    b: float = 7.8,
    steering: float = 0.4,
    diffusivity_u: float = 2.0,
    diffusivity_v: float = 16.0,
    seed: int = 0,
    value_range: Range = None,
    presmooth: float | Sequence[float] | None = None,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Grow a texture of spots or stripes where the image is bright.

    The kinetics are ``F = A - (B + 1) u + u^2 v`` and ``G = B u - u^2 v``, with
    ``B`` raised in bright regions and lowered in dark ones. Every slice starts
    from the same seeded noise.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the system evolves. Several times give one snapshot each. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    a : float, optional
        Feed of the activator, A. Takes a finite number above 0 and at most 1,000,000.
    b : float, optional
        The control constant, B. Patterns form above (1 + A sqrt(Du/Dv))^2. Takes a
        finite number of at least 0 and at most 1,000,000.
    steering : float, optional
        How far the image moves B, as a share of it. Takes a finite number of at least 0
        and at most 2.
    diffusivity_u : float, optional
        Diffusivity of the activator, Du. Takes a finite number of at least 0 and at
        most 1,000,000.
    diffusivity_v : float, optional
        Diffusivity of the inhibitor, Dv. Takes a finite number of at least 0 and at
        most 1,000,000.
    seed : int, optional
        Picks the pattern. Takes a whole number of at least 0 and at most 4,294,967,295.
    value_range : sequence of float or sequence of sequence of float, optional
        The intensities that count as dark and as bright. Automatic: from the image's
        two classes. In the image's own units. Takes two finite numbers, low then high.
    presmooth : float or sequence of float, optional
        Width of a Gaussian that smooths the image first, so that its noise excites
        nothing. Automatic: from the noise if the range is automatic, and else 0. In
        pixels. Takes a finite number of at least 0 and at most 50.
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0.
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
    activator : ndarray or dask.array.Array
        The activator, which varies about `a`. It is lazy if the image is.

    References
    ----------
    Morfu S. Traitement d'images inspiré des processus de réaction-diffusion.

    Examples
    --------
    >>> bool(brusselator(np.ones((32, 32))).std() > 0.5)
    True
    """
    return call(brusselator, locals())


@define(
    (
        *SHARED,
        constant("epsilon", "The activator's time scale; smaller is faster.", minimum=1e-6),
        constant("f", "Strength of the inhibition; larger slows the wave."),
        constant("q", "Sets the resting level.", minimum=1e-6, maximum=0.5),
        Parameter(
            "operation",
            "dilate grows the bright objects, and erode shrinks them by a wave from the ground. "
            "open erodes and then dilates, which removes thin parts; close does the reverse, which "
            "fills gaps.",
            "choice",
            choices=("dilate", "erode", "open", "close"),
        ),
    ),
    Oregonator,
    plan,
    resolve,
    references=(references.MORFU_SYSTEMS,),
    purpose=Purpose("transform"),
    form=Form(
        "Oregonator",
        ("time", "operation"),
        {"Short wave": preset(time=0.15), "Long wave": preset(time=1.5)},
        limits=lambda values: (0, 1),
        job=ENHANCING,
    ),
)
def oregonator(
    image: ImageLike,
    time: Times = 0.5,
    *,
    operation: Literal["dilate", "erode", "open", "close"] = "dilate",
    epsilon: float = 0.02,
    f: float = 2.5,
    q: float = 0.01,
    diffusivity_u: float = 20.0,
    diffusivity_v: float = 0.0,
    value_range: Range = None,
    presmooth: float | Sequence[float] | None = None,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Grow or shrink bright objects by a wave of excitation.

    The kinetics are ``F = (u - u^2 - f v (u - q) / (u + q)) / epsilon`` and
    ``G = u - v``. Fronts leave the objects at a constant speed, so the region
    that they sweep is a dilation.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the system evolves. Several times give one snapshot each. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    operation : {'dilate', 'erode', 'open', 'close'}, optional
        dilate grows the bright objects, and erode shrinks them by a wave from the
        ground. open erodes and then dilates, which removes thin parts; close does the
        reverse, which fills gaps.
    epsilon : float, optional
        The activator's time scale; smaller is faster. Takes a finite number of at least
        1e-06 and at most 1,000,000.
    f : float, optional
        Strength of the inhibition; larger slows the wave. Takes a finite number of at
        least 0 and at most 1,000,000.
    q : float, optional
        Sets the resting level. Takes a finite number of at least 1e-06 and at most 0.5.
    diffusivity_u : float, optional
        Diffusivity of the activator, Du. Takes a finite number of at least 0 and at
        most 1,000,000.
    diffusivity_v : float, optional
        Diffusivity of the inhibitor, Dv. Takes a finite number of at least 0 and at
        most 1,000,000.
    value_range : sequence of float or sequence of sequence of float, optional
        The intensities that count as dark and as bright. Automatic: from the image's
        two classes. In the image's own units. Takes two finite numbers, low then high.
    presmooth : float or sequence of float, optional
        Width of a Gaussian that smooths the image first, so that its noise excites
        nothing. Automatic: from the noise if the range is automatic, and else 0. In
        pixels. Takes a finite number of at least 0 and at most 50.
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0.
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
    peak : ndarray or dask.array.Array
        The highest activator level so far: above 0.4 where the wave has passed. After a
        wave from the ground it is one less that level, so the objects are always bright.
        It is lazy if the image is.

    References
    ----------
    Morfu S. Traitement d'images inspiré des processus de réaction-diffusion.

    Examples
    --------
    >>> int((oregonator([1] * 5 + [0] * 95) > 0.4).sum())
    23
    """
    return call(oregonator, locals())
