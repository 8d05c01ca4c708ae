from volsmith.kernels._banded cimport Banded
from volsmith.kernels._spline_basis cimport Basis, Row

cdef struct Quote:
    Py_ssize_t first
    double basis[4]
    double target
    double error
    double low
    double high
    double trust
    double weight
    double value


cdef class SplineModel:
    cdef Basis basis
    cdef Banded priors, normal
    cdef double* x
    cdef double* prior_pull
    cdef Quote* quotes
    cdef Py_ssize_t quote_count
    cdef double outlier_reach
    cdef list memory

    cdef void* allocate(self, Py_ssize_t count, Py_ssize_t size) except NULL
    cdef void fill_row(self, const double* terms, Row* row) noexcept nogil
    cdef void widen(self, const Row* row) noexcept nogil
    cdef void assemble(self, double* pull) noexcept nogil
    cdef void reweigh(self, double blur) noexcept nogil
