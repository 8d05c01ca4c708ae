"""Levenberg-Marquardt for a run of smiles of any parametric family.

A smile is a function from rows of parameters to rows of total variances, so a family needs no code
here. Only neighbours in time are coupled, which makes the normal equations banded.
"""

from libc.math cimport INFINITY, fabs, log1p, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from volsmith.kernels._banded cimport Banded, banded_row, factorize, solve_factored

cdef enum:
    MAX_PARAMETERS = 16
    MAX_ITERATIONS = 200

# Parameters are of order one, so this balances a forward difference's truncation and rounding.
cdef double BUMP = 1e-7
# The least butterfly factor, and squared ratio of forward vol to vol, that the stiff penalties
# allow: room for what happens between grid points, and for the give in a penalty.
cdef double BUTTERFLY_MARGIN = 0.03
cdef double CALENDAR_MARGIN = 0.02


cdef struct Normal:
    Banded matrix
    double* gradient
    double cost


cdef inline void add_residual(
    Normal* normal, Py_ssize_t first, Py_ssize_t count, double residual, const double* slopes,
    double loss_scale,
) noexcept nogil:
    """Adds a residual that depends on `count` unknowns from `first`, under a Cauchy loss."""
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double excess = (residual / loss_scale) ** 2, weight = 1 / (1 + excess), weighted
    normal.cost += residual * residual if excess < 1e-12 else loss_scale ** 2 * log1p(excess)
    for i in range(count):
        row, weighted = banded_row(&normal.matrix, first + i) + first, weight * slopes[i]
        normal.gradient[first + i] += weighted * residual
        for j in range(i, count):
            row[j] += weighted * slopes[j]


cdef inline double butterfly(const double* k, const double* w) noexcept nogil:
    """Gatheral's g at the middle of three evenly spaced points."""
    cdef double step = k[1] - k[0], slope = (w[2] - w[0]) / (2 * step)
    cdef double lead = 1 - k[1] * slope / (2 * w[1])
    return (
        lead * lead - slope * slope / 4 * (1 / w[1] + 0.25)
        + (w[2] - 2 * w[1] + w[0]) / (2 * step * step)
    )


cdef class SmileProblem:
    """One expiry's part of the objective.

    `points` are the log-moneyness of the targets, then `checks` triples for the butterfly penalty,
    then, in a joint fit, the grid shared with the expiry before and that shared with the one after.
    A target is met by a deviation (vol·√years) from `low` to `high`. Those past the first `quotes`
    are not market quotes, and can't be discounted as outliers.
    """

    cdef object curve, points
    cdef const double[::1] k, low, high, error, prior, pull
    cdef const double[:, ::1] variance
    cdef Py_ssize_t quotes, checks
    cdef double time

    def __init__(self, curve, points, low, high, error, quotes, checks, prior, pull, time):
        self.curve, self.points, self.k = curve, points, points
        self.low, self.high, self.error = low, high, error
        self.quotes, self.checks, self.prior, self.pull, self.time = quotes, checks, prior, pull, time

    cdef void add_terms(
        self, Normal* normal, Py_ssize_t first, const double* x, const Py_ssize_t* free,
        Py_ssize_t count, double loss_scale, double stiffness,
    ) noexcept nogil:
        cdef double slopes[MAX_PARAMETERS]
        cdef double deviation, miss, factor
        cdef Py_ssize_t i, j, at, targets = self.low.shape[0]
        for i in range(targets):
            deviation = sqrt(self.variance[0, i])
            if self.low[i] < deviation < self.high[i]:
                continue
            miss = deviation - (self.high[i] if deviation > self.high[i] else self.low[i])
            factor = 1 / (2 * deviation * self.error[i] * BUMP)
            for j in range(count):
                slopes[j] = (self.variance[j + 1, i] - self.variance[0, i]) * factor
            add_residual(
                normal, first, count, miss / self.error[i], slopes,
                loss_scale if i < self.quotes else INFINITY,
            )
        for i in range(self.checks):
            at = targets + 3 * i
            factor = butterfly(&self.k[at], &self.variance[0, at])
            if not factor >= BUTTERFLY_MARGIN:
                for j in range(count):
                    slopes[j] = butterfly(&self.k[at], &self.variance[j + 1, at]) - factor
                    slopes[j] *= stiffness / BUMP
                add_residual(
                    normal, first, count, stiffness * (factor - BUTTERFLY_MARGIN), slopes, INFINITY
                )
        for j in range(count):
            miss = self.pull[free[j]] * (x[free[j]] - self.prior[free[j]])
            add_residual(normal, first + j, 1, miss, &self.pull[free[j]], INFINITY)


cdef struct Penalties:
    double loss_scale
    double butterfly_stiffness
    double calendar_stiffness
    double corridor_stiffness
    double lowest_forward_vol
    double highest_forward_vol
    Py_ssize_t grid


