"""Doing to a coarse level of a pyramid roughly what a job does to the finest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._picture.arrays import Array, Pixels, as_image
from .job import Job
from .parameters import Parameter, Value
from .per_channel import PerChannel
from .recipe import job_for, recipe_of


def _scaled(parameter: Parameter, value: Value, default: Value, shrink: float, rank: int) -> Value:
    rule = parameter.coarse or ("length" if parameter.unit == "pixels" else "same")
    if rule == "default":
        return default
    if rule == "same" or value is None:
        return value
    if isinstance(value, PerChannel):
        return PerChannel(_scaled(parameter, each, default, shrink, rank) for each in value.values)
    # A diffusion's reach grows with the root of its time, and a reaction must keep pace.
    power = {"length": 1, "time": 2, "rate": -2, "area": rank}[rule]
    scaled = np.maximum(np.asarray(value, float) / shrink**power, parameter.minimum).tolist()
    return round(scaled) if parameter.kind == "whole" else scaled


def _thinned(array: Pixels, picks: list[Array]) -> Pixels:
    for axis in range(-min(array.ndim, len(picks)), 0):
        if array.shape[axis] > picks[axis][-1] > 0:
            array = np.take(array, picks[axis], axis)
    return array


def coarse_job(
    job: Job, finest: tuple[int, ...], level: Pixels, companions: Mapping[str, object]
) -> Job:
    """Return the job for a level, given the job and the shape of the finest one."""
    entry, layout, recipe = job.filter, job.layout, recipe_of(job)
    steps = np.divide(finest, level.shape)
    shrink = float(min(steps[list(layout.axes)]))
    params = {
        name: _scaled(parameter, recipe.params[name], entry.defaults[name], shrink, layout.rank)
        for name, parameter in entry.parameters.items()
    }
    if entry.coarsen:
        params |= entry.coarsen(job.settings, layout, steps)
    picks = [(np.arange(n) * step).astype(int) for n, step in zip(level.shape, steps, strict=True)]
    plain = [pick for axis, pick in enumerate(picks) if axis != layout.channel_axis]
    own = {
        name: _thinned(
            pixels := as_image(array),
            picks if pixels.ndim == len(picks) and entry.companion.per_channel else plain,
        )
        for name, array in companions.items()
        if entry.companion and name == entry.companion.name
    }
    spacing = tuple(np.multiply(recipe.spacing or 1, steps[list(layout.axes)]))
    coarse = replace(recipe, params=params, spacing=spacing)
    return job_for(coarse, level, own, outputs=job.settings.outputs)
