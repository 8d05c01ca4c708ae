# The B-spline basis of a stack of natural cubic splines, each with `count` knots and unknowns.
# At any point four unknowns in a row carry a spline's value, so a linear condition on one smile or
# on two neighbours is a short sparse row.

from libc.string cimport memset

from volsmith.kernels._banded cimport Banded, banded_row
from volsmith.kernels._spline cimport count_below, piece_origin, shift_cubic

cdef struct Basis:
    Py_ssize_t smiles
    Py_ssize_t count
    const double* knots  # [smile][knot]
    double* pieces  # [smile][piece][function][power]

cdef struct Point:
    # A smile's value, slope and curvature at one strike, as weights on four unknowns.
    Py_ssize_t first
    double value[4]
    double slope[4]
    double curvature[4]

cdef struct Row:
    # Weights on four unknowns, and on four of the next smile unless `second` is negative.
    int first
    int second
    double a[4]
    double b[4]


cdef inline Py_ssize_t first_unknown(Py_ssize_t piece, Py_ssize_t count) noexcept nogil:
    return min(max(piece - 2, 0), count - 4)


cdef inline void build_pieces(const double* knots, Py_ssize_t n, double* pieces) noexcept nogil:
    """One smile's basis. The natural end conditions fold two of the n + 2 B-splines into others."""
    cdef double splines[4][4]
    cdef double* piece
    cdef double share
    cdef Py_ssize_t p, r, index, first
    cdef int power
    memset(pieces, 0, (n + 1) * 16 * sizeof(double))
    for p in range(1, n):
        cox_de_boor(knots, n, p - 1, splines)
        piece, first = pieces + 16 * p, first_unknown(p, n)
        for r in range(4):
            index = p - 1 + r
            if index == 1:
                share = (knots[1] - knots[0]) / (knots[1] + knots[2] - 2 * knots[0])
                index = 0
            elif index == n:
                share = (knots[n - 1] - knots[n - 3]) / (2 * knots[n - 1] - knots[n - 2] - knots[n - 3])
                index = n - 2
            else:
                share = 0
                index = min(max(index - 1, 0), n - 1)
            for power in range(4):
                piece[4 * (index - first) + power] += (1 - share) * splines[r][power]
                if share:
                    piece[4 * (index + 1 - first) + power] += share * splines[r][power]
    for r in range(4):
        shift_cubic(pieces + 16 * (n - 1) + 4 * r, knots[n - 1] - knots[n - 2], splines[0])
        for power in range(2):
            pieces[4 * r + power] = pieces[16 + 4 * r + power]
            pieces[16 * n + 4 * r + power] = splines[0][power]


cdef inline void cox_de_boor(
    const double* knots, Py_ssize_t n, Py_ssize_t interval, double[4][4] out
) noexcept nogil:
    """The four clamped cubic B-splines that live on an interval, as polynomials about its start."""
    cdef int degree, r, power
    cdef double low, high
    cdef double scaled[4]
    memset(out, 0, 16 * sizeof(double))
    out[0][0] = 1
    for degree in range(1, 4):
        for r in range(degree - 1, -1, -1):
            low = knots[max(interval + r + 1 - degree, 0)] - knots[interval]
            high = knots[min(interval + r + 1, n - 1)] - knots[interval]
            for power in range(4):
                scaled[power] = out[r][power] / (high - low)
                out[r][power] = high * scaled[power]
                out[r + 1][power] -= low * scaled[power]
                if power:
                    out[r][power] -= scaled[power - 1]
                    out[r + 1][power] += scaled[power - 1]


cdef inline void locate(const Basis* basis, Py_ssize_t smile, double k, Point* point) noexcept nogil:
    cdef const double* knots = basis.knots + smile * basis.count
    cdef Py_ssize_t r, piece = count_below(knots, basis.count, k)
    cdef const double* functions = basis.pieces + 16 * (smile * (basis.count + 1) + piece)
    cdef double c[4]
    point.first = smile * basis.count + first_unknown(piece, basis.count)
    for r in range(4):
        shift_cubic(functions + 4 * r, k - piece_origin(knots, piece), c)
        point.value[r], point.slope[r], point.curvature[r] = c[0], c[1], 2 * c[2]


cdef inline void combine(
    const Point* point, double value, double slope, double curvature, double* out
) noexcept nogil:
    cdef int r
    for r in range(4):
        out[r] = value * point.value[r] + slope * point.slope[r] + curvature * point.curvature[r]


cdef inline double dot4(const double* a, const double* x) noexcept nogil:
    return (a[0] * x[0] + a[1] * x[1]) + (a[2] * x[2] + a[3] * x[3])


cdef inline double row_dot(const Row* row, const double* x) noexcept nogil:
    cdef double total = dot4(row.a, x + row.first)
    return total + dot4(row.b, x + row.second) if row.second >= 0 else total


cdef inline void add4(const double* a, double factor, double* x) noexcept nogil:
    cdef double a0 = a[0], a1 = a[1], a2 = a[2], a3 = a[3]
    x[0] += factor * a0
    x[1] += factor * a1
    x[2] += factor * a2
    x[3] += factor * a3


cdef inline void add_row(const Row* row, double factor, double* x) noexcept nogil:
    add4(row.a, factor, x + row.first)
    if row.second >= 0:
        add4(row.b, factor, x + row.second)


cdef inline void add_square(
    const double* a, Py_ssize_t first, double weight, Banded* matrix
) noexcept nogil:
    cdef int i, j
    cdef double* entries
    for i in range(4):
        entries = banded_row(matrix, first + i) + first
        for j in range(i, 4):
            entries[j] += weight * a[i] * a[j]


cdef inline void add_row_square(const Row* row, double weight, Banded* matrix) noexcept nogil:
    cdef int i
    add_square(row.a, row.first, weight, matrix)
    if row.second >= 0:
        add_square(row.b, row.second, weight, matrix)
        for i in range(4):
            add4(row.b, weight * row.a[i], banded_row(matrix, row.first + i) + row.second)
