"""Elementary functions as polynomials, good to 1e-11. Calls into the C library would stop loops from vectorising."""

from math import factorial
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .compiled import inlined

LN2 = float(np.log(2))
_ATANH = tuple(2 / k for k in range(13, 0, -2))
_EXP = tuple(1 / factorial(k) for k in range(9, -1, -1))
_SINE = tuple((-1) ** (k // 2) / factorial(k) for k in range(11, 0, -2))
_COSINE = tuple((-1) ** (k // 2) / factorial(k) for k in range(12, -1, -2))


@intrinsic
def _same_bits(_: Any, number: Any) -> Any:
    other = types.float64 if number == types.int64 else types.int64

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(number), emit


@inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def log(x: float) -> float:
    power = (_same_bits(x * 1.4142135623730951) >> 52) - 1023
    near_one = x * _same_bits((1023 - power) << 52)
    ratio = (near_one - 1) / (near_one + 1)
    return np.int32(power) * LN2 + ratio * _horner(_ATANH, ratio * ratio)


@inlined
def exp_of_negative(x: float) -> float:
    x = x if x > -600.0 else -600.0
    power = np.int32(x * (1 / LN2) - 0.5)
    return _horner(_EXP, x - power * LN2) * _same_bits((np.int64(power) + 1023) << 52)


@inlined
def on_circle(turn: float) -> tuple[float, float]:
    """The cosine and sine of 2π(turn − ½), for a turn in [0, 1], by doubling the angle twice."""
    angle = (turn - 0.5) * (np.pi / 2)
    cosine, sine = _horner(_COSINE, angle * angle), angle * _horner(_SINE, angle * angle)
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return 1 - 2 * sine * sine, 2 * sine * cosine
