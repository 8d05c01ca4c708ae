"""Black's formula and its inverse: undiscounted, on the forward.

Arguments broadcast and results are arrays, but the `one_` forms take and give floats. Nothing here
raises for a value out of range: a price is then NaN, and a vol is NaN with a status that says why.
"""

from enum import IntEnum

from volsmith.kernels._black import (
    black_greeks,
    black_price,
    black_vega,
    black_vol,
    log_moneyness,
    one_black_price,
    one_log_moneyness,
    one_unshifted_vol,
    unshifted_vol,
    vector_path,
)

__all__ = [
    "VolStatus",
    "black_greeks",
    "black_price",
    "black_vega",
    "black_vol",
    "log_moneyness",
    "one_black_price",
    "one_log_moneyness",
    "one_unshifted_vol",
    "unshifted_vol",
    "vector_path",
]


class VolStatus(IntEnum):
    """Whether a price has an implied vol. A price equal to its intrinsic value has a vol of 0."""

    OK = 0
    BELOW_INTRINSIC = 1
    ABOVE_BOUND = 2  # At or above the forward for a call, or the strike for a put.
    NOT_FINITE = 3
    NOT_POSITIVE = 4  # The forward, the strike or the time to expiry.
    NO_SOLUTION = 5  # An approximation has no real value, or an iteration did not converge.
