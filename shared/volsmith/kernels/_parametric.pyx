"""Levenberg-Marquardt for a run of smiles of any parametric family.

A smile is a function from rows of parameters to rows of total variances, so a family needs no code
here. Only neighbours in time are coupled, which makes the normal equations banded.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from volsmith.kernels._banded cimport Banded, banded_row, factorize, solve_factored
from volsmith.kernels.vector cimport Inputs, Outputs, at_least, at_most, log1p, vectorized

cdef enum:
    MAX_PARAMETERS = 16
    MAX_ITERATIONS = 200
    LANES = 8

# Parameters are of order one, so this balances a forward difference's truncation and rounding.
cdef double BUMP = 1e-7
# The least butterfly factor, and squared ratio of forward vol to vol, that the stiff penalties
# allow: room for what happens between grid points, and for the give in a penalty.
cdef double BUTTERFLY_MARGIN = 0.03
cdef double CALENDAR_MARGIN = 0.02
# The broad loss softens this many times later than the tight one.
cdef double BROAD_SCALE = 4.0


cdef struct Normal:
    Banded matrix
    double* gradient
    double cost


cdef struct Loss:
    # With half its slope and half its curvature.
    double value
    double slope
    double curvature


cdef inline Loss cauchy(double miss, double error, double softness) noexcept nogil:
    """ln(1 + softness·r²)/softness, for r = miss/error.

    It curves downward past its scale. Reweighted least squares stands the weight in for that
    curvature, and creeps; the stand-in here is nearer the truth, and still positive.
    """
    cdef double precision = 1 / (error * error), square = miss * miss * precision
    cdef double excess = at_least(square * softness, 1e-100), weight = 1 / (1 + excess)
    return Loss(
        square * log1p(excess) / excess,
        weight * precision * miss,
        weight * precision * (1 + weight) / 2,
    )


cdef inline void add_residual(
    Normal* normal, Py_ssize_t first, Py_ssize_t count, double residual, const double* slopes,
    double loss_scale,
) noexcept nogil:
    """Adds a residual that depends on `count` unknowns from `first`, under a Cauchy loss."""
    cdef Py_ssize_t i, j
    cdef double* row
    cdef Loss loss = cauchy(residual, 1, loss_scale ** -2)
    normal.cost += loss.value
    for i in range(count):
        row = banded_row(&normal.matrix, first + i) + first
        normal.gradient[first + i] += loss.slope * slopes[i]
        for j in range(i, count):
            row[j] += loss.curvature * slopes[i] * slopes[j]


cdef vectorized weigh_targets(
    Py_ssize_t n, Inputs variance, Inputs low, Inputs high, Inputs error, Inputs broad_error,
    Inputs softness, double loss_scale, Outputs loss, Outputs gradient, Outputs curvature,
) noexcept nogil:
    """Each target's loss, and half its slope and curvature in the variance, per bump.

    The tight loss puts quotes inside their spreads. Alone, it would give up a whole wing that the
    family can't reach to within a few error bars, so a broad one keeps the smile near those that
    matter most.
    """
    cdef Py_ssize_t i
    cdef double deviation, miss, per_bump, inverse = loss_scale ** -2
    cdef Loss tight, broad
    for i in range(n):
        deviation = sqrt(variance[i])
        miss = deviation - at_most(at_least(deviation, low[i]), high[i])
        tight = cauchy(miss, error[i], softness[i] * inverse)
        broad = cauchy(miss, broad_error[i], softness[i] * inverse / BROAD_SCALE ** 2)
        per_bump = 1 / (2 * BUMP * deviation)
        loss[i] = tight.value + broad.value
        gradient[i] = (tight.slope + broad.slope) * per_bump
        curvature[i] = 0.0 if miss == 0 else (tight.curvature + broad.curvature) * per_bump ** 2


cdef vectorized add_products(
    Py_ssize_t n, Inputs weight, Inputs first, Inputs second, Inputs base, Outputs total
) noexcept nogil:
    """Adds Σ weight·(first − base)·(second − base), in lanes so that it vectorizes."""
    cdef double lanes[LANES]
    cdef Py_ssize_t block, i, lane
    memset(lanes, 0, sizeof(lanes))
    for block in range(n // LANES):
        for lane in range(LANES):
            i = block * LANES + lane
            lanes[lane] += weight[i] * (first[i] - base[i]) * (second[i] - base[i])
    for i in range(n - n % LANES, n):
        lanes[0] += weight[i] * (first[i] - base[i]) * (second[i] - base[i])
    for lane in range(LANES):
        total[0] += lanes[lane]


cdef inline double butterfly(const double* k, const double* w) noexcept nogil:
    """Gatheral's g at the middle of three evenly spaced points."""
    cdef double step = k[1] - k[0], slope = (w[2] - w[0]) / (2 * step)
    cdef double lead = 1 - k[1] * slope / (2 * w[1])
    return (
        lead * lead - slope * slope / 4 * (1 / w[1] + 0.25)
        + (w[2] - 2 * w[1] + w[0]) / (2 * step * step)
    )


