"""A branch-free exp(-x) and log(x), which the compiler can vectorise as it cannot the C library's."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

# exp(-200) is negligible beside any rate, and its square is not subnormal, which would be slow.
_LARGEST_EXPONENT = 200.0
_LOG2_E = 1.4426950408889634
_LN2 = 0.6931471805599453
# Adding this to a float leaves its nearest integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
# Untyped, since callers do not pass the `context` that numba adds.
_intrinsic: Any = intrinsic


@_intrinsic
def _power_of_half(context: Any, rounded: Any) -> Any:
    """2 ** -k, where `rounded` is k + _ROUNDER."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(types.int64)
        exponent = builder.sub(integer(1023), builder.bitcast(arguments[0], integer))
        return builder.bitcast(builder.shl(exponent, integer(52)), arguments[0].type)

    return types.float64(types.float64), generate


@register_jitable(fastmath={"contract"}, forceinline=True)
def exp_neg(exponent: float) -> float:
    """exp(-exponent) for exponent >= 0, to 13 digits. For use inside kernels.

    It is 2 ** -k * exp(x), with k the whole number that makes x smallest and exp(x) a Taylor polynomial.
    """
    exponent = min(exponent, _LARGEST_EXPONENT)
    halvings = np.rint(exponent * _LOG2_E)
    x = halvings * _LN2 - exponent
    x2 = x * x
    x4 = x2 * x2
    low = (1 + x) + x2 * (1 / 2 + x * (1 / 6))
    middle = (1 / 24 + x * (1 / 120)) + x2 * (1 / 720 + x * (1 / 5040))
    high = (1 / 40320 + x * (1 / 362880)) + x2 * (1 / 3628800 + x * (1 / 39916800))
    return (low + x4 * (middle + x4 * high)) * _power_of_half(halvings + _ROUNDER)


@register_jitable(fastmath={"contract"}, forceinline=True, error_model="numpy")
def fast_log(value: float) -> float:
    """log(value) for a positive, finite value that is not subnormal, to 15 digits. For use inside kernels.

    With value = 2 ** k * m and m near 1, log(m) = 2 * atanh(x) for x = (m - 1) / (m + 1), a short series.
    """
    bits = np.float64(value).view(np.int64)
    doublings = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (doublings << 52)).view(np.float64)
    x = (mantissa - 1) / (mantissa + 1)
    x2 = x * x
    x4 = x2 * x2
    low = (1 + x2 * (1 / 3)) + x4 * (1 / 5 + x2 * (1 / 7))
    high = (1 / 9 + x2 * (1 / 11)) + x4 * ((1 / 13 + x2 * (1 / 15)) + x4 * (1 / 17))
    return np.int32(doublings) * _LN2 + 2 * x * (low + x4 * x4 * high)
