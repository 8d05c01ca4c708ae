# Symmetric positive definite matrices with a ragged band. Row i holds its entries from the
# diagonal to column ends[i] - 1, `stride` apart; `ends` never decreases.

from libc.math cimport sqrt

cdef struct Banded:
    double* entries
    Py_ssize_t* ends
    Py_ssize_t size
    Py_ssize_t stride


cdef inline double* banded_row(const Banded* matrix, Py_ssize_t i) noexcept nogil:
    """Row i, indexed by column."""
    return matrix.entries + i * (matrix.stride - 1)


cdef inline void factorize(Banded* matrix) noexcept nogil:
    """Overwrites A by U, where A = UᵀU, with each diagonal entry inverted."""
    cdef Py_ssize_t i, j, column, end
    cdef double* row
    cdef double* below
    cdef double factor
    for i in range(matrix.size):
        row, end = banded_row(matrix, i), matrix.ends[i]
        # A pivot lost to rounding holds its unknown still for a step.
        row[i] = factor = 1 / sqrt(row[i]) if row[i] > 0 else 0
        for j in range(i + 1, end):
            row[j] *= factor
        for j in range(i + 1, end):
            factor, below = row[j], banded_row(matrix, j)
            if factor != 0:
                for column in range(j, end):
                    below[column] -= factor * row[column]


cdef inline void solve_factored(const Banded* matrix, double* x) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef const double* row
    cdef double value
    for i in range(matrix.size):
        row = banded_row(matrix, i)
        x[i] = value = x[i] * row[i]
        for j in range(i + 1, matrix.ends[i]):
            x[j] -= value * row[j]
    for i in range(matrix.size - 1, -1, -1):
        row, value = banded_row(matrix, i), x[i]
        for j in range(matrix.ends[i] - 1, i, -1):
            value -= row[j] * x[j]
        x[i] = value * row[i]


cdef inline void invert_factored(Banded* matrix, double* scratch) noexcept nogil:
    """Overwrites U by the band of A⁻¹ (Takahashi's recurrence). `scratch` has `size` entries."""
    cdef Py_ssize_t i, j, column, end
    cdef double* row
    cdef const double* below
    cdef double total
    for i in range(matrix.size - 1, -1, -1):
        row, end = banded_row(matrix, i), matrix.ends[i]
        for j in range(i + 1, end):
            scratch[j] = 0
        for j in range(i + 1, end):
            below = banded_row(matrix, j)
            total = row[j] * below[j]
            for column in range(j + 1, end):
                total += row[column] * below[column]
                scratch[column] += row[j] * below[column]
            scratch[j] += total
        total = row[i]
        for j in range(i + 1, end):
            total += row[j] * scratch[j] * row[i]
            row[j] = -scratch[j] * row[i]
        row[i] *= total
