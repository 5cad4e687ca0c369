"""The automatic values of Morfu's four filters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._catalog.parameters import given_for, of_channel, resolved
from ..._catalog.per_channel import PerChannel
from ..._engine.sampler import Sampler
from ..._picture.notes import caution
from ..common.gaussian import Gaussian
from ..common.levels import Levels, without_plateaus
from ..common.scale_space import noise_share, wide_patches
from ..common.stopping import Best, Trial, with_scaled_contrast
from .reaction import Reaction, fit_reaction
from .settings import CONTRAST_SCALES, Diffusion
from .stepping import plan

# Derived: with the reaction too it is half of the stable step or less.
_AUTOMATIC_DT = 0.25
# An automatic time takes steps of up to this share of the stable one, if there are still so many.
_LONG_DT, _FEWEST_STEPS = 0.9, 32
# The automatic times of a plain diffusion, for a diffusivity of one.
_SHORTEST, _LONGEST = 0.1, 100.0
# With an automatic time, edges may be found under this Gaussian, so that no lone pixel is one. That
# is taken unless its error is so many times the other's. Chosen on benchmarks/smoothing.py.
_PRESMOOTH, _GUIDE_MARGIN = 0.7, 1.05
# The rest were chosen on benchmarks/reaction.py. A reaction's diffusion has so many times the
# variance of the Gaussian that parts the classes, within two bounds in square pixels.
_VARIANCES, _LEAST_VARIANCE, _MOST_VARIANCE = 2, 1.5, 100
# For two levels and for more: beta times the time, and the contrast in deviations of the guide's
# differences. Several levels need sharper edges, since a soft one leaves a rim of those between.
_REACTED, _GUIDED_CONTRAST = {False: 8, True: 18}, {False: 3.0, True: 1.3}
# Edges are found under this share of the width at which the classes lie ten deviations apart. Less
# than the least has no effect, and beyond the most the diffusion is linear anyway.
_GUIDE_SHARE, _LEAST_GUIDE, _MOST_GUIDE = 0.7, 0.3, 1.0
ONE_CLASS = (
    "{} shows only one class of intensities, so there is nothing to separate and it was only "
    "smoothed"
)


def resolve(settings: Diffusion, sampler: Sampler) -> Diffusion:
    """Settle a diffusion without reaction."""
    if settings.time is None:
        return _with_step(_with_best_time(settings, sampler), sampler, is_long=False)
    settings = _with_contrast(replace(settings, presmooth=settings.presmooth or 0.0), sampler)
    return _with_step(settings, sampler, is_long=False)


def _with_best_time(settings: Diffusion, sampler: Sampler) -> Diffusion:
    """Also choose the contrast and the guide, where those are open."""
    is_open, channels = settings.contrast is None, range(sampler.channels)

    def tried(width: float) -> tuple[float, Diffusion]:
        own = _with_contrast(replace(settings, presmooth=width), sampler)
        if is_open:
            # The guide has less noise than the image, in which the contrast was measured.
            own = with_scaled_contrast(own, noise_share(width, sampler.layout))
        found = [_least_error(own, sampler, channel, is_open) for channel in channels]
        if is_open:
            raised = [found[c].factor * of_channel(own.contrast, c) for c in channels]
            own = replace(own, contrast=sampler.as_parameter(raised))
        timed = _with_times(own, [each.time for each in found], sampler)
        return sum(each.error for each in found), timed

    if settings.presmooth is not None:
        return tried(settings.presmooth)[1]
    (plain, without), (guided, with_guide) = tried(0.0), tried(_PRESMOOTH)
    return with_guide if guided < _GUIDE_MARGIN * plain else without


def resolve_reaction(settings: Diffusion, sampler: Sampler) -> Diffusion:
    if settings.time is None and sampler.layout.rank == 2 and sampler.threads.size > 1:
        from ..._vector.ahead import compile_ahead
        from .ahead import reaction_kernels

        compile_ahead(reaction_kernels())
    reactions = [fit_reaction(settings, sampler, channel) for channel in range(sampler.channels)]
    settings, is_timed = _with_levels(settings, reactions, sampler), settings.time is None
    is_plain = not any(reaction.classes for reaction in reactions)
    if is_timed and is_plain:
        settings = _with_best_time(settings, sampler)
    if settings.presmooth is None:
        widths = [10 * r.classes.width / r.classes.separation for r in reactions if r.classes]
        width = min(_GUIDE_SHARE * max(widths, default=0), _MOST_GUIDE) if is_timed else 0
        settings = replace(settings, presmooth=round(width, 1) if width >= _LEAST_GUIDE else 0.0)
    guided = [
        _GUIDED_CONTRAST[len(r.levels) > 2] if is_timed and r.classes else 0 for r in reactions
    ]
    settings = _with_contrast(settings, sampler, guided)
    if is_timed and not is_plain:
        dimensions = float(sampler.layout.weights.sum())
        times = [
            dimensions
            * min(max(_VARIANCES * reaction.classes.width**2, _LEAST_VARIANCE), _MOST_VARIANCE)
            if reaction.classes
            else _least_error(settings, sampler, channel, False).time
            for channel, reaction in enumerate(reactions)
        ]
        settings = _with_times(settings, times, sampler)
    betas = []
    for channel, reaction in enumerate(reactions):
        if (beta := given_for(settings.beta, channel)) is None:
            reacted = _REACTED[len(reaction.levels) > 2]
            beta = _rounded(reacted / np.max(resolved(settings.time))) if is_timed else 1.0
        betas.append(0.0 if reaction.is_single else beta)
    single = tuple(channel for channel, each in enumerate(reactions) if each.is_single)
    advice = () if is_timed or settings.window else ("window", "under uneven light, give {0}")
    part = ""
    if single and wide_patches(sampler).size < sampler.image.size:
        part, advice = "a sample of ", ("threshold", "for objects that it may miss, give {0}")
    subject = part + ("channel {}" if len(reactions) > 1 else "the image")
    cautions = tuple(
        caution(ONE_CLASS.format(subject.format(channel)), *advice)
        for channel in single
        if sampler.image.size
    )
    settings = replace(settings, beta=_shared(betas), cautions=cautions)
    return _with_step(settings, sampler, is_timed)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _shared(values: Sequence[Any]) -> Any:
    """Return one value if all channels have it, and else the list."""
    return values[0] if len(set(values)) == 1 else list(values) or 0.0


def _with_contrast(
    settings: Diffusion, sampler: Sampler, guided: Sequence[float] = ()
) -> Diffusion:
    """Where `guided` has a factor, the contrast is at most so many of the guide's differences."""
    if settings.contrast is not None:
        return settings
    layout, sizes = sampler.layout, []
    gaussian = Gaussian(settings.presmooth or 0, layout)
    for patches, factor in itertools.zip_longest(sampler.patches(), guided):
        size = Levels(patches).difference_scale(layout)
        if factor and gaussian.radius.any():
            guide = gaussian.applied(without_plateaus(patches), layout)
            size = min(size, factor * Levels(guide).difference_scale(layout))
        sizes.append(CONTRAST_SCALES[settings.conductance] * size)
    return replace(settings, contrast=sampler.as_parameter(sizes))


