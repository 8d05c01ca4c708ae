"""The pieces of Black's formula that other kernels share. All of them vectorize.

`distance` is |ln(K/F)| and `deviation` is vol·√years. With u and v = distance/deviation ∓
deviation/2 and R the Mills ratio, an option's time value as a share of min(F, K) is
φ(u)·[R(u) − R(v)], and one less that share is φ(u)·[R(−u) + R(v)].
"""

from libc.float cimport DBL_MIN
from libc.math cimport fabs

from volsmith.kernels.vector cimport (
    MILLS_LOWEST, at_least, at_most, log1p, mills_pair, normal_pdf,
)


cdef inline double log_distance(double forward, double strike) noexcept nogil:
    """|ln(K/F)|, to full relative accuracy however near the money."""
    return log1p(fabs(forward - strike) / at_most(forward, strike))


cdef inline double standard_distance(double distance, double deviation) noexcept nogil:
    """distance/deviation, kept finite where the deviation is zero."""
    return at_most(distance / at_least(deviation, DBL_MIN), 1e9)


cdef inline double time_value_share(double distance, double deviation) noexcept nogil:
    """The out-of-the-money option's price over min(F, K)."""
    cdef double middle = standard_distance(distance, deviation)
    cdef double half = at_most(0.5 * deviation, 1e9)
    cdef double u = middle - half
    cdef bint high = u < MILLS_LOWEST
    cdef double part = normal_pdf(u) * mills_pair(-u if high else u, middle + half, 2 * half, high)
    return 1.0 - part if high else part


cdef inline double black(double forward, double strike, double deviation, double sign) noexcept nogil:
    """The undiscounted price. `sign` is 1 for a call and −1 for a put."""
    cdef double share = time_value_share(log_distance(forward, strike), deviation)
    return at_least(sign * (forward - strike), 0.0) + at_most(forward, strike) * share


cdef inline double deviation_vega(double forward, double strike, double deviation) noexcept nogil:
    """The slope of `black` in the deviation."""
    cdef double middle = standard_distance(log_distance(forward, strike), deviation)
    return at_most(forward, strike) * normal_pdf(middle - 0.5 * deviation)
