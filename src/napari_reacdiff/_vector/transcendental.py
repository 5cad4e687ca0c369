"""`exp` and `log` of vectors, to the precision of their lanes."""

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyfit

from .internals import ir

_FUSE = ("contract",)


class _Arithmetic:
    """Builds instructions on one vector type, with Python numbers as constants."""

    def __init__(self, builder: Any, real: Any) -> None:
        self.builder, self.real = builder, real
        self.single = isinstance(real.element, ir.FloatType)
        self.whole = ir.VectorType(ir.IntType(32 if self.single else 64), real.count)
        self.mantissa = 23 if self.single else 52
        self.bias = 127 if self.single else 1023

    def number(self, value: float) -> Any:
        return self.real([float(value)] * self.real.count)

    def integer(self, value: int) -> Any:
        return self.whole([value] * self.real.count)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)

    def polynomial(self, x: Any, coefficients: list[float]) -> Any:
        total = self.number(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            total = self.fma(total, x, self.number(coefficient))
        return total


def _exp_series(degree: int) -> list[float]:
    """Fit e^x within ln(2) / 2 of zero, at Chebyshev points, with e^0 exactly 1."""
    x = chebpts1(4 * degree) * math.log(2) / 2
    return [1.0, *polyfit(x, np.expm1(x) / x, degree - 1)]


def _power(builder: Any, x: Any, doubling: float) -> Any:
    """Emit 2^(x / doubling)."""
    a = _Arithmetic(builder, x.type)
    # At this floor the exponent's bits are zero, and so is the result.
    floor = a.number(-a.bias * doubling)
    x = builder.select(builder.fcmp_ordered(">", x, floor), x, floor)
    # Adding this rounds x / doubling and leaves the biased exponent in the low bits.
    magic = a.number(1.5 * 2**a.mantissa + a.bias)
    rounded = a.fma(x, a.number(1 / doubling), magic)
    rest = a.fma(builder.fsub(rounded, magic), a.number(-doubling), x)
    bits = builder.shl(builder.bitcast(rounded, a.whole), a.integer(a.mantissa))
    terms = enumerate(_exp_series(5 if a.single else 11))
    series = [term * (math.log(2) / doubling) ** n for n, term in terms]
    return builder.fmul(a.polynomial(rest, series), builder.bitcast(bits, a.real))


@intrinsic
def exp(_context: Any, value: Any) -> Any:
    """Return e^x, and zero where that is too small to hold or x is NaN."""
    return value(value), lambda c, builder, s, values: _power(builder, values[0], math.log(2))


@intrinsic
def exp2(_context: Any, value: Any) -> Any:
    """Return 2^x likewise, with two products fewer."""
    return value(value), lambda c, builder, s, values: _power(builder, values[0], 1.0)


@intrinsic
def log(_context: Any, value: Any) -> Any:
    """Return the natural logarithm of positive, normal numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a = _Arithmetic(builder, values[0].type)
        bits = builder.bitcast(values[0], a.whole)
        # Split x into 2^n * m, with m between sqrt(1/2) and sqrt(2).
        pivot = builder.bitcast(a.number(math.sqrt(0.5)), a.whole)
        n = builder.ashr(builder.sub(bits, pivot), a.integer(a.mantissa))
        m = builder.bitcast(builder.sub(bits, builder.shl(n, a.integer(a.mantissa))), a.real)
        t = builder.fdiv(builder.fsub(m, a.number(1)), builder.fadd(m, a.number(1)))
        series = [2 / (2 * k + 1) for k in range(5 if a.single else 11)]
        fraction = builder.fmul(t, a.polynomial(builder.fmul(t, t), series))
        return a.fma(builder.sitofp(n, a.real), a.number(math.log(2)), fraction)

    return value(value), lower
