"""Fits S3 smiles whose parameters vary smoothly with expiry, by robust Gauss-Newton steps.

Each expiry's unknowns are the log of its ATM variance per unit of time, s2, and the log of c2.
"""

import numpy as np

from libc.math cimport NAN, exp, fabs, isnan, log, sqrt
from libc.string cimport memset

from volsmith.kernels._banded cimport Banded, banded_row, factorize, solve_factored

cdef enum:
    STEPS = 10
    # S3 has three parameters, so more points than this tell it nothing new.
    MAX_POINTS = 32
    # So few points can't outvote an absurd one among them, so the next expiries have a say.
    FEW_POINTS = 4

# What is known of a stock's smile before any quote: skew and log curvature, with deviations.
cdef double[3] USUAL = [0, -0.4, -0.7]
cdef double[3] USUAL_DEVIATION = [1e3, 0.5, 0.8]
# How far each unknown wanders over one unit of log time, and between any two expiries.
cdef double[3] WANDER = [0.3, 0.12, 0.25]
cdef double[3] JITTER = [0.06, 0.02, 0.04]
cdef double[3] LONGEST_STEP = [1.0, 0.4, 0.8]
cdef double[3] LOWEST = [-30, -1.7, -4]
cdef double[3] HIGHEST = [30, 1.7, 1.5]
# S3 itself misses a real smile by about this share of variance near the money, and more further out.
cdef double SHAPE_ERROR = 0.03


def fit_backbone(
    const Py_ssize_t[::1] bounds, const double[::1] k, const double[::1] variance,
    const double[::1] error, const double[::1] times,
):
    """A row (ATM total variance, s2, c2) for each expiry. Its points lie between two `bounds`."""
    cdef Py_ssize_t count = times.shape[0], size = 3 * count, i, j, p, stride, points
    fitted = np.empty((count, 3))
    cdef double[:, ::1] x = fitted
    cdef double[::1] step = np.empty(size), entries = np.empty(4 * size), alone = np.empty(count)
    cdef Py_ssize_t[::1] ends = np.minimum(np.arange(size, dtype=np.intp) + 4, size)
    cdef Banded normal = Banded(&entries[0], &ends[0], size, 4)
    cdef int iteration
    cdef double blur, level
    with nogil:
        for i in range(count):
            j, points = bounds[i], bounds[i + 1] - bounds[i]
            alone[i] = starting_level(&k[j], &variance[j], &error[j], points, NAN) - log(times[i])
        for i in range(count):
            j, points, level = bounds[i], bounds[i + 1] - bounds[i], alone[i]
            if points <= FEW_POINTS and count > 1:
                level = (alone[i - 1 if i else 1] + alone[i + 1 if i + 1 < count else i - 1]) / 2
                level = starting_level(&k[j], &variance[j], &error[j], points, level + log(times[i]))
                level -= log(times[i])
            x[i, 0], x[i, 1], x[i, 2] = level, USUAL[1], USUAL[2]
        for iteration in range(STEPS):
            blur = SHAPE_ERROR + 0.4 * 0.5**iteration
            memset(&entries[0], 0, 4 * size * sizeof(double))
            memset(&step[0], 0, size * sizeof(double))
            add_term_structure(&x[0, 0], &times[0], count, &normal, &step[0])
            for i in range(count):
                stride = 1 + (bounds[i + 1] - bounds[i] - 1) // MAX_POINTS
                j = bounds[i]
                level = times[i] * exp(x[i, 0])
                while j < bounds[i + 1]:
                    add_point(
                        k[j] / sqrt(level), variance[j] / level, error[j] / variance[j], blur,
                        x[i, 1], exp(x[i, 2]), 3 * i, &normal, &step[0],
                    )
                    j += stride
            factorize(&normal)
            solve_factored(&normal, &step[0])
            for i in range(count):
                for p in range(3):
                    x[i, p] += min(max(step[3 * i + p], -LONGEST_STEP[p]), LONGEST_STEP[p])
                    x[i, p] = min(max(x[i, p], LOWEST[p]), HIGHEST[p])
        for i in range(count):
            x[i, 0], x[i, 2] = times[i] * exp(x[i, 0]), exp(x[i, 2])
    return fitted


cdef double starting_level(
    const double* k, const double* variance, const double* error, Py_ssize_t count, double expected
) noexcept nogil:
    """A mean log variance that favours the money, with no quote counting for too much.

    Points that disagree are weighed by their nearness to `expected`, unless that is NaN.
    """
    cdef double weight, total = 0, weights = 0
    cdef Py_ssize_t j
    for j in range(count):
        weight = 1 / ((0.04 + (error[j] / variance[j])**2) * (1 + k[j]**2 / variance[j])**2)
        if not isnan(expected):
            weight /= (1 + (log(variance[j]) - expected)**2)**2
        total += weight * log(variance[j])
        weights += weight
    return total / weights


cdef void add_term_structure(
    const double* x, const double* times, Py_ssize_t count, Banded* normal, double* pull
) noexcept nogil:
    cdef Py_ssize_t i, p, here
    cdef double weight, change
    for i in range(count):
        for p in range(3):
            here = 3 * i + p
            weight = 1 / (count * USUAL_DEVIATION[p]**2)
            banded_row(normal, here)[here] += weight
            pull[here] += weight * (USUAL[p] - x[here])
            if i + 1 < count:
                weight = 1 / (WANDER[p]**2 * log(times[i + 1] / times[i]) + JITTER[p]**2)
                change = x[here + 3] - x[here]
                # Heavy tails let the parameters jump at an event.
                weight /= 1 + weight * change**2 / 4
                banded_row(normal, here)[here] += weight
                banded_row(normal, here)[here + 3] -= weight
                banded_row(normal, here + 3)[here + 3] += weight
                pull[here] += weight * change
                pull[here + 3] -= weight * change


cdef inline void add_point(
    double z, double observed, double relative_error, double blur, double skew, double curvature,
    Py_ssize_t first, Banded* normal, double* pull,
) noexcept nogil:
    """One quote's residual in log variance, under a Cauchy loss."""
    cdef double half_line = (1 + skew * z) / 2, bow = curvature * z * z / 2
    cdef double root = sqrt(half_line**2 + bow), shape = half_line + root
    cdef double slopes[3]
    slopes[1] = z / (2 * root)
    slopes[2] = bow / (2 * root * shape)
    slopes[0] = 1 - skew * slopes[1] / 2 - slopes[2]
    cdef double residual = log(observed / shape)
    cdef double noise = relative_error**2 + blur**2 * (1 + fabs(z))
    cdef double weight = 1 / (noise + residual**2 / 4)
    cdef int p, q
    for p in range(3):
        pull[first + p] += weight * slopes[p] * residual
        for q in range(p, 3):
            banded_row(normal, first + p)[first + q] += weight * slopes[p] * slopes[q]
