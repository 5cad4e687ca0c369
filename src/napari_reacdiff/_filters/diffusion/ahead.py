"""The kernels that an automatic reaction most often ends in, which take most of its first run."""

from __future__ import annotations

from ..._vector.ahead import Wanted, array
from .kernels import morfu

_REALS, _WHOLES = array(1), array(1, "int64")


def reaction_kernels() -> list[Wanted]:
    options = morfu.PLAIN_LORENTZ, False, morfu.FINITE_REACTION, morfu.RUNNING_GUIDE, False
    rates = f"Tuple(({_REALS}, {_WHOLES}, {_WHOLES}))"
    blur = f"Tuple(({_REALS}, {_REALS}, {_REALS}, {_WHOLES}, int64))"
    step = f"({_REALS}, {_REALS}, {blur}, {rates}, {_REALS}, UniTuple(int64, 8), {_REALS})"
    return [(morfu.stepper(*options), step)]
