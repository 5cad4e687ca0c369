"""Morfu's four filters: linear and nonlinear diffusion, with and without reaction."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal

from ..._catalog import references
from ..._catalog.declarations import Purpose
from ..._catalog.forms import (
    BORDEAUX,
    ENHANCING,
    FOR_NOISE,
    FOR_REGIONS,
    FOR_THRESHOLD,
    PAPER,
    SMOOTHING,
    Form,
)
from ..._catalog.job import Axes, Intensity, Range, Spacing, Times
from ..._catalog.parameters import Values
from ..._catalog.per_channel import PerChannel
from ..._catalog.registry import define
from ..._catalog.step import call
from ..._engine.thread_pool import Progress
from ..._picture.arrays import ImageLike, Pixels
from .automatic import resolve, resolve_reaction
from .settings import DIFFUSION, REACTION, Diffusion
from .stepping import plan
from .words import describe, summarise

Conductance = Literal["lorentz", "exponential", "tukey"]
Scheme = Literal["neighbors", "divergence"]
Polarity = Literal["bright", "dark"]
Listed = Sequence[float] | PerChannel[Sequence[float]]


def _paper(black: float, white: float) -> Values:
    return {
        "time": 6.0,
        "dt": 0.01,
        "diffusivity": 1.0,
        "contrast": float(f"{0.03783 * (white - black):.10g}"),
        "beta": 1.0,
        "threshold": (black + white) / 2,
        "value_range": (black, white),
    }


def _bordeaux(black: float, white: float) -> Values:
    # The report's 1000 would stop at no edge of 255 levels, so it is taken as alpha squared.
    contrast = float(f"{1000**0.5 / 255 * (white - black):.10g}")
    return {
        "time": 3.5,
        "dt": 0.1,
        "diffusivity": 4.0,
        "contrast": contrast,
        "scheme": "divergence",
    }


_REACTING = ("time", "levels", "threshold", "window")
_form = partial(Form, presets={PAPER: _paper}, tuned=("time", 0.1, 100.0), compared="ticked")
_plain_form = partial(_form, presets={PAPER: _paper, BORDEAUX: _bordeaux}, job=SMOOTHING)
_diffusion = partial(define, DIFFUSION, Diffusion, plan, resolve, references=(references.MORFU,))
_reaction = partial(
    define,
    REACTION,
    Diffusion,
    plan,
    resolve_reaction,
    references=(references.MORFU, references.LI),
    describe=describe,
    summarise=summarise,
    # On a coarse level the reaction is faster, so the finest one's step may be unstable.
    coarsen=lambda settings, layout, steps: {"dt": None},
    purpose=Purpose(states=Diffusion.reaction_of),
)


@_diffusion(form=_plain_form("Linear diffusion", ("time",)))
def linear_diffusion(
    image: ImageLike,
    time: Times | None = 2.0,
    *,
    diffusivity: float | Sequence[float] = 1.0,
    dt: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Blur by the heat equation.

    The result is close to a Gaussian blur of variance ``diffusivity * time / n``,
    for ``n`` filtered axes with square pixels (Morfu 2009).

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    diffusivity : float or sequence of float, optional
        Speed of diffusion, D; higher is smoother. An automatic time slows it in the
        channels that need less. Takes a finite number of at least 0 and at most
        1,000,000.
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
    filtered : ndarray or dask.array.Array
        A float array in the image's units. It is lazy if the image is.

    References
    ----------
    Morfu S (2009). On some applications of diffusion processes for image processing.

    Examples
    --------
    >>> linear_diffusion([0, 0, 8, 0, 0], 0.25).tolist()
    [0.0, 1.0, 6.0, 1.0, 0.0]
    """
    return call(linear_diffusion, locals())