cdef void add_forward_vols(
    Normal* normal, Py_ssize_t first, Py_ssize_t count, SmileProblem earlier, SmileProblem later,
    const Penalties* penalties,
) noexcept nogil:
    """Penalizes the forward vol, in units of the relative change in vol that would mend it."""
    cdef double slopes[2 * MAX_PARAMETERS]
    cdef double elapsed = 1 - earlier.time / later.time, ratio, gain, miss, stiffness, scale
    cdef Py_ssize_t i, j, before, after
    cdef int is_corridor
    for i in range(penalties.grid):
        before = earlier.k.shape[0] - penalties.grid + i
        after = later.k.shape[0] - 2 * penalties.grid + i
        ratio = earlier.variance[0, before] / later.variance[0, after]
        gain = 1 - ratio
        for is_corridor in range(2):
            if is_corridor:
                miss = min(gain - elapsed * penalties.lowest_forward_vol ** 2, 0)
                miss += max(gain - elapsed * penalties.highest_forward_vol ** 2, 0)
                stiffness, scale = penalties.corridor_stiffness, penalties.loss_scale
            else:
                miss = gain - elapsed * CALENDAR_MARGIN
                miss = 0 if miss > 0 else miss
                stiffness, scale = penalties.calendar_stiffness, INFINITY
            if miss == 0:
                continue
            for j in range(count):
                slopes[j] = ratio - earlier.variance[j + 1, before] / later.variance[0, after]
                slopes[count + j] = ratio - earlier.variance[0, before] / later.variance[j + 1, after]
            for j in range(2 * count):
                slopes[j] *= stiffness / (2 * BUMP)
            add_residual(normal, first, 2 * count, stiffness * miss / 2, slopes, scale)


cdef class Search:
    """The normal equations at one point, over the parameters that are free to move."""

    cdef Normal normal
    cdef double[:, ::1] x
    cdef double[::1] storage
    cdef Py_ssize_t[::1] ends

    def __init__(self, start, Py_ssize_t count):
        cdef Py_ssize_t i, size = len(start) * count
        self.x = np.array(start, dtype=np.float64, order="C")
        self.storage = np.empty(size * (2 * count + 1))
        self.ends = np.empty(size, dtype=np.intp)
        for i in range(size):
            self.ends[i] = min((i // count + 2) * count, size)
        self.normal.gradient = &self.storage[0]
        self.normal.matrix = Banded(&self.storage[size], &self.ends[0], size, 2 * count)

    cdef evaluate(self, list problems, const Py_ssize_t[::1] free, const Penalties* penalties):
        cdef Py_ssize_t i, j, count = free.shape[0], width = self.x.shape[1]
        cdef SmileProblem problem, previous = None
        rows = np.empty((count + 1, width))
        cdef double[:, ::1] bumped = rows
        memset(&self.storage[0], 0, self.storage.shape[0] * sizeof(double))
        self.normal.cost = 0
        for i, problem in enumerate(problems):
            for j in range(count + 1):
                memcpy(&bumped[j, 0], &self.x[i, 0], width * sizeof(double))
            for j in range(count):
                bumped[j + 1, free[j]] += BUMP
            problem.variance = problem.curve(rows, problem.points)
            if problem.variance.shape[0] <= count or problem.variance.shape[1] != problem.k.shape[0]:
                raise ValueError("A curve must give a variance for each row and each point.")
            with nogil:
                problem.add_terms(
                    &self.normal, i * count, &self.x[i, 0], &free[0], count,
                    penalties.loss_scale, penalties.butterfly_stiffness,
                )
                if i:
                    add_forward_vols(
                        &self.normal, (i - 1) * count, count, previous, problem, penalties
                    )
            previous = problem

    cdef double step_from(
        self, Search origin, double damping, const Py_ssize_t[::1] free,
        const double[:, ::1] lower, const double[:, ::1] upper,
    ) noexcept nogil:
        """Moves to the damped Gauss-Newton point of `origin`, and gives the longest move."""
        cdef Py_ssize_t i, smile, column, count = free.shape[0]
        cdef double* diagonal
        cdef double* step = self.normal.gradient
        cdef double x, longest = 0
        memcpy(&self.storage[0], &origin.storage[0], self.storage.shape[0] * sizeof(double))
        for i in range(self.normal.matrix.size):
            smile, column = i // count, free[i % count]
            diagonal, x = banded_row(&self.normal.matrix, i) + i, origin.x[smile, column]
            diagonal[0] += damping * (diagonal[0] + 1e-6)
            if x <= lower[smile, column] if step[i] > 0 else x >= upper[smile, column]:
                diagonal[0] = 0  # Pressed against its bound: a zero pivot holds it still.
        factorize(&self.normal.matrix)
        solve_factored(&self.normal.matrix, step)
        for i in range(self.normal.matrix.size):
            smile, column = i // count, free[i % count]
            x = origin.x[smile, column]
            self.x[smile, column] = min(max(x - step[i], lower[smile, column]), upper[smile, column])
            longest = max(longest, fabs(self.x[smile, column] - x))
        return longest


def minimize(
    list problems, start, const double[:, ::1] lower, const double[:, ::1] upper,
    Penalties penalties, double tolerance,
):
    """The parameters at a local minimum, a row to a problem, and the cost there (NaN if none).

    It stops when a step gains less than `tolerance` of the cost.
    """
    cdef const Py_ssize_t[::1] free = np.flatnonzero(np.less(lower[0], upper[0]))
    if not 0 < free.shape[0] <= MAX_PARAMETERS:
        raise ValueError(f"A family needs 1 to {MAX_PARAMETERS} free parameters.")
    cdef Search best = Search(start, free.shape[0]), trial = Search(start, free.shape[0])
    cdef double damping = 1e-4, gain
    best.evaluate(problems, free, &penalties)
    for _ in range(MAX_ITERATIONS if best.normal.cost < INFINITY else 0):
        if trial.step_from(best, damping, free, lower, upper) < 1e-11:
            break
        trial.evaluate(problems, free, &penalties)
        gain = best.normal.cost - trial.normal.cost
        if not gain > 0:
            damping = max(8 * damping, 1e-9)
            continue
        best, trial, damping = trial, best, damping / 6
        if gain < tolerance * best.normal.cost:
            break
    return np.asarray(best.x), best.normal.cost
