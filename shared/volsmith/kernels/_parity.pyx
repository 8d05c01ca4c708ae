"""Loops over the strikes of each expiry. Group g is the rows from starts[g] up to starts[g + 1]."""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, fmax, sqrt
from libc.stdint cimport int64_t, uint8_t

# A normal distribution's standard deviation over its median absolute deviation.
cdef double MAD_TO_DEVIATION = 1.4826
# Residuals of this many deviations keep a quarter of their weight.
cdef double OUTLIER_DEVIATIONS = 3.5
cdef int REWEIGHTINGS = 5
# Medians only start a fit or scale it, and about this many evenly spaced points are enough.
cdef Py_ssize_t MEDIAN_SAMPLE = 40
# What is expected of the scatter counts as this many observations of it.
cdef double PRIOR_OBSERVATIONS = 2.0
# Quotes further apart than this are not compared, which keeps the search linear.
cdef Py_ssize_t CONFLICT_REACH = 12


cdef struct Line:
    double centre
    double level
    double slope
    double weight
    double moment


cdef double weighted_median(double* values, double* weights, Py_ssize_t n) noexcept nogil:
    """Quickselect, which reorders both arrays. An even split gives the mean of the two middles."""
    cdef Py_ssize_t low = 0, high = n, less, more, i
    cdef double wanted = 0.0, pivot = NAN, below, equal, above = INFINITY
    for i in range(n):
        wanted += 0.5 * weights[i]
    while low < high:
        pivot = values[(low + high) // 2]
        less, more, i, below, equal = low, high, low, 0.0, 0.0
        while i < more:
            if values[i] < pivot:
                below += weights[i]
                values[i], values[less] = values[less], values[i]
                weights[i], weights[less] = weights[less], weights[i]
                less += 1
                i += 1
            elif values[i] > pivot:
                more -= 1
                values[i], values[more] = values[more], values[i]
                weights[i], weights[more] = weights[more], weights[i]
            else:
                equal += weights[i]
                i += 1
        if below >= wanted:
            high = less
        elif below + equal < wanted:
            wanted -= below + equal
            low = more
        else:
            if below + equal == wanted and more < n:
                for i in range(more, n):
                    above = values[i] if values[i] < above else above
                return 0.5 * (pivot + above)
            break
    return pivot


def group_medians(const int64_t[::1] starts, const double[::1] values, const double[::1] weights):
    """The weighted median of each group, or NaN where it is empty."""
    result = np.full(starts.shape[0] - 1, np.nan)
    cdef double[::1] out = result, v = np.array(values), w = np.array(weights)
    cdef Py_ssize_t g
    with nogil:
        for g in range(out.shape[0]):
            if starts[g + 1] > starts[g]:
                out[g] = weighted_median(&v[starts[g]], &w[starts[g]], starts[g + 1] - starts[g])
    return result


cdef Line median_line(
    const double* x, const double* y, const double* error, Py_ssize_t n, double* v, double* w
) noexcept nogil:
    """A start that bad points can't move: medians of chords' slopes, then of what they leave."""
    cdef Line line = Line(x[n // 2], 0.0, 0.0, 0.0, 0.0)
    cdef Py_ssize_t point, i, j, chords = 0, span = n // 4 if n > 4 else 1
    cdef Py_ssize_t stride = 1 + n // MEDIAN_SAMPLE, count = (n - 1) // stride + 1
    for point in range(count):
        i = point * stride
        j = i + span
        if j < n and x[j] != x[i]:
            v[chords] = (y[j] - y[i]) / (x[j] - x[i])
            w[chords] = sqrt(fabs(x[j] - x[i]) / (error[i] + error[j]))
            chords += 1
    if chords:
        line.slope = weighted_median(v, w, chords)
    for point in range(count):
        i = point * stride
        v[point] = y[i] - line.slope * (x[i] - line.centre)
        w[point] = 1 / error[i]
    line.level = weighted_median(v, w, count)
    return line


cdef Line least_squares_line(
    const double* x, const double* y, const double* w, Py_ssize_t n, double origin
) noexcept nogil:
    cdef Line line = Line(0.0, 0.0, 0.0, 0.0, 0.0)
    cdef Py_ssize_t i
    cdef double product = 0.0
    for i in range(n):
        line.weight += w[i]
        line.centre += w[i] * (x[i] - origin)
        line.level += w[i] * y[i]
    line.centre = origin + line.centre / line.weight
    line.level /= line.weight
    for i in range(n):
        line.moment += w[i] * (x[i] - line.centre) ** 2
        product += w[i] * (x[i] - line.centre) * (y[i] - line.level)
    if line.moment > 0:
        line.slope = product / line.moment
    return line


cdef inline double misfit(Line line, double x, double y, double error) noexcept nogil:
    return (y - line.level - line.slope * (x - line.centre)) / error


cdef Line robust_line(
    const double* x, const double* y, const double* error, Py_ssize_t n, double expected_scatter,
    double* trust, double* scatter, double* v, double* w,
) noexcept nogil:
    """Reweighted least squares under the Geman-McClure loss, which all but ignores outliers."""
    cdef Line line = median_line(x, y, error, n, v, w)
    cdef Py_ssize_t point, i, stride = 1 + n // MEDIAN_SAMPLE, sampled = (n - 1) // stride + 1
    cdef int step
    cdef double reach = 0.0, squares = PRIOR_OBSERVATIONS * expected_scatter ** 2, count = 0.0
    for step in range(REWEIGHTINGS):
        if step == 0 or step == 2:
            for point in range(sampled):
                i = point * stride
                v[point] = fabs(misfit(line, x[i], y[i], error[i]))
                w[point] = 1 / error[i]
            reach = fmax(MAD_TO_DEVIATION * weighted_median(v, w, sampled), expected_scatter)
            reach *= OUTLIER_DEVIATIONS
        for i in range(n):
            trust[i] = 1 / (1 + (misfit(line, x[i], y[i], error[i] * reach)) ** 2) ** 2
            w[i] = trust[i] / (error[i] * error[i])
        line = least_squares_line(x, y, w, n, x[0])
    for i in range(n):
        squares += trust[i] * misfit(line, x[i], y[i], error[i]) ** 2
        count += trust[i]
    count = fmax(count - (2 if line.moment > 0 else 1), 0.0)
    scatter[0] = sqrt(squares / (count + PRIOR_OBSERVATIONS))
    return line


def robust_lines(
    const int64_t[::1] starts, const double[::1] x, const double[::1] y, const double[::1] error,
    double expected_scatter,
):
    """Fits a line to each group. Gives rows of its centre, level there, slope, the last two's
    errors and the scatter in units of `error`, and then each point's trust, from 0 to 1."""
    lines, trusts = np.full((6, starts.shape[0] - 1), np.nan), np.empty(x.shape[0])
    cdef double[:, ::1] out = lines
    cdef double[::1] trust = trusts, v = np.empty(x.shape[0]), w = np.empty(x.shape[0])
    cdef Py_ssize_t g, a
    cdef double scatter
    cdef Line line
    with nogil:
        for g in range(out.shape[1]):
            a = starts[g]
            if starts[g + 1] == a:
                continue
            line = robust_line(
                &x[a], &y[a], &error[a], starts[g + 1] - a, expected_scatter,
                &trust[a], &scatter, &v[0], &w[0],
            )
            out[0, g], out[1, g], out[2, g] = line.centre, line.level, line.slope
            out[3, g] = scatter / sqrt(line.weight)
            out[4, g] = scatter / sqrt(line.moment) if line.moment > 0 else INFINITY
            out[5, g] = scatter
    return lines, trusts


cdef inline bint conflict(
    const double* strike, const double* bid, const double* ask, Py_ssize_t i, Py_ssize_t j,
    double steepest,
) noexcept nogil:
    """Whether the spread between two puts, the lower strike first, is an arbitrage."""
    if i > j:
        i, j = j, i
    return bid[i] > ask[j] or bid[j] - ask[i] > steepest * (strike[j] - strike[i])


cdef void blame_conflicts(
    const double* strike, const double* bid, const double* ask, Py_ssize_t n, double steepest,
    int64_t* count, uint8_t* blamed,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef int64_t level
    cdef bint found = False
    for i in range(n - 1):
        found = found or conflict(strike, bid, ask, i, i + 1, steepest)
        found = found or (i > 0 and conflict(strike, bid, ask, i - 1, i + 1, steepest))
    if not found:
        return
    for i in range(n):
        for j in range(i + 1, min(i + CONFLICT_REACH + 1, n)):
            if conflict(strike, bid, ask, i, j, steepest):
                count[i] += 1
                count[j] += 1
    for level in range(2 * CONFLICT_REACH, 1, -1):
        for i in range(n):
            if count[i] == level and not blamed[i]:
                blamed[i] = True
                for j in range(max(i - CONFLICT_REACH, 0), min(i + CONFLICT_REACH + 1, n)):
                    count[j] -= j != i and conflict(strike, bid, ask, i, j, steepest)


def conflicting_puts(
    const int64_t[::1] starts, const double[::1] strike, const double[::1] bid,
    const double[::1] ask, double steepest,
):
    """The puts that make a vertical arbitrage with two or more others, the worst taken first.

    When only two disagree, nothing says which is wrong, and neither is blamed.
    """
    result = np.zeros(strike.shape[0], np.uint8)
    cdef uint8_t[::1] blamed = result
    cdef int64_t[::1] count = np.zeros(strike.shape[0], np.int64)
    cdef Py_ssize_t g, a
    with nogil:
        for g in range(starts.shape[0] - 1):
            a = starts[g]
            if starts[g + 1] - a > 2:
                blame_conflicts(
                    &strike[a], &bid[a], &ask[a], starts[g + 1] - a, steepest, &count[a], &blamed[a]
                )
    return result.view(np.bool_)


def longest_rises(const int64_t[::1] starts, const double[::1] values):
    """Marks a longest subsequence of each group that never falls, by patience sorting."""
    result = np.zeros(values.shape[0], np.uint8)
    cdef uint8_t[::1] kept = result
    cdef int64_t[::1] tail = np.empty(values.shape[0], np.int64)
    cdef int64_t[::1] before = np.empty(values.shape[0], np.int64)
    cdef Py_ssize_t g, i, length, low, high, middle
    with nogil:
        for g in range(starts.shape[0] - 1):
            length = 0
            for i in range(starts[g], starts[g + 1]):
                low, high = 0, length
                while low < high:
                    middle = (low + high) // 2
                    if values[tail[middle]] <= values[i]:
                        low = middle + 1
                    else:
                        high = middle
                before[i] = tail[low - 1] if low else -1
                tail[low] = i
                length += low == length
            i = tail[length - 1] if length else -1
            while i >= 0:
                kept[i] = True
                i = before[i]
    return result.view(np.bool_)
