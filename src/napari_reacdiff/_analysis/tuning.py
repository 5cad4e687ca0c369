"""Choosing parameters by Stein's unbiased risk estimate, with no clean image."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._catalog.job import Axes, Job, Spacing, prepare
from .._catalog.recipe import Recipe, recipe_of
from .._engine.arrays import Array
from .._engine.team import Progress, Team
from .._noise.estimation import survey_noise
from .._noise.model import split_channels

# The parameter that sets how much each filter smooths, and the values that are tried.
_TIME = ("time", 0.1, 100.0)
TUNABLE = {
    "linear_diffusion": _TIME,
    "fisher_diffusion": _TIME,
    "perona_malik": _TIME,
    "reaction_diffusion": _TIME,
    "tensor_diffusion": ("time", 0.1, 50.0),
    "lic_smooth": ("length", 0.4, 10.0),
    "susan": ("sigma", 0.3, 5.0),
}
_SAMPLE = {"pixels": 1 << 17, "side": 64}
_TRIALS = 40
# The probe's size, in standard deviations of the noise.
_PROBE = 0.2


def tune(
    function: Any,
    image: Any,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **fixed: Any,
) -> Recipe:
    """Find the parameters with the least estimated error.

    Searches a filter's main parameter and its contrast on a bounded sample.

    Parameters
    ----------
    function
        One of the four diffusion filters, `tensor_diffusion`, `lic_smooth` or `susan`.
    image, axes, channel_axis, spacing, workers, progress
        As for the filter.
    **fixed
        Parameters to hold at the given values.

    Returns
    -------
    A `Recipe` with every number resolved; call its ``apply(image)``.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(tune(linear_diffusion, image).apply(image).std() < 1)
    True
    """
    from scipy.optimize import minimize

    team = Team(workers, progress)
    job = prepare(function, image, fixed, axes=axes, channel_axis=channel_axis, spacing=spacing)
    if job.filter.name not in TUNABLE:
        raise ValueError(
            f"function={job.filter.name} cannot be tuned; these can: " + ", ".join(TUNABLE)
        )
    main, least, most = TUNABLE[job.filter.name]
    if isinstance(job.params[main], list):
        raise ValueError(f"{main}={fixed[main]!r} must be one number, for tuning")
    free = [n for n in (main, "contrast") if n in job.params and fixed.get(n) is None]
    start = job.params[main]
    # The search is over the logarithms of multiples of the defaults.
    bounds = {main: np.log([least, most]) - np.log(start or 1), "contrast": (-3, 4)}

    def values_at(logs: Array) -> dict[str, Any]:
        values = dict(job.params)
        for name, log in zip(free, logs, strict=True):
            values[name] = np.multiply(values[name], float(f"{np.exp(log):.3g}")).tolist()
        values[main] = float(f"{values[main]:.6g}")
        if main == "sigma" and fixed.get("radius") is None:
            values["radius"] = max(1.0, round(3 * values[main], 6))
        return values

    risk = _Risk(job, team)
    best = np.array([bounds[name][0] for name in free])
    if free and risk.scale > 0:
        simplex = np.vstack([np.zeros(len(free)), 0.7 * np.eye(len(free))])
        options = {"initial_simplex": simplex, "maxfev": _TRIALS, "xatol": 0.05, "fatol": 1e-4}
        best = minimize(
            lambda logs: risk(values_at(logs)),
            simplex[0],
            method="Nelder-Mead",
            bounds=[bounds[name] for name in free],
            options=options,
        ).x
    team.finish()
    return replace(recipe_of(job), params=values_at(best))


class _Risk:
    """Estimates the mean squared error, up to a constant, with one random probe."""

    def __init__(self, job: Job, team: Team) -> None:
        from scipy import ndimage

        self.job, self.team = job, team
        survey = job.survey
        side = _SAMPLE["side"] if job.layout.rank < 3 else 48
        self.noisy = survey.patches(_SAMPLE["pixels"], side)
        models = split_channels(survey_noise(survey), len(self.noisy))
        self.variance = np.array([m.std(p) ** 2 for m, p in zip(models, self.noisy, strict=True)])
        # The rim of a patch is filtered as if the image ended there.
        self.counted = np.zeros(self.noisy.shape, bool)
        whole = job.layout.triple(job.image.shape)
        rims = [n // 12 * (n < full) for n, full in zip(self.noisy.shape[2:], whole, strict=True)]
        z, y, x = (slice(rim, -rim or None) for rim in rims)
        self.counted[..., z, y, x] = True
        self.counted &= np.isfinite(self.noisy)
        self.scale = np.sqrt(self.variance[self.counted].mean()) if self.counted.any() else 0
        self.probe = np.random.default_rng(0).choice([-1.0, 1.0], self.noisy.shape)
        for probe, model in zip(self.probe, models, strict=True):
            width = np.sqrt((np.mean(model.grain) - 1) / (4 * np.pi))
            probe[...] = ndimage.gaussian_filter(probe, (0, 0, width, width))
            probe /= np.sqrt(np.mean(probe**2))

    def __call__(self, values: dict[str, Any]) -> float:
        layout, nudge = self.job.layout, _PROBE * self.scale
        pair = np.stack([self.noisy, self.noisy + nudge * self.probe])
        trial = prepare(
            self.job.filter.name,
            pair,
            values,
            axes=range(-layout.rank, 0),
            channel_axis=1,
            spacing=layout.spacing,
        )
        plain, nudged = trial.run(Team(self.team.size, lambda done, total: self.team.tick()))
        self.team.tick(1 / _TRIALS)
        response = self.probe * (nudged - plain) / nudge
        total = 0.0
        channels = zip(plain, self.noisy, self.variance * response, self.counted, strict=True)
        for *arrays, counted in channels:
            result, noisy, kept = (array[counted] / self.scale for array in arrays)
            kept = kept.sum() / self.scale
            if values.get("beta") and len(result) and np.ptp(result):
                # A reaction is meant to stretch the contrast, so that counts as no error.
                result, noisy = result - result.mean(), noisy - noisy.mean()
                stretch = (np.sum(result * noisy) - kept) / np.sum(result**2)
                result, kept = stretch * result, stretch * kept
            total += np.sum((result - noisy) ** 2) + 2 * kept
        return float(total / self.counted.sum())
