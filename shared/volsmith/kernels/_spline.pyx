"""Natural cubic splines of total variance, alone and stacked in time."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport isfinite, sqrt

from volsmith.kernels._polyline cimport Index, TimeIndex, nodes_below
from volsmith.kernels.vector cimport vectorized


def natural_cubic(const double[::1] knots, const double[::1] values):
    """The pieces of the natural spline through two or more points with increasing knots."""
    cdef Py_ssize_t n = knots.shape[0], i
    pieces = np.zeros((n + 1, 4))
    cdef double[:, ::1] c = pieces
    cdef double width, before, pivot
    with nogil:
        # Thomas's algorithm for half the second derivatives, with column 3 as scratch.
        for i in range(n - 1):
            c[i + 1, 0] = values[i]
            c[i + 1, 1] = (values[i + 1] - values[i]) / (knots[i + 1] - knots[i])
        for i in range(1, n - 1):
            before, width = knots[i] - knots[i - 1], knots[i + 1] - knots[i]
            pivot = 2 * (before + width) - before * c[i, 3]
            c[i + 1, 3] = width / pivot
            c[i + 1, 2] = (3 * (c[i + 1, 1] - c[i, 1]) - before * c[i, 2]) / pivot
        for i in range(n - 2, 0, -1):
            c[i + 1, 2] -= c[i + 1, 3] * c[i + 2, 2]
        width = knots[n - 1] - knots[n - 2]
        c[n, 0] = values[n - 1]
        c[n, 1] = c[n - 1, 1] + width * c[n - 1, 2] / 3
        for i in range(1, n):
            width = knots[i] - knots[i - 1]
            c[i, 1] -= width * (2 * c[i, 2] + c[i + 1, 2]) / 3
            c[i, 3] = (c[i + 1, 2] - c[i, 2]) / (3 * width)
        c[0, 0] = values[0]
        c[0, 1] = c[1, 1]
    return pieces


def is_positive(const double[::1] knots, const double[:, ::1] pieces):
    """Whether the knots increase, and the spline is finite and above zero along the whole line."""
    cdef Py_ssize_t n = knots.shape[0], p
    cdef double root, t
    cdef double lowest[4]
    cdef const double* c
    if not (pieces[0, 1] <= 0 <= pieces[n, 1] and isfinite(pieces[n, 1]) and pieces[n, 0] > 0):
        return False
    for p in range(1, n):
        c = &pieces[p, 0]
        if not (knots[p] > knots[p - 1] and c[0] > 0 and isfinite(c[0] + c[1] + c[2] + c[3])):
            return False
        # The cubic's local minimum, in the form that doesn't cancel for the sign of c[2].
        root = sqrt(c[2] * c[2] - 3 * c[1] * c[3])
        t = -c[1] / (c[2] + root) if c[2] > 0 else (root - c[2]) / (3 * c[3])
        if 0 < t < knots[p] - knots[p - 1]:
            shift_cubic(c, t, lowest)
            if not lowest[0] > 0:
                return False
    return True


def spline_jet(const double[::1] knots, const double[:, ::1] pieces, const double[::1] k):
    """Rows of value, slope and curvature."""
    cdef Spline spline = Spline(&knots[0], &pieces[0, 0], knots.shape[0])
    jet = np.empty((3, k.shape[0]))
    cdef double[:, ::1] out = jet
    cdef double c[4]
    cdef Py_ssize_t i
    with nogil:
        for i in range(k.shape[0]):
            taylor_at(&spline, k[i], c)
            out[0, i], out[1, i], out[2, i] = c[0], c[1], 2 * c[2]
    return jet


cdef class SplineStack:
    """Splines at increasing clock times, joined as `SlicedSurface` describes for linear time."""

    def __cinit__(self, list knots, list pieces, const double[::1] times, double far_rate):
        cdef const double[::1] these_knots
        cdef const double[:, ::1] these_pieces
        self.size = len(knots)
        self.times, self.lookup, self.far_rate = times, TimeIndex(times), far_rate
        self.arrays = knots, pieces, np.array(times)
        self.splines = <Spline*>PyMem_Malloc(self.size * sizeof(Spline))
        if self.splines == NULL:
            raise MemoryError
        for i in range(self.size):
            these_knots, these_pieces = knots[i], pieces[i]
            self.splines[i] = Spline(&these_knots[0], &these_pieces[0, 0], these_knots.shape[0])

    def __dealloc__(self):
        PyMem_Free(self.splines)

    def __reduce__(self):
        return SplineStack, (*self.arrays, self.far_rate)

    def total_variance(self, const double[::1] k, const double[::1] times):
        variance = np.empty(_common_length(k, times))
        cdef double[::1] out = variance
        if k.shape[0]:
            with nogil:
                _stack_variances(
                    self.splines, &self.lookup.index, self.far_rate, k.shape[0], &k[0], &times[0],
                    &out[0],
                )
        return variance

    def one_variance(self, double k, double time):
        cdef double variance
        _stack_variances(self.splines, &self.lookup.index, self.far_rate, 1, &k, &time, &variance)
        return variance

    def jet(self, const double[::1] k, const double[::1] times):
        """Rows of value, slope, curvature and rate in clock time."""
        rows = np.empty((4, _common_length(k, times)))
        cdef double[:, ::1] out = rows
        cdef double jet[4]
        cdef Py_ssize_t i
        with nogil:
            for i in range(k.shape[0]):
                _stack_jet(self.splines, &self.lookup.index, self.far_rate, k[i], times[i], True, jet)
                out[0, i], out[1, i], out[2, i], out[3, i] = jet[0], jet[1], jet[2], jet[3]
        return rows


cdef Py_ssize_t _common_length(const double[::1] k, const double[::1] times) except -1:
    if k.shape[0] != times.shape[0]:
        raise ValueError("There must be one time for each log-moneyness.")
    return k.shape[0]


cdef vectorized _stack_variances(
    const Spline* splines, const Index* index, double far_rate, Py_ssize_t count, const double* k,
    const double* times, double* out,
) noexcept nogil:
    cdef double jet[4]
    cdef Py_ssize_t i
    for i in range(count):
        _stack_jet(splines, index, far_rate, k[i], times[i], False, jet)
        out[i] = jet[0]


cdef inline void _stack_jet(
    const Spline* splines, const Index* index, double far_rate, double k, double time,
    bint wants_rate, double* jet,
) noexcept nogil:
    cdef const double* times = index.nodes
    cdef Py_ssize_t later = nodes_below(index, time)
    cdef double early[4]
    cdef double late[4]
    cdef double start = 0, mix
    early[0] = early[1] = early[2] = 0
    if later > 0:
        start = times[later - 1]
        # Most lookups are at a listed expiry, where the smile before has no share in the value.
        if wants_rate or time != times[later]:
            taylor_at(splines + later - 1, k, early)
    if later == index.count:
        jet[0], jet[1], jet[2] = early[0] + far_rate * (time - start), early[1], 2 * early[2]
        jet[3] = far_rate
        return
    taylor_at(splines + later, k, late)
    mix = (time - start) / (times[later] - start)
    jet[0] = (1 - mix) * early[0] + mix * late[0]
    jet[1] = (1 - mix) * early[1] + mix * late[1]
    jet[2] = 2 * ((1 - mix) * early[2] + mix * late[2])
    jet[3] = (late[0] - early[0]) / (times[later] - start)
