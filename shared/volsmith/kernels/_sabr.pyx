"""The SABR expansion, on a forward of one and a time of one: alpha and nu come times √years."""

from libc.math cimport NAN, fabs, sqrt

import numpy as np

from volsmith.kernels.vector cimport Inputs, Outputs, at_least, exp, log1p, vectorized


cdef vectorized expand(
    Py_ssize_t n, Inputs log_moneyness, Outputs deviation,
    double alpha, double beta, double nu, double rho, bint original,
) noexcept nogil:
    """Fengler (2010), equations 25 to 27, arranged so that nothing cancels near the money."""
    cdef Py_ssize_t i
    cdef double y, square, power, series, sinhc, z, tilt, root, chi, level
    for i in range(n):
        y = (1 - beta) * log_moneyness[i] / 2
        square, power = y * y, exp(y)
        series = 1 + square / 6 * (1 + square / 20)
        sinhc = series + square * square * square / 5040 * (1 + square / 72 * (1 + square / 110))
        sinhc = (power - 1 / power) / (2 * y) if square > 0.04 else sinhc
        # Hagan's original differs from Obłój's only in where it cuts off sinh(y)/y.
        z = -nu / alpha * log_moneyness[i] * power * (1.0 if original else sinhc)
        tilt = rho if z > 0 else -rho
        z = at_least(fabs(z), 1e-100)
        root = sqrt(1 + z * (z - 2 * tilt))
        chi = log1p(z * (1 + (z - 2 * tilt) / (root + 1)) / (1 - tilt))
        level = alpha / power
        deviation[i] = level / (series if original else sinhc) * z / chi * (
            time_term(beta, nu, rho, 0) + level * (
                time_term(beta, nu, rho, 1) + level * time_term(beta, nu, rho, 2)
            )
        )


cdef inline double time_term(double beta, double nu, double rho, int power) noexcept nogil:
    """The coefficient of alpha to this power in the expansion's factor for time."""
    if power == 0:
        return 1 + (2 - 3 * rho * rho) * nu * nu / 24
    return rho * beta * nu / 4 if power == 1 else (1 - beta) * (1 - beta) / 24


cpdef double atm_alpha(double deviation, double beta, double nu, double rho) noexcept nogil:
    """The smallest root of the ATM cubic, or NaN if the cubic turns down before reaching it."""
    cdef double linear = time_term(beta, nu, rho, 0)
    cdef double square = time_term(beta, nu, rho, 1)
    cdef double cube = time_term(beta, nu, rho, 2)
    cdef double alpha = 0, slope, step
    for _ in range(100):
        slope = linear + alpha * (2 * square + 3 * alpha * cube)
        if not slope > 0:
            break
        step = (deviation - alpha * (linear + alpha * (square + alpha * cube))) / slope
        alpha += step
        if fabs(step) < 1e-12 * alpha:
            return alpha
    return NAN


def deviations(
    const double[::1] log_moneyness, double alpha, double beta, double nu, double rho,
    bint original=False,
):
    """vol·√years, which the expansion lets go negative."""
    result = np.empty(log_moneyness.shape[0])
    cdef double[::1] out = result
    if out.shape[0]:
        with nogil:
            expand(out.shape[0], &log_moneyness[0], &out[0], alpha, beta, nu, rho, original)
    return result


def variances(const double[:, ::1] rows, const double[::1] log_moneyness, double scale):
    """Total variances for each row of (ln(ATM deviation / scale), beta, nu, rho); NaN if none."""
    cdef Py_ssize_t row, i, n = log_moneyness.shape[0]
    result = np.empty((rows.shape[0], n))
    cdef double[:, ::1] out = result
    cdef double beta, nu, rho, alpha
    with nogil:
        for row in range(rows.shape[0] if n else 0):
            beta, nu, rho = rows[row, 1], rows[row, 2], rows[row, 3]
            alpha = atm_alpha(scale * exp(rows[row, 0]), beta, nu, rho)
            expand(n, &log_moneyness[0], &out[row, 0], alpha, beta, nu, rho, False)
            for i in range(n):
                out[row, i] = out[row, i] * out[row, i] if out[row, i] > 0 else NAN
    return result
