"""Camera noise as numbers."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

Numbers = float | tuple[float, ...]


@dataclass(frozen=True)
class NoiseModel:
    """Noise of variance ``gain * level + offset``, in the image's own units.

    Each field is one number, or one for each channel.

    Parameters
    ----------
    gain : float or tuple of float, optional
        Intensity units per photon; 0 for noise that is the same at every level.
    offset : float or tuple of float, optional
        The variance at level 0. It is negative where the camera adds a baseline.
    floor : float or tuple of float, optional
        The least variance, which holds below the levels that the line describes.
    grain : float or tuple of float, optional
        The area in pixels over which the noise is correlated; 1 for white noise.

    Examples
    --------
    >>> NoiseModel(gain=2, offset=9).std(8)
    5.0
    """

    gain: Numbers = 0.0
    offset: Numbers = 0.0
    floor: Numbers = 0.0
    grain: Numbers = 1.0

    def __post_init__(self) -> None:
        for name, least in (("gain", 0), ("offset", -np.inf), ("floor", 0), ("grain", 1)):
            given = getattr(self, name)
            value = np.asarray(given)
            if value.dtype.kind not in "iuf" or value.ndim > 1 or not value.size:
                raise TypeError(f"{name}={given!r} must be a number, or one a channel")
            if not np.all(np.isfinite(value) & (value >= least)):
                bound = f" and at least {least}" if least >= 0 else ""
                raise ValueError(f"{name}={given!r} must be finite{bound}")
            plain = value.astype(float).tolist()
            object.__setattr__(self, name, tuple(plain) if value.ndim else plain)
        if len(_lengths(self)) > 1:
            raise ValueError(f"{self} must have equally many values in each field")

    def std(self, level: Any) -> Any:
        """Return the noise's standard deviation at an intensity.

        With several channels, `level` broadcasts against them on its last axis.
        """
        variance = np.multiply(self.gain, level, dtype=float) + self.offset
        std = np.sqrt(np.maximum(variance, self.floor))
        return std if std.ndim else float(std)


def _lengths(model: NoiseModel) -> set[int]:
    return {len(value) for value in vars(model).values() if isinstance(value, tuple)}


def split_channels(noise: NoiseModel | float | list[Any] | None, count: int) -> list[NoiseModel]:
    """Return one model for each channel, from a model or a standard deviation."""
    assert noise is not None, "noise is resolved before it is used"
    if isinstance(noise, list):
        return [split_channels(each, 1)[0] for each in noise]
    if not isinstance(noise, NoiseModel):
        noise = NoiseModel(offset=noise * noise)
    if _lengths(noise) - {count}:
        raise ValueError(
            f"noise describes {max(_lengths(noise))} channels and the image has {count}; "
            "check channel_axis"
        )
    columns = [np.broadcast_to(value, count) for value in vars(noise).values()]
    return [NoiseModel(*row) for row in zip(*columns, strict=True)]


def join_channels(models: list[NoiseModel]) -> NoiseModel:
    names = [item.name for item in fields(NoiseModel)]
    return NoiseModel(*(tuple(getattr(m, name) for m in models) for name in names))


def scaled(model: NoiseModel, factor: float) -> NoiseModel:
    """Return the model whose variance is so many times as large."""
    gain, offset, floor = np.multiply([model.gain, model.offset, model.floor], factor)
    return NoiseModel(gain, offset, floor, model.grain)


def tail_variance(gain: Any) -> Any:
    """Return what Anscombe's transform adds to a variance, for the long tail of a few photons."""
    return 3 / 8 * gain * gain