@cython.final
cdef class SmileProblem:
    """One expiry's part of the objective.

    `points` are the log-moneyness of the targets, then `checks` triples for the butterfly penalty,
    then, in a joint fit, the grid shared with the expiry before and that shared with the one after.
    A target is met by a deviation (vol·√years) from `low` to `high`. Those past the first
    `quotes` are not market quotes, and can't be discounted as outliers.
    """

    cdef object curve, points
    cdef const double[::1] k, low, high, error, broad_error, softness, prior, pull
    cdef const double[:, ::1] variance
    cdef double[:, ::1] work
    cdef Py_ssize_t checks
    cdef double time

    def __init__(
        self, curve, points, low, high, error, broad_error, quotes, checks, prior, pull, time
    ):
        self.curve, self.points, self.k = curve, points, points
        self.low, self.high, self.error, self.broad_error = low, high, error, broad_error
        self.checks, self.prior, self.pull, self.time = checks, prior, pull, time
        softness = np.zeros(len(low))
        softness[:quotes] = 1
        self.softness, self.work = softness, np.empty((3, len(low)))

    cdef void add_terms(
        self, Normal* normal, Py_ssize_t first, const double* x, const Py_ssize_t* free,
        Py_ssize_t count, double loss_scale,
    ) noexcept nogil:
        cdef double miss
        cdef Py_ssize_t i, j, targets = self.low.shape[0]
        cdef const double* base = &self.variance[0, 0]
        weigh_targets(
            targets, base, &self.low[0], &self.high[0], &self.error[0], &self.broad_error[0],
            &self.softness[0], loss_scale, &self.work[0, 0], &self.work[1, 0], &self.work[2, 0],
        )
        for i in range(targets):
            normal.cost += self.work[0, i]
            for j in range(count):
                normal.gradient[first + j] += self.work[1, i] * (self.variance[j + 1, i] - base[i])
        for i in range(count):
            for j in range(i, count):
                add_products(
                    targets, &self.work[2, 0], &self.variance[i + 1, 0], &self.variance[j + 1, 0],
                    base, banded_row(&normal.matrix, first + i) + first + j,
                )
        for j in range(count):
            miss = self.pull[free[j]] * (x[free[j]] - self.prior[free[j]])
            add_residual(normal, first + j, 1, miss, &self.pull[free[j]], INFINITY)

    cdef void add_butterflies(
        self, Normal* normal, Py_ssize_t first, Py_ssize_t count, double stiffness
    ) noexcept nogil:
        """Penalizes each dip in g at its lowest, by a parabola through three checks.

        A dip can be narrower than the grid, and a search would learn to hide it between points.
        """
        cdef double slopes[MAX_PARAMETERS]
        cdef double g[3]
        cdef double shares[3]
        cdef double shift, lowest
        cdef Py_ssize_t i, j, side
        g[1] = g[2] = self.butterfly_at(0, 0) if self.checks else 0
        for i in range(self.checks):
            g[0], g[1], g[2] = g[1], g[2], self.butterfly_at(0, i + 1)
            if g[1] > g[0] or g[1] > g[2]:
                continue
            shift = 0
            if 0 < i < self.checks - 1 and g[0] + g[2] > 2 * g[1]:
                shift = (g[0] - g[2]) / (2 * (g[0] + g[2] - 2 * g[1]))
            shares[:] = [shift * (shift - 1) / 2, 1 - shift * shift, shift * (shift + 1) / 2]
            lowest = shares[0] * g[0] + shares[1] * g[1] + shares[2] * g[2]
            if lowest >= BUTTERFLY_MARGIN:
                continue
            for j in range(count):
                slopes[j] = 0
                for side in range(3):
                    slopes[j] += shares[side] * (self.butterfly_at(j + 1, i + side - 1) - g[side])
                slopes[j] *= stiffness / BUMP
            add_residual(
                normal, first, count, stiffness * (lowest - BUTTERFLY_MARGIN), slopes, INFINITY
            )

    cdef inline double butterfly_at(self, Py_ssize_t row, Py_ssize_t check) noexcept nogil:
        cdef Py_ssize_t at = self.low.shape[0] + 3 * min(max(check, 0), self.checks - 1)
        return butterfly(&self.k[at], &self.variance[row, at])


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
                slopes[count + j] = ratio * (
                    1 - later.variance[0, after] / later.variance[j + 1, after]
                )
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
            problem.variance = variance = problem.curve(rows, problem.points)
            if variance.shape != (count + 1, problem.k.shape[0]):
                raise ValueError("A curve must give a variance for each row and each point.")
            with nogil:
                problem.add_terms(
                    &self.normal, i * count, &self.x[i, 0], &free[0], count, penalties.loss_scale
                )
                problem.add_butterflies(
                    &self.normal, i * count, count, penalties.butterfly_stiffness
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
        cdef double x, moved, longest = 0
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
            moved = min(max(x - step[i], lower[smile, column]), upper[smile, column])
            self.x[smile, column], longest = moved, max(longest, fabs(moved - x))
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
