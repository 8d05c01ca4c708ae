"""Dupire's local variance on a whole PDE grid."""

from volsmith.kernels._spline cimport Spline, SplineStack, count_below, piece_origin, shift_cubic
from volsmith.kernels.vector cimport Inputs, Outputs, at_least, vectorized

import numpy as np


cdef vectorized step_variance(
    Py_ssize_t size, Py_ssize_t stride, Py_ssize_t ahead, Inputs total, Inputs factor, Inputs drift,
    double least, double least_factor, Outputs variance, Py_ssize_t* count,
) noexcept nogil:
    """`total` and `factor` start at the step's earlier row, and the later is `ahead` of it."""
    cdef Py_ssize_t j, floored = 0
    cdef double rise, mean, ratio
    for j in range(size):
        rise = total[j * stride + ahead] - total[j * stride] - drift[j]
        mean = 0.5 * (factor[j * stride + ahead] + factor[j * stride])
        ratio = rise / at_least(mean, least_factor)
        variance[j] = ratio if ratio >= least else least
        floored += not ((ratio >= least) & (mean > 0))
    count[0] = floored


def local_variance(
    const double[:, ::1] log_moneyness,
    const double[:, ::1] total,
    const double[:, ::1] slope,
    const double[:, ::1] factor,
    const double[::1] years,
    Py_ssize_t stride,
    double floor,
    double least_factor,
):
    """The rise in total variance over the mean butterfly factor, for each step of a grid.

    Only every `stride`-th row and column is used. `log_moneyness` may be one row for all. Also
    counts the points of each step that are under the vol `floor`, or have no positive density.
    """
    cdef Py_ssize_t rows = total.shape[0], width = total.shape[1]
    cdef bint moving = log_moneyness.shape[0] > 1
    if not (
        stride > 0
        and 0 < rows == slope.shape[0] == factor.shape[0] == years.shape[0]
        and 0 < width == slope.shape[1] == factor.shape[1] == log_moneyness.shape[1]
        and log_moneyness.shape[0] in (1, rows)
    ):
        raise ValueError("The grid and its smiles must have one shape.")
    cdef Py_ssize_t steps = (rows - 1) // stride, size = (width - 1) // stride + 1
    variances, counts = np.empty((steps, size)), np.empty(steps, np.intp)
    cdef double[:, ::1] out = variances
    cdef Py_ssize_t[::1] tally = counts
    cdef double[::1] drift = np.zeros(size)
    cdef Py_ssize_t i, j, early, late
    with nogil:
        for i in range(steps):
            early, late = i * stride, (i + 1) * stride
            if years[early] > years[late]:
                early, late = late, early
            # The rise is wanted at a fixed log-moneyness, so what a node's motion adds comes off.
            for j in range(size if moving else 0):
                drift[j] = 0.5 * (slope[early, j * stride] + slope[late, j * stride]) * (
                    log_moneyness[late, j * stride] - log_moneyness[early, j * stride]
                )
            step_variance(
                size, stride, (late - early) * width, &total[early, 0], &factor[early, 0],
                &drift[0], floor * floor * (years[late] - years[early]), least_factor, &out[i, 0],
                &tally[i],
            )
    return variances, counts


def spline_rows(SplineStack stack not None, const double[:, :] k, const double[::1] times):
    """What `stack.jet` gives of w and its two slopes, for a row of increasing k at each time.

    Walking along the knots, with no search, makes it several times as fast on a grid.
    """
    if k.shape[0] != times.shape[0] or (k.shape[1] > 1 and k.strides[1] != sizeof(double)):
        raise ValueError("Each row must be contiguous, and have a time.")
    cdef Py_ssize_t size = k.shape[1], i, j, later
    jet = np.zeros((3, k.shape[0], size))
    cdef double[:, :, ::1] out = jet
    cdef double start, mix
    with nogil:
        for i in range(k.shape[0] if size else 0):
            later = count_below(&stack.times[0], stack.size, times[i])
            start, mix = stack.times[later - 1] if later else 0.0, 0.0
            if later < stack.size:
                mix = (times[i] - start) / (stack.times[later] - start)
                add_spline(
                    stack.splines + later, mix, size, &k[i, 0], &out[0, i, 0], &out[1, i, 0],
                    &out[2, i, 0],
                )
            else:
                for j in range(size):
                    out[0, i, j] = stack.far_rate * (times[i] - start)
            if later:
                add_spline(
                    stack.splines + later - 1, 1 - mix, size, &k[i, 0], &out[0, i, 0],
                    &out[1, i, 0], &out[2, i, 0],
                )
    return jet


cdef vectorized add_spline(
    const Spline* spline, double weight, Py_ssize_t size, Inputs k, Outputs value, Outputs slope,
    Outputs curvature,
) noexcept nogil:
    cdef Py_ssize_t piece, j, start, end = 0
    cdef double cubic[4]
    cdef double here[4]
    cdef double origin
    for piece in range(spline.count + 1):
        start = end
        end = size if piece == spline.count else count_below(k, size, spline.knots[piece])
        origin = piece_origin(spline.knots, piece)
        for j in range(4):
            cubic[j] = weight * spline.pieces[4 * piece + j]
        for j in range(start, end):
            shift_cubic(cubic, k[j] - origin, here)
            value[j] += here[0]
            slope[j] += here[1]
            curvature[j] += 2 * here[2]
