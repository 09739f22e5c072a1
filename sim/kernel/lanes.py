"""Logarithms and exponentials of eight floats at once, in the processor's vector registers.

One call of the C library's `pow` takes as long as all the rest of an event. These use only
arithmetic, so every processor gives the same digits, and they err by a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

LANES = 8

LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # small multiples of the first part are exact
LARGEST_EXPONENT = 708.0  # within this, the result is neither 0 nor inf
ROUNDER = 1.5 * 2.0**52  # adding it leaves a number's nearest integer in the low bits
ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))

_FLOATS, _WORDS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_intrinsic: Any = extending.intrinsic


def _all(number: float) -> Any:
    return ir.Constant(_WORDS if isinstance(number, int) else _FLOATS, [number] * LANES)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """By Estrin's scheme, whose steps do not wait for one another as Horner's do."""
    terms = [_all(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [builder.fadd(low, builder.fmul(high, x)) for low, high in pairs] + odd
        x = builder.fmul(x, x)
    return terms[0]


def _log(builder: Any, x: Any) -> Any:
    """x = 2^n m with m near 1, and log m = 2 artanh((m - 1) / (m + 1))."""
    word = builder.bitcast(x, _WORDS)
    n = builder.ashr(builder.sub(word, _all(ROOT_HALF)), _all(52))
    m = builder.bitcast(builder.sub(word, builder.shl(n, _all(52))), _FLOATS)
    s = builder.fdiv(builder.fsub(m, _all(1.0)), builder.fadd(m, _all(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * i + 1) for i in range(10)])
    whole = builder.sitofp(builder.trunc(n, ir.VectorType(ir.IntType(32), LANES)), _FLOATS)
    return builder.fadd(builder.fmul(whole, _all(math.log(2))), builder.fmul(s, series))


def _exp(builder: Any, x: Any) -> Any:
    """x = n log 2 + r with r near 0, and exp r by its series."""
    for beyond, limit in ((">", _all(LARGEST_EXPONENT)), ("<", _all(-LARGEST_EXPONENT))):
        x = builder.select(builder.fcmp_ordered(beyond, x, limit), limit, x)
    rounded = builder.fadd(builder.fmul(x, _all(1 / math.log(2))), _all(ROUNDER))
    for part in LOG_2:
        x = builder.fsub(x, builder.fmul(builder.fsub(rounded, _all(ROUNDER)), _all(part)))
    series = _polynomial(builder, x, [1 / math.factorial(i) for i in range(14)])
    power = builder.shl(builder.add(builder.bitcast(rounded, _WORDS), _all(1023)), _all(52))
    return builder.fmul(series, builder.bitcast(power, _FLOATS))


@_intrinsic
def exponentiate(typing: Any, values: Any, logs: Any, shift: Any, stretch: Any) -> Any:
    """Replace each x of LANES values by exp(shift + stretch * x), or with `logs`, of log x."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def spread(number: Any) -> Any:
            first = builder.insert_element(_all(0.0), number, ir.IntType(32)(0))
            zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)
            return builder.shuffle_vector(first, first, zeros)

        address = builder.bitcast(args[0], _FLOATS.as_pointer())
        with builder.if_then(args[1]):
            builder.store(_log(builder, builder.load(address, align=8)), address, align=8)
        x = builder.fmul(spread(args[3]), builder.load(address, align=8))
        builder.store(_exp(builder, builder.fadd(spread(args[2]), x)), address, align=8)
        return context.get_dummy_value()

    return types.none(values, types.boolean, types.float64, types.float64), generate
