# A natural cubic spline with n knots has n + 1 pieces. Piece p lies between knots p - 1 and p, the
# first and last are straight lines, and each holds four Taylor coefficients about its origin.

from volsmith.kernels._polyline cimport TimeIndex


cdef enum:
    # Up to this many nodes, comparing all at once in vector lanes beats a binary search.
    SHORT = 32

cdef struct Spline:
    const double* knots
    const double* pieces
    Py_ssize_t count


cdef class SplineStack:
    cdef Spline* splines
    cdef readonly Py_ssize_t size
    cdef const double[::1] times
    cdef TimeIndex lookup
    cdef double far_rate
    cdef object arrays


cdef inline Py_ssize_t count_below(const double* nodes, Py_ssize_t count, double x) noexcept nogil:
    """How many of the increasing `nodes` are less than x. No branch depends on the data."""
    cdef Py_ssize_t low = 0, half
    if count <= SHORT:
        for half in range(count):
            low += nodes[half] < x
        return low
    while count > 1:
        half = count >> 1
        low += half * (nodes[low + half - 1] < x)
        count -= half
    return low + (nodes[low] < x)


cdef inline double piece_origin(const double* knots, Py_ssize_t piece) noexcept nogil:
    return knots[piece - (piece > 0)]


cdef inline void shift_cubic(const double* c, double t, double* out) noexcept nogil:
    """The Taylor coefficients of a cubic about a point t from its origin."""
    out[0] = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
    out[1] = c[1] + t * (2 * c[2] + 3 * t * c[3])
    out[2] = c[2] + 3 * t * c[3]
    out[3] = c[3]


cdef inline void taylor_at(const Spline* spline, double k, double* out) noexcept nogil:
    cdef Py_ssize_t piece = count_below(spline.knots, spline.count, k)
    shift_cubic(spline.pieces + 4 * piece, k - piece_origin(spline.knots, piece), out)
