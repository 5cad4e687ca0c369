"""Choosing parameters with no clean image."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._catalog.job import Axes, Job, Spacing, prepare
from .._catalog.recipe import Recipe, recipe_of
from .._catalog.registry import all_filters
from .._engine.thread_pool import Progress, ThreadPool
from .._filters.denoising.denoise import denoise
from .._filters.denoising.diagnosis import diagnose
from .._picture.arrays import Array, ImageLike

_SAMPLE = {"pixels": 1 << 17, "side": 64}
_TRIALS = 40
# The cost of a unit step out of bounds, in variances of the noise.
_WALL = 1e-3
# The probe's size, in standard deviations of the noise. Set by hand, and checked on
# the real pairs of benchmarks/denoising.py.
_PROBE = 0.2


def tunable() -> dict[str, str]:
    """Return the filters that can be tuned, each with its main parameter."""
    return {name: entry.form.tuned[0] for name, entry in all_filters().items() if entry.form.tuned}


def tune(
    function: Callable[..., object] | str,
    image: ImageLike,
    *,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **fixed: Any,
) -> Recipe:
    """Find the parameters with the least estimated error.

    Searches a filter's main parameter and its contrast on a bounded sample. White
    noise allows Stein's unbiased estimate of the error. Under any other noise the
    error is measured against what `denoise` makes of the sample.

    Parameters
    ----------
    function : callable or str
        Any of the diffusion filters, `lic_smooth` or `susan`.
    image : array_like
        Any real NumPy, Dask or Zarr array, or a `Picture`.
    axes : int or sequence of int, optional
        The one to three axes filtered together, as for the filter.
    channel_axis : int, optional
        The axis that holds channels, if any.
    spacing : sequence of float, optional
        Pixel size along each filtered axis. Only the ratios matter.
    workers : int, optional
        Number of threads. Default: every core this process may use.
    progress : callable, optional
        Called with (done, total). If it raises, the search stops.
    **fixed : object
        Parameters to hold at the given values.

    Returns
    -------
    recipe : Recipe
        It has every number resolved; call its ``apply(image)``.

    References
    ----------
    Ramani S, Blu T, Unser M (2008). Monte-Carlo SURE: a black-box optimization of
    regularization parameters for general denoising algorithms. IEEE Trans. Image Process. 17.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(tune(linear_diffusion, image).apply(image).std() < 1)
    True
    """
    threads = ThreadPool(workers, progress)
    job = prepare(function, image, fixed, axes=axes, channel_axis=channel_axis, spacing=spacing)
    if not job.filter.form.tuned:
        raise ValueError(
            f"function={job.filter.name} cannot be tuned; these can: " + ", ".join(tunable())
        )
    main, least, most = job.filter.form.tuned
    if isinstance(job.params[main], list):
        raise ValueError(f"{main}={fixed[main]!r} must be one number, for tuning")
    free = [n for n in (main, "contrast") if n in job.params and fixed.get(n) is None]
    start = float(np.asarray(job.params[main]))
    # The search is over the logarithms of multiples of the defaults.
    bounds = {main: np.log([least, most]) - np.log(start or 1), "contrast": (-3, 4)}

    def values_at(logs: Array) -> dict[str, Any]:
        values: dict[str, Any] = dict(job.params)
        for name, log in zip(free, logs, strict=True):
            values[name] = np.multiply(values[name], float(f"{np.exp(log):.3g}")).tolist()
        values[main] = float(f"{values[main]:.6g}")
        if main == "sigma" and "radius" in values and fixed.get("radius") is None:
            values["radius"] = max(1.0, round(3 * values[main], 6))
        return values

    risk = _Risk(job, threads)
    best, highest = (np.array([bounds[name][end] for name in free]) for end in (0, 1))
    if free and risk.scale > 0:
        best = _search(lambda logs: risk(values_at(logs)), best, highest)
    threads.finish()
    return replace(recipe_of(job), params=values_at(best))


def _search(cost: Callable[[Array], float], lowest: Array, highest: Array) -> Array:
    """Return the point of least cost in a box, starting from the origin."""
    from scipy.optimize import minimize

    # SciPy's own bounds flatten the simplex against a wall, and it never comes off again.
    def with_walls(point: Array) -> float:
        inside = point.clip(lowest, highest)
        return cost(inside) + _WALL * float(np.abs(point - inside).sum())

    simplex = np.vstack([np.zeros(len(lowest)), 0.7 * np.eye(len(lowest))])
    options = {"initial_simplex": simplex, "maxfev": _TRIALS, "xatol": 0.05, "fatol": 1e-4}
    found = minimize(with_walls, simplex[0], method="Nelder-Mead", options=options)
    return np.asarray(found.x).clip(lowest, highest)


class _Risk:
    """Estimates the mean squared error, up to a constant."""

    def __init__(self, job: Job, threads: ThreadPool) -> None:
        self.job, self.threads = job, threads
        sampler, found = job.sampler, diagnose(job.sampler)
        side = 48 if job.layout.rank == 3 else 128 if found.model.senses else _SAMPLE["side"]
        self.noisy = sampler.patches(_SAMPLE["pixels"], side)
        pairs = zip(found.units, self.noisy, strict=True)
        self.variance = np.array([model.std(patches) ** 2 for model, patches in pairs])
        # The rim of a patch is filtered as if the image ended there.
        self.counted = np.zeros(self.noisy.shape, bool)
        whole = job.layout.triple(job.image.shape)
        rims = [n // 12 * (n < full) for n, full in zip(self.noisy.shape[2:], whole, strict=True)]
        z, y, x = (slice(rim, -rim or None) for rim in rims)
        self.counted[..., z, y, x] = True
        self.counted &= np.isfinite(self.noisy)
        self.scale = np.sqrt(self.variance[self.counted].mean()) if self.counted.any() else 0
        # The error is that from `target`, plus a term for the noise which a result shares with it.
        self.target, self.probe = self.noisy, None
        if found.model.senses:
            given = {"noise": found.noise, "model": found.model.name}
            self.target = self._run(denoise, self.noisy[None], given)[0]
        else:
            self.probe = np.random.default_rng(0).choice([-1.0, 1.0], self.noisy.shape)

    def _run(self, function: Any, samples: Array, values: dict[str, Any]) -> Array:
        layout = self.job.layout
        where: Any = {"axes": range(-layout.rank, 0), "channel_axis": 1, "spacing": layout.spacing}
        return np.asarray(prepare(function, samples, values, **where).run(self.threads.helper()))

    def __call__(self, values: dict[str, Any]) -> float:
        name, nudge = self.job.filter.name, _PROBE * self.scale
        if self.probe is None:
            (plain,), response = self._run(name, self.noisy[None], values), 0
        else:
            plain, nudged = self._run(
                name, np.stack([self.noisy, self.noisy + nudge * self.probe]), values
            )
            response = self.probe * (nudged - plain) / nudge
        self.threads.tick(1 / _TRIALS)
        total = 0.0
        channels = zip(plain, self.target, self.variance * response, self.counted, strict=True)
        for *arrays, counted in channels:
            result, target, kept = (array[counted] / self.scale for array in arrays)
            kept = kept.sum() / self.scale
            if values.get("beta") and len(result) and np.ptp(result):
                # A reaction is meant to stretch the contrast, so that counts as no error.
                result, target = result - result.mean(), target - target.mean()
                stretch = (np.sum(result * target) - kept) / np.sum(result**2)
                result, kept = stretch * result, stretch * kept
            total += np.sum((result - target) ** 2) + 2 * kept
        return float(total / self.counted.sum())