def _with_levels(settings: Diffusion, reactions: list[Reaction], sampler: Sampler) -> Diffusion:
    def each(name: str) -> list[Any]:
        return [getattr(reaction, name) for reaction in reactions]

    if any(len(levels) > 2 for levels in each("levels")):
        levels, thresholds = (
            PerChannel(each(name)) if len(reactions) > 1 else each(name)[0]
            for name in ("levels", "thresholds")
        )
        settings = replace(
            settings, levels=levels, thresholds=thresholds, value_range=None, threshold=None
        )
    elif reactions:
        settings = replace(
            settings,
            value_range=settings.value_range or sampler.as_parameter([*map(tuple, each("levels"))]),
            threshold=sampler.as_parameter([first for (first,) in each("thresholds")])
            if settings.threshold is None
            else settings.threshold,
        )
    if any(each("classes")) or any(each("window")):
        settings = replace(settings, smoothing=_shared(each("smoothing")))
    if any(each("window")) or settings.window:
        local = {name: _shared(each(name)) for name in ("window", "polarity", "faintest")}
        settings = replace(settings, **local, padding=tuple(each("padding")))
    return settings


def _least_error(settings: Diffusion, sampler: Sampler, channel: int, is_open: bool) -> Best:
    """The time is for a diffusivity of one, without reaction."""
    plain = Diffusion(
        0,
        1,
        _AUTOMATIC_DT,
        of_channel(settings.contrast, channel),
        settings.conductance,
        settings.scheme,
        settings.presmooth,
    )
    return sampler.remembered(
        ("time", channel, plain, is_open, sampler.layout.spacing),
        lambda: Trial(sampler, channel).best_contrast(plain, plan, (_SHORTEST, _LONGEST), is_open),
    )


def _with_times(settings: Diffusion, times: list[float], sampler: Sampler) -> Diffusion:
    """Give each channel its own amount of diffusion, within the one time that they share."""
    speeds = [of_channel(settings.diffusivity, channel) for channel in range(len(times))]
    needed = [time / (speed or 1) for time, speed in zip(times, speeds, strict=True)]
    longest = max(needed, default=1)
    slowed = [
        speed if time == longest else _rounded(speed * time / longest)
        for time, speed in zip(needed, speeds, strict=True)
    ]
    return replace(settings, time=_rounded(longest), diffusivity=_shared(slowed))


def _with_step(settings: Diffusion, sampler: Sampler, is_long: bool) -> Diffusion:
    stiffness = 0.0
    for channel in range(sampler.channels):
        levels, thresholds = settings.stable_states(channel)
        intervals = zip(itertools.pairwise(levels), thresholds, strict=True)
        shares = [(threshold - low) / (high - low) for (low, high), threshold in intervals]
        reaction = of_channel(settings.beta, channel) * max(max(a, 1 - a) for a in shares)
        stiffness = max(stiffness, of_channel(settings.diffusivity, channel) + reaction)
    if settings.dt is None:
        # Halving keeps round times on the grid of steps.
        rate = max(np.max(settings.diffusivity), np.max(resolved(settings.beta))) or 1
        dt = _AUTOMATIC_DT / 2 ** math.ceil(math.log2(max(rate, 1e-6)))
        if is_long and stiffness:
            longest = min(_LONG_DT / stiffness, np.max(resolved(settings.time)) / _FEWEST_STEPS)
            dt = max(dt, _rounded(longest))
        return replace(settings, dt=dt)
    if settings.dt * stiffness > 1 + 1e-12:
        raise ValueError(
            f"dt={settings.dt:g} is unstable: dt * (diffusivity + beta * max(a, 1 - a))"
            f" must not exceed 1, so dt must be at most {1 / stiffness:.6g}"
        )
    return settings
