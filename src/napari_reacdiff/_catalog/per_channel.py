"""One value for each channel, where a plain list would already mean something else."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True, init=False)
class PerChannel(Generic[T_co]):
    """A PSF, or its width, for each channel along `channel_axis`.

    Parameters
    ----------
    values
        One for each channel, in their order. The PSFs may differ in shape.

    Examples
    --------
    >>> PerChannel([2.1, 2.9]).values
    (2.1, 2.9)
    """

    values: tuple[T_co, ...]

    def __init__(self, values: Iterable[T_co]) -> None:
        is_listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (is_listed and (listed := tuple(values))):
            raise TypeError("PerChannel takes a list with one value for each channel")
        object.__setattr__(self, "values", listed)
