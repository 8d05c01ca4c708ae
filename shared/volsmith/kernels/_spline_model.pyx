"""The least-squares problem for a stack of splines: quotes, their robust weights, and priors.

A table of linear terms has a row (smile, k, value, slope, curvature, next_k, next_value,
next_slope, next_curvature, target): the weighted sum of the smile's jet at k and the next smile's
at next_k, less the target.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from volsmith.kernels._banded cimport (
    Banded, banded_row, factorize, invert_factored, solve_factored,
)
from volsmith.kernels._spline_basis cimport (
    Basis, Point, Row, add4, add_row, add_row_square, add_square, build_pieces, combine, dot4, locate,
)
from volsmith.kernels.vector cimport vectorized


# However tight a quote, it is no outlier for missing by this share of its variance. A spline can
# miss a true smile by as much.
cdef double LEAST_BLUR = 0.005


cdef class SplineModel:
    """Splines with a row of `knots` each, whose unknowns start from a row of `guess`.

    `quotes` has a row (smile, k, total variance, error, low, high). A quote `outlier_reach` errors
    beyond its error bar keeps a quarter of its weight.
    """

    def __cinit__(
        self, const double[:, ::1] knots, const double[:, ::1] guess, const double[:, ::1] quotes,
        double outlier_reach,
    ):
        cdef Py_ssize_t i, smiles = knots.shape[0], n = knots.shape[1], size = smiles * n
        cdef Point point
        cdef Quote* quote
        self.memory, self.outlier_reach = [knots], outlier_reach
        self.basis = Basis(smiles, n, &knots[0, 0], NULL)
        self.basis.pieces = <double*>self.allocate(smiles * (n + 1) * 16, sizeof(double))
        self.priors = Banded(NULL, <Py_ssize_t*>self.allocate(size, sizeof(Py_ssize_t)), size, 2 * n)
        self.normal = self.priors
        self.priors.entries = <double*>self.allocate(size * 2 * n, sizeof(double))
        self.normal.entries = <double*>self.allocate(size * 2 * n, sizeof(double))
        self.prior_pull = <double*>self.allocate(size, sizeof(double))
        self.x = <double*>self.allocate(size, sizeof(double))
        self.quote_count = quotes.shape[0]
        self.quotes = <Quote*>self.allocate(self.quote_count, sizeof(Quote))
        with nogil:
            memcpy(self.x, &guess[0, 0], size * sizeof(double))
            for i in range(smiles):
                build_pieces(&knots[i, 0], n, self.basis.pieces + i * (n + 1) * 16)
            for i in range(size):
                self.priors.ends[i] = min(i + 4, (i // n + 1) * n)
            for i in range(self.quote_count):
                quote = self.quotes + i
                locate(&self.basis, <Py_ssize_t>quotes[i, 0], quotes[i, 1], &point)
                quote.first, quote.basis = point.first, point.value
                quote.target, quote.error = quotes[i, 2], quotes[i, 3]
                quote.low, quote.high = quotes[i, 4], quotes[i, 5]
                quote.trust = 1

    def add_priors(self, const double[:, ::1] terms):
        """Adds the square of each linear term to the objective."""
        cdef Row row
        cdef Py_ssize_t i
        with nogil:
            for i in range(terms.shape[0]):
                self.fill_row(&terms[i, 0], &row)
                self.widen(&row)
                add_row_square(&row, 1, &self.priors)
                add_row(&row, terms[i, 9], self.prior_pull)

    def relax(self, double blur):
        """Weighs the quotes against the present smiles, and solves with no constraints.

        `blur` adds that share of each quote's total variance to its error.
        """
        with nogil:
            self.reweigh(blur)
            self.assemble(self.x)
            solve_in_place(&self.normal, self.x)

    def raise_to(self, const double[:, ::1] floor):
        """Lifts the unknowns, and with them the smiles, to at least `floor`."""
        cdef const double* least = &floor[0, 0]
        cdef Py_ssize_t i
        for i in range(self.normal.size):
            self.x[i] = max(self.x[i], least[i])

    def values(self, const Py_ssize_t[::1] smile, const double[::1] k):
        values = np.empty(k.shape[0])
        cdef double[::1] out = values
        cdef Point point
        cdef Py_ssize_t i
        with nogil:
            for i in range(k.shape[0]):
                locate(&self.basis, smile[i], k[i], &point)
                out[i] = dot4(point.value, self.x + point.first)
        return values

    def curves(self, k):
        """Each smile along its row of k."""
        smile = np.repeat(np.arange(self.basis.smiles, dtype=np.intp), k.shape[1])
        return self.values(smile, k.ravel()).reshape(k.shape)

    def residuals(self):
        """Rows of each quote's misfit in error bars, and the share of its weight that it kept."""
        rows = np.empty((2, self.quote_count))
        cdef double[:, ::1] out = rows
        cdef const Quote* quote
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.quote_count):
                quote = self.quotes + i
                out[0, i] = (dot4(quote.basis, self.x + quote.first) - quote.target) / quote.error
                out[1, i] = quote.trust
        return rows

    def standard_errors(self, const double[::1] weights, const double[:, ::1] k):
        """The posterior deviation of each smile at its row of k, with the quotes weighted so."""
        errors = np.empty_like(k)
        cdef double[:, ::1] out = errors
        cdef double[::1] scratch = np.empty(self.normal.size)
        cdef const double* row
        cdef const Quote* quote
        cdef Point point
        cdef Py_ssize_t i, j, r, q
        cdef double total
        with nogil:
            copy_entries(&self.priors, &self.normal)
            for i in range(self.quote_count):
                quote = self.quotes + i
                add_square(quote.basis, quote.first, weights[i] / quote.error**2, &self.normal)
            factorize(&self.normal)
            invert_factored(&self.normal, &scratch[0])
            for i in range(k.shape[0]):
                for j in range(k.shape[1]):
                    locate(&self.basis, i, k[i, j], &point)
                    total = 0
                    for r in range(4):
                        row = banded_row(&self.normal, point.first + r) + point.first
                        for q in range(r, 4):
                            total += (1 + (q > r)) * point.value[r] * point.value[q] * row[q]
                    out[i, j] = sqrt(max(total, 0))
        return errors

    cdef void* allocate(self, Py_ssize_t count, Py_ssize_t size) except NULL:
        """Zeroed memory that lives as long as the model."""
        cdef double[::1] block = np.zeros(count * size // sizeof(double) + 1)
        self.memory.append(block)
        return &block[0]

    cdef void fill_row(self, const double* terms, Row* row) noexcept nogil:
        cdef Point point
        cdef Py_ssize_t smile = <Py_ssize_t>terms[0]
        locate(&self.basis, smile, terms[1], &point)
        combine(&point, terms[2], terms[3], terms[4], row.a)
        row.first, row.second = point.first, -1
        if terms[6] or terms[7] or terms[8]:
            locate(&self.basis, smile + 1, terms[5], &point)
            combine(&point, terms[6], terms[7], terms[8], row.b)
            row.second = point.first

    cdef void widen(self, const Row* row) noexcept nogil:
        """Makes room in the band for a row that joins two smiles."""
        cdef Py_ssize_t i
        for i in range(row.first, row.second + 4 if row.second >= 0 else 0):
            if self.priors.ends[i] >= row.second + 4:
                break
            self.priors.ends[i] = row.second + 4

    cdef void assemble(self, double* pull) noexcept nogil:
        """The normal equations, `normal`·x = `pull`."""
        copy_entries(&self.priors, &self.normal)
        memcpy(pull, self.prior_pull, self.normal.size * sizeof(double))
        add_quotes(self.quotes, self.quote_count, &self.normal, pull)

    cdef void reweigh(self, double blur) noexcept nogil:
        weigh_quotes(self.quotes, self.quote_count, self.x, blur, self.outlier_reach)


cdef vectorized weigh_quotes(
    Quote* quotes, Py_ssize_t count, const double* x, double blur, double reach
) noexcept nogil:
    cdef Quote* quote
    cdef Py_ssize_t i
    cdef double noise, miss, excess, lenience = max(blur, LEAST_BLUR)
    for i in range(count):
        quote = quotes + i
        quote.value = dot4(quote.basis, x + quote.first)
        noise = quote.error**2 + (lenience * min(quote.target, fabs(quote.value)))**2
        miss = (quote.value - quote.target)**2
        quote.trust = 1
        if miss > noise:
            excess = (sqrt(miss / noise) - 1) / reach
            quote.trust = 1 / (1 + excess**2)**2
        quote.weight = quote.trust / (quote.error**2 + (blur * quote.target)**2)


cdef vectorized add_quotes(
    const Quote* quotes, Py_ssize_t count, Banded* normal, double* pull
) noexcept nogil:
    """Neighbouring quotes share their four unknowns, so each run is summed in registers."""
    cdef double sums[5][4]
    cdef const Quote* quote
    cdef Py_ssize_t first, i = 0
    cdef int r, q
    while i < count:
        first = quotes[i].first
        memset(sums, 0, sizeof(sums))
        while i < count and quotes[i].first == first:
            quote = quotes + i
            for r in range(4):
                add4(quote.basis, quote.weight * quote.basis[r], sums[r])
            add4(quote.basis, quote.weight * quote.target, sums[4])
            i += 1
        add4(sums[4], 1, pull + first)
        for r in range(4):
            for q in range(r, 4):
                banded_row(normal, first + r)[first + q] += sums[r][q]


cdef vectorized solve_in_place(Banded* normal, double* x) noexcept nogil:
    factorize(normal)
    solve_factored(normal, x)


cdef inline void copy_entries(const Banded* source, Banded* target) noexcept nogil:
    memcpy(target.entries, source.entries, source.size * source.stride * sizeof(double))