@_reaction(form=_form("Fisher diffusion", _REACTING, job=ENHANCING, tasks=(FOR_THRESHOLD,)))
def fisher_diffusion(
    image: ImageLike,
    time: Times | None = 2.0,
    *,
    diffusivity: float | Sequence[float] = 1.0,
    dt: float | None = None,
    beta: Intensity = None,
    threshold: Intensity = None,
    value_range: Range = None,
    levels: int | Listed | None = None,
    thresholds: Listed | None = None,
    window: float | Sequence[float] | None = None,
    smoothing: float | Sequence[float] | None = None,
    polarity: Polarity | Sequence[Polarity] | None = None,
    faintest: float | Sequence[float] | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Blur, while a reaction raises the contrast.

    Adds ``f(x) = -beta x (x - a) (x - 1)`` to linear diffusion, where ``x`` and
    ``a`` are the intensity and the threshold on a scale on which `value_range`
    is 0 to 1 (Morfu 2009). Intensities change, so do not measure on the result.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    diffusivity : float or sequence of float, optional
        Speed of diffusion, D; higher is smoother. An automatic time slows it in the
        channels that need less. Takes a finite number of at least 0 and at most
        1,000,000.
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0.
    beta : float or sequence of float, optional
        Strength of the reaction, which pushes intensities away from the threshold.
        Higher gives more contrast; 0 turns it off. Automatic: slow enough to let the
        noise go first if the time is automatic, and else 1. Takes a finite number of at
        least 0 and at most 1,000,000.
    threshold : float or sequence of float, optional
        The reaction darkens what is below this and brightens what is above. Lower keeps
        more dim structure. Automatic: between the image's two classes. In the image's
        own units. Takes a finite number.
    value_range : sequence of float or sequence of sequence of float, optional
        The two levels that the reaction pushes toward; outside them it does nothing.
        Automatic: the typical intensities of the two classes. In the image's own units.
        Takes two finite numbers, low then high.
    levels : int or sequence of float or PerChannel, optional
        How many stable intensities there are, or a list of them, for an image with more
        than two classes. Automatic: two. In the image's own units. Takes a count from 2
        to 8, or as many finite numbers that rise.
    thresholds : sequence of float or PerChannel, optional
        With more than two levels, the threshold between each and the next. Automatic:
        between the image's classes. In the image's own units. Takes up to 7 finite
        numbers that rise.
    window : float or sequence of float, optional
        The width over which the levels follow uneven light and the objects' own
        brightness. It must be wider than the objects; 0 keeps the levels global.
        Automatic: global, unless an automatic time finds the image uneven. In pixels.
        Takes a finite number of at least 0 and at most 10,000.
    smoothing : float or sequence of float, optional
        Width of the Gaussian under which the classes are told apart, for automatic and
        local levels. Automatic: from the noise. In pixels. Takes a finite number of at
        least 0 and at most 50.
    polarity : {'bright', 'dark'} or sequence of {'bright', 'dark'}, optional
        Whether the objects are brighter or darker than the ground that a window
        follows. Automatic: from the image.
    faintest : float or sequence of float, optional
        With a window, the height of the faintest object that is brought to its level,
        as a share of the typical height. Automatic: as low as the noise allows. Takes a
        finite number of at least 0.01 and at most 1.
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
    Morfu S (2009). On some applications of diffusion processes for image processing.

    Li C, Kao CY, Gore JC, Ding Z (2008). Minimization of region-scalable fitting energy
    for image segmentation. IEEE Trans. Image Process. 17.

    Examples
    --------
    >>> fisher_diffusion([0.7, 0.7], 9, threshold=0.5, value_range=(0, 1)).round(2)
    array([0.99, 0.99])
    """
    return call(fisher_diffusion, locals())


@_diffusion(
    references=(references.PERONA_MALIK, references.MORFU),
    form=_plain_form("Perona-Malik", ("time", "contrast"), tasks=(FOR_NOISE, FOR_REGIONS)),
)
def perona_malik(
    image: ImageLike,
    time: Times | None = 3.0,
    *,
    diffusivity: float | Sequence[float] = 1.0,
    dt: float | None = None,
    contrast: Intensity = None,
    conductance: Conductance = "lorentz",
    scheme: Scheme = "neighbors",
    presmooth: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Smooth noise and keep edges.

    Each pixel moves toward its neighbours by ``g(|d|) d``, for a difference
    ``d`` and ``g(s) = diffusivity / (1 + (s / contrast)^2)`` (Perona and Malik
    1990, in the form of Morfu 2009).

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    diffusivity : float or sequence of float, optional
        Speed of diffusion, D; higher is smoother. An automatic time slows it in the
        channels that need less. Takes a finite number of at least 0 and at most
        1,000,000.
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0.
    contrast : float or sequence of float, optional
        Differences well above this are edges and stay; those below it are noise and go.
        Higher is smoother. Automatic: from the noise. In the image's own units. Takes a
        finite number above 0.
    conductance : {'lorentz', 'exponential', 'tukey'}, optional
        How diffusion stops at edges: lorentz is gentle, exponential firmer, and tukey
        stops it altogether above the contrast.
    scheme : {'neighbors', 'divergence'}, optional
        neighbors weighs each neighbour by its own difference; divergence weighs by the
        gradient's norm and conserves the mean.
    presmooth : float, optional
        Width of a Gaussian that smooths the copy on which edges are found, so that
        strong noise is not taken for edges. Automatic: from the noise if the time is
        automatic, and else 0. In pixels. Takes a finite number of at least 0 and at
        most 50.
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
        A float array in the image's units and range. It is lazy if the image is.

    References
    ----------
    Perona P, Malik J (1990). Scale-space and edge detection using anisotropic
    diffusion. IEEE Trans. Pattern Anal. Mach. Intell. 12.

    Morfu S (2009). On some applications of diffusion processes for image processing.

    Examples
    --------
    >>> perona_malik([0, 1, 0, 100, 101, 100], 5, contrast=1).round().tolist()
    [0.0, 0.0, 0.0, 100.0, 100.0, 100.0]
    """
    return call(perona_malik, locals())


@_reaction(form=_form("Reaction-diffusion", _REACTING, job=ENHANCING, tasks=(FOR_THRESHOLD,)))
def reaction_diffusion(
    image: ImageLike,
    time: Times | None = 3.0,
    *,
    diffusivity: float | Sequence[float] = 1.0,
    dt: float | None = None,
    contrast: Intensity = None,
    conductance: Conductance = "lorentz",
    scheme: Scheme = "neighbors",
    presmooth: float | None = None,
    beta: Intensity = None,
    threshold: Intensity = None,
    value_range: Range = None,
    levels: int | Listed | None = None,
    thresholds: Listed | None = None,
    window: float | Sequence[float] | None = None,
    smoothing: float | Sequence[float] | None = None,
    polarity: Polarity | Sequence[Polarity] | None = None,
    faintest: float | Sequence[float] | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Pixels:
    """Smooth noise, keep edges and raise the contrast.

    Joins the diffusion of `perona_malik` with the reaction of `fisher_diffusion`
    (Morfu 2009). Intensities change, so do not measure on the result.

    With ``time=None`` everything follows the image: the time, the reaction's speed, and
    whether the levels are local. An image with one class of intensities is only smoothed,
    with a caution.

    Parameters
    ----------
    image : array_like
        Any real NumPy, Dask or Zarr array. It is not written to.
    time : float or sequence of float, optional
        How long the image evolves; longer is smoother. Several times give one snapshot
        each, on a new leading axis. Automatic: as long as the noise needs. Takes a
        finite number of at least 0, or a sequence of up to 1000 of them.
    diffusivity : float or sequence of float, optional
        Speed of diffusion, D; higher is smoother. An automatic time slows it in the
        channels that need less. Takes a finite number of at least 0 and at most
        1,000,000.
    dt : float, optional
        Time step. Smaller follows the equation more closely and takes longer.
        Automatic: a stable step. Takes a finite number above 0.
    contrast : float or sequence of float, optional
        Differences well above this are edges and stay; those below it are noise and go.
        Higher is smoother. Automatic: from the noise. In the image's own units. Takes a
        finite number above 0.
    conductance : {'lorentz', 'exponential', 'tukey'}, optional
        How diffusion stops at edges: lorentz is gentle, exponential firmer, and tukey
        stops it altogether above the contrast.
    scheme : {'neighbors', 'divergence'}, optional
        neighbors weighs each neighbour by its own difference; divergence weighs by the
        gradient's norm and conserves the mean.
    presmooth : float, optional
        Width of a Gaussian that smooths the copy on which edges are found, so that
        strong noise is not taken for edges. Automatic: from the noise if the time is
        automatic, and else 0. In pixels. Takes a finite number of at least 0 and at
        most 50.
    beta : float or sequence of float, optional
        Strength of the reaction, which pushes intensities away from the threshold.
        Higher gives more contrast; 0 turns it off. Automatic: slow enough to let the
        noise go first if the time is automatic, and else 1. Takes a finite number of at
        least 0 and at most 1,000,000.
    threshold : float or sequence of float, optional
        The reaction darkens what is below this and brightens what is above. Lower keeps
        more dim structure. Automatic: between the image's two classes. In the image's
        own units. Takes a finite number.
    value_range : sequence of float or sequence of sequence of float, optional
        The two levels that the reaction pushes toward; outside them it does nothing.
        Automatic: the typical intensities of the two classes. In the image's own units.
        Takes two finite numbers, low then high.
    levels : int or sequence of float or PerChannel, optional
        How many stable intensities there are, or a list of them, for an image with more
        than two classes. Automatic: two. In the image's own units. Takes a count from 2
        to 8, or as many finite numbers that rise.
    thresholds : sequence of float or PerChannel, optional
        With more than two levels, the threshold between each and the next. Automatic:
        between the image's classes. In the image's own units. Takes up to 7 finite
        numbers that rise.
    window : float or sequence of float, optional
        The width over which the levels follow uneven light and the objects' own
        brightness. It must be wider than the objects; 0 keeps the levels global.
        Automatic: global, unless an automatic time finds the image uneven. In pixels.
        Takes a finite number of at least 0 and at most 10,000.
    smoothing : float or sequence of float, optional
        Width of the Gaussian under which the classes are told apart, for automatic and
        local levels. Automatic: from the noise. In pixels. Takes a finite number of at
        least 0 and at most 50.
    polarity : {'bright', 'dark'} or sequence of {'bright', 'dark'}, optional
        Whether the objects are brighter or darker than the ground that a window
        follows. Automatic: from the image.
    faintest : float or sequence of float, optional
        With a window, the height of the faintest object that is brought to its level,
        as a share of the typical height. Automatic: as low as the noise allows. Takes a
        finite number of at least 0.01 and at most 1.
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
    Morfu S (2009). On some applications of diffusion processes for image processing.

    Li C, Kao CY, Gore JC, Ding Z (2008). Minimization of region-scalable fitting energy
    for image segmentation. IEEE Trans. Image Process. 17.

    Examples
    --------
    >>> signal = [0.3, 0.32, 0.3, 0.7, 0.68, 0.7]
    >>> reaction_diffusion(signal, 20, contrast=0.02, value_range=(0, 1)).round(1)
    array([0., 0., 0., 1., 1., 1.])
    >>> square = np.pad(np.ones((32, 32)), 32)
    >>> noisy = square + np.random.default_rng(0).normal(0, 1, square.shape)
    >>> bool(np.mean((reaction_diffusion(noisy, None) > 0.5) == square) > 0.98)
    True
    """
    return call(reaction_diffusion, locals())
